import json
from dataclasses import replace
from functools import reduce
from operator import xor
from pathlib import Path

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest import gnss
from gnuradio.quantest.cli import main

import rtklib
from gps_measurements import ECEF_M, PLACE, TIME

RATE = 2_200_000
SKY = gnss.satellites_in_view(PLACE, TIME, cn0_dbhz=47)
AIDS = ["--nav", "built-in", "--time", "2026-03-01T12:00:50", "--near", "48.5,11.5"]
L1_HZ = 1575.42e6


def signs(start_s, seconds, sky=SKY, **options):
    samples = gnss.simulate(
        sky, RATE, seconds, first_sample=round(start_s * RATE), **options
    ).samples
    return np.where(samples.view(np.float32) < 0, -1, 1).astype(np.int8)


def sigmf(folder, pieces, captures):
    np.concatenate(pieces).tofile(folder / "sky.sigmf-data")
    starts = np.cumsum([0] + [piece.size // 2 for piece in pieces]).tolist()
    meta = {
        "global": {"core:datatype": "ci8", "core:sample_rate": RATE, "core:version": "1.0.0"},
        "captures": [c | {"core:sample_start": s} for c, s in zip(captures, starts, strict=False)],
        "annotations": [],
    }
    (folder / "sky.sigmf-meta").write_text(json.dumps(meta))
    return folder / "sky.sigmf-meta"


def fix(capsys, *arguments):
    assert main(["fix", *map(str, arguments), "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["format"], document["version"]) == ("quantest-fix", 1)
    return document["fixes"]


def error_m(fixes, truth_m=ECEF_M):
    return rtklib.rms_m([each["ecef_m"] for each in fixes], truth_m)


@pytest.fixture(scope="module")
def snapshot(tmp_path_factory):
    return sigmf(tmp_path_factory.mktemp("fix"), [signs(0, 0.02)], [{}])


def test_an_outside_simulators_signal_from_the_samples_alone(recordings, tmp_path, capsys):
    folder, truth_m = recordings / "gps-sdr-sim", (-3959617.5, 3350136.6, 3699531.5)
    options = "--format", "gps-sdr-sim-1bit", "--rate", "2.6M", "--no-troposphere"
    fixes = fix(capsys, folder / "static_1bit.bin", *options, "--rinex", tmp_path / "out")
    assert len(fixes) == 44 and all(each["trusted"] for each in fixes)
    assert error_m(fixes, truth_m) < 1.5
    for each in fixes:
        assert each["gps_seconds"] - each["sample"] / 2.6e6 == pytest.approx(525600, abs=2e-8)
    files = [tmp_path / "out" / f"static_1bit.{kind}" for kind in ("obs", "nav")]
    theirs = rtklib.positions(tmp_path, *files, options=["-p", 0], troposphere=False)
    assert len(theirs) == 44 and rtklib.rms_m(theirs, truth_m) < 1.5
    decoded, sent = map(gnss.read_navigation, (files[1], folder / "brdc0010.22n"))
    assert np.allclose(decoded.ionosphere, sent.ionosphere, 1e-3, 0)
    assert decoded.utc.leap_s == 18 and decoded.utc.a0 == pytest.approx(sent.utc.a0)


def test_a_real_snapshot_from_an_aircraft(recordings, capsys):
    stem = recordings / "flight" / "sxnsr_test_data_flight"
    options = "--format", "ifen-sx3", "--rate", "20.48M", "--if", "5499998.474"
    aids = "--nav", f"{stem}.12n", "--time", "2012-01-26T12:44:50", "--near", "51.7,11.6"
    (found,) = fix(capsys, f"{stem}.stream", *options, *aids)
    error = np.subtract(found["ecef_m"], (3839479.7, 721777.3, 5025349.9))
    assert found["trusted"] and np.linalg.norm(error) < 20
    assert error @ np.linalg.solve(found["covariance_m2"], error) < 3**2
    assert np.linalg.norm(np.subtract(found["velocity_ecef_m_s"], (18.19, -79.33, -11.43))) < 1
    assert found["gps_seconds"] == pytest.approx(391558.1, abs=0.06)


def test_the_table_nmea_and_plot(tmp_path, capsys):
    place = (-33.5, -70.999999999, 600)
    capture = sigmf(tmp_path, [signs(0, 1.6, gnss.satellites_in_view(place, TIME))], [{}])
    outputs = "--nmea", tmp_path / "a.nmea", "--plot", tmp_path / "a.png", "--rinex", tmp_path
    arguments = capture, *AIDS[:-1], "-33,-71", "--interval", 0.5, *outputs
    assert main(["fix", *map(str, arguments)]) == 0
    out, err = capsys.readouterr()
    assert "2026-03-01 12:00:10." in out and "3 of 3 fixes are trusted" in out
    assert "no RINEX was written" in err and (tmp_path / "a.png").stat().st_size > 10_000
    sentences = (tmp_path / "a.nmea").read_bytes().split(b"\r\n")[:-1]
    assert len(sentences) == 12
    assert all(reduce(xor, s[1:-3]) == int(s[-2:], 16) and len(s) <= 80 for s in sentences)
    gga = sentences[1].decode().split(",")
    assert (gga[0], gga[1][:6], gga[3], gga[5], gga[6]) == ("$GPGGA", "120010", "S", "W", "1")
    assert float(gga[2]) == pytest.approx(3330, abs=0.01) and abs(float(gga[9]) - 600) < 30


def test_nmea_carries_its_roundings_and_marks_doubt(snapshot):
    (good,) = gnss.locate(qt.open_capture(snapshot), "built-in", TIME, PLACE)
    utc = good.utc.replace(hour=23, minute=59, second=59, microsecond=999_000)
    text = gnss.to_nmea(replace(good, utc=utc, latitude_deg=47.99999999999, reasons=("why",)))
    assert text.startswith("$GPRMC,000000.00,V,4800.000000,N,") and ",020326,,,N*" in text


def test_nmea_gives_the_reasons_and_no_unknown_velocity(snapshot):
    (good,) = gnss.locate(qt.open_capture(snapshot), "built-in", TIME, PLACE)
    reasons = "a $long*, reason\r\n" * 9, "another"
    fix = replace(good, reasons=reasons, velocity_enu_m_s=np.full(3, np.nan))
    rmc, _, _, _, *texts = gnss.to_nmea(fix).splitlines()
    assert rmc.split(",")[7:9] == ["", ""] and all(len(text) <= 80 for text in texts)
    assert [text[:16] for text in texts] == [f"$GPTXT,03,0{k},01," for k in (1, 2, 3)]
    assert " ".join(text[16:-3] for text in texts) == "a long reason" * 9 + "; another"


def test_the_json_keeps_its_released_fields(snapshot, capsys):
    released = json.loads((Path(__file__).parents[1] / "project/released/fix.json").read_text())
    (old,), (new,) = released["fixes"], fix(capsys, snapshot, *AIDS)
    assert all(type(new[k]) is type(v) and np.shape(new[k]) == np.shape(v) for k, v in old.items())
    assert error_m([new]) < new["horizontal_protection_m"] < new["vertical_protection_m"] < 200
    (bare,) = fix(capsys, snapshot, *AIDS, "--prn", ",".join(str(s.prn) for s in SKY[:5]))
    assert bare["horizontal_protection_m"] is None and not bare["trusted"]


def test_a_clock_that_starts_at_zero_times_the_later_snapshots(tmp_path, capsys):
    captures = [{"core:datetime": f"1970-01-01T00:{minute}:00Z"} for minute in ("00", "20", "40")]
    capture = sigmf(tmp_path, [signs(start_s, 0.01) for start_s in (0, 1200, 2400)], captures)
    seconds = [each["gps_seconds"] - 43228 for each in fix(capsys, capture, *AIDS)]
    assert seconds == pytest.approx([0, 1200, 2400], abs=0.1)


def test_each_stretch_has_its_own_time_and_tuning(tmp_path, capsys):
    pieces = [signs(0, 0.03), signs(300, 1.1), signs(301.1, 0.03, if_hz=-2e5), signs(900, 0.03)]
    captures = [
        {"core:datetime": "2026-03-01T12:00:10Z", "core:frequency": L1_HZ},
        {"core:datetime": "2026-03-01T12:05:10Z", "core:frequency": L1_HZ},
        {"core:frequency": L1_HZ + 2e5},
        {"core:datetime": "2026-03-01T12:15:10Z", "core:frequency": L1_HZ},
    ]
    fixes = fix(capsys, sigmf(tmp_path, pieces, captures), "--nav", "built-in", "--near", "48,11")
    seconds = [each["gps_seconds"] - 43228 for each in fixes]
    assert seconds == pytest.approx([0, 300.37, 301.1, 900], abs=0.06) and error_m(fixes) < 30


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "0.02 s of signal are too short for the satellites' messages, so a fix needs --nav"),
        (AIDS[:4], "so a fix needs --near (the place"),
        ([*AIDS, "--prn", ",".join(str(s.prn) for s in SKY[:4])], "needs 5 satellites, but 4 are"),
        ([*AIDS, "--near", "20,11"], "--near within 100 km"),
        ([*AIDS, "--near", "100,11"], "latitude must be from -90 to 90"),
        ([*AIDS, "--time", "1.3.2026"], "written as in 2022-01-31T14:05:00"),
        ([*AIDS, "--nav", __file__], "does not start with RINEX VERSION"),
        ([*AIDS, "--nav", "absent.rnx"], "absent.rnx"),
        ([*AIDS, "--start", "0.0199"], "1 ms or more"),
        ([*AIDS, "--interval", "0"], "--interval must be from"),
        ([*AIDS, "--elevation-mask", "95"], "--elevation-mask must be from"),
        ([*AIDS, "--elevation-mask", "70"], "above the elevation mask of 70"),
        ([*AIDS, "--rinex", __file__], "name a folder"),
    ],
)
def test_one_line_says_what_is_needed(snapshot, capsys, arguments, message):
    assert main(["fix", str(snapshot), *arguments]) == 1
    out, err = capsys.readouterr()
    assert not out and message in err and err.count("\n") == 1 and "Python" not in err


@pytest.mark.parametrize("seconds", [0.02, 1.1])
def test_swapped_rails_are_named_away_from_zero_if(tmp_path, capsys, seconds):
    swapped = signs(0, seconds, SKY[:6], if_hz=1e5).reshape(-1, 2)[:, ::-1].ravel()
    arguments = [str(sigmf(tmp_path, [swapped], [{}])), "--if", "100k", *AIDS]
    assert main(["fix", *arguments]) == 1 and "--swap-iq" in capsys.readouterr().err
    assert fix(capsys, *arguments, "--swap-iq")[0]["trusted"]


def test_a_stale_ephemeris_is_named(snapshot):
    stale = gnss.nominal_constellation("2026-02-27T12:00")
    with pytest.raises(ValueError, match=r"of 2026-03-01 12:00 UTC are needed.* 2026-02-27"):
        list(gnss.locate(qt.open_capture(snapshot), stale, TIME, PLACE))


def test_a_time_before_1980_is_no_date(tmp_path):
    capture = sigmf(tmp_path, [signs(0, 0.002)], [{"core:datetime": "1970-01-01T00:03:00Z"}])
    with pytest.raises(ValueError, match="a fix needs --time"):
        list(gnss.locate(qt.open_capture(capture), gnss.nominal_constellation(TIME), near=PLACE))
