"""The figures of docs/arrays.md: ``arrays.py [directions] [paths] [tart] [sky]``."""

import os
import sys
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
from array_scenes import direction, noisy
from root_music import root_music_deg
from tart_array import IF_HZ, RATE, load_tart

SIGN, LINE, TRIALS = qt.Quantizer.uniform(1, 2), qt.Array.ula(8, 2.4e9), 1000


def rms(values, axis=None):
    return np.sqrt(np.mean(np.abs(values) ** 2, axis)).round(3)


def false_alarms(found, shape):
    for rate, trials in (0.1, TRIALS), (0.01, 4 * TRIALS):
        noise = (SIGN(noisy(np.zeros(shape), seed)) for seed in range(trials))
        alarms = sum(bool(found(each, rate)) for each in noise)
        print(f"  at a false-alarm rate of {rate}, noise gave {alarms} in {trials}")


def directions():
    truth, errors, deviations, reference = np.array([5, 15]), [], [], []
    for seed in range(TRIALS):
        signals = noisy(np.zeros((2, 500)), TRIALS + seed)
        signs = SIGN(noisy(LINE.steering(truth).T @ signals, seed))
        sources = qt.estimate_directions(signs, LINE, SIGN).sources
        reference.append(root_music_deg(signs, 2) - truth)
        if len(sources) == 2:
            values, stds = np.array(sorted((s.azimuth_deg, s.azimuth_std_deg) for s in sources)).T
            errors.append(values - truth), deviations.append(stds)
    print(f"two sources in {len(errors)} of {TRIALS}: RMSE {rms(errors)}, root-MUSIC's", end=" ")
    print(f"{rms(reference)}, errors over deviations {rms(np.divide(errors, deviations))}")
    false_alarms(
        lambda x, p: qt.estimate_directions(x, LINE, SIGN, false_alarm=p).sources, (8, 500)
    )


def chirp(t):
    taper = np.sin(np.pi / 2 * np.clip(np.minimum(t, 255 - t) / 20, 0, 1)) ** 2
    return taper * np.exp(0.8j * np.pi * (t - 128) ** 2 / 256)


def paths():
    rng, pulse, scores = np.random.default_rng(0), chirp(np.arange(256)), []
    for seed in range(TRIALS):
        gains = 10 ** (np.array([-8, -12]) / 20) * np.exp(2j * np.pi * rng.random(2))
        delays, azimuths = 200 + rng.random() + np.array([0, 1.5]), [-10, 20]
        clean = LINE.steering(azimuths).T * gains @ chirp(np.arange(700) - delays[:, None])
        found = qt.estimate_paths(SIGN(noisy(clean, seed)), pulse, LINE, SIGN).paths
        if len(found) == 2:
            values = [(p.gain, p.delay_samples, p.azimuth_deg) for p in found]
            stds = [(p.gain_std, p.delay_std_samples, p.azimuth_std_deg) for p in found]
            scores += list((values - np.column_stack([gains, delays, azimuths])) / stds)
    print(f"two paths in {len(scores) // 2} of {TRIALS}: errors over deviations", rms(scores, 0))
    false_alarms(lambda x, p: qt.estimate_paths(x, pulse, LINE, SIGN, None, 0, p).paths, (8, 700))


def tart():
    """Each satellite's strongest path in 5 ms, on an array that the others have calibrated."""
    scene, length = load_tart(Path(os.environ["QUANTEST_RECORDINGS"]), 0.02), 4 * 16368
    carrier = np.exp(2j * np.pi * IF_HZ / RATE * np.arange(length))
    for satellite in scene.found:
        calibrated = scene.calibrated_without(satellite.prn)
        [gps] = scene.estimate(satellite, calibrated).paths
        array = qt.Array(calibrated.positions_m, 1575.42e6, calibrated.gains)
        code = qt.gnss.replica(satellite.prn, RATE, length) * carrier
        samples = scene.samples[:, : length + 16368]
        result = qt.estimate_paths(samples, code, array, SIGN, max_frequency_offset=4000 / RATE)
        path = max(result.paths, key=lambda path: path.snr_db)
        east = (path.azimuth_deg - gps.azimuth_deg) * np.cos(np.radians(gps.elevation_deg))
        apart = np.hypot(east, path.elevation_deg - gps.elevation_deg)
        print(
            f"PRN {satellite.prn} at {gps.elevation_deg:.0f} degrees: {apart:.2f} from the GPS "
            f"code, {len(result.paths)} paths, trusted {result.trusted}"
        )


def sky():
    """The satellites as unknown signals, among those of other systems and the array's crosstalk."""
    scene = load_tart(Path(os.environ["QUANTEST_RECORDINGS"]), 0.02)
    calibrated = scene.calibrated_without(None)
    mixed = scene.samples * np.resize([1, -1j, -1, 1j], scene.samples.shape[1])
    array = qt.Array(calibrated.positions_m, 1575.42e6, calibrated.gains)
    result = qt.estimate_directions(mixed.reshape(len(array), -1, 4).sum(axis=2), array)
    found = np.array([direction(s.azimuth_deg, s.elevation_deg) for s in result.sources])
    print(f"{len(found)} sources, trusted {result.trusted}")
    for prn, angles in scene.directions.items():
        apart = np.degrees(np.arccos((found @ direction(*angles)).max()))
        print(f"PRN {prn}: the nearest is {apart:.1f} degrees away")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (directions, paths, tart, sky)}
    for name in sys.argv[1:] or jobs:
        jobs[name]()
