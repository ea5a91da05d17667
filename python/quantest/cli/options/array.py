"""What the commands for antenna arrays share."""

import argparse
import warnings
from collections.abc import Mapping

import numpy as np

from ...captures import Capture
from ...gnss.acquisition.acquire import acquire
from ...gnss.array.antenna_array import FORMAT, Array
from ...gnss.array.calibration.calibrate import KnownSky, measure_antennas
from ...gnss.array.calibration.gains import Calibration
from ...gnss.array.paths.model import FitOptions
from ...gnss.attitude.rotation import as_rotation
from ...gnss.recording import array_capture
from ...gnss.recording.sky import sky_directions
from ...gnss.recording.stretches import find_stretches
from ...gnss.signal import gps_checks
from ..messages import note, progress_bar
from .antennas import holds_format, read_positions
from .gps import add_gps_arguments, parse_names
from .position import add_aiding_arguments, add_antenna_arguments
from .units import hertz

Directions = Mapping[int, tuple[float, float]]


def add_array_arguments(parser: argparse.ArgumentParser, positions_required: bool) -> None:
    add_gps_arguments(parser, default_duration="up to 100ms")
    add_aiding_arguments(parser)
    add_antenna_arguments(parser, positions_required)
    bandwidth = "the receiver's, one-sided (default: from the spectrum of the noise)"
    parser.add_argument("--bandwidth", type=hertz, metavar="HZ", help=bandwidth)


def _read_array(path: str) -> Array:
    """A table of positions, or an array file."""
    return Array.load(path) if holds_format(path, FORMAT) else Array(read_positions(path))


def _array_from(arguments: argparse.Namespace) -> Array:
    """That of ``--calibration``, or else of ``--positions``."""
    surveyed = _read_array(arguments.positions) if arguments.positions else None
    if not getattr(arguments, "calibration", None):
        if surveyed is None:
            raise ValueError("say where the antennas are, with --positions or --calibration")
        return surveyed
    calibrated = Array.load(arguments.calibration)
    if surveyed and not _has_positions(calibrated, surveyed):
        raise ValueError(
            f"{arguments.calibration} was made for other positions than {arguments.positions}: "
            "calibrate again, or drop --positions"
        )
    return calibrated


def _has_positions(calibrated: Array, surveyed: Array) -> bool:
    """As they are, or on the platform whose attitude the calibration found."""
    forms = calibrated.positions_m, calibrated.positions_m @ as_rotation(calibrated.attitude)
    return len(calibrated) == len(surveyed) and any(
        np.allclose(form, surveyed.positions_m, rtol=0, atol=1e-9) for form in forms
    )


class ArraySpan:
    """The array that the options describe, and the samples from ``--start`` on."""

    def __init__(
        self, capture: Capture, arguments: argparse.Namespace, duration_s: float | None
    ) -> None:
        self._capture, self._arguments, self.array = capture, arguments, _array_from(arguments)
        array_capture.check_channels(capture, self.array)
        stretch, *later = find_stretches(capture, arguments.start)
        wanted_s = array_capture.SPAN_S
        if duration_s is not None:
            limits_s = stretch.signal.period_s, array_capture.longest_span_s(capture)
            wanted_s = gps_checks.within("--duration", duration_s, *limits_s)
        self.start, stop = stretch.samples.start, stretch.samples.stop
        if later and stop - self.start < wanted_s * capture.sample_rate:
            warnings.warn(f"using the samples before the gap at {stop}", stacklevel=1)
        self.samples, self.sampler = array_capture.read_span(capture, stretch, wanted_s)

    def directions_from_fix(self) -> Directions:
        given = self._arguments
        with progress_bar(None, "samples", "finding the satellites' directions") as bar:
            return sky_directions(
                self._capture,
                given.nav,
                given.time,
                given.near,
                channel=int(np.flatnonzero(self.array.gains)[0]),
                start_s=given.start,
                max_doppler_hz=given.max_doppler,
                progress=bar.update,
            )

    def calibrate(self, directions: Directions) -> Calibration | None:
        """None if the span shows none of the satellites."""
        given, sampler = self._arguments, self.sampler
        prns = [prn for prn in parse_names(given.prn or "G") if prn in directions]
        if not prns:
            raise ValueError(f"there is no direction for --prn {given.prn}")
        rows = self.samples[self.array.gains != 0]
        search = sampler.sample_rate, sampler.if_hz, prns, given.max_doppler
        if not (found := acquire(rows, *search, mitigate=given.mitigate, signal=sampler.signal)):
            return None
        options = FitOptions(getattr(given, "bandwidth", None), mitigate=given.mitigate)
        with progress_bar(len(found), "satellites", "calibrating") as bar:
            sky = KnownSky(found, directions, given.attitude)
            return measure_antennas(self.samples, sampler, self.array, sky, options, bar.update)

    def self_calibrated(self, directions: Directions) -> Array:
        if not (result := self.calibrate(directions)):
            raise ValueError(
                "no satellite to calibrate on: try a later --start, or give --calibration"
            )
        note(f"calibrated the array on PRN {', '.join(map(str, sorted(result.prns)))}")
        if self._arguments.attitude == "unknown":
            note(f"the platform has {result.array.attitude}")
        for antenna, fault in enumerate(result.faults):
            if fault:
                warnings.warn(f"antenna {antenna} is {fault}: check it and its cable", stacklevel=1)
        return result.array


def calibrated_array(capture: Capture, arguments: argparse.Namespace) -> Array:
    """With positions alone, the array is calibrated on the start of the capture."""
    if arguments.calibration:
        return _array_from(arguments)
    span = ArraySpan(capture, arguments, None)
    return span.self_calibrated(span.directions_from_fix())
