"""``quantest sweep``: channel errors and bit errors over SNR, bits and pilot length."""

import argparse
import math
from pathlib import Path

from ..core.files import Output
from ..core.models.pilots import KINDS
from ..estimators.channel.estimator import METHODS
from ..experiments.sweep import SweepResult, sweep
from ..experiments.trials import MAX_POINTS
from ..link.symbol_detection.constellation import NAMED
from .options.output import add_csv_argument, add_json_argument
from .options.run import add_run_arguments, resumable, scratch_store
from .reports.json_output import json_document

_SETTINGS = (
    *("snr_db", "bits", "pilot_length", "method", "num_tx", "num_rx", "pilots", "trials"),
    *("constellation", "payload_length", "frequency_offset", "dc_offset", "iq_image", "fit_radio"),
    "step_scale",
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
        result = sweep(**settings, **where, store=store)
        if arguments.csv:
            result.to_csv(arguments.csv)
        if arguments.plot:
            result.plot(arguments.plot)
        print(_as_json(result) if arguments.json else result)
        if not arguments.csv:
            arguments.outputs.flush()  # the store stays unless the numbers have arrived
    return 0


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
