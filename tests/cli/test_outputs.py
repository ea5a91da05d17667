"""No command costs the user a file: neither an input, nor an earlier result, nor a new one."""

import json
import os
import shlex
import signal
import stat
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from gnuradio.quantest import gnss
from gnuradio.quantest.cli import main
from matplotlib.figure import Figure
from scipy.io import savemat

from gps_measurements import PLACE, TIME
from ofdm_links import over_the_air, wifi_burst

QUANTEST = [sys.executable, "-m", "gnuradio.quantest"]
SKY = "sky.ci8 --rate 2.2M"
FIX = f"fix {SKY} --duration 20ms --nav built-in --time 2026-03-01T12:00:50 --near 48.5,11.5"
SWEEP = "sweep --snr 0 --trials 4 --tx 1 --rx 1 --pilot-length 16 --method ls --workers 1"
NAVIGATION = f"{'     2.11           N: GPS NAV DATA':60}RINEX VERSION / TYPE\nteqc\n".encode()
NOISE = np.random.default_rng(0).normal(size=3000)
PACKETS = over_the_air(wifi_burst([bytes([0xD4, 0, 0, 0, 2, 0, 0, 0, 0, 1])] * 4, 12))[0]
PCAP_BYTES = 24 + 4 * (16 + 10 + 14)  # headers of the file, a record and radiotap; a frame


@pytest.fixture(scope="module")
def signs():
    sky = gnss.satellites_in_view(PLACE, TIME, cn0_dbhz=47)
    return np.sign(gnss.simulate(sky, 2.2e6, 0.1).samples.view("f4")).astype("i1")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, signs):
    monkeypatch.chdir(tmp_path)
    signs.tofile("sky.ci8")
    PACKETS.tofile("air.cf32")


def run(line):
    return main(shlex.split(line))


def shell(line, **streams):
    command = f"{shlex.join(QUANTEST)} {line}"
    return subprocess.run(command, shell=True, **{"stderr": subprocess.PIPE} | streams)


def contents():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@pytest.mark.parametrize(
    "command", ["wifi air.cf32 --pcap", f"track {SKY} --csv", f"{FIX} --nmea", f"{SWEEP} --csv"]
)
@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("first.ci16", (300 * NOISE).astype("i2").tobytes()),
        ("letters.ci8", b"samples that happen to be letters"),
        ("gqrx_recording", NOISE.astype("f4").tobytes()),
        ("quiet", b"\x80" * 100),
        ("samples.csv", b"I,Q\n1,-3\n3,1\n"),
        ("samples.txt", "1\n-1\n".encode("utf-16")),
        ("positions.csv", b"name;east;north;up\nA;0;0,095;0\n"),
        ("pilots.json", b"[[1, -1, 1]]"),
        ("a.sigmf-meta", b'{"global": {}}'),
        ("a.sdrx", b'<?xml version="1.0"?><metadata/>'),
        ("brdc0010.22n", NAVIGATION),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_looks_like_an_input_is_never_replaced(capsys, command, name, data):
    Path(name).write_bytes(data)
    before = contents()
    assert run(f"{command} {name}") == 1
    assert "looks like a capture or another input" in capsys.readouterr().err
    assert contents() == before


@pytest.mark.parametrize(
    "command",
    [
        "wifi air.cf32 --pcap out",
        f"track {SKY} --csv out",
        f"{FIX} --nmea out",
        f"{SWEEP} --csv out",
        "inspect air.cf32 --plot out.pdf",
    ],
)
def test_an_earlier_result_is_replaced_and_keeps_its_mode(command):
    out = Path(command.split()[-1])
    out.write_text("a note\n")
    for mode in 0o600, 0o664:
        out.chmod(mode)
        before = out.stat().st_ino
        assert run(command) == 0 and out.stat().st_ino != before
        assert stat.S_IMODE(out.stat().st_mode) == mode and out.stat().st_size > 100
    assert len(contents()) == 3


def test_a_link_is_followed_and_a_new_file_takes_the_umask():
    Path("link").symlink_to("x" * 250)
    Path("usual").touch()
    assert run("wifi air.cf32 --pcap link") == 0 and Path("link").is_symlink()
    assert Path("link").stat().st_size == PCAP_BYTES
    assert Path("link").stat().st_mode == Path("usual").stat().st_mode


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (f"{FIX} --rinex .", "sky.nav"),
        (f"{FIX} --rinex .", "sky.obs"),
        ("reproduce --only table-uniform --output .", "table-uniform.csv"),
        ("reproduce --only table-uniform --output .", "table-uniform.png"),
    ],
)
def test_a_derived_name_spares_a_file_from_elsewhere(capsys, command, name):
    Path(name).write_bytes(NAVIGATION)
    before = contents()
    assert run(command) == 1 and "quantest did not write it" in capsys.readouterr().err
    assert contents() == before


def test_a_derived_name_may_replace_our_own_file():
    for _ in range(2):
        assert run("reproduce --only table-uniform") == 0


def test_the_unsigned_pictures_of_the_first_release_may_be_replaced():
    assert run("reproduce --only table-uniform --output .") == 0
    Figure().savefig("table-uniform.png")
    assert run("reproduce --only table-uniform --output .") == 0
    Figure().savefig("table-nonuniform.png")  # with no table beside it
    assert run("reproduce --only table-nonuniform --output .") == 1


def test_a_run_without_packets_keeps_the_last_pcap(capsys):
    NOISE.astype("f4").tofile("noise.cf32")
    assert run("wifi air.cf32 --pcap out") == run("wifi noise.cf32 --pcap out") == 0
    assert Path("out").stat().st_size == PCAP_BYTES and "stays" in capsys.readouterr().err
    assert contents().keys() == {"out", "noise.cf32", "air.cf32", "sky.ci8"}


def test_ctrl_c_while_the_program_loads_gives_no_traceback():
    script = (
        "import signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "sys.addaudithook(lambda event, of: event == 'import' and of[0] == 'argparse'"
        " and signal.raise_signal(signal.SIGINT))\n"
        "from gnuradio.quantest.cli import main\n"
        "sys.exit(main(['doctor']))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_name_stays_text_on_the_terminal_and_in_a_picture(capsys):
    name = os.fsdecode(b"a\x1b[2J\x07\r\nb\xff$x$.cf32")
    Path("air.cf32").rename(name)
    savemat("a.mat", {"x\x1b[2J": np.ones(9), "y": np.ones(9)})
    assert main(["inspect", name, "--plot", "a.svg"]) == 0
    assert main(["inspect", f"{name}.absent"]) == main(["inspect", "a.mat"]) == 1
    with pytest.raises(SystemExit):
        main(["inspect", "a.mat", "\x1b[2J"])
    shown = "".join(capsys.readouterr())
    assert shown.replace("\n", "").isprintable() and "\nb" not in shown
    assert shown.count("\\x1b[2J") == 4 and ElementTree.parse("a.svg")


def test_a_plot_without_a_name_steps_aside():
    Path("air-inspect.png").write_bytes(b"\x89PNG from elsewhere")
    for _ in range(2):
        assert run("inspect air.cf32 --plot") == 0
    assert Path("air-inspect.png").read_bytes() == b"\x89PNG from elsewhere"
    assert contents().keys() == {"air-inspect.png", "air-inspect-2.png", "air.cf32", "sky.ci8"}


@pytest.mark.parametrize(
    "command",
    [
        f"{FIX} --rinex . --nmea sky.obs",
        f"{FIX} --nmea link.png --plot a.png",
        f"{SWEEP} --store a.png --csv ./a.png",
    ],
)
def test_two_outputs_cannot_share_a_name(capsys, command):
    Path("link.png").symlink_to("a.png")
    assert run(command) == 1 and "two outputs" in capsys.readouterr().err
    assert len(contents()) == 2


def test_an_output_cannot_replace_the_file_that_takes_the_table():
    Path("log").write_text("earlier\n")
    assert b"two outputs" in shell("wifi air.cf32 --pcap log >> log").stderr
    assert Path("log").read_text() == "earlier\n"


def test_a_plot_cannot_replace_the_pilots(capsys):
    Path("pilots.svg").write_text("1,-1,1,1\n")
    assert run("channel air.cf32 pilots.svg --start 0 --plot pilots.svg") == 1
    assert "also an input" in capsys.readouterr().err


@pytest.mark.parametrize("target", ["/dev/stdout >> log", "/dev/fd/3 3>> log >&2"])
def test_a_descriptor_is_appended_to(target):
    Path("log").write_text("earlier\n")
    done = shell(f"{FIX} --nmea {target}")
    first, *sentences = Path("log").read_text().splitlines()
    assert done.returncode == 0 and b"latitude" in done.stderr
    assert first == "earlier" and [line[:3] for line in sentences] == ["$GP"] * 4


@pytest.mark.parametrize("command", [f"track {SKY} --csv out", f"{FIX} --nmea out"])
def test_a_failure_keeps_the_last_good_result(command):
    assert run(command) == 0
    before = contents()
    assert run(f"{command} --if 500k --prn 1") == 1 and contents() == before


def test_a_closed_pipe_does_not_cost_the_files(closed_pipe, monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    done = shell("wifi air.cf32 --json --pcap out", stdout=closed_pipe)
    assert (done.returncode, done.stderr, Path("out").stat().st_size) == (141, b"", PCAP_BYTES)
    done = shell(f"{FIX} --nmea /dev/stdout --plot a.png 2>&1", stdout=closed_pipe)
    assert done.returncode == 141 and Path("a.png").stat().st_size > 10_000


@pytest.mark.parametrize("redirection", ["> /dev/full", ">&-"])
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_or_absent_output_does_not_cost_the_files(monkeypatch, redirection, unbuffered):
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    done = shell(f"wifi air.cf32 --pcap out {redirection}")
    (complaint,) = done.stderr.splitlines()
    assert done.returncode == 1 and b"cannot write to standard output" in complaint
    assert Path("out").stat().st_size == PCAP_BYTES


def test_a_sweep_keeps_its_trials_until_the_numbers_have_arrived(closed_pipe):
    assert b"finished trials are in" in shell(SWEEP, stdout=closed_pipe).stderr
    assert len(list(Path().glob("quantest-sweep-*.db"))) == 1
    shell(f"{SWEEP} --csv out", stdout=closed_pipe)
    assert contents().keys() == {"out", "air.cf32", "sky.ci8"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_whole_json_and_no_scratch_file(number):
    np.tile(PACKETS, 500).tofile("air.cf32")  # more than a pipe holds, so it cannot finish
    Path("out").write_text("earlier\n")
    before = contents()
    with subprocess.Popen(
        [*QUANTEST, "wifi", "air.cf32", "--json", "--pcap", "out"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as process:
        begun = process.stdout.read(1000)
        process.send_signal(number)
        assert json.loads(begun + process.stdout.read())["packets"]
        assert process.stderr.read() == b"quantest: interrupted\n"
    assert process.returncode == 128 + number and contents() == before


def test_a_signal_does_not_cut_a_record_short(monkeypatch, capsys):
    write = sys.stdout.write

    def interrupted_write(text):
        write(text[:20])
        if "payload" in text:
            signal.raise_signal(signal.SIGTERM)
        write(text[20:])

    monkeypatch.setattr(sys.stdout, "write", interrupted_write)
    assert run("wifi air.cf32 --json") == 143
    assert len(json.loads(capsys.readouterr().out)["packets"]) == 1


def test_ctrl_c_is_not_lost_in_an_import(monkeypatch, capsys):
    """This module treats an exception as an extension module does while it loads."""
    Path("extension.py").write_text(
        "import signal, traceback\n"
        "try:\n    signal.raise_signal(signal.SIGTERM)\n"
        "except BaseException:\n    traceback.print_exc()\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())

    def findings():
        __import__("extension")
        del sys.modules["extension"]
        signal.pause()
        yield

    monkeypatch.setattr("gnuradio.quantest.cli.doctor._findings", findings)
    assert run("doctor") == 143 and capsys.readouterr().err == "quantest: interrupted\n"


def test_observations_without_a_fix_do_not_replace_earlier_ones(recordings):
    capture = recordings / "gps-sdr-sim" / "static_1bit.bin"
    command = f"fix {capture} --format gps-sdr-sim-1bit --rate 2.6M --prn 10,12 --rinex out"
    command += " --time 2022-01-01T02:00:00"
    assert run(f"{command} --duration 15") == 1
    before = contents()
    assert "out/static_1bit.obs" in before
    assert run(f"{command} --duration 17") == 1 and contents() == before
