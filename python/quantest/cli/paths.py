"""``quantest paths``: the gain, delay, frequency offset and direction of a known pulse's paths."""

import argparse
from pathlib import Path

import numpy as np

from ..arrays.sounding.estimator import MAX_VALUES, PathEstimator
from ..arrays.sounding.windows import PathWindows
from ..captures import Capture, open_capture
from ..captures.tables.table import read_table
from .options.antennas import add_window_arguments, array_from, read_windows, samples_wanted
from .options.capture import add_capture_arguments, open_from
from .options.units import cycles_a_sample
from .reports.waves import ANGLES, Column, Result, print_results

_WINDOW = 1 << 16  # by default, or else
_WINDOW_PULSES = 4
_TABLES = (".npy", ".mat", ".csv", ".tsv", ".txt", ".json")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_capture_arguments(parser)
    add = parser.add_argument
    waveform = "the pulse at the capture's rate, without its IF: .npy, .mat, CSV, JSON or a capture"
    add("waveform", metavar="WAVEFORM", help=waveform)
    add("--paths", type=int, metavar="N", help="a fixed number (default: count them)")
    offset = "search offsets up to this: cycles a sample, such as 0.01, or hertz, such as 5k"
    add("--max-frequency-offset", default="0", metavar="F", help=offset)
    add_window_arguments(parser, f"{_WINDOW:,}; for repeated pulses, give their period", "path")


def run(arguments: argparse.Namespace) -> int:
    capture, waveform = open_from(arguments), _read_waveform(arguments.waveform)
    arguments.outputs.check(arguments, [*capture.files, arguments.waveform])
    has_array = capture.channels > 1 or arguments.positions or arguments.calibration
    array = array_from(arguments, capture) if has_array else None
    if capture.if_hz:
        cycles = capture.if_hz / capture.sample_rate * np.arange(waveform.size)
        waveform = waveform * np.exp(2j * np.pi * cycles)
    offset = cycles_a_sample(arguments.max_frequency_offset, capture)
    estimator = PathEstimator(waveform, array, arguments.paths, offset, arguments.false_alarm)
    length = samples_wanted(arguments, capture, max(_WINDOW, _WINDOW_PULSES * waveform.size))
    if arguments.window is None:
        length = min(length, max(estimator.max_samples - waveform.size, waveform.size))
    estimator.check_count(length)
    stream = PathWindows(estimator, length, capture.dtype.kind == "c")
    windows = read_windows(arguments, capture, length, stream.tail, estimator.least_samples)
    results = (Result(window.start, stream.estimate(*window)) for window in windows)
    kept = print_results(results, arguments, "paths", _columns(estimator, capture, offset))
    if arguments.plot is not None:
        from .plots.waves import plot_paths  # slow to import

        plot_paths(capture, kept, arguments.plot)
    return 0


def _read_waveform(path: str) -> np.ndarray:
    """One row or column, or two real ones for I and Q."""
    is_table = Path(path).suffix.lower() in _TABLES
    rows = read_table(path) if is_table else open_capture(path).read(0, MAX_VALUES)
    rows = rows.T if len(rows) > rows.shape[1] else rows
    if len(rows) == 2 and not np.iscomplexobj(rows):
        return rows[0] + 1j * rows[1]
    if len(rows) != 1:
        raise ValueError(f"{path} must hold one waveform, and not {len(rows)}: drop the others")
    return rows[0]


def _columns(estimator: PathEstimator, capture: Capture, max_offset: float) -> list[Column]:
    columns = [Column("delay samples", "delay_samples", "delay_std_samples")]
    columns += [Column("|gain|", "gain", "magnitude_std")]
    if max_offset:
        unit, scale = ("Hz", capture.sample_rate) if capture.has_sample_rate else ("/sample", 1)
        columns += [Column(f"offset {unit}", "frequency_offset", "frequency_offset_std", scale)]
    seen = zip(ANGLES, estimator.geometry.observable_angles, strict=True)
    return [*columns, *(angle for angle, is_seen in seen if is_seen), Column("SNR dB", "snr_db")]
