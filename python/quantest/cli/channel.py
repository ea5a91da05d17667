"""``quantest channel``: a MIMO channel from a file of samples and a file of pilots."""

import argparse
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..captures import Capture
from ..captures.tables.table import read_table
from ..core import checks
from ..core.models.pilots import delay_pilots
from ..core.quantizer import find_cells
from ..core.rails import rails
from ..estimators.channel.estimator import METHODS, ChannelModel
from ..estimators.channel.result import ChannelEstimate
from .options.adc import add_adc_arguments, quantizer_from
from .options.capture import add_capture_arguments, open_from

_JSON_HEADER = {"format": "quantest-channel", "version": 1}
_DOUBTS = {
    "saturated": "the samples leave the size of the channel open; more pilots, bits or dither help",
    "poor_fit": "the samples fit poorly; check the pilots, --start and --noise-std",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_capture_arguments(parser)
    add = parser.add_argument
    add("pilots", metavar="PILOTS", help=".npy, .mat, CSV or JSON; a row or column a transmitter")
    add("--noise-std", type=float, metavar="RMS", help="in the file's units (default: estimate it)")
    add(
        "--prior",
        default="auto",
        metavar="POWER",
        help="of a coefficient, or 'none' for maximum likelihood (default: from the samples)",
    )
    add("--method", choices=METHODS, default="mmse")
    add("--taps", type=int, default=1, metavar="N", help="the length of each impulse response")
    add("--start", type=int, metavar="N", help="the sample at which the pilots begin")
    add("--frame-length", type=int, metavar="N", help="the pilots repeat every N samples")
    add("--json", action="store_true", help="print JSON")
    add_adc_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    capture, table = open_from(arguments), read_table(arguments.pilots)
    pilots = delay_pilots(table.T if len(table) > table.shape[1] else table, arguments.taps)
    results = _estimate(arguments, capture, pilots)
    for index, (offset, estimate) in enumerate(results):
        if arguments.json:
            opening = ",\n" if index else json.dumps(_JSON_HEADER)[:-1] + ', "frames": [\n'
            print(opening + json.dumps(_record(offset, estimate)), end="")
        else:
            print("\n" * (index > 0) + "\n".join(_table(offset, estimate, arguments.taps)))
    if arguments.json:
        print("\n]}")
    return 0


def _estimate(
    arguments: argparse.Namespace, capture: Capture, pilots: np.ndarray
) -> Iterator[tuple[int, ChannelEstimate]]:
    length = pilots.shape[1]
    starts = _frame_starts(arguments, capture, length)

    def frames() -> Iterator[np.ndarray]:
        for start in starts:
            yield checks.finite_array(f"the frame at sample {start}", capture.read(start, length))

    quantizer = quantizer_from(arguments, frames())
    if arguments.prior != "auto":
        prior = None if arguments.prior.lower() == "none" else _number("--prior", arguments.prior)
    elif arguments.requantize is None and not quantizer.thresholds.any():
        prior = None  # signs have no power to go by
    else:
        power = sum(np.mean(np.abs(frame) ** 2) for frame in frames()) / len(starts)
        prior = (
            float(power / (np.abs(pilots) ** 2).sum(0).mean()) if power and pilots.any() else 1.0
        )
    is_complex = capture.dtype.kind == "c"
    model = ChannelModel(pilots, quantizer, prior, arguments.method, capture.channels, is_complex)
    noise_std = model.check_noise(arguments.noise_std, ())

    for start, frame in zip(starts, frames(), strict=True):
        gains = None
        if arguments.requantize is not None:
            level = np.sqrt(np.mean(rails(frame) ** 2, axis=1, keepdims=True))
            gains = np.broadcast_to(1 / np.where(level > 0, level, 1), (1, *frame.shape))
            frame = quantizer(frame * gains[0])
        find_cells(quantizer, frame)  # raises on a foreign level
        yield start, model.estimate(frame[None], noise_std, gains).estimate


def _frame_starts(arguments: argparse.Namespace, capture: Capture, length: int) -> range:
    start = checks.integer("--start", arguments.start or 0, 0, 2**62)
    if start + length > capture.length:
        raise ValueError(
            f"{length} pilots from sample {start} do not fit in the file's {capture.length} "
            f"samples on {capture.channels} antennas: check the two files and --start"
        )
    if arguments.frame_length is not None:
        period = checks.integer("--frame-length", arguments.frame_length, length, 2**62)
    elif arguments.start is not None or capture.length == length:
        period = capture.length
    else:
        raise ValueError(
            f"the file has {capture.length} samples and the pilots {length}: say where they begin "
            "with --start, or how often they repeat with --frame-length"
        )
    starts = range(start, capture.length - length + 1, period)
    for segment in capture.segments:
        if segment.after_gap and start < segment.start < starts[-1] + length:
            raise ValueError(
                f"the recording lost samples before sample {segment.start}, which moves the "
                "frames: estimate one frame at a time with --start"
            )
    return starts


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{flag} must be a number, 'auto' or 'none', not {text!r}") from None


def _record(offset: int, estimate: ChannelEstimate) -> dict[str, Any]:
    values = vars(estimate) | {"trusted": estimate.trusted}
    channel = values.pop("channel")
    values = {"real": channel.real, "imag": channel.imag} | values
    return {"offset": offset} | {
        key: np.where(np.isfinite(value[0]), value[0], None).tolist()  # type: ignore[call-overload]
        for key, value in values.items()
    }


def _table(offset: int, estimate: ChannelEstimate, taps: int) -> Iterator[str]:
    noise_std, doubt = estimate.noise_std[0], estimate.noise_std_std[0]
    origin = f"+- {doubt:.2g}" if doubt else "as given"
    yield f"frame at sample {offset}: noise RMS {noise_std:.4g} {origin}"
    for flag, advice in _DOUBTS.items():
        if getattr(estimate, flag)[0]:
            yield f"NOT TRUSTED: {advice}"
    if not estimate.converged[0]:
        yield "NOT TRUSTED: the iteration did not converge; try --method mmse with a prior"
    yield f"{'rx':>4}{'tx':>4}{'tap':>5}{'real':>13}{'imag':>13}{'std':>11}"
    for (rx, column), value in np.ndenumerate(estimate.channel[0]):
        tx, tap = divmod(column, taps)
        std = estimate.std[0, rx, column]
        yield f"{rx:4}{tx:4}{tap:5}{value.real:13.5g}{value.imag:13.5g}{std:11.2g}"
