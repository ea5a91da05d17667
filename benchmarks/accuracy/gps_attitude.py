"""Attitude and spoofing on an array: snapshots of 40 ms at 2 bits, in random skies and attitudes.

python benchmarks/accuracy/gps_attitude.py [runs]
"""

import sys
import tempfile
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt
from gnuradio.quantest import gnss
from scipy.spatial.transform import Rotation

RATE, DURATION_S, TIME = 2.046e6, 0.04, "2026-03-01T12:00:00"
ARRAYS = {"square": gnss.Array.ura(2, 2), "ring": gnss.Array.uca(7), "line": gnss.Array.ula(4)}


def true_sky(random, place):
    """40 to 48 dB-Hz, and a reflection on every third satellite."""
    return [
        replace(
            satellite,
            cn0_dbhz=random.uniform(40, 48),
            reflections=[
                gnss.Reflection(
                    random.uniform(0.05, 1),
                    0.4 * np.exp(7j * random.random()),
                    azimuth_deg=random.uniform(-180, 180),
                    elevation_deg=random.uniform(0, 30),
                )
            ]
            * (random.random() < 1 / 3),
        )
        for satellite in gnss.satellites_in_view(place, TIME)
    ]


def fix_of(satellites, array, angles, place, seed):
    turn = Rotation.from_euler("ZXY", angles * [-1, 1, 1], degrees=True)
    turned = gnss.Array(turn.apply(array.positions_m.copy()))
    samples = gnss.simulate(
        satellites, RATE, DURATION_S, array=turned, bandwidth_hz=RATE / 2, seed=seed
    ).samples
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = Path(folder, "sky.npy")
        np.save(path, qt.Quantizer.optimal(2, samples.real.std())(samples))
        try:
            capture = qt.open_capture(path, sample_rate=RATE)
            return next(gnss.locate(capture, "built-in", TIME, place[:2], array=array))
        except ValueError:
            return None


def scene(seed):
    random = np.random.default_rng(seed)
    place = random.uniform(-60, 60), random.uniform(-180, 180), 100.0
    return random, place, random.uniform(-1, 1, 3) * [180, 10, 10]


def true_skies(array, runs):
    counts, errors, stds = Counter(), [], []
    for seed in range(runs):
        random, place, angles = scene(seed)
        if fix := fix_of(true_sky(random, place), array, angles, place, seed):
            counts["trusted"] += fix.trusted
            counts["called spoofed"] += any("spoof" in reason for reason in fix.reasons) or bool(
                np.isfinite(fix.spoofer_azimuth_deg)
            )
            errors.append(([fix.heading_deg, fix.pitch_deg, fix.roll_deg] - angles + 180) % 360)
            stds.append([fix.heading_std_deg, fix.pitch_std_deg, fix.roll_std_deg])
    measured = np.isfinite(stds).any(axis=0)  # a line has no pitch
    errors, stds = np.array(errors)[:, measured] - 180, np.array(stds)[:, measured]
    ratio = np.sqrt(np.nanmean((errors / stds) ** 2))
    return (
        f"{dict(counts)}, RMS error {np.sqrt(np.nanmean(errors**2, 0)).round(2)}, {ratio:.2f} std"
    )


def spoofed_skies(array, runs):
    """Copies at 42 to 62 dB-Hz, for a place 100 m to 30 km off. Every fourth has no true sky."""
    counts = Counter()
    for seed in range(runs):
        random, place, angles = scene(seed)
        false = place[0] + 10 ** random.uniform(2, 4.5) / 111e3, *place[1:]
        source = {"azimuth_deg": random.uniform(-180, 180), "elevation_deg": random.uniform(10, 40)}
        copies = gnss.satellites_in_view(false, TIME, cn0_dbhz=random.uniform(42, 62))
        satellites = [replace(each, phase_deg=random.uniform(0, 360), **source) for each in copies]
        satellites += true_sky(random, place) * bool(seed % 4)
        fix = fix_of(satellites, array, angles, place, seed)
        if not (fix and fix.trusted):
            counts["withheld"] += 1
        else:
            error_m = np.linalg.norm(fix.ecef_m - gnss.to_ecef(place))
            bound_m = np.hypot(fix.horizontal_protection_m, fix.vertical_protection_m)
            counts["true place" if error_m < bound_m else "WRONG"] += 1
    return dict(counts)


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 20
    for name, array in ARRAYS.items():
        print(f"{name}, {runs} true skies: {true_skies(array, runs)}", flush=True)
        print(f"{name}, {runs} spoofed skies: {spoofed_skies(array, runs)}", flush=True)
