"""``quantest directions``: the number and the directions of unknown signals, or a calibration."""

import argparse

import numpy as np

from ..arrays.antenna_array import Array
from ..arrays.directions.calibration import calibrate_array
from ..arrays.directions.covariance import LEAST_SAMPLES, MAX_WINDOW_VALUES
from ..arrays.directions.estimator import DirectionFinder
from ..core import checks
from ..core.files import Output
from ..core.printable import printable
from .messages import note
from .options.antennas import Window, add_window_arguments, array_from, read_windows, samples_wanted
from .options.capture import add_capture_arguments, open_from
from .reports.json_output import json_document
from .reports.waves import ANGLES, Column, Result, print_results

_WINDOW_VALUES = 1 << 22  # over all antennas, by default
_COLUMNS = (*ANGLES, Column("SNR dB", "snr_db", "snr_std_db"))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_capture_arguments(parser)
    add = parser.add_argument
    add("--sources", type=int, metavar="N", help="a fixed number (default: count them)")
    add("--on-horizon", action="store_true", help="fix every elevation at zero")
    add_window_arguments(parser, "4 million over all channels", "source")
    add = parser.add_argument_group("calibration").add_argument
    known = "measure the gains on the first window's one source, which lies in this direction"
    add("--calibrate", type=direction, metavar="AZIMUTH[,ELEVATION]", help=known)
    add("-o", "--output", metavar="JSON", help="write the calibrated array, for --calibration")


def run(arguments: argparse.Namespace) -> int:
    if arguments.output and not arguments.calibrate:
        raise ValueError(
            "--output stores a calibration: give the source's direction as --calibrate"
        )
    if arguments.calibrate and arguments.plot is not None:
        raise ValueError("a calibration has no picture: drop --plot")
    capture = open_from(arguments)
    saved = [Output(arguments.output, "calibration")] if arguments.output else []
    arguments.outputs.check(arguments, capture.files, saved)
    array = array_from(arguments, capture)
    length = samples_wanted(arguments, capture, _WINDOW_VALUES // len(array))
    checks.integer("--window", length, 1, MAX_WINDOW_VALUES // len(array))
    windows = read_windows(arguments, capture, length, 0, LEAST_SAMPLES)
    if arguments.calibrate:
        _calibrate(arguments, array, next(windows))
        return 0

    finder = DirectionFinder(array, arguments.sources, arguments.on_horizon, arguments.false_alarm)
    results = (
        Result(w.start, finder.estimate(finder.measure(w.samples, w.quantizer))) for w in windows
    )
    kept = print_results(results, arguments, "directions", _COLUMNS)
    if arguments.plot is not None:
        from .plots.waves import plot_directions  # slow to import

        plot_directions(capture, kept, arguments.plot)
    return 0


def direction(text: str) -> list[float]:
    if len(angles := [float(part) for part in text.split(",")]) > 2:
        raise ValueError(text)
    return angles


def _calibrate(arguments: argparse.Namespace, array: Array, window: Window) -> None:
    array = calibrate_array(window.samples, array, window.quantizer, *arguments.calibrate)
    if arguments.output:
        array.save(arguments.output)
    if arguments.json:
        gains = [[gain.real, gain.imag] for gain in array.gains.tolist()]
        print(json_document("gains", {"gains": gains, "gain_std": array.gain_std}))
    else:
        print("antenna  gain dB  phase deg")
        for antenna, gain in enumerate(array.gains.tolist()):
            row = gain and f"{20 * np.log10(abs(gain)):9.1f}{np.angle(gain, deg=True):11.1f}"
            print(f"{antenna:7}{row or '  not in use'}")
        print(f"the phases are good to {np.degrees(array.gain_std / 2**0.5):.2g} degrees RMS")
    if arguments.output:
        note(f"wrote {printable(arguments.output)}")
    else:
        note("nothing was saved: name a file with --output")
