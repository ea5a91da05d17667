"""``quantest fix``: positions from a GPS capture, or from a log of snapshots."""

import argparse
import math
import re
from collections.abc import Iterable
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ..gnss.attitude.rotation import Attitude
from ..gnss.navigation.formats.gpx import GPX_END, GPX_START, track_point
from ..gnss.navigation.formats.nmea import to_nmea
from ..gnss.navigation.formats.rinex_fields import rinex_outputs
from ..gnss.navigation.orbits.geodesy import local_axes, to_geodetic
from ..gnss.navigation.solution.fix import Fix
from ..gnss.recording.locate import locate
from ..gnss.recording.stretches import chosen_samples
from ..gnss.snapshot.log import is_log
from .messages import progress_bar, write
from .options import gps
from .options.capture import open_from
from .options.output import add_json_argument
from .options.position import add_aiding_arguments, add_antenna_arguments
from .reports.even_sample import EvenSample
from .reports.json_output import json_list

_HEADING = (
    "UTC                        latitude     longitude  height m  +- east north    up  "
    "protection m, up  speed m/s  satellites"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    gps.add_gps_arguments(parser, default_duration="to the end")
    gps.add_system_arguments(parser)
    gps.add_channel_argument(parser, default=0)
    add_aiding_arguments(parser)
    add_antenna_arguments(parser, positions_required=False)
    add = parser.add_argument
    add("--interval", type=float, default=1.0, metavar="S", help="between fixes (default: 1)")
    add("--elevation-mask", type=float, default=5.0, metavar="DEG", help="(default: 5)")
    add("--no-troposphere", action="store_true", help="for a simulator that has none")
    add("--rinex", metavar="FOLDER", help="write RINEX 3 observation and navigation files there")
    add("--nmea", metavar="OUT", help="write NMEA sentences")
    add("--gpx", metavar="OUT", help="write the trusted fixes as a GPX track")
    add("--smooth", action="store_true", help="in a SnapperGPS log, use the neighbours in time")
    add_json_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.smooth or is_log(Path(arguments.file)):
        from .fix_log import run_log

        return run_log(arguments, _report)
    capture = open_from(arguments)
    rinex = [] if arguments.rinex is None else rinex_outputs(arguments.rinex, capture.files[0].stem)
    arguments.outputs.check(arguments, capture.files, rinex)
    array = None
    if arguments.positions or arguments.calibration:
        from .options.array import calibrated_array  # slow to import

        array = calibrated_array(capture, arguments)
        if capture._pipe:  # the samples on which it calibrated may have passed
            arguments.start = max(arguments.start, (capture._pipe.earliest) / capture.sample_rate)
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
            **gps.settings_from(arguments)._asdict(),
            channel=arguments.channel,
            array=array,
            start_s=arguments.start,
            duration_s=arguments.duration,
            progress=bar.update,
            on_interference=gps.report_interference,
        )
        sample = EvenSample[Fix]()
        summary = _report(arguments, fixes if arguments.plot is None else sample.taken_from(fixes))

    if summary.count > 1 and not arguments.json:
        print(summary)
    if arguments.plot is not None:
        from .plots.fix import plot_fixes

        plot_fixes(capture, sample.items, arguments.plot)
    return 0


def _report(arguments: argparse.Namespace, fixes: Iterable[Fix]) -> "_Summary":
    """Print the fixes and write their files, as they come."""
    summary = _Summary()
    with ExitStack() as stack:
        nmea = stack.enter_context(arguments.outputs.open(arguments.nmea))
        if gpx := stack.enter_context(arguments.outputs.open(arguments.gpx)):
            gpx.write(GPX_START)
            stack.callback(gpx.write, GPX_END)
        if arguments.json:
            print_record = stack.enter_context(json_list("fix", "fixes"))
        for fix in fixes:
            if arguments.json:
                print_record(_as_json(fix))
            else:
                write(f"{_HEADING}\n" * (not summary.count) + f"{_line(fix)}\n")
            if nmea and math.isfinite(fix.latitude_deg):
                nmea.write(to_nmea(fix))
            if gpx and fix.trusted:
                gpx.write(track_point(fix))
            summary.add(fix)
    return summary


class _Summary:
    """The mean and the scatter of the trusted fixes."""

    def __init__(self) -> None:
        self.count = self._trusted = 0
        self._mean_m, self._scatter_m2 = np.zeros(3), np.zeros((3, 3))

    def add(self, fix: Fix) -> None:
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


def _as_json(fix: Fix) -> dict[str, Any]:
    fields = {name: _plain(value) for name, value in vars(fix).items()}
    return fields | {"utc": f"{fix.utc:%FT%T.%fZ}", "trusted": fix.trusted}


def _plain(value: Any) -> Any:
    """JSON has no number for what is unknown or unbounded, so that is null."""
    if isinstance(value, float | np.ndarray):
        return np.where(np.isfinite(value), value, None).tolist()  # type: ignore[call-overload]
    return value


def _line(fix: Fix) -> str:
    utc = fix.utc + timedelta(microseconds=500)
    notes = [f"not trusted: {reason}" for reason in fix.reasons]
    notes += [f"PRN {prn} dropped" for prn in fix.rejected_prns]
    attitude = Attitude(*(getattr(fix, name) for name in Attitude._fields))
    if not np.isnan(attitude[3:]).all():
        notes.append(str(attitude))
    if not np.isnan(azimuth_deg := fix.spoofer_azimuth_deg):
        notes.append(
            f"spoofer at azimuth {azimuth_deg:.0f}, elevation {fix.spoofer_elevation_deg:.0f}"
        )
    columns = (
        f"{utc:%F %T}.{utc.microsecond // 1000:03} {fix.latitude_deg:11.7f} "
        f"{fix.longitude_deg:13.7f} {fix.height_m:9.1f}    "
        + " ".join(f"{std_m:5.1f}" for std_m in fix.enu_std_m)
        + f" {fix.horizontal_protection_m:11.0f} {fix.vertical_protection_m:5.0f}"
        + f" {np.linalg.norm(fix.velocity_ecef_m_s):10.2f} {len(fix.prns):11}"
    )
    return f"{re.sub('nan|inf', '  -', columns)}  {'; '.join(notes)}".rstrip()
