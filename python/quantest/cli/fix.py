"""``quantest fix``: positions from a GPS capture."""

import argparse
import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from datetime import timedelta
from typing import Any

import numpy as np

from ..captures import Capture
from ..core.files import atomic_output, check_outputs
from ..gnss.array.antenna_array import Array
from ..gnss.navigation.formats.nmea import to_nmea
from ..gnss.navigation.orbits.geodesy import local_axes, to_geodetic
from ..gnss.navigation.solution.fix import Fix
from ..gnss.recording.locate import locate
from ..gnss.recording.stretches import chosen_samples
from .messages import progress_bar
from .options.array import (
    add_antenna_arguments,
    array_files,
    array_from,
    directions_from_fix,
    read_span,
    self_calibrated,
)
from .options.capture import open_from
from .options.gps import add_gps_arguments, parse_prns, report_interference
from .options.position import add_aiding_arguments

_PLOTTED_FIXES = 2000
_HEADING = (
    "UTC                        latitude     longitude  height m  +- east north    up  "
    "speed m/s  satellites"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_gps_arguments(parser)
    add_aiding_arguments(parser)
    add_antenna_arguments(parser, positions_required=False)
    add = parser.add_argument
    add("--duration", type=float, metavar="S", help="seconds to use (default: to the end)")
    add(
        "--channel",
        type=int,
        default=0,
        metavar="N",
        help="the antenna to use without --positions or --calibration (default: 0)",
    )
    add("--interval", type=float, default=1.0, metavar="S", help="between fixes (default: 1)")
    add("--elevation-mask", type=float, default=5.0, metavar="DEG", help="(default: 5)")
    add("--no-troposphere", action="store_true", help="for a simulator that has none")
    add("--rinex", metavar="FOLDER", help="write RINEX 3 observation and navigation files there")
    add("--nmea", metavar="OUT", help="write NMEA sentences")
    add("--json", action="store_true", help="print JSON instead of a table")


def run(arguments: argparse.Namespace) -> int:
    capture = open_from(arguments)
    inputs = [*capture.files, *array_files(arguments)]
    check_outputs(arguments.nmea, image=arguments.plot, inputs=inputs)
    summary, array = _Summary(), _array(capture, arguments)
    with ExitStack() as stack:
        total = len(chosen_samples(capture, arguments.start, arguments.duration))
        bar = stack.enter_context(progress_bar(total, "samples"))
        fixes = locate(
            capture,
            arguments.nav,
            arguments.time,
            arguments.near,
            rinex=arguments.rinex,
            interval_s=arguments.interval,
            elevation_mask_deg=arguments.elevation_mask,
            troposphere=not arguments.no_troposphere,
            prns=parse_prns(arguments.prn),
            max_doppler_hz=arguments.max_doppler,
            channel=arguments.channel,
            array=array,
            mitigate=arguments.mitigate,
            start_s=arguments.start,
            duration_s=arguments.duration,
            progress=bar.update,
            on_interference=report_interference,
        )
        if arguments.nmea:
            scratch = stack.enter_context(atomic_output(arguments.nmea, inputs))
            nmea = stack.enter_context(scratch.open("w", newline=""))
        if arguments.json:
            stack.enter_context(_json_document())
        for fix in fixes:
            if arguments.json:
                bar.write(",\n" * bool(summary.count) + json.dumps(_as_json(fix)), end="")
            else:
                bar.write(f"{_HEADING}\n" * (not summary.count) + _line(fix))
            if arguments.nmea:
                nmea.write(to_nmea(fix))
            summary.add(fix)

    if summary.count > 1 and not arguments.json:
        print(summary)
    if arguments.plot is not None:
        from .plots.fix import plot_fixes

        plot_fixes(capture, summary.sampled, arguments.plot)
    return 0


def _array(capture: Capture, arguments: argparse.Namespace) -> Array | None:
    """With positions alone, the array is calibrated on the start of the capture."""
    if not (arguments.positions or arguments.calibration):
        return None
    array = array_from(arguments)
    if arguments.calibration:
        return array
    span = read_span(capture, array, arguments.start, None)
    return self_calibrated(span, array, directions_from_fix(capture, array, arguments), arguments)


class _Summary:
    """The mean and the scatter of the trusted fixes, and an even sample of all for the plot."""

    def __init__(self) -> None:
        self.count = self._trusted = 0
        self.sampled: list[Fix] = []
        self._stride, self._mean_m, self._scatter_m2 = 1, np.zeros(3), np.zeros((3, 3))

    def add(self, fix: Fix) -> None:
        if self.count % self._stride == 0:
            self.sampled.append(fix)
        if len(self.sampled) > _PLOTTED_FIXES:
            self.sampled, self._stride = self.sampled[::2], 2 * self._stride
        self.count += 1
        if fix.trusted:  # Welford's update
            self._trusted += 1
            before = fix.ecef_m - self._mean_m
            self._mean_m += before / self._trusted
            self._scatter_m2 += np.outer(before, fix.ecef_m - self._mean_m)

    def __str__(self) -> str:
        text = f"{self._trusted} of {self.count} fixes are trusted."
        if self._trusted < 2:
            return text
        axes = local_axes(self._mean_m)
        scatter_m = np.sqrt(abs((axes @ self._scatter_m2 @ axes.T).diagonal()) / self._trusted)
        return text + (
            " Their mean is {:.7f}, {:.7f}, {:.1f} m; they scatter by {:.1f} m east, {:.1f} m "
            "north and {:.1f} m up."
        ).format(*to_geodetic(self._mean_m), *scatter_m)


@contextmanager
def _json_document() -> Iterator[None]:
    """The fixes are printed as they come, and the document is whole however the run ends."""
    print('{"format": "quantest-fix", "version": 1, "fixes": [')
    try:
        yield
    finally:
        print("\n]}")


def _as_json(fix: Fix) -> dict[str, Any]:
    fields = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in asdict(fix).items()}
    return fields | {"utc": f"{fix.utc:%FT%T.%fZ}", "trusted": fix.trusted}


def _line(fix: Fix) -> str:
    utc = fix.utc + timedelta(microseconds=500)
    notes = [f"not trusted: {reason}" for reason in fix.reasons]
    notes += [f"PRN {prn} dropped" for prn in fix.rejected_prns]
    return (
        f"{utc:%F %T}.{utc.microsecond // 1000:03} {fix.latitude_deg:11.7f} "
        f"{fix.longitude_deg:13.7f} {fix.height_m:9.1f}    "
        + " ".join(f"{std_m:5.1f}" for std_m in fix.enu_std_m)
        + f" {np.linalg.norm(fix.velocity_ecef_m_s):10.2f} {len(fix.prns):11}  {'; '.join(notes)}"
    ).rstrip()
