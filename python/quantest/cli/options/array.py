"""What the commands for antenna arrays share."""

import argparse
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...captures import Capture
from ...captures.tables.table import read_table
from ...captures.text import read_text
from ...gnss.acquisition.acquire import acquire
from ...gnss.array.antenna_array import FORMAT, Array
from ...gnss.array.calibration import Calibration, measure_antennas
from ...gnss.array.paths.model import FitOptions
from ...gnss.array.sampler import ArraySampler
from ...gnss.recording import array_capture
from ...gnss.recording.sky import sky_directions
from ...gnss.recording.stretches import find_stretches
from ...gnss.signal import gps_checks
from ..messages import note, progress_bar
from .gps import add_gps_arguments, parse_prns
from .position import add_aiding_arguments, add_antenna_arguments
from .units import hertz

Directions = Mapping[int, tuple[float, float]]


class Span(NamedTuple):
    start: int
    samples: np.ndarray
    sampler: ArraySampler


def add_array_arguments(parser: argparse.ArgumentParser, positions_required: bool) -> None:
    add_gps_arguments(parser, default_duration="up to 100ms")
    add_aiding_arguments(parser)
    add_antenna_arguments(parser, positions_required)
    parser.add_argument(
        "--bandwidth",
        type=hertz,
        metavar="HZ",
        help="the receiver's, one-sided (default: from the spectrum of the noise)",
    )


def read_array(path: str) -> Array:
    """A table of positions, or an array file."""
    if Path(path).suffix.lower() not in (".npy", ".mat") and FORMAT in read_text(Path(path)):
        return Array.load(path)
    table = read_table(path, ("east", "north", "up"))
    if table.shape[1] not in (2, 3) or np.iscomplexobj(table):
        raise ValueError(
            f"{path} needs a row of east, north and up for each antenna, but it has {len(table)} "
            f"rows of {table.shape[1]}: drop the other columns, or give the table headings"
        )
    return Array(np.pad(table, [(0, 0), (0, 3 - table.shape[1])]))


def array_from(arguments: argparse.Namespace) -> Array:
    """That of ``--calibration``, or else of ``--positions``."""
    surveyed = read_array(arguments.positions) if arguments.positions else None
    if not arguments.calibration:
        if surveyed is None:
            raise ValueError("say where the antennas are, with --positions or --calibration")
        return surveyed
    calibrated = Array.load(arguments.calibration)
    if surveyed and not np.array_equal(surveyed.positions_m, calibrated.positions_m):
        raise ValueError(
            f"{arguments.calibration} was made for other positions than {arguments.positions}: "
            "calibrate again, or drop --positions"
        )
    return calibrated


def read_span(capture: Capture, array: Array, start_s: float, duration_s: float | None) -> Span:
    array_capture.check_channels(capture, array)
    stretch, *later = find_stretches(capture, start_s)
    wanted_s = array_capture.SPAN_S
    if duration_s is not None:
        longest_s = array_capture.longest_span_s(capture)
        wanted_s = gps_checks.within("--duration", duration_s, stretch.signal.period_s, longest_s)
    if later and len(stretch.samples) < wanted_s * capture.sample_rate:
        warnings.warn(f"using the samples before the gap at {stretch.samples.stop}", stacklevel=1)
    return Span(stretch.samples.start, *array_capture.read_span(capture, stretch, wanted_s))


def directions_from_fix(
    capture: Capture, array: Array, arguments: argparse.Namespace
) -> Directions:
    with progress_bar(None, "samples", "finding the satellites' directions") as bar:
        return sky_directions(
            capture,
            arguments.nav,
            arguments.time,
            arguments.near,
            channel=int(np.flatnonzero(array.gains)[0]),
            start_s=arguments.start,
            max_doppler_hz=arguments.max_doppler,
            progress=bar.update,
        )


def calibrate_on(
    span: Span, array: Array, directions: Directions, arguments: argparse.Namespace
) -> Calibration | None:
    """None if the span shows none of the satellites."""
    sampler = span.sampler
    prns = [prn for prn in parse_prns(arguments.prn) if prn in directions]
    if not prns:
        raise ValueError(f"there is no direction for --prn {arguments.prn}")
    search = sampler.sample_rate, sampler.if_hz, prns, arguments.max_doppler
    if not (found := acquire(span.samples[array.gains != 0], *search, mitigate=arguments.mitigate)):
        return None
    options = FitOptions(getattr(arguments, "bandwidth", None), mitigate=arguments.mitigate)
    with progress_bar(len(found), "satellites", "calibrating") as bar:
        return measure_antennas(
            span.samples, sampler, array, found, directions, options, bar.update
        )


def self_calibrated(
    span: Span, array: Array, directions: Directions, arguments: argparse.Namespace
) -> Array:
    if not (result := calibrate_on(span, array, directions, arguments)):
        raise ValueError("no satellite to calibrate on: try a later --start, or give --calibration")
    prns = ", ".join(map(str, sorted(result.prns)))
    note(f"calibrated the array on PRN {prns}")
    for antenna, fault in enumerate(result.faults):
        if fault:
            warnings.warn(f"antenna {antenna} is {fault}: check it and its cable", stacklevel=1)
    return result.array


def calibrated_array(capture: Capture, arguments: argparse.Namespace) -> Array:
    """With positions alone, the array is calibrated on the start of the capture."""
    array = array_from(arguments)
    if arguments.calibration:
        return array
    span = read_span(capture, array, arguments.start, None)
    return self_calibrated(span, array, directions_from_fix(capture, array, arguments), arguments)
