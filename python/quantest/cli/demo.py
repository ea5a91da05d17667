"""``quantest demo``: every channel estimator in one flowgraph, on a simulated 4x4 link."""

import argparse

import numpy as np

from ..core import checks
from ..core.models.pilots import make_pilots
from ..core.quantizer import Quantizer

_ANTENNAS, _PILOTS, _BITS = 4, 256, (1, 2, 3)
_METHODS = {
    "ls": "least squares",
    "bussgang": "Bussgang LMMSE",
    "em": "MAP by the paper's EM",
    "map": "MAP by Newton's method",
    "mmse": "posterior mean (default)",
}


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
    noise_std = np.sqrt(_ANTENNAS) * 10 ** (-arguments.snr / 20)
    errors = _run_flowgraph(noise_std, frames, arguments.seed)

    print(f"{_ANTENNAS}x{_ANTENNAS} Rayleigh link, {_PILOTS} QPSK pilots, SNR {arguments.snr:g} dB")
    print(f"Mean squared error per coefficient over {frames} frames, in dB (lower is better)\n")
    print(f"{'method':<36}" + "".join(f"{bits:>4} bit{'s' if bits > 1 else ' '}" for bits in _BITS))
    for method, name in _METHODS.items():
        print(f"{method:<10}{name:<26}" + "".join(f"{errors[method, bits]:9.1f}" for bits in _BITS))
    print(f"\nWithout an ADC, least squares gives {10 * np.log10(noise_std**2 / _PILOTS):.1f} dB.")
    return 0


def _run_flowgraph(noise_std: float, frames: int, seed: int) -> dict[tuple[str, int], float]:
    from ..blocks.adc_quantizer import adc_quantizer
    from ..blocks.channel_estimator import channel_estimator
    from ..blocks.mimo_channel import mimo_channel

    from gnuradio import blocks, gr  # isort: skip

    top, pilots = gr.top_block(), make_pilots("qpsk", _ANTENNAS, _PILOTS, seed)

    def record(block: object, port: int) -> blocks.vector_sink_c:
        sink = blocks.vector_sink_c(_ANTENNAS**2)
        top.connect((block, port), sink)
        return sink

    def connect_antennas(source: object, sink: object) -> None:
        for antenna in range(_ANTENNAS):
            top.connect((source, antenna), (sink, antenna))

    link = mimo_channel(_ANTENNAS, _ANTENNAS, noise_std, block_length=_PILOTS, seed=seed)
    for tx, row in enumerate(pilots):
        head = blocks.head(gr.sizeof_gr_complex, frames * _PILOTS)
        top.connect(blocks.vector_source_c(row.tolist(), True), head, (link, tx))
    truth, sinks, ours = record(link, _ANTENNAS), {}, []
    for bits in _BITS:
        quantizer = Quantizer.optimal(bits, rail_std=np.sqrt((_ANTENNAS + noise_std**2) / 2))
        adc = adc_quantizer(quantizer, num_antennas=_ANTENNAS)
        connect_antennas(link, adc)
        for method in _METHODS:
            estimator = channel_estimator(pilots, quantizer, noise_std, _ANTENNAS, method=method)
            connect_antennas(adc, estimator)
            sinks[method, bits] = record(estimator, 0)
            ours += [adc, estimator]
    top.run()

    for block in (link, *ours):
        if block.error:
            raise block.error
    if any(len(sink.data()) < frames * _ANTENNAS**2 for sink in sinks.values()):
        raise KeyboardInterrupt  # run() swallows it
    return {
        key: 10 * np.log10(np.mean(np.abs(np.subtract(sink.data(), truth.data())) ** 2))
        for key, sink in sinks.items()
    }
