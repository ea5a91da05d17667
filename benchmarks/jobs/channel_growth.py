"""The cost of ten times the pilots, and of a larger array, beside the work that each implies."""

import numpy as np
from gnuradio import quantest as qt

from harness import Row, Timing, measure


def time_frames(frames: int, num_rx: int, num_tx: int, length: int) -> Timing:
    rng, noise_std = np.random.default_rng(0), num_tx**0.5
    pilots = rng.standard_normal((num_tx, length, 2)) @ [1, 1j] / 2**0.5  # none repeats
    channel = rng.standard_normal((frames, num_rx, num_tx, 2)) @ [1, 1j] / 2**0.5
    noise = rng.standard_normal((frames, num_rx, length, 2)) @ [1, 1j] * noise_std / 2**0.5
    adc = qt.Quantizer.optimal(2, noise_std)
    received = adc((channel @ pilots + noise).astype("F"))
    return measure(lambda: qt.estimate_channel(received, pilots, adc, noise_std))[0]


def run() -> list[Row]:
    frames = 16
    base = time_frames(frames, 4, 4, 1000)
    # Each observation adds its outer product to the information, which is quadratic in tx.
    cases = [("10 times the pilots", (4, 4, 10_000), 10), ("128x16 antennas", (128, 16, 1000), 512)]
    rows = []
    for job, size, work in cases:
        timing = time_frames(frames, *size)
        ours, peer = (f"{t.wall_s / frames * 1e3:.2f} ms" for t in (timing, base))
        ratio = timing.wall_s / base.wall_s
        row = Row(
            f"`mmse`, {job}",
            f"{ours} a frame",
            f"4x4, 1,000 pilots: {peer}",
            ratio,
            work,
            timing.cpu_s,
            True,
        )
        rows.append(row)
    return rows
