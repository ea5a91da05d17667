"""The tables and the JSON of ``quantest paths`` and ``quantest directions``."""

import argparse
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...arrays.directions.result import DirectionEstimate
from ...arrays.sounding.result import PathEstimate
from ..messages import note, with_option_names
from .even_sample import EvenSample
from .json_output import json_list


class Result(NamedTuple):
    start: int
    estimate: DirectionEstimate | PathEstimate

    @property
    def waves(self) -> Sequence[Any]:
        estimate = self.estimate
        return estimate.paths if isinstance(estimate, PathEstimate) else estimate.sources


class Column(NamedTuple):
    """A field of each wave, and that of its deviation."""

    heading: str
    value: str
    std: str = ""
    scale: float = 1.0

    def of(self, wave: Any) -> tuple[float, float]:
        value, std = getattr(wave, self.value), getattr(wave, self.std, 0.0)
        return self.scale * (abs(value) if isinstance(value, complex) else value), self.scale * std


ANGLES = (
    Column("azimuth deg", "azimuth_deg", "azimuth_std_deg"),
    Column("elevation deg", "elevation_deg", "elevation_std_deg"),
)


def print_results(
    results: Iterable[Result], arguments: argparse.Namespace, kind: str, columns: Sequence[Column]
) -> list[Result]:
    """Each as it comes. Returns an even sample of them, for a plot."""
    kept: EvenSample[Result] = EvenSample()
    rest = iter(results)
    first = next(rest)  # bad input shows before anything is printed

    def reasons(result: Result) -> list[str]:
        kept.add(result)
        command = arguments.command_parser
        return [with_option_names(reason, command, []) for reason in result.estimate.reasons]

    if arguments.json:
        with json_list(kind, "windows") as print_record:
            for result in chain([first], rest):
                record = {"start": result.start, "trusted": result.estimate.trusted}
                print_record(
                    _plain(record | asdict(result.estimate)) | {"reasons": reasons(result)}
                )
        return kept.items
    print(f"{'window':>12}", *(f"{column.heading:>20}" for column in columns))
    for result in chain([first], rest):
        for wave in result.waves:
            cells = (f"{_cell(*column.of(wave)):>20}" for column in columns)
            print(f"{result.start:12}", *cells, *_remarks(wave))
        if not result.waves:
            print(f"{result.start:12} {'nothing but noise':>20}")
        for reason in reasons(result):
            print(f"{'':12} not trusted: {reason}")
    if unused := first.estimate.unused_antennas:
        note(f"antennas left out of the first window: {', '.join(map(str, unused))}")
    if first.estimate.ambiguity:
        note(first.estimate.ambiguity)
    return kept.items


def _cell(value: float, std: float) -> str:
    """To two digits of the deviation."""
    if math.isnan(std):
        return "-"
    if not 0 < std < math.inf:
        return f"{value:.1f}"
    digits = min(max(1 - math.floor(math.log10(std)), 0), 9)
    return f"{value:.{digits}f} +-{std:.{digits}f}"


def _remarks(wave: Any) -> list[str]:
    remarks = [" an echo"] if getattr(wave, "echo_of", None) is not None else []
    if wave.ambiguous and (others := getattr(wave, "alternatives", ())):
        remarks.append(" or azimuth {:.1f}, elevation {:.1f}".format(*others[0]))
    return remarks


def _plain(value: Any) -> Any:
    """With [real, imaginary] for a complex number, and null for what is not finite."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return _plain(value.astype(float).round(2).tolist())
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
