import json
from pathlib import Path
from xml.etree import ElementTree

import pytest
from gnuradio.quantest.cli import main

import snapshot_logs as logs

AIDS = "--nav", "built-in", "--near", "48.3,11.4"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, no_galileo_codes):
    monkeypatch.chdir(tmp_path)
    first, second, third, _ = logs.plain_records()
    Path("log.json").write_text(logs.as_text([first, second | {"data": "AAAA"}, third]))

    def run(*options):
        return main(["fix", "log.json", *options]), *capsys.readouterr()

    return run


def test_json_gpx_nmea_and_a_plot(run):
    outputs = "--gpx", "a.gpx", "--nmea", "a.nmea", "--plot", "a.png"
    status, out, err = run(*AIDS, "--smooth", "--json", *outputs)
    first, damaged, third = json.loads(out, parse_constant=pytest.fail)["fixes"]
    assert status == 0 and "damaged in 1 of its snapshots" in err and Path("a.png").stat().st_size
    assert damaged["latitude_deg"] is None and not damaged["trusted"] and third["snapshot"] == 2
    assert first["trusted"] and first["latitude_deg"] == pytest.approx(48, abs=3e-4)
    points = ElementTree.parse("a.gpx").findall(".//{*}trkpt")
    assert [float(p.get("lon")) for p in points] == pytest.approx([11, 11], abs=5e-4)
    assert Path("a.nmea").read_text().count("$GPGGA") == 2


def test_the_table_and_a_failure_that_keeps_the_last_track(run):
    status, out, _ = run(*AIDS, "--gpx", "a.gpx")
    assert status == 0 and "nan" not in out and "2 of 3 fixes are trusted" in out
    assert "+0.44 ppm" in out.splitlines()[-1]
    track = Path("a.gpx").read_text()
    status, _, err = run(*AIDS, "--gpx", "a.gpx", "--prn", "1-4")
    assert status == 1 and "no snapshot gives" in err and Path("a.gpx").read_text() == track


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "needs --nav"),
        ((*AIDS, "--rate", "4M"), "--rate does not apply"),
        ((*AIDS, "--prn", "G,E"), "C7_E1B.txt"),
        ((*AIDS, "--galileo-codes", "."), "lacks Galileo's codes"),
        ((*AIDS, "--gpx", "log.json"), "also an input"),
    ],
)
def test_bad_options(run, options, message):
    status, _, err = run(*options)
    assert status == 1 and message in err


@pytest.mark.parametrize("command", ["acquire", "inspect", "track"])
def test_other_commands_point_to_fix(run, capsys, command):
    assert main([command, "log.json"]) == 1 and "`quantest fix`" in capsys.readouterr().err
