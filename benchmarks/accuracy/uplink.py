"""The figures of docs/packets.md on users that are not in step, interferers and OFDM."""

import sys
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests" / "support"))
from links import QAM16, label_bits, normal
from ofdm_uplink import ofdm_uplink
from payload_link import detect, payload_link

FRAME = {"num_pilots": 128, "length": 400}
DELAYS = [0, 1, 2, 1, 0, 2, 2, 1]


def summary(link, **options):
    results = detect(link, max_frequency_offset=3e-3, **options)
    rate = np.mean((results.llr > 0) != link.bits)
    stated, trusted = (results.column(key).mean() for key in ("bit_error_rate", "trusted"))
    return rate, f"{rate:.2e}, stated {stated:.2e}, trusted {trusted:.0%}"


def users():
    """The channel changes from frame to frame, so each late user loses its last symbols."""
    for name, faults, taps in (
        ("in step", {}, 1),
        ("offsets within 2e-3", {"spread": 2e-3}, 1),
        ("and delays", {"spread": 2e-3, "delays": DELAYS}, 3),
    ):
        link = payload_link(32, 8, 2, 20, QAM16, frames=20, **FRAME, **faults)
        print(f"32x8, 2 bits, {name}: {summary(link, taps=taps)[1]}")


def interferers():
    for bits in 1, 2, 3:
        for above_db in 0, 5, 10:
            link = payload_link(8, 2, bits, 10, frames=60, **FRAME, interferers_db=[above_db])
            weights = link.pilots @ np.linalg.pinv(link.received[..., :128])
            combined = weights @ link.received[..., 128:]
            linear = np.mean((np.stack([combined.real, combined.imag], -1) > 0) != link.bits)
            rate, words = summary(link)
            print(f"8x2, {bits} bits, {above_db} dB: {words}, {rate / linear:.2f} of a combiner's")


def mixed_array():
    rng, noise_std = np.random.default_rng(0), np.sqrt(8 / 100)
    adcs = [qt.Quantizer.optimal(bits, 2) for bits in [8] * 4 + [1] * 28]
    channel, labels = normal(rng, (200, 32, 8), True), rng.integers(16, size=(200, 8, 100))
    analog = channel @ QAM16[labels] + noise_std * normal(rng, (200, 32, 100), True)
    received = np.stack([adc(analog[:, k]) for k, adc in enumerate(adcs)], 1)
    for method in "bussgang", "auto":
        found = qt.detect_symbols(received, channel, adcs, noise_std, QAM16, method=method)
        print(f"mixed ADCs, {found.method}: {np.mean(found.bits != label_bits(labels, QAM16)):.1e}")


def ofdm():
    for bits, spread in (3, 0), (3, 0.1), (2, 0), (1, 0):
        counted, stated = [], []
        for seed in range(10):
            link = ofdm_uplink(bits=bits, spread=spread, seed=seed)
            (frame,) = qt.ofdm.receive(link.received, link.layout, link.adc, link.symbols)
            counted.append(np.mean((frame.llr > 0) != link.sent))
            stated.append(frame.bit_error_rate)
        rates = f"{np.mean(counted):.2e}, stated {np.mean(stated):.2e}"
        print(f"OFDM, {bits} bits, offsets within {spread}: {rates}")


if __name__ == "__main__":
    users()
    interferers()
    mixed_array()
    ofdm()
