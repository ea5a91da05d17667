"""``quantest array``: the delay and direction of each path of each satellite in a capture."""

import argparse
import csv
import json
import math
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..core.files import atomic_output, check_outputs
from ..gnss.array.antenna_array import Array
from ..gnss.array.paths.estimator import PathEstimate, estimate_paths
from .options.array import add_array_arguments, read_array, read_span
from .options.capture import open_from
from .options.gps import explain_empty_sky, parse_prns

_HEADING = (
    "PRN path        delay chips        Doppler Hz     azimuth deg   elevation deg  SNR dB   fit"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_array_arguments(parser, positions_required=False)
    add = parser.add_argument
    add("--calibration", metavar="JSON", help="positions and gains, from `quantest calibrate`")
    add("--paths", choices=["auto", *"1234"], default="auto", help="for each satellite")
    add("--common-doppler", action="store_true", help="give a satellite's paths one Doppler shift")
    add("--json", action="store_true", help="print JSON instead of a table")
    add("--csv", metavar="OUT", help="write a row for each path")


def run(arguments: argparse.Namespace) -> int:
    capture, array = open_from(arguments), _array(arguments)
    tables = [Path(path) for path in (arguments.positions, arguments.calibration) if path]
    inputs = [*capture.files, *tables]
    check_outputs(arguments.csv, image=arguments.plot, inputs=inputs)
    span = read_span(capture, array, arguments, parse_prns(arguments.prn))
    estimates = [
        estimate_paths(
            span.samples,
            capture.sample_rate,
            array,
            satellite,
            None if arguments.paths == "auto" else int(arguments.paths),
            span.quantizer,
            if_hz=capture.if_hz,
            bandwidth_hz=arguments.bandwidth,
            common_doppler=arguments.common_doppler,
        )
        for satellite in span.found
    ]

    if arguments.json:
        document = {
            "format": "quantest-paths",
            "version": 1,
            "sample_rate": capture.sample_rate,
            "if_hz": capture.if_hz,
            "first_sample": span.start,
            "samples": span.samples.shape[1],
            "satellites": list(map(_record, estimates)),
        }
        print(json.dumps(document, indent=2))
    elif estimates:
        print(_HEADING, *(line for each in estimates for line in _lines(each)), sep="\n")
    if not estimates:
        return explain_empty_sky(capture)
    if 2 * sum(each.poor_fit for each in estimates) > len(estimates):
        warnings.warn(
            "the directions are not to be trusted: calibrate the array (`quantest calibrate`), and "
            "check that the positions are in the order of the channels",
            stacklevel=1,
        )
    if arguments.csv:
        _write_csv(arguments.csv, estimates)
    if arguments.plot is not None:
        from .plots.array import plot_sky

        plot_sky(capture, estimates, arguments.plot)
    return 0


def _array(arguments: argparse.Namespace) -> Array:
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
    for path in record["paths"]:
        gain = path.pop("gain")
        path.update(gain_real=gain.real, gain_imag=gain.imag)
        path.update({key: None for key, value in path.items() if not math.isfinite(value)})
    return record


def _write_csv(target: str, estimates: list[PathEstimate]) -> None:
    rows = [
        {"prn": record["prn"], "path": number, **path}
        | {key: record[key] for key in ("fit", "poor_fit", "trusted")}
        for record in map(_record, estimates)
        for number, path in enumerate(record["paths"], 1)
    ]
    with atomic_output(target) as scratch, scratch.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        for row in rows:
            writer.writerow({k: int(v) if isinstance(v, bool) else v for k, v in row.items()})
