"""``quantest track`` beside GNSS-SDR on 8 satellites, and the speeds of the tracker and source.

GNSS-SDR also decodes the telemetry. It runs only with benchmarks/gnss-sdr.conf, which touches
nothing but files: its packaged configuration opens a server and a serial port.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from gnuradio.quantest import gnss

from harness import Row, measure

RATE, SECONDS, CHECKED_SECONDS = 4.092e6, 20, 3
SKY = [gnss.Satellite(prn, 1010 * prn - 4400, 111.1 * prn, 42 + prn / 2) for prn in range(1, 9)]
STEADY_HZ = 5  # its Doppler shift scatters by 2.5 to 3.5 Hz when locked
CONFIGURATION = Path(__file__).parents[1] / "gnss-sdr.conf"
# A record of GNSS-SDR's tracking dump; the other fields are skipped.
DUMP = np.dtype(
    {
        "names": ["doppler_hz", "cn0_dbhz", "prn"],
        "formats": ["f4", "f4", "u4"],
        "offsets": [40, 72, 92],
        "itemsize": 96,
    }
)


def write_capture(path):
    with path.open("wb") as file:
        for second in range(SECONDS):
            sky = gnss.simulate(SKY, RATE, 1, noise_std=25, first_sample=second * int(RATE))
            np.rint(sky.samples.view(np.float32)).clip(-127, 127).astype(np.int8).tofile(file)


def run_gnss_sdr(capture, dump=False):
    configuration = capture.with_name("gnss-sdr.conf")
    text = CONFIGURATION.read_text()
    configuration.write_text(text.replace("1C.dump=false", "1C.dump=true") if dump else text)
    options = f"--config_file={configuration}", f"--signal_source={capture}", "--keyboard=false"
    command = ["gnss-sdr", *options, f"--log_dir={capture.parent}"]
    subprocess.run(command, cwd=capture.parent, check=True, capture_output=True, timeout=300)


def run_quantest(capture):
    options = "--format", "ci8", "--rate", str(RATE), "--prn", "1-8"
    command = [sys.executable, "-m", "gnuradio.quantest", "track", str(capture), *options]
    table = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    locked_s = np.loadtxt(table.splitlines()[1:])[:, 1]
    assert len(locked_s) == len(SKY) and locked_s.min() > SECONDS - 0.1


def last_second_of_gnss_sdr(capture):
    """Its threads race, and in some runs a channel misses its lock: those are run again."""
    for _ in range(5):
        run_gnss_sdr(capture, dump=True)
        tracks = [np.fromfile(path, DUMP)[-1000:] for path in capture.parent.glob("trk_ch*.dat")]
        if all(len(track) == 1000 and track["doppler_hz"].std() < STEADY_HZ for track in tracks):
            return np.concatenate(tracks)
    raise RuntimeError("GNSS-SDR did not lock on every satellite in any of five runs")


def check_agreement(capture, rails):
    """Both receivers' means over the last second of the start of the capture."""
    start = capture.with_name("start.ci8")
    rails.tofile(start)
    theirs = last_second_of_gnss_sdr(start)
    ours = gnss.Tracker(RATE, prns=range(1, 9)).process(rails.astype("f").view("F"))[-8000:]
    worst = {
        name: max(
            abs(
                ours[name][ours["prn"] == s.prn].mean()
                - theirs[name][theirs["prn"] == s.prn].mean()
            )
            for s in SKY
        )
        for name in ("doppler_hz", "cn0_dbhz")
    }
    assert worst["doppler_hz"] < 1 and worst["cn0_dbhz"] < 1, worst
    return f"within {worst['doppler_hz']:.2f} Hz and {worst['cn0_dbhz']:.2f} dB"


def tracker_row(rails):
    tracker = gnss.Tracker(RATE, prns=range(1, 9))
    chunks = iter(np.split(rails.astype("f").view("F"), 6))
    tracker.process(next(chunks))
    (timing,) = measure(lambda: tracker.process(next(chunks)))
    speed = len(SKY) * rails.size / 12 / timing.cpu_s / 1e6
    job = "Tracker alone, 8 satellites"
    return Row(job, f"{speed:,.0f} M channel-samples/s", "1,000 M", speed / 1000, 1, timing.cpu_s)


def source_row():
    echo = gnss.Reflection(0.3, 0.56, azimuth_deg=62)
    sky = [gnss.Satellite(1, 1000, 100, azimuth_deg=-30, reflections=[echo])]
    options = {"array": gnss.Array.ula(8), "bandwidth_hz": 1.023e6}
    (timing,) = measure(lambda: gnss.simulate(sky, 2.046e6, 0.25, **options), rounds=3)
    job, speed = "GNSS simulator, 8 antennas, 2 paths, 2.046 Msps", 0.25 / timing.cpu_s
    return Row(job, f"{2.046 * speed:.1f} Msps", "real time", speed, 1, timing.cpu_s)


def run():
    with tempfile.TemporaryDirectory() as folder:
        capture = Path(folder) / "sky.ci8"
        write_capture(capture)
        rails = np.fromfile(capture, np.int8, 2 * int(RATE) * CHECKED_SECONDS)
        rows = [tracker_row(rails), source_row()]
        if not shutil.which("gnss-sdr"):
            print("GNSS-SDR is not installed, so its row is left out", file=sys.stderr)
            return rows
        agreement = check_agreement(capture, rails)
        ours, peer = measure(lambda: run_quantest(capture), lambda: run_gnss_sdr(capture), rounds=2)
    command = Row(
        f"`quantest track`, 8 satellites, {SECONDS} s at 4.092 Msps, whole process",
        f"{ours.cpu_s:.2f} CPU s",
        f"GNSS-SDR, which also decodes telemetry, {peer.cpu_s:.2f} CPU s; {agreement}",
        peer.cpu_s / ours.cpu_s,
        3,
        ours.cpu_s,
    )
    return [command, *rows]
