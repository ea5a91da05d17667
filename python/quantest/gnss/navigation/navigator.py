"""From a receiver's measurements to observables and fixes, as a stream."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ...arrays.antenna_array import SPEED_OF_LIGHT_M_S
from ...core import checks
from ..attitude.bearing import BearingLog
from ..signal import gps_checks
from ..signal.gps import L1CA
from ..signal.measurement import as_measurements
from .formats.navigation_source import NavigationSource, load_navigation
from .message.decoder import MessageDecoder
from .no_fix import NoFix
from .observables.continuity import LOSS_SPAN_S, LossDetector
from .observables.epoch import Observables
from .observables.receiver_clock import ReceiverClock
from .observables.satellite_log import LONGEST_STEP_S, Arc, Reading, SatelliteLog
from .orbits.geodesy import Place, to_ecef
from .orbits.gps_time import WEEK_S, Time, from_utc, nearest
from .orbits.navigation_data import NavigationData
from .orbits.range_model import LIGHT_MS_M
from .solution.coarse_time import solve_coarse
from .solution.direction_check import solve_with_bearings
from .solution.fix import Fix, Ranging, withhold
from .solution.solver import Solution, Solver, require_satellites

_SETTLING_S = 0.3  # from the first measurement to the first epoch
_LONGEST_SILENCE_S = 60.0  # after which the stream counts as broken
_MOST_CLOCK_ERROR_S = 0.5e-3
_SAME_RANGE_M = 300.0
_HORIZON_DEG = -3.0  # a satellite takes five minutes or more to rise from there
_RECOVERY_S = 3.0  # in which a DLL of 1 Hz works off 97% of the jump that a loss of samples leaves
_TIME_IS_LOST = (
    "samples were lost or the signal broke off, and the time has not been read since: that takes "
    "up to 13 s of unbroken signal"
)


class Navigator:
    """Decodes the satellites' messages, and gives observables and a fix at each epoch.

    From the signal alone the first fix takes up to 37 s, with `navigation` up to 13 s, and with
    `time` and `near` as well under a second.

    Args:
        navigation: A RINEX navigation file, its `NavigationData`, or "built-in".
        time: UTC at sample 0. A date is enough to settle the week's roll-over.
        near: Latitude and longitude in degrees, to within 100 km.
        interval_s: Between epochs, which fall on its multiples in GPS time.
        wait_s: How long each epoch is held back. With 45 s, what the messages say later serves
            the first epochs too, so a recording has fixes from its start.

    Attributes:
        navigation: What was given, and all that has been decoded since.
        status: Why the last epoch had no fix, and what would give one. It is empty after a fix.
    """

    def __init__(
        self,
        sample_rate: float,
        navigation: NavigationSource | None = None,
        time: Time | None = None,
        near: Place | None = None,
        *,
        interval_s: float = 1.0,
        elevation_mask_deg: float = 5.0,
        troposphere: bool = True,
        wait_s: float = 0.0,
    ) -> None:
        self._rate = gps_checks.sample_rate(sample_rate)
        self._interval_ms = round(1000 * gps_checks.within("interval_s", interval_s, 0.02, 60))
        wait_s = gps_checks.within("wait_s", wait_s, 0, 900)
        self._lag = (wait_s + 2 * LONGEST_STEP_S) * self._rate
        self._near_m = None if near is None else to_ecef(near)
        self._origin_s = None if time is None else from_utc(time)  # the rough time of sample 0
        given = NavigationData() if navigation is None else load_navigation(navigation, time)
        ephemerides = given.ephemerides
        self.navigation = NavigationData(given.ephemerides_of("GECJ"), given.ionosphere, given.utc)
        self._file_time_s = ephemerides[len(ephemerides) // 2].toe if ephemerides else None
        self._decoder = MessageDecoder(self.navigation, self._origin_s or self._file_time_s)
        mask_deg = gps_checks.within("elevation_mask_deg", elevation_mask_deg, -90, 90)
        self._solver = Solver(self.navigation, mask_deg, bool(troposphere), self._decoder.alerts)
        self._logs: dict[int, SatelliteLog] = {}
        self._detector = LossDetector(self._rate, L1CA)
        self._losses: deque[float] = deque()  # those that the epochs have not reached
        self._time_is_lost, self._loss_sample = False, -math.inf
        self._bearings = BearingLog(self._rate, self._lag)
        self._clock: ReceiverClock | None = None
        self._newest = 0.0
        self._last_trusted: Fix | None = None
        self.status = (
            "no satellite is tracked: check the format, the sample rate, the IF and the antenna. "
            "Signals under 37 dB-Hz need `quantest fix` with --nav, --time and --near"
        )

    def process(self, rows: np.ndarray) -> list[Observables]:
        """Take the next rows of a `Tracker`, and return the epochs that they complete."""
        epochs, measurements = [], as_measurements(rows, L1CA)
        self._bearings.add(rows)
        silence = _LONGEST_SILENCE_S * self._rate
        for measured in measurements:
            sample = measured.sample
            if self._clock and not -silence <= sample - self._newest <= silence:
                epochs += self.skip()
            if self._clock is None:
                first = sample + _SETTLING_S * self._rate
                self._clock = ReceiverClock(self._rate, self._interval_ms, first, L1CA)
            self._newest, detector = sample, self._detector
            if sample >= detector.next_look and (loss := detector.look(sample)) is not None:
                self._losses.append(loss)
                for each in self._logs.values():
                    each.forget_time(loss)
            if self._clock.sample < sample - self._lag:
                epochs += self._epochs_before(sample - self._lag)
            if (log := self._logs.get(measured.prn)) is None:
                log = self._logs[measured.prn] = SatelliteLog(self._rate, L1CA, self._detector)
            if subframe := log.add(measured):
                self._decoder.take(measured.prn, subframe)
        return epochs

    def skip(self, lost: int | None = None) -> list[Observables]:
        """Report a break in the stream, or its end, and return the epochs that were held back.

        No fix and no phase arc spans the break. `lost` counts the missing samples. If it is not
        known, no fix is trusted until the satellites have given the time again.
        """
        count = 0 if lost is None else checks.integer("lost", lost, 0, 2**53)
        epochs = self._epochs_before(self._newest - LONGEST_STEP_S * self._rate)
        self._time_is_lost |= bool(self._losses) or (lost is None and self._clock is not None)
        self._logs, self._clock, self._last_trusted = {}, None, None
        self._detector, self._losses = LossDetector(self._rate, L1CA), deque()
        self._loss_sample = -math.inf
        if self._origin_s is not None:
            self._origin_s += count / self._rate
        return epochs

    def below_horizon(self) -> list[int]:
        """The PRNs that the ephemerides put well below the horizon at the last trusted fix."""
        if not (fix := self._last_trusted):
            return []
        sky = self.navigation._directions(fix.ecef_m, fix.gps_week * WEEK_S + fix.gps_seconds)
        return [prn for prn, (_, elevation_deg) in sky.items() if elevation_deg < _HORIZON_DEG]

    def _epochs_before(self, sample: float) -> list[Observables]:
        epochs, clock = [], self._clock
        while clock and clock.sample < sample:
            if self._losses and self._losses[0] < clock.sample:
                self._time_is_lost, clock.time_ms = True, None
                self._loss_sample = self._losses.popleft()
                continue
            readings = self._read(clock.sample)
            if clock.set_if_wrong(readings):
                continue
            solution = self._try_to_solve(clock, readings)
            if solution and solution.fix.trusted:
                self._learn(solution.fix)
            if solution and _needs_steering(solution):
                clock.steer(solution.ahead_s)
                readings = self._read(clock.sample)
                solution = self._try_to_solve(clock, readings)
            fix = solution.fix if solution else None
            epochs.append(
                Observables(clock.sample, self._date(clock), clock.observe(readings), fix)
            )
            clock.tick()
        return epochs

    def _read(self, sample: float) -> list[Reading]:
        readings = list(filter(None, (self._logs[prn].at(sample) for prn in sorted(self._logs))))
        since_s, end = (
            (sample - self._loss_sample) / self._rate,
            self._loss_sample + _RECOVERY_S * self._rate,
        )
        if since_s > _RECOVERY_S or (
            since_s > LOSS_SPAN_S
            and all(self._logs[each.measured.prn].has_settled(each, end) for each in readings)
        ):
            return readings
        return [each._replace(arc=Arc()) for each in readings]  # no time, so no pseudorange

    def _date(self, clock: ReceiverClock) -> float | None:
        """The clock's time with its week, which the message knows best."""
        rough_s = self._decoder.time_s or self._rough_time_s(clock.sample) or self._file_time_s
        if clock.time_ms is None or rough_s is None:
            return None
        return nearest(clock.time_ms / 1000, WEEK_S, rough_s)

    def _rough_time_s(self, sample: float) -> float | None:
        return None if self._origin_s is None else self._origin_s + sample / self._rate

    def _learn(self, fix: Fix) -> None:
        self._last_trusted, self._near_m = fix, fix.ecef_m
        self._origin_s = fix.gps_week * WEEK_S + fix.gps_seconds - fix.sample / self._rate

    def _try_to_solve(self, clock: ReceiverClock, readings: Sequence[Reading]) -> Solution | None:
        def solve(excluded: set[int]) -> tuple[Solution, Fix]:
            solution = self._solve(clock, [r for r in readings if r.measured.prn not in excluded])
            return solution, solution.fix

        def rough_sky() -> dict[int, tuple[float, float]]:
            time_s = self._date(clock) or self._rough_time_s(clock.sample)
            if self._near_m is None or time_s is None or not self.navigation._current(time_s):
                return {}
            return self.navigation._directions(self._near_m, time_s)

        try:
            solution, fix = solve_with_bearings(solve, self._bearings.at(clock.sample), rough_sky)
            solution = solution._replace(fix=fix)
        except NoFix as lack:
            self.status = _TIME_IS_LOST if self._time_is_lost and len(readings) > 3 else str(lack)
            return None
        self.status = ""
        if self._time_is_lost:
            return solution._replace(fix=withhold(solution.fix, _TIME_IS_LOST))
        return solution

    def _solve(self, clock: ReceiverClock, readings: Sequence[Reading]) -> Solution:
        require_satellites([each.measured.prn for each in readings], 4, "tracked")
        time_s = self._date(clock)
        if time_s is not None and len(timed := _timed(clock, readings)) >= 4:
            self._time_is_lost = False
            start_m = self._last_trusted.ecef_m if self._last_trusted else None
            solution = self._solver.solve(timed, clock.sample, time_s, start_m)
            if self._time_the_rest(clock, readings, solution, time_s):
                timed, start_m = _timed(clock, readings), solution.fix.ecef_m
                solution = self._solver.solve(timed, clock.sample, time_s, start_m)
            return solution
        rough_s = time_s or self._rough_time_s(clock.sample)
        if rough_s is None or self._near_m is None or not self.navigation.ephemerides:
            raise NoFix(
                "the signal is too short or too weak for the satellites' messages: a fix needs "
                "37 s of it, or 13 s and --nav (navigation= in Python), or else that with "
                "--time (time= in Python) and --near (near= in Python)"
            )
        fractions = [_ranging(r, -r.periods % 1 * LIGHT_MS_M) for r in readings]
        return solve_coarse(self._solver, fractions, clock.sample, rough_s, self._near_m)

    def _time_the_rest(
        self, clock: ReceiverClock, readings: Sequence[Reading], solution: Solution, time_s: float
    ) -> bool:
        """A fix gives the whole periods of satellites whose message is too weak or too new."""
        untimed = [each for each in readings if each.arc.first_ms is None]
        current = self.navigation._current(time_s) if untimed else {}
        for reading in untimed:
            if clock.time_ms is not None and (ephemeris := current.get(reading.measured.prn)):
                model = self._solver.model([ephemeris])
                range_m = model.at(solution.fix.ecef_m, time_s - solution.ahead_s).pseudorange_m[0]
                travel_ms = (range_m + SPEED_OF_LIGHT_M_S * solution.ahead_s) / LIGHT_MS_M
                first_ms = clock.time_ms - travel_ms - reading.periods
                if abs(math.remainder(first_ms, 1)) * LIGHT_MS_M < _SAME_RANGE_M:
                    reading.arc.first_ms = round(first_ms)
        return any(each.arc.first_ms is not None for each in untimed)


def _needs_steering(solution: Solution) -> bool:
    """Only an exact time steers, and by no more than the logs reach back."""
    is_exact = solution.fix.time_std_s < _MOST_CLOCK_ERROR_S / 100
    return is_exact and _MOST_CLOCK_ERROR_S < abs(solution.ahead_s) < LONGEST_STEP_S / 3


def _timed(clock: ReceiverClock, readings: Sequence[Reading]) -> list[Ranging]:
    return [_ranging(r, clock.pseudorange_m(r)) for r in readings if r.arc.first_ms is not None]


def _ranging(reading: Reading, pseudorange_m: float) -> Ranging:
    measured = reading.measured
    std_m = measured.delay_std_chips * L1CA.chip_m
    shape = measured.peak_width, measured.peak_width_std, measured.peak_skew, measured.peak_skew_std
    doppler = measured.doppler_hz, measured.doppler_std_hz
    return Ranging(measured.prn, pseudorange_m, std_m, *doppler, L1CA, shape)
