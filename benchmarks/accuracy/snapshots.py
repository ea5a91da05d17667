"""The fixes of a real SnapperGPS log, and attempts to get a trusted wrong one.

python benchmarks/accuracy/snapshots.py RECORDINGS
"""

import base64
import json
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from gnuradio.quantest import gnss

FOLDER = Path(sys.argv[1]) / "snappergps"
RECORDS = json.loads((FOLDER / "walk.json").read_text())["snapshots"]
TRUTH = [(p["latitude"], p["longitude"]) for p in json.loads((FOLDER / "truth.json").read_text())]
NAVIGATION = gnss.read_navigation(FOLDER / "walk.nav")
NEAR, ALL, TRIALS = (51.6, -1.0), ["G", "E", "C"], 20
RANDOM = np.random.default_rng(0)


def error_m(latitude, longitude, index):
    return np.linalg.norm(gnss.to_ecef((latitude, longitude)) - gnss.to_ecef(TRUTH[index]))


def locate(records, near=NEAR, prns=ALL, **options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "log.json")).write_text(json.dumps({"snapshots": records}))
        return list(gnss.locate_log(path, NAVIGATION, near, prns=prns, **options))


def report(name, numbered_fixes):
    start, rows, count = time.process_time(), [], 0
    for index, fix in numbered_fixes():
        count += 1
        if fix.trusted:
            error = error_m(fix.latitude_deg, fix.longitude_deg, index)
            rows.append((error, error / fix.horizontal_protection_m))
    line = f"{name:36}{len(rows):4} of {count:3}{(time.process_time() - start) / count:8.2f}"
    if rows:
        errors, ratios = np.transpose(rows)
        line += f"{np.median(errors):9.1f}{np.percentile(errors, 95):8.1f}{ratios.max():12.2f}"
    print(line, flush=True)


def alone(change, prns=ALL):
    """Single snapshots, each with nothing learnt. `change` gives the record and the guess."""
    for index in RANDOM.choice(len(RECORDS), TRIALS, replace=False):
        record, near = change(RECORDS[index])
        yield index, *locate([record], near, prns)


def guess(distance_km):
    bearing, (north, east) = RANDOM.uniform(0, 2 * np.pi), TRUTH[0]
    arc = distance_km / 111
    return np.clip(north + arc * np.cos(bearing), -89, 89), east + arc * np.sin(bearing) / 0.62


def mistimed(record, seconds):
    stamp = datetime.fromisoformat(record["timestamp"].rstrip("Z"))
    stamp += timedelta(seconds=seconds * RANDOM.choice([-1, 1]) * RANDOM.uniform(0.7, 1))
    return record | {"timestamp": stamp.isoformat()}


def weakened(record, loss_db):
    """To flip a share p of the bits costs 20 log10(1 - 2 p) decibels."""
    data = np.frombuffer(base64.b64decode(record["data"]), np.uint8)
    flips = np.packbits(RANDOM.random(8 * data.size) < (1 - 10 ** (-loss_db / 20)) / 2)
    return record | {"data": base64.b64encode(data ^ flips).decode()}


gnss.use_galileo_codes(FOLDER.parent / "galileo")
theirs = json.loads((FOLDER / "owners_fixes.json").read_text())
errors = [error_m(p["latitude"], p["longitude"], k) for k, p in enumerate(theirs)]
print(f"{'':39}trusted   CPU s median m   95% m  of the level")
print(f"{'the makers':55}{np.median(errors):9.1f}{np.percentile(errors, 95):8.1f}")
for systems in "GEC", "GC", "G":
    report(systems, lambda s=systems: enumerate(locate(RECORDS, prns=list(s))))
report("GEC, smoothed", lambda: enumerate(locate(RECORDS, smooth=True)))
for db in 6, 9, 12:
    report(f"{db} dB weaker", lambda db=db: enumerate(locate([weakened(r, db) for r in RECORDS])))
for prns in ALL, ["G"]:
    for km in 25, 100, 200, 900, 5000:
        report(f"{prns} alone, {km} km off", lambda k=km, p=prns: alone(lambda r: (r, guess(k)), p))
    for s in 60, 150, 600, 3600:
        name = f"{prns} alone, {s} s off"
        report(name, lambda s=s, p=prns: alone(lambda r: (mistimed(r, s), NEAR), p))
