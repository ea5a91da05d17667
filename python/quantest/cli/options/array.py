"""What ``quantest array`` and ``quantest calibrate`` share."""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...captures import Capture
from ...captures.tables.table import read_table
from ...captures.text import read_text
from ...core.quantizer import Quantizer
from ...core.rails import rails
from ...gnss.acquisition.acquire import acquire
from ...gnss.acquisition.result import Acquisition
from ...gnss.array.antenna_array import FORMAT, Array
from ...gnss.array.front_end import MAX_DURATION_S, MAX_VALUES
from ...gnss.signal import gps_checks
from ...gnss.signal.definition import L1CA
from .capture import hertz
from .gps import add_gps_arguments, first_sample

_DURATION_S = 0.1
_MOST_LEVELS = 16  # more lose under 1% if they are taken as unquantized
_POSITIONS_HELP = "a table of east, north and up in metres, with a row for each channel"


class Span(NamedTuple):
    start: int
    samples: np.ndarray
    quantizer: Quantizer | None
    found: list[Acquisition]


def add_array_arguments(parser: argparse.ArgumentParser, positions_required: bool) -> None:
    add_gps_arguments(parser)
    add = parser.add_argument
    add("--positions", required=positions_required, metavar="TABLE", help=_POSITIONS_HELP)
    add("--duration", type=float, metavar="S", help="seconds to use (default: up to 0.1)")
    add(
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


def read_span(
    capture: Capture, array: Array, arguments: argparse.Namespace, prns: tuple[int, ...]
) -> Span:
    """The samples that the options select, their ADC, and the satellites in them."""
    if capture.channels != len(array):
        raise ValueError(
            f"the array has {len(array)} antennas, but {capture.files[0].name} has "
            f"{capture.channels} channels: check the positions, and --channels for a raw file"
        )
    start, rate = first_sample(capture, arguments.start), capture.sample_rate
    most = MAX_VALUES // len(array) // (2 if capture.dtype.kind == "c" else 1)
    longest_s = min(MAX_DURATION_S, most / rate)
    duration_s = min(_DURATION_S, longest_s) if arguments.duration is None else arguments.duration
    count = round(rate * gps_checks.within("--duration", duration_s, L1CA.period_s, longest_s))
    for segment in capture.segments:
        if segment.after_gap and 0 < segment.start - start < count:
            warnings.warn(f"using the samples before the gap at {segment.start}", stacklevel=1)
            count = segment.start - start
    samples = capture.read(start, count)
    found = acquire(samples[array.gains != 0], rate, capture.if_hz, prns, arguments.max_doppler)
    return Span(start, samples, _adc(samples), found)


def _adc(samples: np.ndarray) -> Quantizer | None:
    """A quantizer with the levels that occur. The fit takes the thresholds from their shares."""
    levels = np.empty(0)
    for row in rails(samples):
        levels = np.union1d(levels, row[:1024])
        if levels.size > _MOST_LEVELS:
            return None
        levels = np.union1d(levels, row[~np.isin(row, levels)])
    return Quantizer(np.arange(1, levels.size), levels) if 1 < levels.size <= _MOST_LEVELS else None
