"""Positions from a recording."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from ...captures import Capture
from ...core.files import PathLike
from ..interference.report import Interference
from ..navigation.formats.navigation_source import NavigationSource
from ..navigation.navigator import Navigator
from ..navigation.no_fix import NoFix
from ..navigation.observables.epoch import Observables
from ..navigation.orbits.geodesy import Place, to_ecef
from ..navigation.orbits.gps_time import Time, from_utc, to_utc
from ..navigation.orbits.navigation_data import NavigationData
from ..navigation.orbits.range_model import RangeModel
from ..navigation.snapshot import snapshot_fix
from ..navigation.solution.direction_check import solve_with_bearings
from ..navigation.solution.fix import Fix
from ..signal import gps_checks
from ..signal.gps import L1CA
from ..signal.names import SatelliteName
from ..signal.systems import check_names
from .receivers import OneAntenna, Receiver, SearchSettings, TooWeakToTrack
from .stretches import Stretch, find_stretches, first_time

if TYPE_CHECKING:
    from ..array.antenna_array import Array
    from ..navigation.formats.rinex_writer import RinexWriter

_SHORTEST_TRACK_S = 1.0
_WAIT_S = 45.0  # an ephemeris takes up to 36 s, once the bits' edges are known


def locate(
    capture: Capture,
    navigation: NavigationSource | None = None,
    time: Time | None = None,
    near: Place | None = None,
    *,
    rinex: PathLike | None = None,
    interval_s: float = 1.0,
    elevation_mask_deg: float = 5.0,
    troposphere: bool = True,
    prns: Iterable[SatelliteName] = range(1, 33),
    max_doppler_hz: float = 10_000,
    channel: int = 0,
    array: "Array | None" = None,
    mitigate: bool = True,
    start_s: float = 0.0,
    duration_s: float | None = None,
    progress: Callable[[int], object] = lambda count: None,
    on_interference: Callable[[tuple[Interference, ...]], object] = lambda found: None,
) -> Iterator[Fix]:
    """The fixes of a recording, one after the other. This is ``quantest fix``.

    Every stretch between two of the capture's breaks is tracked or, if it lasts under a second,
    gives one `snapshot_fix`. So does each second of one that is too weak to track. Where one
    antenna shows too few satellites, the search goes wider and longer. If there is no fix at all,
    ValueError says what is needed.

    Args:
        time: UTC at the capture's first sample; by default what its metadata says.
        rinex: A folder for RINEX files, which are named after the capture and appear at the end.
        array: A calibrated array, whose direct paths are then used in place of one `channel`.
        progress: Called with the number of samples done since the last call.
        on_interference: Called at the end with all that was treated.

    The other arguments are those of `Navigator` and `Tracker`.
    """
    if not isinstance(capture, Capture):
        raise ValueError(f"capture must be what quantest.open_capture returns, not {capture!r}")
    stretches = find_stretches(capture, start_s, duration_s)
    settings = SearchSettings(
        check_names(prns), gps_checks.max_doppler_hz(max_doppler_hz), bool(mitigate)
    )
    receiver: Receiver
    if array is None:
        receiver = OneAntenna(capture, settings, channel)
    else:
        from .array_capture import AllAntennas  # slow to import

        receiver = AllAntennas(capture, settings.for_gps(), array)
    rate, time = capture.sample_rate, first_time(capture) if time is None else time
    rules: dict[str, Any] = {"elevation_mask_deg": elevation_mask_deg, "troposphere": troposphere}
    navigator = Navigator(
        rate, navigation, time, near, interval_s=interval_s, wait_s=_WAIT_S, **rules
    )
    writer = None
    if rinex is not None:
        from ..navigation.formats.rinex_writer import RinexWriter

        files = [navigation] if isinstance(navigation, str | os.PathLike) else []
        name = capture.files[0].stem
        writer = RinexWriter(rinex, navigator.navigation, name, inputs=[*capture.files, *files])
    snapshot_aids = _SnapshotAids(time, near, rules, max(interval_s, _SHORTEST_TRACK_S))
    receiver.expected = partial(snapshot_aids.doppler_hz, navigator.navigation)
    return _Run(receiver, navigator, writer, snapshot_aids, progress).fixes(
        stretches, on_interference
    )


class _SnapshotAids(NamedTuple):
    time: Time | None
    near: Place | None
    rules: dict[str, Any]
    interval_s: float

    def doppler_hz(self, navigation: NavigationData, stretch: Stretch) -> dict[int, float]:
        """Of the GPS satellites in view, the highest first; of none without all the aids."""
        if self.time is None or self.near is None:
            return {}
        current = navigation._current(time_s := from_utc(self.time) + stretch.elapsed_s)
        sky = RangeModel(list(current.values())).at(to_ecef(self.near), time_s)
        rows = sorted(zip(sky.elevation_deg, current, sky.rate_m_s, strict=True), reverse=True)
        return {prn: -rate / L1CA.wavelength_m for height, prn, rate in rows if height > 0}


@dataclass
class _Run:
    receiver: Receiver
    navigator: Navigator
    writer: "RinexWriter | None"
    aids: _SnapshotAids
    progress: Callable[[int], object]
    lost: int = 0  # the samples that the navigator knows to be missing

    @property
    def rate(self) -> float:
        return self.receiver.capture.sample_rate

    def fixes(
        self,
        stretches: list[Stretch],
        on_interference: Callable[[tuple[Interference, ...]], object],
    ) -> Iterator[Fix]:
        has_fix, lack = False, (0, "")
        with self.writer or nullcontext():
            for stretch in stretches:
                is_short = len(stretch.samples) < _SHORTEST_TRACK_S * self.rate
                try:
                    for fix in self._snapshot(stretch) if is_short else self._track(stretch):
                        has_fix = True
                        yield fix
                except NoFix as error:  # the longest stretch has the most to say
                    lack = max(lack, (len(stretch.samples), str(error)))
            on_interference(self.receiver.log.summary())
            # Observations without a fix are worth keeping, but not in place of an earlier result.
            if not has_fix and self.writer and self.writer._would_replace:
                raise NoFix(lack[1])
        if not has_fix:
            raise NoFix(lack[1])
        if self.writer and not self.writer.paths:
            warnings.warn(
                "no RINEX was written: pseudoranges need the satellites' time, which takes up to "
                "13 s of unbroken signal",
                stacklevel=2,
            )

    def _snapshot(self, stretch: Stretch) -> Iterator[Fix]:
        self.progress(len(stretch.samples))
        navigation, (time, near, rules, _) = self.navigator.navigation, self.aids
        aids = {
            "--nav (that day's RINEX navigation file)": bool(navigation.ephemerides),
            "--time (UTC to within a minute)": time is not None,
            "--near (the place to within 100 km)": near is not None,
        }
        if time is None or near is None or not all(aids.values()):
            raise NoFix(
                f"{len(stretch.samples) / self.rate:.3g} s of signal are too short for the "
                "satellites' messages, so a fix needs "
                + " and ".join(name for name, is_given in aids.items() if not is_given)
            )
        navigation._require(time_s := from_utc(time) + stretch.elapsed_s)
        found = self.receiver.acquire(stretch)

        def solve(excluded: set[int]) -> tuple[None, Fix]:
            kept = [each for each in found if each.prn not in excluded]
            return None, snapshot_fix(kept, navigation, to_utc(time_s), near, **rules)

        rough_sky = partial(navigation.directions, near, to_utc(time_s))
        _, fix = solve_with_bearings(solve, self.receiver.bearings, rough_sky)
        yield replace(fix, sample=float(stretch.samples.start))

    def _snapshots(self, stretch: Stretch) -> Iterator[Fix]:
        """One for each interval of a long stretch."""
        step, lack = round(self.aids.interval_s * self.rate), None
        for start in stretch.samples[::step]:
            count = self.receiver.capture.available(start, min(step, stretch.samples.stop - start))
            if count < self.rate * _SHORTEST_TRACK_S / 2:
                break
            elapsed_s = stretch.elapsed_s + (start - stretch.samples.start) / self.rate
            part = stretch._replace(samples=range(start, start + count), elapsed_s=elapsed_s)
            try:
                yield from self._snapshot(part)
            except NoFix as error:
                lack = error
        if lack:
            raise lack

    def _track(self, stretch: Stretch) -> Iterator[Fix]:
        try:
            for epoch in self._epochs(stretch):
                if self.writer:
                    self.writer.write(epoch)
                if epoch.fix:
                    yield epoch.fix
        except TooWeakToTrack:
            warnings.warn("the signals are too weak to track: each fix is a snapshot", stacklevel=2)
            yield from self._snapshots(stretch)
            return
        if self.navigator.status:
            raise NoFix(self.navigator.status)

    def _epochs(self, stretch: Stretch) -> Iterator[Observables]:
        lost = max(round(stretch.elapsed_s * self.rate) - stretch.samples.start, self.lost)
        self.navigator.skip(lost - self.lost)
        self.lost = lost
        for rows, count in self.receiver.track(stretch, self.navigator.below_horizon):
            rows["sample"] += stretch.samples.start
            yield from self.navigator.process(rows)
            self.progress(count)
        yield from self.navigator.skip(None if stretch.loses_time else 0)
