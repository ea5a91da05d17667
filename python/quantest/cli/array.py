"""``quantest array``: the delay and direction of each path of each satellite in a capture."""

import argparse
import csv
import math
import warnings
from dataclasses import asdict
from typing import Any, TextIO

from ..arrays.antenna_array import unit_vectors
from ..gnss.array.paths.estimator import PathEstimate, SatelliteEstimator
from ..gnss.array.paths.model import FitOptions
from ..gnss.interference.report import as_json
from .messages import progress_bar
from .options.array import ArraySpan, Directions, add_array_arguments
from .options.capture import open_from
from .options.gps import empty_sky_error, parse_prns, report_interference
from .options.output import add_csv_argument, add_json_argument
from .reports.json_output import json_document

_OFF_DEG, _OFF_DEVIATIONS = 3.0, 5.0
_HEADING = (
    "PRN path        delay chips        Doppler Hz     azimuth deg   elevation deg  SNR dB   fit"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_array_arguments(parser, positions_required=False)
    add = parser.add_argument
    add("--self-calibrate", action="store_true", help="on the sky, from a fix; --nav implies it")
    add("--paths", choices=["auto", *"1234"], default="auto", help="for each satellite")
    add("--common-doppler", action="store_true", help="give a satellite's paths one Doppler shift")
    add_json_argument(parser)
    add_csv_argument(parser, "path")


def run(arguments: argparse.Namespace) -> int:
    capture, prns = open_from(arguments), parse_prns(arguments.prn)
    arguments.outputs.check(arguments, capture.files)
    span = ArraySpan(capture, arguments, arguments.duration)
    array = span.array
    directions: Directions = {}
    if arguments.self_calibrate or arguments.nav or arguments.time or arguments.near:
        directions = span.directions_from_fix()
        if arguments.self_calibrate or not arguments.calibration:
            array = span.self_calibrated(directions)
    options = FitOptions(arguments.bandwidth, arguments.common_doppler, arguments.mitigate)
    estimator = SatelliteEstimator(span.samples, span.sampler, array, options)
    report_interference(estimator.span.found)
    found, estimates = estimator.search(prns, arguments.max_doppler), []
    with progress_bar(len(found), "satellites") as bar:
        for satellite in found:
            paths = None if arguments.paths == "auto" else int(arguments.paths)
            estimates.append(estimator.estimate(satellite, paths))
            bar.update()
    _check_directions(estimates, directions)

    if arguments.json:
        document = {
            "sample_rate": capture.sample_rate,
            "if_hz": span.sampler.if_hz,
            "first_sample": span.start,
            "samples": span.samples.shape[1],
            "satellites": [_record(each) | _expected(each, directions) for each in estimates],
            "interference": as_json(estimator.span.found),
        }
        print(json_document("paths", document))
    elif estimates:
        print(_HEADING, *(line for each in estimates for line in _lines(each)), sep="\n")
    if not estimates:
        raise empty_sky_error(capture)
    if 2 * sum(each.poor_fit for each in estimates) > len(estimates):
        warnings.warn(
            "the directions are not to be trusted: calibrate the array (`quantest calibrate`), and "
            "check that the positions are in the order of the channels",
            stacklevel=1,
        )
    if arguments.csv:
        with arguments.outputs.open(arguments.csv) as file:
            _write_csv(file, estimates)
    if arguments.plot is not None:
        from .plots.array import plot_sky

        plot_sky(capture, estimates, arguments.plot)
    return 0


def _check_directions(estimates: list[PathEstimate], directions: Directions) -> None:
    for estimate in estimates:
        path = estimate.paths[0]
        std_deg = math.hypot(
            path.azimuth_std_deg * math.cos(math.radians(path.elevation_deg)),
            path.elevation_std_deg,
        )
        if estimate.trusted and estimate.prn in directions and math.isfinite(std_deg):
            seen = unit_vectors(path.azimuth_deg, path.elevation_deg)
            off_deg = math.degrees(
                math.acos(min(seen @ unit_vectors(*directions[estimate.prn]), 1))
            )
            if off_deg > max(_OFF_DEG, _OFF_DEVIATIONS * std_deg):
                warnings.warn(
                    f"the first path of PRN {estimate.prn} is {off_deg:.0f} degrees from the "
                    "satellite: its direct path is blocked, or the signal is false",
                    stacklevel=1,
                )


def _expected(estimate: PathEstimate, directions: Directions) -> dict[str, float]:
    """Where the ephemeris puts the satellite."""
    keys = "expected_azimuth_deg", "expected_elevation_deg"
    return dict(zip(keys, directions.get(estimate.prn, ()), strict=False))


def _lines(estimate: PathEstimate) -> list[str]:
    def cell(value: float, deviation: float, width: int, digits: int) -> str:
        if math.isnan(deviation):
            return "-".rjust(width + digits + 6)
        return f"{value:{width}.{digits}f} +-{deviation:{digits + 3}.{digits}f}"

    faults = [name for name in ("poor_fit", "weak", "ambiguous") if getattr(estimate, name)]
    faults += [] if estimate.converged else ["not converged"]
    verdict = f"NOT TRUSTED: {', '.join(faults).replace('_', ' ')}" if faults else ""
    return [
        f"{estimate.prn:3} {number:4}{cell(path.delay_chips, path.delay_std_chips, 10, 3)}"
        f"{cell(path.doppler_hz, path.doppler_std_hz, 10, 2)}"
        f"{cell(path.azimuth_deg, path.azimuth_std_deg, 8, 2)}"
        f"{cell(path.elevation_deg, path.elevation_std_deg, 8, 2)}"
        f"{path.snr_db:8.1f}{estimate.fit:6.2f}  {verdict or 'ambiguous' * path.ambiguous}".rstrip()
        for number, path in enumerate(estimate.paths, 1)
    ]


def _record(estimate: PathEstimate) -> dict[str, Any]:
    """Plain values: JSON has neither complex numbers nor NaN."""
    record: dict[str, Any] = asdict(estimate) | {"trusted": estimate.trusted}
    del record["interference"]
    for path in record["paths"]:
        gain = path.pop("gain")
        path.update(gain_real=gain.real, gain_imag=gain.imag)
        path.update({key: None for key, value in path.items() if not math.isfinite(value)})
    return record


def _write_csv(file: TextIO, estimates: list[PathEstimate]) -> None:
    rows = [
        {"prn": record["prn"], "path": number, **path}
        | {key: record[key] for key in ("fit", "poor_fit", "trusted")}
        for record in map(_record, estimates)
        for number, path in enumerate(record["paths"], 1)
    ]
    writer = csv.DictWriter(file, list(rows[0]))
    writer.writeheader()
    for row in rows:
        writer.writerow({k: int(v) if isinstance(v, bool) else v for k, v in row.items()})
