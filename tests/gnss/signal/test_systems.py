"""Galileo, BeiDou and QZSS: their codes, and their acquisition."""

import json

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest import gnss
from gnuradio.quantest.cli import main
from gnuradio.quantest.gnss.signal import galileo
from gnuradio.quantest.gnss.signal.beidou import B1C
from gnuradio.quantest.gnss.signal.qzss import QZSS_L1CA

import snapshot_logs as logs
from gps_recordings import RECORDINGS


def as_number(chips):
    return int("".join("01"[int(chip < 0)] for chip in chips), 2)


@pytest.mark.parametrize(
    ("code", "prn", "first", "last"),
    [
        (B1C.data_code, 1, 0o53773116, 0o42711657),
        (B1C.data_code, 32, 0o60523643, 0o52040645),
        (B1C.data_code, 63, 0o27571255, 0o47160627),
        (B1C.code, 1, 0o71676756, 0o13053205),
        (B1C.code, 33, 0o55454316, 0o45431517),
        (B1C.code, 63, 0o03210227, 0o56250500),
    ],
)
def test_the_ends_of_beidous_codes_are_those_of_its_specification(code, prn, first, last):
    assert (as_number(code(prn)[:24]), as_number(code(prn)[-24:])) == (first, last)


def test_the_first_chips_of_qzss():
    assert [as_number(QZSS_L1CA.code(n)[:10]) for n in (1, 2, 3)] == [0o727, 0o170, 0o030]


@pytest.fixture
def made_up_tables(tmp_path):
    random, folder = np.random.default_rng(0), tmp_path / "codes"
    folder.mkdir()
    for name in "BC":
        codes = (as_number(random.permutation([-1, 1] * 2046)) for _ in range(50))
        lines = (f"E1{name}__Code_No_{n:02};{code:01023X}\r\n" for n, code in enumerate(codes, 1))
        (folder / f"{name}.txt").write_text("".join(lines))
    return folder


def test_the_folder_is_remembered(no_galileo_codes, made_up_tables):
    with pytest.raises(ValueError, match=r"C7_E1B\.txt .* --galileo-codes"):
        gnss.acquire(np.ones(20_000, "F"), 4e6, prns="E")
    gnss.use_galileo_codes(made_up_tables, remember=True)
    galileo._tables.clear()
    assert f"{as_number(galileo.E1.code(2)):01023X}" in (made_up_tables / "C.txt").read_text()
    galileo._tables.clear()
    (made_up_tables / "B.txt").unlink()
    with pytest.warns(UserWarning, match="no longer there.* lacks the E1-B code 1"):
        assert not galileo.has_codes()


def test_a_changed_digit_is_noticed(made_up_tables):
    head, tail = (path := made_up_tables / "B.txt").read_text().split("No_07;")
    path.write_text(f"{head}No_07;{int(tail[0], 16) ^ 1:X}{tail[1:]}")
    with pytest.raises(ValueError, match="damaged at code 07"):
        galileo.read_tables(made_up_tables)


def test_simulated_satellites_come_back_under_their_names():
    sky = [
        gnss.Satellite(2, 900, 100.3, 50),
        gnss.Satellite("J02", -700, 800.6, 47),
        gnss.Satellite("C19", 420, 7000.2, 44),
    ]
    simulation = gnss.simulate(sky, 5e6, 0.02)
    assert set(simulation.truth["prn"]) == {2, "J02", "C19"}
    assert [each.prn for each in gnss.acquire(simulation.samples, 5e6)] == [2]
    found = gnss.acquire(simulation.samples, 5e6, 0, [2, "J", "C19", "C20"], 1000)
    for got, true in zip(found, sky, strict=True):
        assert got.prn == true.prn and got.cn0_dbhz == pytest.approx(true.cn0_dbhz, abs=1.5)
        assert abs(got.delay_chips - true.delay_chips) < 4 * got.delay_std_chips < 0.1
        assert abs(got.doppler_hz - true.doppler_hz) < 4 * got.doppler_std_hz < 40


@pytest.mark.parametrize("prns", [["E37"], ["R01"], "GE", [33], ["7"]])
def test_a_wrong_name_is_refused(prns):
    with pytest.raises(ValueError, match="PRN"):
        gnss.acquire(np.ones(8000, "F"), 4e6, prns=prns)


def test_a_real_recording_shows_all_three(recordings, galileo_codes, capsys):
    """A Galileo satellite's two components are independent codes, and must agree."""
    recording = RECORDINGS["pocketsdr-iq"]
    options = ["--format", recording.format, "--rate", "4M", "--max-doppler", "1.5k", "--json"]
    prns = ["--prn", "26,E25-30,C36,J1-2", "--duration", "20ms"]
    assert main(["acquire", str(recordings / recording.path), *options, *prns]) == 0
    found = {each["prn"]: each for each in json.loads(capsys.readouterr().out)["satellites"]}
    assert set(found) == {26, "E27", "E30", "C36", "J02"}
    data, samples = galileo.E1.components[1][0], recording.read(recordings, 0.02)
    (same,) = gnss.acquire(samples, 4e6, 0, [27], 1500, signal=data)
    assert same.delay_chips == pytest.approx(found["E27"]["delay_chips"], abs=0.03)
    assert same.doppler_hz == pytest.approx(found["E27"]["doppler_hz"], abs=20)


def test_a_capture_needs_a_second_system_for_its_fix(tmp_path):
    sky = logs.sky(systems="GC", cn0_dbhz=47)
    gps, beidou = sky[:4], sky[-3:]
    gnss.simulate(gps + beidou, 4.1e6, 0.011).samples.tofile(tmp_path / "sky.cf32")
    capture = qt.open_capture(tmp_path / "sky.cf32", sample_rate=4.1e6)
    prns = [each.prn for each in gps + beidou]
    (fix,) = gnss.locate(capture, logs.NAVIGATION, logs.START, logs.NEAR, prns=prns)
    assert set(fix.prns) == set(prns) and (abs(logs.error_enu_m(fix)) < 4 * fix.enu_std_m).all()
