"""``quantest track`` and ``quantest fix`` with their defaults, beside GNSS-SDR, as whole processes.

The signal is gps-sdr-sim's, from the folder QUANTEST_RECORDINGS. GNSS-SDR runs only with
benchmarks/gnss-sdr.conf, which touches nothing but files: its packaged configuration opens a server
and a serial port.
"""

import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt

from harness import Row, measure

FORMAT, RATE, SATELLITES = "gps-sdr-sim-1bit", 2.6e6, 10
TRUTH_M = (-3959617.5, 3350136.6, 3699531.5)
CONFIGURATION = Path(__file__).resolve().parents[1] / "gnss-sdr.conf"


def quantest(command, recording, *options):
    call = [sys.executable, "-m", "gnuradio.quantest", command, str(recording), *options]
    call += ["--format", FORMAT, "--rate", str(RATE)]
    return subprocess.run(call, check=True, capture_output=True, text=True).stdout


def track(recording):
    assert len(quantest("track", recording).splitlines()) == 1 + SATELLITES


def fix(recording):
    fixes = json.loads(quantest("fix", recording, "--no-troposphere", "--json"))["fixes"]
    assert np.linalg.norm(np.subtract(fixes[-1]["ecef_m"], TRUTH_M)) < 3


def gnss_sdr(folder):
    call = ["gnss-sdr", f"--config_file={CONFIGURATION}", "--keyboard=false", "--log_dir=."]
    subprocess.run(call, cwd=folder, check=True, capture_output=True, timeout=600)


def run():
    recording = Path(os.environ.get("QUANTEST_RECORDINGS", "")) / "gps-sdr-sim/static_1bit.bin"
    if not (recording.exists() and shutil.which("gnss-sdr")):
        print("gps_fix needs gnss-sdr and QUANTEST_RECORDINGS", file=sys.stderr)
        return []
    compileall.compile_dir(Path(qt.__file__).resolve().parent, quiet=1)  # as installing does
    with tempfile.TemporaryDirectory() as folder:
        capture = qt.open_capture(recording, FORMAT, RATE)
        with (Path(folder) / "signal.ci8").open("wb") as file:
            for start in range(0, capture.length, 1 << 20):
                capture.read(start, 1 << 20).view("f").astype("i1").tofile(file)
        jobs = lambda: track(recording), lambda: fix(recording), lambda: gnss_sdr(folder)
        *ours, peer = measure(*jobs, rounds=2)
    return [
        Row(
            f"`quantest {name}`, all PRNs, 45 s at 2.6 Msps",
            f"{timing.cpu_s:.2f} CPU s",
            f"GNSS-SDR {peer.cpu_s:.1f} CPU s",
            peer.cpu_s / timing.cpu_s,
            7,
            timing.cpu_s,
        )
        for name, timing in zip(("track", "fix"), ours, strict=True)
    ]
