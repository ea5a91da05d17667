"""The unbroken stretches of a capture, with their time and the signal's place in their band."""

import math
from datetime import datetime
from typing import NamedTuple

from ...captures import Capture
from ...core import checks
from ..navigation.orbits.gps_time import date_of_timestamp
from ..signal import gps_checks
from ..signal.definition import Signal
from ..signal.gps import L1CA

_LOOK_AHEAD_S = 1.0


class Stretch(NamedTuple):
    """Samples without a break. `elapsed_s` runs from the capture's first, gaps included.

    `loses_time` says that a gap follows whose length neither a count nor a stamp gives.
    """

    samples: range
    if_hz: float
    elapsed_s: float
    signal: Signal
    loses_time: bool = False


def chosen_samples(capture: Capture, start_s: float, duration_s: float | None) -> range:
    rate = gps_checks.sample_rate(capture.sample_rate)
    if 0 <= checks.finite("start_s", start_s) <= capture.length / rate:
        # A pipe that ends soon is to be treated as a file of that length is.
        capture.available(round(rate * start_s), math.ceil(rate * _LOOK_AHEAD_S) + 1)
    if not 0 <= start_s <= (length_s := capture.length / rate):
        raise ValueError(f"start_s must be from 0 to {length_s:.10g} s, not {start_s:.10g} s")
    start = round(rate * start_s)
    count = math.inf if duration_s is None else rate * checks.positive("duration_s", duration_s)
    return range(start, start + round(min(count, capture.length - start)))


def find_stretches(
    capture: Capture, start_s: float, duration_s: float | None = None, signal: Signal = L1CA
) -> list[Stretch]:
    """Those that hold a code period or more, and have the signal in their band."""
    chosen, rate, stretches = chosen_samples(capture, start_s, duration_s), capture.sample_rate, []
    tunings = {s.start: s.frequency_hz for s in capture.segments if s.frequency_hz is not None}
    # The time of sample 0 that each stamp implies. It moves on by the length of a gap.
    origins_s = {
        s.start: s.time_ns / 1e9 - s.start / rate for s in capture.segments if s.time_ns is not None
    }
    tuned_hz = next(iter(tunings.values()), signal.carrier_hz)
    # `capture.if_hz` holds for the first tuning that is near the carrier.
    home_hz = next((f for f in tunings.values() if abs(f - signal.carrier_hz) < rate), tuned_hz)
    stops = [*(each.start for each in capture.breaks), capture.length]
    untimed = {start for start, lost in capture.breaks if lost is None and start not in origins_s}
    lost_s = 0.0
    for (start, lost), stop in zip([(0, 0), *capture.breaks], stops, strict=True):
        lost_s += (lost or 0) / rate
        if lost is None and start in origins_s:
            lost_s = origins_s[start] - next(iter(origins_s.values()))
        tuned_hz = tunings.get(start, tuned_hz)
        samples = range(max(start, chosen.start), min(stop, chosen.stop))
        if len(samples) >= rate * signal.period_s and abs(home_hz - tuned_hz) < rate / 2:
            if_hz = capture.if_hz + (home_hz - tuned_hz)
            elapsed_s = samples.start / rate + lost_s
            stretches.append(Stretch(samples, if_hz, elapsed_s, signal, stop in untimed))
    if not stretches:
        raise ValueError(
            "GPS needs a code period, so 1 ms or more, of unbroken signal: check --rate and --start"
        )
    return stretches


def first_time(capture: Capture) -> datetime | None:
    """UTC at the first sample, if the metadata gives a date."""
    for segment in capture.segments:
        if segment.time_ns is not None:
            return date_of_timestamp(segment.time_ns / 1e9 - segment.start / capture.sample_rate)
    return None
