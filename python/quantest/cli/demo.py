"""``quantest demo``: flowgraphs that estimate a simulated channel, then decode its bits."""

import argparse
from typing import Any

import numpy as np

from ..core import checks
from ..core.models.pilots import make_pilots
from ..core.quantizer import Quantizer
from ..link.symbol_detection.constellation import NAMED, Constellation
from .first_run import prepare_gnu_radio

_TX, _PILOTS, _BITS = 4, 256, (1, 2, 3)
_METHODS = {
    "ls": "least squares",
    "bussgang": "Bussgang LMMSE",
    "em": "MAP by the paper's EM",
    "map": "MAP by Newton's method",
    "mmse": "posterior mean (default)",
}
_DATA_RX, _PAYLOAD, _MOST_DATA_FRAMES, _FREQUENCY_OFFSET = 8, 512, 200, 0.002
_RECEIVERS = {"linear receiver": ("bussgang", 0), "Symbol Detector": ("auto", 1)}
_CODE = 7, 2, [79, 109], 0  # constraint length, inverse rate, polynomials and first state


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--snr", type=float, default=10.0, metavar="DB", help="at each receiver (10)"
    )
    parser.add_argument("--frames", type=int, default=40, metavar="N", help="channels to draw (40)")
    parser.add_argument("--seed", type=int, default=0, metavar="N")


def run(arguments: argparse.Namespace) -> int:
    if not -40 <= arguments.snr <= 20:  # beyond that, EM takes minutes
        raise ValueError(f"--snr must be from -40 to 20 dB, not {arguments.snr:g}")
    frames = checks.integer("--frames", arguments.frames, 1, 100_000)
    noise_std = np.sqrt(_TX) * 10 ** (-arguments.snr / 20)
    header = "".join(f"{bits:>5} bit{'s' if bits > 1 else ' '}" for bits in _BITS)

    prepare_gnu_radio()
    errors = _channel_errors(noise_std, frames, arguments.seed)
    print(f"{_TX}x{_TX} Rayleigh link, {_PILOTS} QPSK pilots, SNR {arguments.snr:g} dB")
    print(f"Mean squared error per coefficient over {frames} frames, in dB (lower is better)\n")
    print(f"{'method':<36}{header}")
    for method, name in _METHODS.items():
        print(f"{method:<10}{name:<26}" + "".join(f"{errors[method, b]:10.1f}" for b in _BITS))
    print(f"\nWithout an ADC, least squares gives {10 * np.log10(noise_std**2 / _PILOTS):.1f} dB.")

    frames = min(frames, _MOST_DATA_FRAMES)
    counts = _bit_errors(noise_std, frames, arguments.seed)
    print(f"\nNow with {_DATA_RX} receive antennas, a QPSK payload in a rate 1/2 code, and a")
    print(f"frequency offset of {_FREQUENCY_OFFSET} cycle a sample. The receivers are told neither")
    print(f"that nor the noise. Wrong bits among {frames * _TX * _PAYLOAD:,} decoded:\n")
    print(f"{'receiver':<36}{header}")
    for name in _RECEIVERS:
        print(f"{name:<36}" + "".join(f"{counts[name, bits]:10,}" for bits in _BITS))
    return 0


class _Link:
    """A flowgraph that repeats what is sent over fading channels, into an ADC of each depth."""

    def __init__(
        self, sent: np.ndarray, frames: int, num_rx: int, noise_std: float, **channel: Any
    ) -> None:
        from ..blocks.adc_quantizer import adc_quantizer
        from ..blocks.mimo_channel import mimo_channel

        from gnuradio import blocks, gr  # isort: skip

        self.top, self._num_rx = gr.top_block(), num_rx
        self.channel = mimo_channel(_TX, num_rx, noise_std, **channel)
        self._ours: list[Any] = [self.channel]
        for tx, row in enumerate(sent):
            head = blocks.head(gr.sizeof_gr_complex, frames * channel["block_length"])
            self.top.connect(blocks.vector_source_c(row.tolist(), True), head, (self.channel, tx))
        rail_std = np.sqrt((_TX + noise_std**2) / 2)
        self.quantizers = {bits: Quantizer.optimal(bits, rail_std) for bits in _BITS}
        self.adcs = {
            bits: self.attach(self.channel, adc_quantizer(quantizer, num_antennas=num_rx))
            for bits, quantizer in self.quantizers.items()
        }

    def attach(self, source: Any, block: Any) -> Any:
        for antenna in range(self._num_rx):
            self.top.connect((source, antenna), (block, antenna))
        self._ours.append(block)
        return block

    def run(self, sinks: dict[Any, Any], count: int) -> dict[Any, np.ndarray]:
        self.top.run()
        for block in self._ours:
            if block.error:
                raise block.error
        results = {key: np.array(sink.data()) for key, sink in sinks.items()}
        if any(result.size < count for result in results.values()):
            raise KeyboardInterrupt  # GNU Radio swallows it
        return results


def _channel_errors(noise_std: float, frames: int, seed: int) -> dict[tuple[str, int], float]:
    from ..blocks.channel_estimator import channel_estimator

    from gnuradio import blocks  # isort: skip

    pilots = make_pilots("qpsk", _TX, _PILOTS, seed)
    link = _Link(pilots, frames, _TX, noise_std, block_length=_PILOTS, seed=seed)
    outputs: dict[Any, Any] = {"truth": (link.channel, _TX)}
    for bits, quantizer in link.quantizers.items():
        for method in _METHODS:
            estimator = channel_estimator(pilots, quantizer, noise_std, _TX, method=method)
            outputs[method, bits] = link.attach(link.adcs[bits], estimator)
    sinks = {key: blocks.vector_sink_c(_TX**2) for key in outputs}
    for key, sink in sinks.items():
        link.top.connect(outputs[key], sink)
    channels = link.run(sinks, frames * _TX**2)
    truth = channels.pop("truth")
    return {key: 10 * np.log10(np.mean(abs(found - truth) ** 2)) for key, found in channels.items()}


def _bit_errors(noise_std: float, frames: int, seed: int) -> dict[tuple[str, int], int]:
    from ..blocks.symbol_detector import symbol_detector

    from gnuradio import blocks, fec  # isort: skip

    pilots, qpsk = make_pilots("qpsk", _TX, _PILOTS, seed), Constellation(NAMED["qpsk"])
    message = np.random.default_rng(seed).integers(2, size=(_TX, frames, _PAYLOAD))
    payload = qpsk.modulate(_encode(message))
    sent = np.concatenate([np.repeat(pilots[:, None], frames, 1), payload], -1).reshape(_TX, -1)
    channel = {"block_length": _PILOTS + _PAYLOAD, "frequency_offset": _FREQUENCY_OFFSET}
    link, sinks = _Link(sent, frames, _DATA_RX, noise_std, seed=seed, **channel), {}
    for bits, quantizer in link.quantizers.items():
        for name, (method, refinements) in _RECEIVERS.items():
            settings = pilots, quantizer, None, qpsk.points, _PAYLOAD, _DATA_RX
            detector = symbol_detector(
                *settings, method=method, refinements=refinements, max_frequency_offset=0.01
            )
            link.attach(link.adcs[bits], detector)
            for tx in range(_TX):
                viterbi = fec.cc_decoder.make(_PAYLOAD, *_CODE, -1, fec.CC_TAILBITING, False)
                sinks[name, bits, tx] = blocks.vector_sink_b()
                decoder = fec.extended_decoder(viterbi, None, None, "11")
                link.top.connect((detector, tx), decoder, sinks[name, bits, tx])
    decoded = link.run(sinks, frames * _PAYLOAD)
    return {
        (name, bits): sum(
            np.sum(decoded[name, bits, tx] != message[tx].ravel()) for tx in range(_TX)
        )
        for name, bits, _ in decoded
    }


def _encode(message: np.ndarray) -> np.ndarray:
    """GNU Radio's tail-biting convolutional code, with the two code bits on a new last axis."""
    length, _, polynomials, _ = _CODE
    register = np.stack([np.roll(message, age, -1) for age in range(length)], -1)
    return register @ (np.array(polynomials) >> np.arange(length)[:, None] & 1) % 2
