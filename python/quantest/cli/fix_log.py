"""``quantest fix`` for the log of a snapshot receiver."""

import argparse
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ..gnss.navigation.no_fix import NoFix
from ..gnss.navigation.solution.fix import Fix
from ..gnss.snapshot.locate import locate_log
from ..gnss.snapshot.log import count_snapshots
from ..gnss.snapshot.receiver import NO_SIGNAL, SnapshotFix
from .messages import progress_bar
from .options import gps
from .reports.even_sample import EvenSample
from .reports.plotted_fix import PlottedFix

_OPTIONS = {"file", "nav", "near", "prn", "galileo_codes", "smooth", "elevation_mask"}
_OPTIONS |= {"no_troposphere", "json", "gpx", "nmea", "plot", "help"}


def run_log(
    arguments: argparse.Namespace, report: Callable[[argparse.Namespace, Iterable[Fix]], object]
) -> int:
    """`report` prints the fixes and writes their files."""
    _check_options(arguments)
    path = Path(arguments.file)
    arguments.outputs.check(arguments, [path])
    summary = _Summary(is_plotted=arguments.plot is not None)
    with progress_bar(count_snapshots(path), "snapshots") as bar:
        fixes = locate_log(
            path,
            arguments.nav,
            arguments.near,
            smooth=arguments.smooth,
            prns=gps.satellites_from(arguments),
            elevation_mask_deg=arguments.elevation_mask,
            troposphere=not arguments.no_troposphere,
            progress=bar.update,
        )
        report(arguments, summary.counted(fixes))
    if not arguments.json:
        print(summary)
    if summary.sample:
        from .plots.fix_log import plot_log

        plot_log(path, summary.sample.items, arguments.plot)
    return 0


def _check_options(arguments: argparse.Namespace) -> None:
    for action in arguments.command_parser._actions:
        if action.dest not in _OPTIONS and getattr(arguments, action.dest) != action.default:
            raise ValueError(f"{action.option_strings[-1]} does not apply to a log: drop it")
    needs = {
        "--nav (a mixed RINEX navigation file of those days)": arguments.nav,
        "--near (the place of the first snapshot, to within 100 km)": arguments.near,
    }
    if missing := [name for name, value in needs.items() if value is None]:
        raise ValueError(f"a log of snapshots needs {' and '.join(missing)}")


class _Summary:
    def __init__(self, is_plotted: bool) -> None:
        self.sample = EvenSample[PlottedFix]() if is_plotted else None
        self._count = self._trusted = 0
        self._last: SnapshotFix | None = None

    def counted(self, fixes: Iterable[SnapshotFix]) -> Iterator[SnapshotFix]:
        """Without a trusted fix it ends in an error, so that no earlier output is replaced."""
        lack = NO_SIGNAL
        for fix in fixes:
            self._count += 1
            if fix.trusted:
                self._trusted, self._last = self._trusted + 1, fix
                if self.sample:
                    self.sample.add(PlottedFix.of(fix))
            elif lack == NO_SIGNAL:  # which says least
                lack = fix.reasons[0]
            yield fix
        if not self._trusted:
            raise NoFix(f"no snapshot gives a trusted fix: {lack}")

    def __str__(self) -> str:
        assert self._last
        return (
            f"{self._trusted} of {self._count} fixes are trusted. At the last, the oscillator's "
            f"error is {self._last.clock_drift_ppm:+.2f} ppm, and the clock's "
            f"{self._last.clock_error_s:+.3f} s."
        )
