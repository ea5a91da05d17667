"""The figures of docs/channel.md on interferers, filtered noise and the ADCs that people build."""

import sys
import time
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests" / "support"))
from links import error_db
from on_the_air import (
    beside_interferers,
    digitized,
    error_ratio,
    filtered_noise,
    gaussian,
    shaped_pilots,
)

FRAMES = 200
rng = np.random.default_rng(0)


def interferers() -> None:
    pilots = qt.make_pilots("qpsk", 2, 128)
    for bits in 1, 2, 3:
        for power_db in 0, 10:
            scene = pilots, (FRAMES, 8), 0.3, [10 ** (power_db / 10)]
            signal, channel, _ = beside_interferers(rng, *scene)
            levels, adc = digitized(signal, bits)
            e = qt.estimate_channel(levels, pilots, adc, 0.3 if bits == 1 else None)
            print(
                f"interferer at {power_db} dB, {bits} bits: {error_db(e.channel, channel):.1f} dB,",
                f"over the stated variance {error_ratio(e, channel):.2f},",
                f"counted right {np.mean(e.interferers == 1):.0%}, trusted {e.trusted.mean():.0%}",
            )


def receive_filter() -> None:
    for bits in 1, 2, 3:
        for samples_per_symbol in 2, 3:
            pilots, channel = shaped_pilots(2, 128, samples_per_symbol), gaussian(rng, FRAMES, 4, 2)
            noise = 0.5 * filtered_noise(rng, (FRAMES, 4, pilots.shape[1]), samples_per_symbol)
            levels, adc = digitized(channel @ pilots + noise, bits)
            e = qt.estimate_channel(levels, pilots, adc, 0.5 if bits == 1 else None)
            print(
                f"{samples_per_symbol} samples a symbol, {bits} bits:",
                f"over the stated variance {error_ratio(e, channel):.2f},",
                f"trusted {e.trusted.mean():.0%}",
            )


def dither() -> None:
    sign = qt.Quantizer([0])
    for num_tx, length in (1, 64), (2, 256), (8, 128):
        pilots = qt.make_pilots("qpsk", num_tx, length)
        signal, channel, _ = beside_interferers(rng, pilots, (FRAMES, 8), (num_tx / 1e3) ** 0.5, [])
        for known in None, num_tx**0.5 * gaussian(rng, length):
            levels, start = sign(signal + (0 if known is None else known)), time.process_time()
            e = qt.estimate_channel(levels, pilots, sign, (num_tx / 1e3) ** 0.5, dither=known)
            print(
                f"1 bit at 30 dB, {num_tx} x {length} pilots, dither {known is not None}:",
                f"{error_db(e.channel, channel):.1f} dB, trusted {e.trusted.mean():.0%},",
                f"{(time.process_time() - start) / FRAMES * 1e6:.0f} us a frame",
            )


def comparators() -> None:
    design, pilots = qt.Quantizer.optimal(3), qt.make_pilots("qpsk", 2, 256)
    step = np.diff(design.thresholds)[0]
    adcs = [
        qt.Quantizer(design.thresholds + 0.1 * step * rng.normal(size=7), design.levels)
        for _ in range(8)
    ]
    signal, channel, _ = beside_interferers(rng, pilots, (2 * FRAMES, 8), 0.1, [])
    levels = np.stack([adc(signal[:, k]) for k, adc in enumerate(adcs)], 1)
    fitted = qt.calibrate_adcs(levels[:FRAMES], pilots, design, 0.1)
    for name, quantizer in {"designed": design, "fitted": fitted, "true": adcs}.items():
        e = qt.estimate_channel(levels[FRAMES:], pilots, quantizer, None)
        print(f"{name} thresholds: {error_db(e.channel, channel[FRAMES:]):.1f} dB")


if __name__ == "__main__":
    interferers()
    receive_filter()
    dither()
    comparators()
