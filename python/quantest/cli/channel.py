"""``quantest channel``: a MIMO channel from a file of samples and a file of pilots."""

import argparse
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

import numpy as np

from ..captures import Capture
from ..captures.tables.table import read_table
from ..core import checks
from ..core.cells import ObservedCells
from ..core.models.pulse_shape import PulseShape
from ..core.models.radio import Radio
from ..core.quantizer import Quantizer
from ..core.rails import rails
from ..estimators.channel.model import METHODS, ChannelModel, Outcome
from ..estimators.channel.result import missing_estimate
from ..link.alignment import PilotMatcher
from ..link.bursts.channel_model import ShapedChannelModel
from ..link.frame_detection import frame_search
from ..link.pilot_cycle import PilotCycle, delayed_sets, skipped_samples
from ..link.recorded_frames import Place, found_frames, frames_on_grid
from .options import units
from .options.adc import add_adc_arguments, quantizer_from, require_both_signs
from .options.capture import add_capture_arguments, open_from
from .options.output import add_json_argument, add_plot_argument
from .reports.channel import FrameResult, History, print_json, print_summary, print_tables

_MOST_LEVELS = 64  # with more, the samples count as unquantized
_SURVEY_VALUES = 1 << 22  # of the first frames, which show the ADC's levels and the power


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_capture_arguments(parser)
    add = parser.add_argument
    add("pilots", metavar="PILOTS", help=".npy, .mat, CSV or JSON; a row or column a transmitter")

    add = parser.add_argument_group("frames").add_argument
    add("--find", action="store_true", help="search the file for the pilots")
    add(
        "--start",
        type=units.samples,
        metavar="N",
        help="the sample at which the pilots or the search begin, or a time such as 2s or 20ms",
    )
    add("--frame-length", type=int, metavar="N", help="the pilots repeat every N samples")
    add(
        "--skip",
        type=int,
        metavar="N",
        help="leave out the first N pilots (default: 0, or with --find, taps - 1)",
    )

    add = parser.add_argument_group("model").add_argument
    add("--taps", type=int, default=1, metavar="N", help="each impulse response, in symbols")
    add(
        "--samples-per-symbol",
        type=int,
        default=1,
        metavar="N",
        help="of root-raised-cosine pulses; implies --find, unless --start places one frame",
    )
    add("--excess-bw", type=float, default=0.35, metavar="ROLL_OFF", help="(default: 0.35)")
    add(
        "--max-frequency-offset",
        default="0",
        metavar="F",
        help="fit an offset up to this: cycles a sample, such as 0.01, or hertz, such as 50k",
    )
    add("--dc-offset", action="store_true", help="fit each antenna's DC offset")
    add("--iq-imbalance", action="store_true", help="fit each antenna's IQ image")
    add("--noise-std", type=float, metavar="RMS", help="in the file's units (default: estimate it)")
    add(
        "--prior",
        default="auto",
        metavar="POWER",
        help="of a coefficient, or 'none' for maximum likelihood (default: from the samples)",
    )
    add("--method", choices=METHODS, default="mmse")
    add_adc_arguments(parser)

    output = parser.add_argument_group("output", "By default, a summary.")
    choice = output.add_mutually_exclusive_group()
    choice.add_argument("--table", action="store_true", help="print every tap of every frame")
    add_json_argument(choice, "every frame")
    add_plot_argument(output, "the taps, gains and offsets")


def run(arguments: argparse.Namespace) -> int:
    capture, table = open_from(arguments), read_table(arguments.pilots, allow_sets=True)
    arguments.outputs.check(arguments, [*capture.files, arguments.pilots])
    pilots = table.T if table.ndim == 2 and len(table) > table.shape[1] else table
    radio = Radio(
        units.cycles_a_sample(arguments.max_frequency_offset, capture),
        arguments.dc_offset,
        arguments.iq_imbalance,
    )
    shape = PulseShape.of(arguments.samples_per_symbol, arguments.excess_bw, arguments.taps)
    if shape and (arguments.start is None or arguments.frame_length is not None):
        arguments.find, arguments.frame_length = True, None  # a grid would drift with the clock
    history = History(capture, arguments.taps * arguments.samples_per_symbol, radio)
    results = map(history.add, _estimate(arguments, capture, pilots, radio, shape))
    first = next(results)  # bad input shows before anything is printed
    show = print_json if arguments.json else print_tables if arguments.table else print_summary
    show(chain([first], results), history, arguments.command_parser)
    if arguments.plot is not None:
        from .plots.channel import plot  # slow to import

        plot(history, arguments.plot)
    return 0


def _estimate(
    arguments: argparse.Namespace,
    capture: Capture,
    pilots: np.ndarray,
    radio: Radio,
    shape: PulseShape | None,
) -> Iterator[FrameResult]:
    sets = delayed_sets(pilots, arguments.taps, shape)
    _, coefficients, length = sets.shape
    skip = (arguments.taps - 1) * arguments.find if arguments.skip is None else arguments.skip
    skip = skipped_samples("--skip", skip, sets, shape)

    def read(place: Place) -> tuple[Place, np.ndarray]:
        """Once and in order, as a pipe requires."""
        samples = capture.read(place.start + skip, 0 if place.fault else length - skip)
        return place, checks.finite_array(f"the frame at sample {place.start}", samples)

    places = _places(arguments, capture, pilots, sets[0], radio.max_frequency_offset, shape)
    frames = map(read, places)
    first = list(islice(frames, max(_SURVEY_VALUES // (length * capture.channels), 1)))
    survey = [samples for place, samples in first if not place.fault]
    if not survey:
        raise ValueError(_why_no_frame(arguments))
    quantizer = quantizer_from(arguments, survey, _MOST_LEVELS)
    if quantizer is None:
        require_both_signs(
            [extreme(rails(frame)) for frame in survey for extreme in (np.min, np.max)]
        )
    prior = _prior(arguments, quantizer, survey, sets)
    is_complex = capture.dtype.kind == "c"
    shaped = shape and partial(ShapedChannelModel, shape, skip)
    models = [
        (shaped or ChannelModel)(
            own[:, skip:],
            quantizer,
            prior,
            arguments.method,
            capture.channels,
            is_complex,
            radio=radio,
        )
        for own in sets
    ]
    noise_std = models[0].check_noise(arguments.noise_std, ())

    def solve(frame: np.ndarray, pilot_set: int) -> Outcome:
        gains = None
        if quantizer is not None and arguments.requantize is not None:
            gains = np.broadcast_to(_unit_gains(frame), (1, *frame.shape))
            frame = quantizer(frame * gains[0])
        elif quantizer is not None:
            ObservedCells(frame, quantizer).check("samples")
        return models[pilot_set].estimate(frame[None], noise_std, gains)

    cycle = PilotCycle(sets, arguments.frame_length or length, first[0][0].start)
    for place, samples in chain(first, frames):
        cycle.lose(place.lost)
        outcome = None if place.fault else cycle.estimate(place.start, partial(solve, samples))
        if outcome is None:
            size = shape.response_size(coefficients) if shape else coefficients
            missing = missing_estimate((capture.channels, size))
            yield FrameResult(place.start, missing, place.fault or "unaligned")
        else:
            yield FrameResult(place.start, outcome.estimate)


def _places(
    arguments: argparse.Namespace,
    capture: Capture,
    pilots: np.ndarray,
    delayed: np.ndarray,
    max_offset: float,
    shape: PulseShape | None,
) -> Iterator[Place]:
    start, length = checks.integer("--start", arguments.start or 0, 0, 2**62), delayed.shape[1]
    if capture.available(start, length + 1) < length:
        raise ValueError(
            f"{length} pilots from sample {start} do not fit in the file's {capture.length} "
            f"samples on {capture.channels} antennas: check the two files and --start"
        )
    if arguments.find:
        if arguments.frame_length is not None or pilots.ndim == 3:
            raise ValueError("--find takes one set of pilots and no --frame-length: drop either")
        search = frame_search(pilots, capture.channels, max_offset, shape or arguments.taps)
        if arguments.requantize is None:
            return found_frames(capture, start, search, np.asarray)
        adc = Quantizer.optimal(arguments.requantize)
        return found_frames(capture, start, search, partial(_requantized, adc))
    if arguments.frame_length is None and arguments.start is None and capture.length > length:
        count = "more" if capture._pipe else capture.length
        raise ValueError(
            f"the file has {count} samples and the pilots {length}: search for them with "
            "--find, say where they begin with --start, or how often they repeat with "
            "--frame-length"
        )
    matcher = PilotMatcher(delayed, arguments.taps, max_offset)
    if arguments.frame_length is None:
        return islice(frames_on_grid(capture, start, length, length, matcher), 1)
    period = checks.integer("--frame-length", arguments.frame_length, length, 2**62)
    return frames_on_grid(capture, start, period, length, matcher)


def _why_no_frame(arguments: argparse.Namespace) -> str:
    if not arguments.find:
        return "the pilots span a gap or a retune in the recording: choose another --start"
    return (
        "no frame was found: check the pilots, the file's format, the order of I and Q and "
        "--samples-per-symbol, or raise --max-frequency-offset or --taps"
    )


def _unit_gains(samples: np.ndarray) -> np.ndarray:
    """For each antenna, the factor that gives its rails unit power, as an ideal AGC would."""
    level = np.sqrt(np.mean(np.square(rails(samples), dtype=float), axis=1, keepdims=True))
    return 1 / np.where(level > 0, level, 1)


def _requantized(adc: Quantizer, samples: np.ndarray) -> np.ndarray:
    samples = np.where(np.isfinite(samples), samples, 0)
    return adc(samples * _unit_gains(samples))


def _prior(
    arguments: argparse.Namespace,
    quantizer: Quantizer | None,
    frames: list[np.ndarray],
    sets: np.ndarray,
) -> float | str | None:
    if arguments.prior != "auto":
        try:
            return None if arguments.prior.lower() == "none" else float(arguments.prior)
        except ValueError:
            raise ValueError(
                f"--prior must be a number, 'auto' or 'none', not {arguments.prior!r}"
            ) from None
    is_signs = quantizer is not None and not quantizer.thresholds.any()
    if is_signs and arguments.requantize is None:
        return None  # signs have no power to go by
    if arguments.method != "bussgang" and not is_signs:
        return "auto"
    power = np.mean([np.mean(np.abs(frame.astype(complex)) ** 2) for frame in frames])
    return float(power / (np.abs(sets) ** 2).sum(1).mean()) if power and sets.any() else 1.0
