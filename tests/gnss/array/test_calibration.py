import json
import warnings

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest import gnss
from gnuradio.quantest.cli import main

from array_scenes import RATE, Wave, degrees_between, noisy, rough, signal
from tart_array import load_tart

SIGN, RING = qt.Quantizer.uniform(1, 2), gnss.Array.uca(6, 0.11)
GAINS = np.exp(1j * np.arange(6) ** 2) * [1, 1.1, 0.9, 1, 1, 1]
SKY = {
    3: Wave(0.15, 10, -60, 70, 1500),
    8: Wave(0.15j, 400, 30, 35, -2200),
    21: Wave(-0.15, 777, 150, 50, 300),
    30: Wave(0.15, 900, -130, 25, 2900),
}
DIRECTIONS = {prn: (wave.azimuth, wave.elevation) for prn, wave in SKY.items()}
FOUND = [rough(wave, 0.1, 50, prn) for prn, wave in SKY.items()]
CLEAN = sum(signal([w], 20, RING.positions_m, flips=[prn % 20], prn=prn) for prn, w in SKY.items())
SAMPLES = SIGN(noisy(GAINS[:, None] * CLEAN, 0))


def calibrate(samples=SAMPLES, array=RING, found=FOUND, directions=DIRECTIONS):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = gnss.calibrate(samples, RATE, array, found, directions)
    return result, " ".join(str(warning.message) for warning in caught)


def test_it_measures_gains_and_phases():
    array, complaints = calibrate()
    np.testing.assert_allclose(array.gains, GAINS, atol=0.08)
    assert not complaints


def test_it_names_weak_late_and_dead_antennas():
    clean = CLEAN * [[1], [0.4], [1], [0], [1], [1]]
    clean[2] = np.roll(clean[2], 1)
    samples = SIGN(noisy(clean, 1))
    samples[5] = 1 + 1j
    array, complaints = calibrate(samples)
    for fault in "1 is weak", "late (0.5", "3 is dead", "5 is dead":
        assert fault in complaints
    assert "antenna 0" not in complaints and "antenna 4" not in complaints
    assert np.flatnonzero(array.gains == 0).tolist() == [3, 5]


def test_a_wrong_direction_is_left_out():
    array, complaints = calibrate(directions=DIRECTIONS | {8: (-150, 35)})
    assert "PRN 8 disagrees" in complaints
    np.testing.assert_allclose(array.gains, GAINS, atol=0.08)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"samples": SAMPLES[::-1]}, "disagree"),
        ({"samples": noisy(0 * CLEAN, 0)}, "strong enough"),
        ({"directions": {1: (0, 0)}}, "none of the satellites"),
        ({"directions": {3: (10, 170)}}, "elevation of PRN 3"),
        ({"directions": {3: 10}}, "direction of PRN 3"),
        ({"directions": [(0, 0)]}, "dict"),
    ],
)
def test_what_cannot_calibrate_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        calibrate(**change)


def test_a_real_array_finds_satellites_that_it_was_not_calibrated_on(recordings):
    tart = load_tart(recordings, 0.004)
    for satellite in tart.high:
        found = tart.estimate(satellite, array := tart.calibrated_without(satellite.prn))
        path = found.paths[0]
        assert found.trusted
        assert (
            degrees_between((path.azimuth_deg, path.elevation_deg), tart.directions[satellite.prn])
            < 0.6
        )
    with pytest.warns(UserWarning, match="antenna 15 is .*late"):
        gnss.calibrate(tart.samples, 16.368e6, tart.array, tart.high, tart.directions, 4.092e6)
    assert tart.estimate(satellite, tart.array).poor_fit
    tart.samples[[2, 12]] = tart.samples[[12, 2]]
    assert tart.estimate(satellite, array).poor_fit


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("sky.npy", SAMPLES.astype(np.complex64))
    np.savetxt("ring.csv", RING.positions_m[:, :2], delimiter=",", header="east,north", comments="")
    np.savetxt("sky.txt", [(prn, *angles) for prn, angles in DIRECTIONS.items()])
    return tmp_path


def command(line):
    name, *options = line.split()
    return main([name, "sky.npy", "--rate", "2.046M", "--prn", "3,8,21", *options])


def test_the_commands_calibrate_and_then_find_the_directions(files, capsys):
    assert (
        command("calibrate --positions ring.csv --directions sky.txt -o ring.json --plot c.png")
        == 0
    )
    assert "calibrated on PRN 3, 8, 21" in capsys.readouterr().out
    assert command("array --calibration ring.json --json --csv paths.csv --plot sky.png") == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["format"], len(document["satellites"])) == ("quantest-paths", 3)
    for satellite in document["satellites"]:
        path = satellite["paths"][0]
        assert satellite["trusted"]
        assert (
            degrees_between(
                (path["azimuth_deg"], path["elevation_deg"]), DIRECTIONS[satellite["prn"]]
            )
            < 1.5
        )
    table = np.genfromtxt("paths.csv", delimiter=",", names=True)
    assert table["azimuth_deg"][-1] == satellite["paths"][-1]["azimuth_deg"]
    assert all((files / name).read_bytes().startswith(b"\x89PNG") for name in ("c.png", "sky.png"))


def test_the_command_doubts_an_uncalibrated_array(files, capsys):
    assert command("array --positions ring.csv") == 0
    out, err = capsys.readouterr()
    assert out.count("NOT TRUSTED: poor fit") == 3 and "quantest calibrate" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("array", "--positions or --calibration"),
        ("array --positions sky.txt", "metres|6 channels"),
        ("array --calibration ring.csv", "no array file"),
        ("array --positions ring.csv --csv ring.csv", "also an input"),
        ("array --positions ring.csv --csv a.png --plot a.png", "two outputs"),
        ("array --positions ring.csv --duration 100", "--duration"),
        ("calibrate --positions ring.csv --directions sky.txt -o sky.txt", "also an input"),
        ("calibrate --positions ring.csv --directions ring.csv", "rows of PRN"),
    ],
)
def test_the_commands_refuse_bad_input(files, capsys, line, message):
    before = {path: path.read_bytes() for path in files.iterdir()}
    assert command(line) == 1
    error = capsys.readouterr().err
    assert any(part in error for part in message.split("|"))
    assert {path: path.read_bytes() for path in files.iterdir()} == before
