"""Logs as a SnapperGPS writes them, of a simulated sky."""

import base64
import json
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache

import numpy as np
from gnuradio.quantest import gnss

START, PLACE, NEAR = datetime(2026, 3, 1, 12), (48.0, 11.0, 500.0), (48.3, 11.4)
OFFSET_HZ = -700
_GPS = gnss.nominal_constellation(START)
# BeiDou flies between the GPS satellites.
_BEIDOU = [replace(each, system="C", m0=each.m0 + 0.6) for each in _GPS.ephemerides[::2]]
NAVIGATION = gnss.NavigationData(_GPS.ephemerides + _BEIDOU, _GPS.ionosphere)


def record(satellites, stamp, seed=0, offset_hz=OFFSET_HZ):
    options = {"if_hz": offset_hz, "real": True, "bandwidth_hz": 1.5e6, "seed": seed}
    samples = gnss.simulate(satellites, 4.092e6, 0.012, **options).samples
    data = base64.b64encode(np.packbits(samples < 0, bitorder="little")).decode()
    stamp = f"{stamp.isoformat(timespec='milliseconds')}Z"
    return {"timestamp": stamp, "temperature": 7.5, "batteryVoltage": 4.1, "data": data}


def sky(after_s=0.0, place=PLACE, cn0_dbhz=43, systems="G"):
    time = START + timedelta(seconds=after_s)
    return gnss.satellites_in_view(place, time, NAVIGATION, cn0_dbhz=cn0_dbhz, systems=systems)


@cache
def plain_records(count=4, ahead_s=20):
    """A second apart, from a clock that is ahead."""
    return [record(sky(k), START + timedelta(seconds=k + ahead_s), k) for k in range(count)]


def as_text(records):
    return json.dumps({"deviceID": "0" * 16, "snapshots": list(records)}, indent=4)


def error_enu_m(fix, place=PLACE):
    """On a sphere, which is close enough for errors."""
    north, east = np.radians([fix.latitude_deg - place[0], fix.longitude_deg - place[1]]) * 6.38e6
    return np.array([east * np.cos(np.radians(place[0])), north, fix.height_m - place[2]])
