import csv
import json

import numpy as np
import pytest
from gnuradio.quantest import gnss
from gnuradio.quantest.cli import main

from gps_sky import noise, satellite

OPTIONS = ["--format", "ci8", "--rate", "2.6M", "--prn", "5-7,9", "--max-doppler", "3k"]


@pytest.fixture(scope="module")
def samples():
    rails = (satellite(7, 2.6e6, 0.2, 2345, 600.4, 47) + noise(520_000)).view(float)
    return np.clip(2 * np.floor(rails / 0.7) + 1, -3, 3).astype(np.int8)


@pytest.fixture
def run(samples, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    samples.tofile("sky.bin")

    def run(command, *options):
        return main([command, "sky.bin", *OPTIONS, *options]), *capsys.readouterr()

    return run


def test_acquire_prints_a_table_or_json(run, tmp_path):
    status, out, _ = run("acquire")
    assert status == 0 and [line.split()[0] for line in out.splitlines()] == ["PRN", "7"]
    result = json.loads(run("acquire", "--json", "--start", "0.0005", "--plot", "a.png")[1])
    (found,) = result["satellites"]
    assert (result["format"], result["version"]) == ("quantest-acquisition", 1)
    assert found["delay_chips"] == pytest.approx(600.4 - 511.5, abs=0.1)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("start", ["0.05", "5e-2s", "50ms", "50000 us", "130000samples"])
def test_the_start_is_in_seconds_or_has_a_unit(run, start):
    result = json.loads(run("acquire", "--json", "--start", start, "--duration", "4ms")[1])
    assert result["first_sample"] == 130_000


def test_the_duration_takes_a_unit_too(run):
    assert run("track", "--duration", "260000samples") == run("track", "--duration", "0.1")


@pytest.mark.parametrize("start", ["2h", "s", "1.5samples", "1,5s", ""])
def test_a_time_that_cannot_be_read_gets_examples(run, capsys, start):
    with pytest.raises(SystemExit, match="2"):
        run("acquire", "--start", start)
    assert "as in 2s, 1.5ms" in capsys.readouterr().err


def test_track_writes_the_trackers_rows(run, samples, tmp_path):
    status, out, _ = run("track", "--csv", "t.csv", "--plot", "t.svg")
    assert status == 0 and out.splitlines()[1].split()[:2] == ["7", "0.160"]
    expected = gnss.Tracker(2.6e6, 0, 7, max_doppler_hz=3000).process(samples.astype("f").view("F"))
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert tuple(rows[0]) == expected.dtype.names
    for name in expected.dtype.names:
        np.testing.assert_allclose([complex(row[name]) for row in rows], expected[name], 0, 0.006)
    assert "Prompts of PRN 7" in (tmp_path / "t.svg").read_text()


def test_track_gives_the_cn0_before_the_adc(run):
    *_, seen, before = run("track", "--quantized")[1].split()
    assert float(before) - float(seen) == pytest.approx(0.54, abs=0.15)


def test_a_gap_in_the_metadata_is_respected(samples, tmp_path, capsys):
    captures = [{"core:sample_start": at, "core:global_index": 2 * at} for at in (0, 260_000)]
    described = {"core:datatype": "ci8", "core:sample_rate": 2.6e6, "core:version": "1.0.0"}
    path = tmp_path / "sky.sigmf-meta"
    path.write_text(json.dumps({"global": described, "captures": captures, "annotations": []}))
    samples.tofile(path.with_suffix(".sigmf-data"))
    assert main(["track", str(path), "--prn", "7"]) == 0
    assert float(capsys.readouterr().out.splitlines()[1].split()[1]) == pytest.approx(
        0.14, abs=2e-3
    )
    assert main(["acquire", str(path), "--prn", "7", "--start", "0.09"]) == 0
    assert "ends at sample 260000" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["acquire", "track"])
def test_an_empty_sky_says_what_to_check(run, command):
    status, _, err = run(command, "--if", "500k")
    assert status == 1 and all(word in err for word in ("--rate", "--if", "I/Q order", "packing"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["acquire", "--prn", "8-1"], "--prn must be"),
        (["acquire", "--prn", "1-99999999999"], "PRN must be"),
        (["acquire", "--start", "9"], "--start must be"),
        (["acquire", "--start", "5200000samples"], "from 0 to 0.2 s, not 2 s"),
        (["acquire", "--duration", "nan"], "duration"),
        (["acquire", "--channel", "1"], "--channel must be"),
        (["acquire", "--rate", "2.6"], "samples a second"),
        (["acquire", "--plot", "sky.bin"], "also an input"),
        (["track", "--csv", "sky.bin"], "also an input"),
        (["track", "--csv", "out.png", "--plot", "out.png"], "two outputs"),
        (["track", "--if", "-50k", "--plot", "out.txt"], "end the name with"),
        (["track", "--csv", "none/t.csv"], "create the folder"),
        (["track", "--duration", "0.01"], "too short"),
        (["track", "--format", "ri8", "--csv", "t.csv"], "intermediate frequency"),
    ],
)
def test_bad_arguments_leave_no_file(run, samples, tmp_path, arguments, message):
    status, _, err = run(*arguments)
    assert status == 1 and message in err
    assert [(p.name, p.stat().st_size) for p in tmp_path.iterdir()] == [("sky.bin", samples.size)]


@pytest.mark.parametrize("command", ["acquire", "track"])
def test_a_later_span_is_tried_after_a_jump(recordings, capsys, command):
    path = recordings / "ion-jrc/ref_1.dat"
    assert main([command, str(path), "--format", "ci8", "--rate", "5M", "--if=-48750"]) == 0
    table, remarks = capsys.readouterr()
    assert "the code jumps" in remarks and len(table.splitlines()) > 11
