"""What `paths` and `directions` share: an array at any carrier, and a capture in windows."""

import argparse
import warnings
from collections.abc import Iterator
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...arrays.antenna_array import FORMAT, SAME_CARRIER, Array
from ...arrays.search import FALSE_ALARM
from ...captures import Capture
from ...captures.tables.table import read_table
from ...captures.text import read_text
from ...core import checks
from ...core.quantizer import Quantizer, Quantizers
from ...core.rails import rails
from . import units
from .adc import add_adc_arguments, quantizer_from
from .output import add_json_argument, add_plot_argument

_MOST_LEVELS = 64  # with more, the samples count as unquantized


class Window(NamedTuple):
    start: int
    samples: np.ndarray
    quantizer: Quantizers


def add_window_arguments(parser: argparse.ArgumentParser, default: str, wave: str) -> None:
    add = parser.add_argument_group("array").add_argument
    positions = "a table of east, north and up in metres, with a row for each channel"
    add("--positions", metavar="TABLE", help=positions)
    carrier = "the radio frequency, such as 433.92M (default: the capture's)"
    add("--carrier", type=units.hertz, metavar="HZ", dest="carrier_hz", help=carrier)
    calibration = "positions, carrier and gains, from `quantest directions --calibrate`"
    add("--calibration", metavar="JSON", help=calibration)

    add = parser.add_argument_group("span", "In samples, or times such as 2s or 20ms.").add_argument
    add("--start", type=units.samples, default=0, metavar="N", help="where to begin")
    add("--duration", type=units.samples, metavar="N", help="how much to read (default: all)")
    add("--window", type=units.samples, metavar="N", help=f"for each estimate (default: {default})")
    rate = f"how often noise adds a {wave} to a window (default: {FALSE_ALARM:g})"
    parser.add_argument("--false-alarm", type=float, default=FALSE_ALARM, metavar="RATE", help=rate)
    add_adc_arguments(parser)
    output = parser.add_argument_group("output", "By default, a table.")
    add_json_argument(output)
    add_plot_argument(output)


def read_positions(path: str) -> np.ndarray:
    table = read_table(path, ("east", "north", "up"))
    if table.shape[1] not in (2, 3) or np.iscomplexobj(table):
        raise ValueError(
            f"{path} needs a row of east, north and up for each antenna, but it has {len(table)} "
            f"rows of {table.shape[1]}: drop the other columns, or give the table headings"
        )
    return np.pad(table, [(0, 0), (0, 3 - table.shape[1])])


def holds_format(path: str, name: str) -> bool:
    """Whether a file that may be a table is a stored array instead."""
    return Path(path).suffix.lower() not in (".npy", ".mat") and name in read_text(Path(path))


def array_from(arguments: argparse.Namespace, capture: Capture) -> Array:
    positions, calibration = arguments.positions, arguments.calibration
    if positions and not calibration and holds_format(positions, FORMAT):
        positions, calibration = None, positions
    carrier_hz = arguments.carrier_hz
    if carrier_hz is None:
        carrier_hz = _tuning_hz(capture, arguments.start)
    if calibration:
        array = Array.load(calibration)
        if positions and not np.array_equal(read_positions(positions), array.positions_m):
            raise ValueError(
                f"{calibration} was made for other positions than {positions}: calibrate again, "
                "or drop --positions"
            )
        if carrier_hz and not abs(carrier_hz / array.carrier_hz - 1) <= SAME_CARRIER:
            raise ValueError(
                f"{calibration} was made at {array.carrier_hz / 1e6:g} MHz, and the capture at "
                f"{carrier_hz / 1e6:g} MHz: calibrate again, or correct that with --carrier"
            )
    elif not positions:
        raise ValueError("say where the antennas are, with --positions or --calibration")
    elif carrier_hz is None:
        raise ValueError("the capture does not say its radio frequency: give it with --carrier")
    else:
        array = Array(read_positions(positions), carrier_hz)
    if len(array) != capture.channels:
        raise ValueError(
            f"the array has {len(array)} antennas and the capture {capture.channels} channels: "
            "give a row for each channel, and --channels for a raw file"
        )
    return array


def samples_wanted(arguments: argparse.Namespace, capture: Capture, default: int) -> int:
    """The length of a window: as asked for, or else `default`, but no more than there is."""
    start = checks.integer("--start", arguments.start, 0, max(capture.length - 1, 0))
    limits = {"--window": default if arguments.window is None else arguments.window}
    limits |= {} if arguments.duration is None else {"--duration": arguments.duration}
    lengths = [checks.integer(name, value, 1, 2**62) for name, value in limits.items()]
    if not (count := capture.available(start, min(lengths))):
        raise ValueError(f"--start lies beyond the capture's {capture.length:,} samples")
    return count


def read_windows(
    arguments: argparse.Namespace, capture: Capture, length: int, tail: int, least: int
) -> Iterator[Window]:
    """Each has up to `tail` samples of the next. None spans a break, or has under `least`."""
    stop = None if arguments.duration is None else arguments.start + arguments.duration
    pieces, has_begun = capture.pieces(arguments.start, stop, length), False
    pairs = pairwise(chain(pieces, [None])) if tail else ((piece, None) for piece in pieces)
    tuned_hz = _tuning_hz(capture, arguments.start)
    for piece, following in pairs:
        assert piece
        now_hz = _tuning_hz(capture, piece.start)
        if tuned_hz and now_hz and abs(now_hz / tuned_hz - 1) > SAME_CARRIER:
            message = f"stopping at the retune at sample {piece.start:,}: go on with --start"
            warnings.warn(message, stacklevel=1)
            break
        samples = piece.samples
        if following and not following.break_before:
            samples = np.hstack([samples, following.samples[:, :tail]])
        if samples.shape[1] >= least:
            checks.finite_array(f"the window at sample {piece.start}", samples)
            yield Window(piece.start, *_with_quantizer(arguments, samples))
            has_begun = True
    if not has_begun:
        raise ValueError(f"the capture has no {least:,} unbroken samples there: give more")


def _with_quantizer(
    arguments: argparse.Namespace, samples: np.ndarray
) -> tuple[np.ndarray, Quantizers]:
    quantizer = quantizer_from(arguments, [samples], _MOST_LEVELS)
    if arguments.requantize is None:
        return samples, quantizer
    each = [Quantizer.optimal(arguments.requantize, float(rails(x).std()) or 1) for x in samples]
    return np.stack([adc(row) for adc, row in zip(each, samples, strict=True)]), each


def _tuning_hz(capture: Capture, sample: int) -> float | None:
    earlier = [segment for segment in capture.segments if segment.start <= sample]
    return (earlier[-1].frequency_hz or None) if earlier else None
