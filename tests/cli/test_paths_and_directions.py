import json

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.cli import main

from array_scenes import noisy

SIGN, RING = qt.Quantizer.uniform(1, 2), qt.Array.uca(5, 433.92e6)
CABLES = np.exp(1j * np.array([0, 2, -1, 3, 0.5]))
CHIRP = np.exp(0.8j * np.pi * np.arange(-128, 128) ** 2 / 256)
TABLE = ["--positions", "ring.csv", "--carrier", "433.92M"]


def sources(azimuths, seed=0):
    signals = noisy(np.zeros((len(azimuths), 6000)), seed)
    return noisy(CABLES[:, None] * RING.steering(azimuths).T @ signals, seed + 1)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("ring.csv", RING.positions_m, delimiter=",")
    np.save("beacon.npy", SIGN(sources([75])))
    np.save("chirp.npy", CHIRP)


def windows(capsys, *arguments):
    capsys.readouterr()
    assert main([*arguments, "--json"]) == 0
    document = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (document["format"], document["version"]) == (f"quantest-{arguments[0]}", 1)
    return document["windows"]


def test_directions_before_and_after_a_calibration(capsys, tmp_path):
    np.save("air.npy", sources([-120, 10], 5))
    [window] = windows(capsys, "directions", "air.npy", *TABLE)
    assert not window["trusted"] and "calibrate" in window["reasons"][0]

    assert main(["directions", "beacon.npy", *TABLE, "--calibrate", "75", "-o", "ring.json"]) == 0
    command = ["directions", "air.npy", "--calibration", "ring.json", "--requantize", "2"]
    found = windows(capsys, *command, "--window", "2000", "--start", "1000", "--plot", "a.png")
    assert [window["start"] for window in found] == [1000, 3000, 5000]
    for window in found:
        azimuths = sorted(source["azimuth_deg"] for source in window["sources"])
        assert window["trusted"] and azimuths == pytest.approx([-120, 10], abs=3)
    assert (tmp_path / "a.png").exists()
    assert main([*command, "--on-horizon"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 3


def test_paths_of_repeated_pulses_in_a_sigmf_file(capsys, tmp_path):
    sent = np.tile(np.pad(CHIRP, (900, 0))[-1000:], 3)
    sent = np.roll(sent, 100) * (np.arange(3000) >= 100) * np.exp(2e-3j * np.pi * np.arange(3000))
    samples = SIGN(noisy(np.outer(RING.steering(-40, 30), sent), 0))
    samples.T.astype("F").tofile("air.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:num_channels": 5}
    captures = [{"core:sample_start": 0, "core:frequency": 433.92e6}]
    (tmp_path / "air.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    command = ["paths", "air.sigmf-meta", "chirp.npy", "--positions", "ring.csv"]
    command += ["--window", "1ms", "--duration", "2500", "--max-frequency-offset", "2k"]
    first, second, _ = windows(capsys, *command, "--plot", "a.png")
    for [path] in first["paths"], second["paths"]:
        assert abs(path["delay_samples"] - 844) < 4 * path["delay_std_samples"]
        assert abs(path["frequency_offset"] - 1e-3) < 4 * path["frequency_offset_std"]
        assert path["azimuth_deg"] == pytest.approx(-40, abs=3)
    assert (tmp_path / "a.png").exists()


def test_a_late_paths_plot_shows_its_whole_delay(monkeypatch):
    from gnuradio.quantest.cli.plots import waves

    figures = []
    monkeypatch.setattr(waves, "show_or_save", lambda figure, *_: figures.append(figure))
    np.save("late.npy", noisy(10 * np.pad(CHIRP, (3000, 100)), 0))
    assert main(["paths", "late.npy", "chirp.npy", "--plot", "a.png"]) == 0
    figures[0].canvas.draw()
    delays = figures[0].axes[0].get_xticklabels()
    assert [float(label.get_text()) for label in delays] == pytest.approx(
        [3000] * len(delays), 1e-3
    )


def test_paths_on_one_real_antenna_at_an_if(capsys, tmp_path):
    pulse = np.exp(0.2j * np.pi * np.arange(-128, 128) ** 2 / 256)
    sent = np.pad(pulse, (300, 444)) * np.exp(0.5j * np.pi * np.arange(1000))
    noisy(sent, 0, real=True).astype("f").tofile("air.rf32")
    np.savetxt("pulse.csv", np.column_stack([pulse.real, pulse.imag]), delimiter=",")
    command = ["paths", "air.rf32", "pulse.csv", "--format", "rf32", "--rate", "4M", "--if", "1M"]
    [window] = windows(capsys, *command)
    [path] = window["paths"]
    assert path["delay_samples"] == pytest.approx(300, abs=0.8) and path["azimuth_std_deg"] is None
    assert main([*command, "--plot", "a.svg"]) == 0
    assert "azimuth" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["directions", "beacon.npy"], "--positions"),
        (["directions", "beacon.npy", *TABLE[:2]], "--carrier"),
        (["directions", "chirp.npy", *TABLE], "5 antennas"),
        (["directions", "beacon.npy", *TABLE, "--window", "10"], "64 unbroken"),
        (["directions", "beacon.npy", *TABLE, "--sources", "9"], "--sources"),
        (["directions", "beacon.npy", *TABLE, "-o", "x.json"], "--calibrate"),
        (["directions", "beacon.npy", *TABLE, "--calibrate", "0", "-o", "ring.csv"], "ring.csv"),
        (["directions", "beacon.npy", "--calibration", "ring.csv"], "no calibration"),
        (["directions", "beacon.npy", "--calibration", "ring.json", "--carrier", "1G"], "made at"),
        (["paths", "beacon.npy", "beacon.npy", *TABLE], "one waveform"),
        (["paths", "beacon.npy", "chirp.npy", *TABLE, "--window", "99"], "must fit within"),
    ],
)
def test_bad_input_gets_one_line(capsys, arguments, words):
    RING.save("ring.json")
    assert main(arguments) == 1
    output = capsys.readouterr()
    assert not output.out and words in output.err and output.err.count("\n") == 1
