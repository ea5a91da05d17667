"""Fixes under faults, reflections and poor geometry, for the tests and the benchmarks.

The observables are read off each satellite's correlation function, with its echo added.
"""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple

import numpy as np
from gnuradio.quantest import gnss
from gnuradio.quantest.gnss.navigation.no_fix import NoFix
from gnuradio.quantest.gnss.navigation.orbits.geodesy import local_axes, to_geodetic
from gnuradio.quantest.gnss.navigation.orbits.gps_time import from_utc
from gnuradio.quantest.gnss.navigation.orbits.range_model import RangeModel
from gnuradio.quantest.gnss.navigation.solution.coarse_time import solve_coarse
from gnuradio.quantest.gnss.navigation.solution.fix import Ranging
from gnuradio.quantest.gnss.navigation.solution.solver import Solver
from gnuradio.quantest.gnss.signal.gps import L1CA

DATE = "2026-03-01T12:00"
KINDS = ("clean", "a fault", "echoes", "echoes in phase", "echoes and a fault")
_LAGS = np.linspace(-4, 4, 4001)
_NEAR = _LAGS[abs(_LAGS) < 0.9]


class Outcome(NamedTuple):
    """The errors, and the greater of their ratios to the protection levels."""

    fix: gnss.Fix | None
    horizontal_m: float = np.nan
    vertical_m: float = np.nan
    share: float = np.nan


@cache
def _correlation(band_chips):
    """Of a random code behind an ideal low-pass filter."""
    cycles = np.linspace(0, band_chips, 800)
    values = np.cos(2 * np.pi * np.outer(_LAGS, cycles)) @ np.sinc(cycles) ** 2
    return values / values.max()


def _peak(gain, delay_chips, band_chips):
    """Where early and late balance, and there the amplitude, the width and the skew."""

    def at(chips):
        direct, echo = (
            np.interp(chips - t, _LAGS, _correlation(band_chips)) for t in (0, delay_chips)
        )
        return direct + gain * echo

    top = _NEAR[(abs(at(_NEAR - 0.25)) + abs(at(_NEAR + 0.25))).argmax()]
    near = top + _NEAR / 4
    lag = near[abs(abs(at(near - 0.25)) - abs(at(near + 0.25))).argmin()]
    early, prompt, late = at(lag + np.array([-0.5, 0, 0.5]))
    return (
        lag,
        abs(prompt),
        ((early + late) / prompt).real / 2,
        ((early - late) / prompt).imag / 2.8,
    )


def _visible(random, sky):
    """An open sky, a street between walls, or a few satellites at random."""
    is_up, view = sky.elevation_deg > 6, random.integers(3)
    if view == 1:
        across = abs(np.sin(np.radians(sky.azimuth_deg - random.uniform(0, 180))))
        is_up &= np.tan(np.radians(sky.elevation_deg)) > random.uniform(0.2, 0.8) * across
    chosen = random.permutation(np.flatnonzero(is_up))
    return chosen[: random.integers(5, 9)] if view == 2 else chosen


@cache
def _solver():
    return Solver(gnss.nominal_constellation(DATE), 5.0, True)


def _place(random):
    return np.degrees(np.arcsin(random.uniform(-0.98, 0.98))), random.uniform(-179, 179), 300


def trial(random, kind):
    """A snapshot of 10 to 100 ms, or else a second of tracking with the time known."""
    truth_m, time_s = gnss.to_ecef(_place(random)), from_utc(DATE) + random.uniform(-3000, 3000)
    navigation, is_snapshot = _solver().navigation, random.random() < 0.5
    current = navigation._current(time_s)
    sky = RangeModel(list(current.values()), navigation.ionosphere).at(truth_m, time_s)
    seconds = 10 ** random.uniform(-2, -1) if is_snapshot else 1.0
    band_chips = 1 if is_snapshot else random.choice([1, 4])
    reflected = random.choice([0.3, 0.6, 1]) * ("echoes" in kind)
    longest_chips, ionosphere = random.choice([0.2, 0.6, 1.2]), random.normal(0, 0.25)

    measured = []
    for k in _visible(random, sky):
        gain = random.uniform(0.1, 0.7) * (random.random() < reflected)
        gain *= 1 if "in phase" in kind else np.exp(2j * np.pi * random.random())
        lag, amplitude, *shape = _peak(gain, random.uniform(0, longest_chips), band_chips)
        cn0_dbhz = random.normal(39, 2) + 8 * np.sin(np.radians(sky.elevation_deg[k]))
        noise = (10 ** (cn0_dbhz / 10) * seconds) ** -0.5 / amplitude
        # The tracker takes its flanks in a tenth of the periods.
        shape_std = noise * np.array([0.32 if is_snapshot else 1.1, 0.36])
        width, skew = random.normal(shape, shape_std)
        std_m, std_hz = 0.34 * noise * L1CA.chip_m, 20 * noise
        range_m = sky.pseudorange_m[k] + lag * L1CA.chip_m + random.normal(0, np.hypot(std_m, 1))
        range_m += ionosphere * sky.ionosphere_m[k]
        if "fault" in kind and not measured:
            range_m += random.choice([-1, 1]) * 10 ** random.uniform(1, 3.5)
        doppler_hz = random.normal(-sky.rate_m_s[k] / L1CA.wavelength_m, std_hz)
        shape = width, shape_std[0], skew, shape_std[1]
        measured.append(Ranging(list(current)[k], range_m, std_m, doppler_hz, std_hz, L1CA, shape))

    try:
        if is_snapshot:
            near_m = truth_m + random.uniform(-60e3, 60e3, 2) @ local_axes(truth_m)[:2]
            fix = solve_coarse(_solver(), measured, 0, time_s + random.uniform(-50, 50), near_m).fix
        else:
            fix = _solver().solve(measured, 0, time_s, None).fix
    except NoFix:
        return Outcome(None)
    return judge(fix, truth_m)


def wrong_guess(random, navigation, start):
    """Six to ten satellites, with a place 100 to 5,000 km off, a time 1 min to 3 h off, or both."""
    place, time = _place(random), datetime.fromisoformat(start) + timedelta(hours=random.random())
    truth_m, sky = gnss.to_ecef(place), gnss.satellites_in_view(place, time, navigation)
    speed_m_s, course_deg, found = random.choice([0, 0, 25, 200]), random.uniform(0, 360), []
    for k in random.permutation(len(sky))[: random.choice([6, 6, 7, 8, 10])]:
        ahead = np.cos(np.radians([sky[k].azimuth_deg - course_deg, sky[k].elevation_deg])).prod()
        doppler_hz = random.normal(sky[k].doppler_hz + speed_m_s * ahead / L1CA.wavelength_m, 4)
        delay_chips = random.normal(sky[k].delay_chips, 0.035)
        found.append(gnss.Acquisition(sky[k].prn, doppler_hz, delay_chips, 40, 4, 0.035))
    is_far, is_late = random.permutation([True, random.random() < 0.3])
    arc, bearing = is_far * 50 ** random.random() / 63.7, random.uniform(0, 2 * np.pi)
    toward = np.array([np.sin(bearing), np.cos(bearing), 0]) @ local_axes(truth_m)
    near = to_geodetic(np.cos(arc) * truth_m + np.sin(arc) * 6.37e6 * toward)[:2]
    time += timedelta(minutes=is_late * random.choice([-1, 1]) * 180 ** random.random())
    try:
        return judge(gnss.snapshot_fix(found, navigation, time, near), truth_m)
    except NoFix:
        return Outcome(None)


def from_samples(random, kind, seconds):
    """At 1 bit, through `acquire`, or through the tracker if that is a second or more."""
    place, rate, sky = _place(random), random.choice([2.048e6, 2.6e6, 4e6]), []
    reflected, longest_chips = random.choice([0.5, 1]), random.choice([0.3, 0.6, 1.2])
    for satellite in gnss.satellites_in_view(place, DATE):
        turn = 1 if "in phase" in kind else np.exp(2j * np.pi * random.random())
        echo = gnss.Reflection(random.uniform(0.05, longest_chips), random.uniform(0.3, 0.7) * turn)
        echoes = [echo] if "echoes" in kind and random.random() < reflected else []
        cn0_dbhz = random.normal(40, 1.5) + 8 * np.sin(np.radians(satellite.elevation_deg))
        sky.append(replace(satellite, cn0_dbhz=cn0_dbhz, reflections=echoes))
    samples = gnss.simulate(sky, rate, seconds, seed=int(random.integers(2**31))).samples
    signs = np.sign(samples.view(np.float32)).view(np.complex64)
    if seconds < 1:
        found = gnss.acquire(signs, rate, duration_s=seconds)
        fix = gnss.snapshot_fix(found, "built-in", DATE, place)
    else:
        navigator = gnss.Navigator(rate, "built-in", DATE, place, interval_s=0.25)
        fix = navigator.process(gnss.Tracker(rate).process(signs))[-1].fix
    return judge(fix, gnss.to_ecef(place)) if fix else Outcome(None)


def judge(fix, truth_m):
    east, north, up = local_axes(truth_m) @ (fix.ecef_m - truth_m)
    horizontal_m, vertical_m = np.hypot(east, north), abs(up)
    share = max(horizontal_m / fix.horizontal_protection_m, vertical_m / fix.vertical_protection_m)
    return Outcome(fix, horizontal_m, vertical_m, share)
