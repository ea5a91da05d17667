"""``quantest sweep``: channel errors and bit errors over SNR, bits and pilot length."""

import argparse
import math
from pathlib import Path

import numpy as np

from ..arrays.antenna_array import MAX_ANTENNAS
from ..core import checks
from ..core.files import Output
from ..core.models.pilots import KINDS
from ..estimators.channel.estimator import METHODS
from ..estimators.channel.priors.gaussian import GaussianPrior
from ..estimators.channel.priors.paths import PathPrior
from ..experiments.channel_law import half_wave_line
from ..experiments.sweep import SweepResult, sweep
from ..experiments.trials import MAX_POINTS
from ..link.symbol_detection.constellation import NAMED
from .options.output import add_csv_argument, add_json_argument
from .options.run import add_run_arguments, resumable, scratch_store
from .reports.json_output import json_document

_SETTINGS = (
    *("snr_db", "bits", "pilot_length", "method", "num_tx", "num_rx", "pilots", "trials"),
    *("constellation", "payload_length", "frequency_offset", "dc_offset", "iq_image", "fit_radio"),
    *("step_scale", "paths", "angle_spread_deg", "doppler_spread", "frames", "tracking"),
    *("path_prior", "rx_correlation"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A LIST is values and ranges, such as 1,2,4 or -10:20:5 (first:last:step)."
    add = parser.add_argument
    for flag, name, summary in (
        ("--snr", "snr_db", "in dB, of one transmitter at one antenna (default: -10:20:5)"),
        ("--bits", "bits", "of the ADC (default: 1)"),
        (
            "--step-scale",
            "step_scale",
            "the ADC's step, over the best for weak signals (default: 1)",
        ),
        ("--pilot-length", "pilot_length", "in samples (default: 1000)"),
    ):
        add(flag, dest=name, type=parse_list, metavar="LIST", help=summary)
    add(
        "--method",
        type=lambda text: METHODS if text == "all" else text.split(","),
        metavar="NAMES",
        help=f"some of {','.join(METHODS)}, or all (default: all but em)",
    )
    add("--tx", dest="num_tx", type=int, metavar="N", help="transmitters (default: 4)")
    add("--rx", dest="num_rx", type=int, metavar="N", help="receive antennas (default: 4)")
    add("--pilots", choices=KINDS, help="bpsk and hadamard make the link real (default: qpsk)")
    add("--trials", type=int, metavar="N", help="channels at each point (default: 500)")
    add("--constellation", choices=NAMED, help="send a payload, and count its bit errors")
    add("--payload-length", type=int, metavar="N", help="in symbols (default: 256)")
    add("--frequency-offset", type=float, metavar="F", help="of the radio, in cycles a sample")
    add("--dc-offset", type=float, metavar="A", help="its magnitude; each transmitter has RMS 1")
    add("--iq-image", type=float, metavar="A", help="its magnitude; 0.1 is -20 dB")
    add(
        "--no-fit-radio",
        dest="fit_radio",
        action="store_false",
        default=None,
        help="leave those three faults unmodelled",
    )
    add("--paths", type=int, metavar="N", help="from each transmitter to a line of antennas")
    add("--angle-spread", dest="angle_spread_deg", type=float, metavar="DEG", help="of each path")
    add("--doppler-spread", type=float, metavar="F", help="in cycles a frame")
    add("--frames", type=int, metavar="N", help="in a trial (default: 64 with fading, else 1)")
    add("--tracking", action="store_true", default=None, help="mmse uses the earlier frames")
    prior = parser.add_mutually_exclusive_group().add_argument
    prior("--path-prior", action="store_true", default=None, help="mmse looks for paths")
    prior(
        "--rx-correlation",
        type=float,
        metavar="R",
        help="of neighbouring antennas, from 0 to 1; mmse knows it",
    )
    add_run_arguments(parser)
    add("--store", metavar="FILE", help="keep the trials here, to add points or trials later")
    add_csv_argument(parser, "point")
    add("--plot", metavar="IMAGE", help="draw the results into this .png, .svg or .pdf")
    add_json_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    given = vars(arguments)
    settings = {name: given[name] for name in (*_SETTINGS, "seed") if given[name] is not None}
    store = Path(arguments.store or scratch_store("sweep", settings))
    arguments.outputs.check(arguments, others=[Output(store, "store")])

    with resumable(store, keep=bool(arguments.store)):
        where = {name: given[name] for name in ("workers", "scheduler", "progress")}
        prior = _prior(
            settings.pop("path_prior", False), settings.pop("rx_correlation", None), given["num_rx"]
        )
        result = sweep(**settings, **where, store=store, prior=prior)
        if arguments.csv:
            result.to_csv(arguments.csv)
        if arguments.plot:
            result.plot(arguments.plot)
        print(_as_json(result) if arguments.json else result)
        if not arguments.csv:
            arguments.outputs.flush()  # the store stays unless the numbers have arrived
    return 0


def _prior(
    has_paths: bool, correlation: float | None, num_rx: int | None
) -> GaussianPrior | PathPrior | None:
    if not has_paths and correlation is None:
        return None
    count = checks.integer("num_rx", 4 if num_rx is None else num_rx, 1, MAX_ANTENNAS)
    if correlation is None:
        return PathPrior(half_wave_line(count))
    if not 0 <= correlation <= 1:
        raise ValueError(f"rx_correlation must be from 0 to 1, not {correlation}")
    return GaussianPrior(
        rx_covariance=correlation ** np.abs(np.subtract(*np.indices((count, count))))
    )


def parse_list(text: str) -> list[float]:
    """
    >>> parse_list("-10:0:5,3,7:8")
    [-10.0, -5.0, 0.0, 3.0, 7.0, 8.0]
    """
    values = []
    for item in text.split(","):
        try:
            numbers = [float(part) for part in item.split(":")]
            first, last, step = [*(numbers * 2 if len(numbers) == 1 else numbers), 1.0][:3]
            count = math.floor((last - first) / step + 1e-9) + 1
        except (ValueError, ArithmeticError):
            count = 0
        if not 0 < count <= MAX_POINTS or len(numbers) > 3:
            raise argparse.ArgumentTypeError(
                f"{item!r} is neither a number nor a range first:last:step, such as -10:20:5, "
                f"of 1 to {MAX_POINTS:,} values"
            )
        values += [first + index * step for index in range(count)]
    return values


def _as_json(result: SweepResult) -> str:
    rows = [dict(zip(result.rows.dtype.names or (), r, strict=True)) for r in result.rows.tolist()]
    return json_document("sweep", result.settings | {"rows": rows})
