"""Writing RINEX 3.04 observation and navigation files."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from datetime import datetime, timedelta
from pathlib import Path
from typing import IO, Any

import numpy as np

from .... import __version__
from ....core.files import PathLike, check_outputs, open_output
from ..observables.epoch import Observables
from ..orbits.ephemeris import Ephemeris
from ..orbits.gps_time import GPS_EPOCH, WEEK_S, to_calendar
from ..orbits.navigation_data import NavigationData
from .rinex_fields import RECORD, header_line, opening_lines, rinex_outputs

_LARGEST = 1e9  # that a field of 14 characters holds with its sign


class RinexWriter:
    """Writes NAME.obs and NAME.nav into a folder, which it makes if need be.

    Use it in a ``with`` statement, or call `close`. The files appear only then, whole, and only if
    there is something to put into them. A file of either name that another program wrote is
    never replaced: that raises ValueError.

    Args:
        navigation: What goes into NAME.nav on closing, such as a `Navigator`'s ``navigation``. Of
            its ephemerides, those that hold at some epoch are written.
        name: By default the first epoch's GPS time, as in ``gps_20220101_020001``.
        inputs: Files that must not be replaced.

    Attributes:
        paths: The files that were written.
    """

    def __init__(
        self,
        folder: PathLike,
        navigation: NavigationData,
        name: str | None = None,
        *,
        inputs: Sequence[PathLike] = (),
    ) -> None:
        self._folder, self._navigation, self._inputs = Path(folder), navigation, inputs
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"{folder} is a file: name a folder for the RINEX files")
        self._folder.mkdir(parents=True, exist_ok=True)
        outputs = rinex_outputs(folder, name) if name else []
        check_outputs(outputs, inputs)
        self._would_replace = any(Path(output.path).exists() for output in outputs)
        self._name, self._stack = name, ExitStack()
        self._file: IO[str] | None = None
        self._used: set[Ephemeris] = set()
        self._last_ms = -1
        self.paths: list[Path] = []

    def write(self, epoch: Observables) -> None:
        """Add an epoch, unless its time is unknown or is no later than the last one's."""
        rows = epoch.satellites[np.isfinite(epoch.satellites["pseudorange_m"])]
        if epoch.time_s is None or not rows.size or round(1000 * epoch.time_s) <= self._last_ms:
            return
        self._last_ms = round(1000 * epoch.time_s)
        date = GPS_EPOCH + timedelta(milliseconds=self._last_ms)
        if self._file is None:
            self._name = self._name or f"gps_{date:%Y%m%d_%H%M%S}"
            check_outputs(rinex_outputs(self._folder, self._name), self._inputs)
            self._file = self._open(".obs")
            self._file.writelines(_observation_header(self._name, date, epoch))
        self._file.write(f"> {date:%Y %m %d %H %M}{_seconds(date):11.7f}  0{rows.size:3}\n")
        self._file.writelines(map(_observation_line, rows))
        self._used.update(self._navigation._current(epoch.time_s).values())

    def close(self) -> None:
        if self._file is None:
            return
        with self._stack:
            # An ephemeris may have been decoded after the last epoch was formed.
            self._used.update(self._navigation._current(self._last_ms / 1000).values())
            if self._used:
                file = self._open(".nav")
                file.writelines(_navigation_header(self._navigation))
                file.writelines(map(_record, sorted(self._used, key=lambda e: (e.toc, e.prn))))
        self._file = None

    def __enter__(self) -> "RinexWriter":
        return self

    def __exit__(self, *error: Any) -> None:
        if error[0] is None:
            self.close()
        else:
            self._stack.__exit__(*error)

    def _open(self, suffix: str) -> IO[str]:
        self.paths.append(self._folder / f"{self._name}{suffix}")
        return self._stack.enter_context(open_output(self.paths[-1]))


def _seconds(date: datetime) -> float:
    return date.second + date.microsecond / 1e6


def _observation_header(name: str, date: datetime, epoch: Observables) -> Iterator[str]:
    position_m = epoch.fix.ecef_m if epoch.fix and epoch.fix.trusted else (0, 0, 0)
    first = "".join(f"{value:6}" for value in date.timetuple()[:5])
    yield opening_lines("OBSERVATION DATA")
    for content, label in (
        (re.sub(r"[^ -~]", "_", name)[:60], "MARKER NAME"),
        ("NON_GEODETIC", "MARKER TYPE"),
        ("", "OBSERVER / AGENCY"),
        (f"{'':20}{'quantest':20}{__version__}", "REC # / TYPE / VERS"),
        ("", "ANT # / TYPE"),
        ("".join(f"{value:14.4f}" for value in position_m), "APPROX POSITION XYZ"),
        (f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"),
        ("G    4 C1C L1C D1C S1C", "SYS / # / OBS TYPES"),
        ("DBHZ", "SIGNAL STRENGTH UNIT"),
        (f"{first}{_seconds(date):13.7f}     GPS", "TIME OF FIRST OBS"),
        ("G L1C", "SYS / PHASE SHIFT"),
        ("", "END OF HEADER"),
    ):
        yield header_line(content, label)


def _observation_line(row: Any) -> str:
    strength = int(np.clip(np.nan_to_num(row["cn0_dbhz"]) // 6, 1, 9))
    marks = int(row["lost_lock"]) + 2 * int(row["half_cycle"])
    # RINEX lets a phase that outgrows its field wrap around.
    cycles = math.fmod(row["carrier_cycles"], _LARGEST)
    fields = (
        (row["pseudorange_m"], f" {strength}"),
        (cycles, f"{marks or ' '}{strength}"),
        (row["doppler_hz"], "  "),
        (row["cn0_dbhz"], "  "),
    )
    text = "".join(f"{v:14.3f}{flags}" if abs(v) < _LARGEST else " " * 16 for v, flags in fields)
    return f"G{row['prn']:02}{text.rstrip()}\n"


def _navigation_header(navigation: NavigationData) -> Iterator[str]:
    yield opening_lines("N: GNSS NAV DATA")
    for kind, values in zip(("GPSA", "GPSB"), navigation.ionosphere or (), strict=False):
        yield header_line(f"{kind} " + "".join(f"{v:12.4E}" for v in values), "IONOSPHERIC CORR")
    if utc := navigation.utc:
        week, seconds = map(int, divmod(utc.reference_s, WEEK_S))
        yield header_line(
            f"GPUT {utc.a0:17.10E}{utc.a1:16.9E}{seconds:7}{week:5}", "TIME SYSTEM CORR"
        )
        leap_week, day = divmod(utc.leap_day - 1, 7)
        yield header_line(
            f"{utc.leap_s:6}{utc.next_leap_s:6}{leap_week:6}{day + 1:6}", "LEAP SECONDS"
        )
    yield header_line("", "END OF HEADER")


def _record(ephemeris: Ephemeris) -> str:
    week, toe = divmod(ephemeris.toe, WEEK_S)
    sent_s = ephemeris.sent_s - week * WEEK_S
    values = asdict(ephemeris) | {"week": week, "toe": toe, "sent_s": sent_s}
    lines = ("".join(f"{values[name]:19.12E}" for name in names) for names in RECORD)
    return (
        f"G{ephemeris.prn:02} {to_calendar(ephemeris.toc):%Y %m %d %H %M %S}"
        + "\n    ".join(lines)
        + "\n"
    )
