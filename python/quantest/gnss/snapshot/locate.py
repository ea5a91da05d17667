"""Positions from a logger's file."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from ...core.files import PathLike
from ..navigation.formats.navigation_source import NavigationSource, load_navigation
from ..navigation.no_fix import NoFix
from ..navigation.orbits.geodesy import Place, to_ecef
from ..navigation.orbits.navigation_data import NavigationData
from ..signal import galileo, gps_checks
from ..signal.names import SatelliteName
from ..signal.systems import by_signal, check_names
from . import smoothing
from .log import SAMPLE_RATE, SAMPLES, Snapshot, read_log
from .receiver import SnapshotFix, SnapshotReceiver, no_fix
from .sky import Almanac

_DAMAGED = "the snapshot is damaged"


def locate_log(
    path: PathLike,
    navigation: NavigationSource,
    near: Place,
    *,
    smooth: bool = False,
    prns: Iterable[SatelliteName] | None = None,
    elevation_mask_deg: float = 5.0,
    troposphere: bool = True,
    progress: Callable[[int], object] = lambda count: None,
) -> Iterator[SnapshotFix]:
    """A fix for each snapshot in the JSON file of a SnapperGPS logger. This is ``quantest fix``.

    Where a snapshot shows no position, its fix holds NaN and says why. One that has lost its
    timestamp is left out, with a warning.

    Args:
        navigation: A RINEX navigation file of those days, best a mixed one, or its data.
        near: Latitude and longitude at the start of the log, in degrees, to within 100 km.
        smooth: Also use the 20 fixes on either side, as far as the track is steady.
        prns: As in `acquire`. By default all systems, with Galileo if its codes are known.
        progress: Called with 1 for each snapshot.
    """
    first_time = next((each.time for each in read_log(Path(path)) if each.time), None)
    if first_time is None:
        raise NoFix(f"{path} holds no snapshot with a valid timestamp: save the log again")
    data = load_navigation(navigation, first_time)
    mask_deg = gps_checks.within("elevation_mask_deg", elevation_mask_deg, -90, 90)
    almanac = Almanac(data, _wanted(prns, data), mask_deg, bool(troposphere))
    receiver = SnapshotReceiver(almanac, to_ecef(near), SAMPLE_RATE)
    fixes = _fixes(path, read_log(Path(path)), receiver, progress)
    return smoothing.smooth(fixes) if smooth else fixes


def _wanted(prns: Iterable[SatelliteName] | None, data: NavigationData) -> set[SatelliteName]:
    if prns is None:
        has_galileo = bool(data.ephemerides_of("E"))
        if has_galileo and not (has_galileo := galileo.has_codes()):
            message = f"Galileo would make the fixes much better: {galileo.HOW_TO_GET_CODES}"
            warnings.warn(message, stacklevel=3)
        prns = ["G", "J", "C", *["E"] * has_galileo]
    names = check_names(prns)
    if all(isinstance(name, str) for name in names):
        raise ValueError(
            "a log needs GPS, which shows the oscillator's error: add G to --prn (prns= in Python)"
        )
    for signal, numbers in by_signal(names).items():
        signal.code(numbers[0])  # says at once if Galileo's are missing
    return set(names)


def _fixes(
    path: PathLike,
    snapshots: Iterator[Snapshot],
    receiver: SnapshotReceiver,
    progress: Callable[[int], object],
) -> Iterator[SnapshotFix]:
    damaged = first_damaged = 0
    for index, (time, samples, temperature_c, battery_v) in enumerate(snapshots):
        progress(1)
        if time is None or samples is None:
            damaged, first_damaged = damaged + 1, first_damaged if damaged else index
        if time is not None:
            yield replace(
                no_fix(time, _DAMAGED) if samples is None else receiver.fix(samples, time),
                sample=float(index * SAMPLES),
                snapshot=index,
                temperature_c=temperature_c,
                battery_v=battery_v,
            )
    if damaged:
        warnings.warn(
            f"{path} is damaged in {damaged} of its snapshots, the first being number "
            f"{first_damaged}",
            stacklevel=2,
        )
