"""The accuracy figures of docs/gps-array.md. Name some of the parts, or none for all of them.

The signals come from the tests' own generator. `tart` needs QUANTEST_RECORDINGS.
"""

import os
import sys
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt
from gnuradio.quantest.experiments.paper.paper_array import root_bound

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests" / "support"))
import array_scenes as scenes
from flowgraphs import run_block
from tart_array import load_tart

RUNS, STREAM_PERIODS, SETTLING = 5000, 3000, 500
ULA = qt.gnss.Array(scenes.LINE)


def adc(bits):
    return qt.Quantizer.optimal(bits, 0.5**0.5)


def paper():
    print("delay 1, delay 2 (m), azimuth 1, azimuth 2 (deg)")
    for bits in range(1, 5):
        error, _, wrong = scenes.paper_trials(adc(bits), range(RUNS))
        error = np.hstack([error[..., 0] * scenes.CHIP_M, error[..., 2]])
        bound = np.ravel(root_bound(bits))
        kept, every = (np.sqrt(np.mean(x**2, axis=0)) for x in (error[~wrong], error))
        print(f"{bits} bit: root CRB {bound}, RMSE over it {kept / bound}")
        print(f"  {wrong.sum()} of {RUNS} on a wrong peak; with those, RMSE {every}")


def verdicts():
    """How often one code period of 1-bit samples gets each verdict."""
    both, direct = scenes.signal(scenes.PAPER), scenes.signal(scenes.PAPER[:1])
    random, start = np.random.default_rng(0), scenes.rough(scenes.PAPER[0])
    cases = {
        "two paths": lambda: both,
        "one path": lambda: direct,
        "inputs 3 and 4 swapped": lambda: direct[[0, 1, 2, 4, 3, 5, 6, 7]],
        "random phases": lambda: direct * np.exp(2j * np.pi * random.random((8, 1))),
    }
    for name, clean in cases.items():
        for periods in (1, 4):
            samples = (adc(1)(scenes.noisy(np.tile(clean(), periods), s)) for s in range(500))
            found = [
                qt.gnss.estimate_paths(x, scenes.RATE, ULA, start, None, adc(1)) for x in samples
            ]
            counts = np.bincount([len(each.paths) for each in found])[1:]
            trusted = sum(each.trusted for each in found)
            print(
                f"{name}, {periods} ms: {trusted} of 500 trusted; runs with 1, 2... paths {counts}"
            )


def stream():
    for bits in (1, 2):
        for waves in scenes.PAPER, scenes.PAPER[:1]:
            clean = scenes.signal(waves)
            parts = [adc(bits)(scenes.noisy(clean, seed)) for seed in range(STREAM_PERIODS)]
            samples = np.hstack(parts, dtype=np.complex64)
            rows = qt.gnss.Tracker(scenes.RATE, prns=[1]).process(samples[0])[SETTLING:]
            plain = (rows["sample"] / 2 % 1023 - waves[0].delay) * scenes.CHIP_M
            block = qt.gnss_array_estimator(scenes.RATE, ULA, [1], adc(bits), periods=1)
            delay, _, _, paths = run_block(block, samples, pdus=False).streams
            ours = (delay[SETTLING:] - waves[0].delay) * scenes.CHIP_M
            print(
                f"{bits} bit, {len(waves)} paths: one antenna {plain.mean():.1f} m off, the array "
                f"{np.nanmean(ours):.2f} +- {np.nanstd(ours):.2f} m; right count in "
                f"{np.mean(paths == len(waves)):.2%}, trusted in {np.isfinite(delay).mean():.2%}"
            )


def tart():
    for duration_s, periods in (0.064, 10), (0.004, 4):
        tart = load_tart(Path(os.environ["QUANTEST_RECORDINGS"]), duration_s)
        print(f"{1e3 * duration_s:.0f} ms, degrees from the orbit")
        for satellite in tart.high:
            array, truth = tart.calibrated_without(satellite.prn), tart.directions[satellite.prn]
            found = tart.estimate(satellite, array, paths=None)
            path = found.paths[0]
            block = tart.block(satellite.prn, array, periods)
            epochs = np.hstack(run_block(block, tart.samples, pdus=False).streams[1:3])
            print(
                f"  PRN {satellite.prn:2}: function "
                f"{scenes.degrees_between((path.azimuth_deg, path.elevation_deg), truth):.2f} "
                f"(fit {found.fit:.2f}, trusted {found.trusted}, {len(found.paths)} paths), block",
                np.array([scenes.degrees_between(epoch, truth) for epoch in epochs]),
            )


if __name__ == "__main__":
    np.set_printoptions(precision=2, suppress=True)
    parts = {part.__name__: part for part in (paper, verdicts, stream, tart)}
    for name in sys.argv[1:] or parts:
        parts[name]()
