"""`calibrate` on a turned platform. SciPy's rotations are the reference."""

import json
import warnings

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest import gnss
from gnuradio.quantest.cli import main
from gnuradio.quantest.gnss.array.calibration.orientation import confirm_attitude, find_attitude
from gnuradio.quantest.gnss.attitude.uncalibrated import RotationSearch
from scipy.spatial.transform import Rotation

from array_scenes import RATE, WAVELENGTH, Wave, direction, noisy, platform, rough, signal
from tart_array import IF_HZ, load_tart

RING, GAINS = gnss.Array.uca(5, 0.1), np.exp(1j * np.arange(5) ** 2)
SKY = {3: (-60, 70), 8: (30, 35), 21: (150, 50), 30: (-130, 15), 11: (90, 10), 14: (-20, 25)}
WAVES = {prn: Wave(0.15, 30 * prn, *angles, 170 * prn - 2500) for prn, angles in SKY.items()}
FOUND = [rough(wave, 0.1, 50, prn) for prn, wave in WAVES.items()]
VECTORS = np.array([direction(*angles) for angles in SKY.values()])


def capture(*angles):
    positions = platform(*angles).apply(RING.positions_m.copy())
    clean = sum(signal([wave], 20, positions, prn=prn) for prn, wave in WAVES.items())
    return qt.Quantizer.uniform(1, 2)(noisy(GAINS[:, None] * clean, 0))


def test_heading_pitch_and_roll_are_found_with_the_gains(tmp_path):
    samples, angles = capture(-125, 8, -12), (-125, 8, -12)
    array = gnss.calibrate(samples, RATE, RING, FOUND, SKY, attitude="unknown")
    errors = np.subtract(array.attitude[:3], angles)
    assert (abs(errors) < 3 * np.array(array.attitude[3:])).all() and max(array.attitude[3:]) < 1
    expected = platform(*angles).apply(RING.positions_m.copy())
    np.testing.assert_allclose(array.positions_m, expected, atol=0.003)
    np.testing.assert_allclose(array.gains, GAINS, atol=0.12)

    array.save(path := tmp_path / "array.json")
    assert gnss.Array.load(path) == array != gnss.Array(array.positions_m, array.gains)
    assert json.loads(path.read_text())["version"] == 3
    assert gnss.calibrate(samples, RATE, array, FOUND, SKY).attitude == array.attitude


def test_the_command_names_the_heading_and_then_takes_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("sky.npy", capture(170, 0, 0).astype(np.complex64))
    np.savetxt("ring.txt", RING.positions_m)
    np.savetxt("sky.txt", [(prn, *angles) for prn, angles in SKY.items()])
    line = "calibrate sky.npy --rate 2.046M --positions ring.txt --directions sky.txt -o a.json"
    assert main(line.split()) == 1 and not (tmp_path / "a.json").exists()
    error = capsys.readouterr().err
    assert float(error.split("heading ")[1].split()[0]) == pytest.approx(170, abs=1)
    assert main([*line.split(), "--attitude", "unknown"]) == 0
    assert gnss.Array.load("a.json").attitude.heading_deg == pytest.approx(170, abs=1)
    line = "array sky.npy --rate 2.046M --prn 3 --positions ring.txt --calibration a.json"
    assert main(line.split()) == 0


@pytest.mark.parametrize(
    ("found", "attitude", "message"), [(FOUND[:3], "unknown", "4 strong"), (FOUND, 90, "known")]
)
def test_an_attitude_that_cannot_be_found_is_refused(found, attitude, message):
    with pytest.raises(ValueError, match=message):
        gnss.calibrate(capture(0, 0, 0), RATE, RING, found, SKY, attitude=attitude)


def search(positions_m, angles, seed):
    random, radians = np.random.default_rng(seed), 2 * np.pi / WAVELENGTH * positions_m
    phases = VECTORS @ platform(*angles).apply(radians).T
    phases += random.uniform(0, 7, len(radians)) + random.uniform(0, 7, (len(VECTORS), 1))
    return RotationSearch(noisy(25 * np.exp(1j * phases), seed), radians, VECTORS)


@pytest.mark.parametrize(
    "positions_m",
    [gnss.Array.ura(2, 2).positions_m, np.random.default_rng(0).uniform(-0.3, 0.3, (6, 3))],
)
def test_the_deviations_match_the_errors(positions_m):
    ratios = []
    for seed in range(30):
        angles = np.random.default_rng(seed).uniform(-1, 1, 3) * [170, 40, 40]
        attitude = find_attitude(search(positions_m, angles, seed), len(SKY), None).attitude
        ratios.append((attitude[:3] - angles) / attitude[3:])
        confirm_attitude(search(positions_m, (0, 0, 0), seed), len(SKY), None)
    assert 0.7 < np.sqrt(np.mean(np.square(ratios))) < 1.2


def test_a_line_has_no_pitch_about_itself():
    line = gnss.Array.ula(6).positions_m
    attitude = find_attitude(search(line, (140, 0, 0), 0), len(SKY), None).attitude
    assert attitude.heading_deg == pytest.approx(140, abs=0.5) and np.isnan(attitude.pitch_std_deg)


def test_mirrored_positions_are_named():
    with pytest.raises(ValueError, match="mirrored"):
        confirm_attitude(search(RING.positions_m, (0, 0, 180), 0), len(SKY), None)


def test_the_attitude_of_a_real_array_is_found_within_a_degree(recordings):
    tart, angles = load_tart(recordings, 0.004), (-143, 31, -54)
    turned = gnss.Array(platform(*angles).inv().apply(tart.array.positions_m.copy()))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "antenna 15 is ")
        array = gnss.calibrate(
            tart.samples, 16.368e6, turned, tart.found, tart.directions, IF_HZ, attitude="unknown"
        )
    error = Rotation.inv(platform(*array.attitude[:3])) * platform(*angles)
    assert np.degrees(error.magnitude()) < 1
