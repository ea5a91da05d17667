"""``quantest calibrate``: each antenna's gain and phase, from satellites in known directions."""

import argparse
import math
import sys

import numpy as np

from ..captures.tables.table import read_table
from ..core.files import Output
from ..gnss.array.calibration.gains import Calibration
from ..gnss.signal import gps_checks
from .options.array import ArraySpan, add_array_arguments
from .options.capture import open_from
from .options.gps import empty_sky_error


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_array_arguments(parser, positions_required=True)
    add = parser.add_argument
    directions = "a table of PRN, azimuth and elevation in degrees (default: from a fix)"
    add("--directions", metavar="TABLE", help=directions)
    add("-o", "--output", metavar="JSON", help="write the calibrated array, for `quantest array`")


def run(arguments: argparse.Namespace) -> int:
    capture = open_from(arguments)
    saved = [Output(arguments.output, "array")] if arguments.output else []
    arguments.outputs.check(arguments, capture.files, saved)
    given = _read_directions(arguments.directions) if arguments.directions else None
    span = ArraySpan(capture, arguments, arguments.duration)
    if not (result := span.calibrate(given or span.directions_from_fix())):
        raise empty_sky_error(capture)

    print(f"calibrated on PRN {', '.join(map(str, sorted(result.prns)))}")
    if arguments.attitude == "unknown":
        print(f"the platform has {result.array.attitude}")
    print("antenna  gain dB      phase deg  lag chips")
    print(*(_line(result, antenna) for antenna in range(len(span.array))), sep="\n")
    if arguments.output:
        result.array.save(arguments.output)
        print(f"wrote {arguments.output}", file=sys.stderr)
    else:
        print("nothing was saved: name a file with --output", file=sys.stderr)
    if arguments.plot is not None:
        from .plots.array import plot_calibration

        plot_calibration(capture, result, arguments.plot)
    return 0


def _read_directions(path: str) -> dict[int, tuple[float, float]]:
    table = read_table(path, ("prn", "azimuth", "elevation"))
    if table.shape[1] != 3 or np.iscomplexobj(table):
        raise ValueError(
            f"{path} needs rows of PRN, azimuth and elevation, not of {table.shape[1]} values: "
            "drop the other columns, or give the table headings"
        )
    directions: dict[int, tuple[float, float]] = {}
    for number, azimuth, elevation in table.tolist():
        try:
            prn = gps_checks.prn(number)
            gps_checks.within(f"the azimuth of PRN {prn}", azimuth, -360, 360)
            gps_checks.within(f"the elevation of PRN {prn}", elevation, -90, 90)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        if directions.setdefault(prn, (azimuth, elevation)) != (azimuth, elevation):
            raise ValueError(f"{path} has two directions for PRN {prn}: keep that of the capture")
    return directions


def _line(result: Calibration, m: int) -> str:
    if math.isnan(result.gain_db[m]):
        return f"{m:7}{'-':>9}{'-':>15}{'-':>11}  {result.faults[m] or 'not in use'}"
    return (
        f"{m:7}{result.gain_db[m]:9.1f}{result.phase_deg[m]:8.1f} +-{result.phase_std_deg[m]:4.1f}"
        f"{result.lag_chips[m]:11.2f}  {result.faults[m]}"
    ).rstrip()
