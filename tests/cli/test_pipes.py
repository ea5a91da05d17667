"""A capture through a pipe gives what the file gives, as it comes and in bounded memory."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import threading
import tracemalloc
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.captures import pipe
from gnuradio.quantest.captures.opening import open_pipe
from gnuradio.quantest.cli import main

from gps_measurements import PLACE, TIME
from ofdm_links import over_the_air, wifi_burst
from sdr_files import auxi, chunk, sdriq, wav

WIFI = [sys.executable, "-m", "gnuradio.quantest", "wifi", "-", "--format", "cf32"]
AIDS = "--nav built-in --time 2026-03-01T12:00:50 --near 48.5,11.5"
PACKETS = over_the_air(wifi_burst([bytes([0xD4, 0, 0, 0, 2, 0, 0, 0, 0, 1])] * 4, 12))[0]
QUIET = np.zeros(4000, np.complex64)
PILOTS = qt.make_pilots("qpsk", 1, 64)


@pytest.fixture(scope="module")
def inputs():
    sky = qt.gnss.satellites_in_view(PLACE, TIME, cn0_dbhz=47)
    noise = np.random.default_rng(0).normal(0, 0.3, (3000, 2)).view(complex)[:, 0]
    signs = np.sign(qt.gnss.simulate(sky, 2.2e6, 0.1).samples.view("f4")).astype("i1")
    return {
        "sky": signs,
        "bits": np.tile(np.packbits(signs > 0), 12),  # longer than a command looks ahead
        "air": PACKETS,
        "coarse": qt.Quantizer.optimal(3)(np.r_[PACKETS[:99] / 9, PACKETS] / PACKETS.std()),
        "frames": (np.resize(np.r_[PILOTS[0], np.zeros(36)], 3000) + noise).astype("F"),
    }


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextmanager
def fed(name, data, size=999, laps=1):
    def feed():
        with suppress(BrokenPipeError), Path(name).open("wb", buffering=0) as file:
            for _ in range(laps):
                for start in range(0, len(data), size):
                    file.write(data[start : start + size])

    os.mkfifo(name)
    (feeder := threading.Thread(target=feed, daemon=True)).start()
    yield
    feeder.join()


@pytest.mark.parametrize(
    ("source", "line"),
    [
        ("sky", "inspect x --format ci8 --rate 2.2M"),
        ("sky", "inspect x --format ci2 --channels 3 --header-bytes 7"),
        ("sky", "acquire x --format ci8 --rate 2.2M --start 70ms --json"),
        ("sky", "acquire x --format ci8 --rate 2.2M --if 500k --prn 1"),
        ("sky", "acquire x --format ci8 --rate 2.2M --start 3"),
        ("sky", "track x --format ci8 --rate 2.2M --quantized --csv out"),
        ("sky", f"fix x --format ci8 --rate 2.2M --start 80ms {AIDS} --nmea out"),
        ("bits", "acquire x --format cu1 --rate 2.2M --duration 10ms"),
        ("air", "wifi x --format cf32 --json --pcap out"),
        ("air", "wifi x --format cf32 --json --requantize 2"),
        ("coarse", "wifi x --format cf32 --json"),
        ("frames", "channel x pilots.npy --format cf32 --frame-length 100 --start 200 --json"),
        ("frames", "channel x pilots.npy --format cf32 --find --json"),
        ("frames", "paths x pilots.npy --format cf32 --duration 99 --json"),
        ("frames", "directions x --format cf32 --channels 2 --positions pair.csv --carrier 1G"),
    ],
)
def test_a_named_pipe_gives_what_the_file_gives(inputs, capsys, source, line):
    def results():
        status, out = main(shlex.split(line)), Path("out")
        return status, capsys.readouterr().out, out.exists() and out.read_bytes()

    np.save("pilots.npy", PILOTS)
    Path("pair.csv").write_text("0,0,0\n0.15,0,0\n")
    inputs[source].tofile("x")
    expected = results()
    assert expected[1] or "--prn 1" in line or "--start 3" in line
    for name in ("x", "out"):
        Path(name).unlink(missing_ok=True)
    with fed("x", inputs[source].tobytes()):
        assert results() == expected


DATA = np.arange(2000, dtype="<i2").tobytes()


@pytest.mark.parametrize(
    "content",
    [
        wav(DATA, before=auxi() + chunk(b"JUNK", bytes(900)), after=chunk(b"LIST", b"more")),
        wav(DATA, before=auxi(), length=0),
        wav(DATA, before=auxi(), length=0xFFFFFFFF),
        sdriq(DATA),
    ],
    ids=["whole", "unclosed", "endless", "sdriq"],
)
def test_a_header_comes_through_a_pipe(content):
    with fed("x", content), closing(pipe.Pipe("x")) as source:
        capture = open_pipe(source, None, None, None, None)
        samples = np.hstack([piece.samples for piece in capture.pieces(size=300)])
    assert samples.view("f").tolist() == [list(range(2000))]
    assert (capture.sample_rate, capture.segments[0].frequency_hz) == (2.048e6, 100e6)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, "", "give --format"),
        (b"", "", "nothing came through"),
        (DATA, "--format ci8 --channels 2 --planar", "save them to a file"),
    ],
    ids=["no format", "empty", "planar"],
)
def test_what_a_pipe_cannot_carry_is_refused(capsys, data, options, message):
    with fed("x", data):
        assert main(["inspect", "x", *options.split()]) == 1
    assert message in capsys.readouterr().err


def test_a_fast_pipe_keeps_its_start_for_a_wider_search(inputs, capsys, monkeypatch):
    monkeypatch.setattr(pipe, "_LOOK_BACK_BYTES", 0)
    with fed("x", inputs["sky"].tobytes(), 1 << 16, laps=12):
        assert main(shlex.split("track x --format ci8 --rate 2.2M --if 40k")) == 0
    assert "widened" in capsys.readouterr().err


def test_only_a_window_is_kept(monkeypatch):
    for name in ("_LOOK_BACK_BYTES", "_BACKLOG_BYTES"):
        monkeypatch.setattr(pipe, name, 1 << 20)
    tracemalloc.start()
    with fed("x", bytes(1 << 20), 1 << 20, laps=100), closing(pipe.Pipe("x")) as source:
        capture = open_pipe(source, "cf32", None, None, None)
        assert sum(piece.samples.nbytes for piece in capture.pieces(50 << 17)) == 50 << 20
        with pytest.raises(ValueError, match="samples that have passed"):
            capture.read(0, 1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 25 << 20


@contextmanager
def live(*options):
    """A receiver that has been given some packets, and whose input stays open."""
    with subprocess.Popen(
        [*WIFI, *options],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        (watchdog := threading.Timer(120, process.kill)).start()
        process.stdin.write(np.r_[PACKETS, QUIET].tobytes())
        process.stdin.flush()
        try:
            yield process
        finally:
            watchdog.cancel()


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_reads_the_packets_as_they_come():
    command = ["tshark", "-l", "-r", "-", "-T", "fields", "-e", "wlan.ra"]
    with live("--pcap", "-") as process:
        with subprocess.Popen(command, stdin=process.stdout, stdout=subprocess.PIPE) as tshark:
            addresses = [tshark.stdout.readline() for _ in range(4)]
            process.stdin.close()
        assert addresses == [b"02:00:00:00:00:01\n"] * 4
        assert b"4 of 4 packets" in process.stderr.read() and process.wait() == 0


def test_ctrl_c_ends_a_live_run_with_its_outputs_whole():
    with live("--json", "--pcap", "out") as process:
        begun = b"".join(process.stdout.readline() for _ in range(2))
        process.send_signal(signal.SIGINT)
        assert len(json.loads(begun + process.stdout.read())["packets"]) == 4
        assert process.wait() == 130 and process.stderr.read() == b"quantest: interrupted\n"
    assert Path("out").read_bytes().count(bytes([0xD4, 0, 0, 0, 2])) == 4


def test_a_closed_reader_ends_a_live_run():
    with live("--pcap", "-") as process:
        process.stdout.close()
        assert process.wait() == 141 and b"error" not in process.stderr.read()
