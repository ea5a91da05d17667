"""What the GPS commands share."""

import argparse
import sys
from collections.abc import Iterable

from ...captures import Capture
from ...core import checks
from ...gnss.interference.report import Interference
from ...gnss.recording.stretches import Stretch, chosen_samples, find_stretches
from ...gnss.signal import gps_checks
from .capture import add_capture_arguments, hertz


def add_gps_arguments(parser: argparse.ArgumentParser) -> None:
    add_capture_arguments(parser)
    add = parser.add_argument
    add("--prn", default="1-32", metavar="LIST", help="such as 1-8 or 3,7,20-24 (default: all)")
    add("--max-doppler", type=hertz, default=1e4, metavar="HZ", help="either way (default: 10k)")
    add("--start", type=float, default=0.0, metavar="S", help="seconds to skip")
    add(
        "--no-mitigation",
        dest="mitigate",
        action="store_false",
        help="leave interference untreated",
    )
    add(
        "--plot",
        nargs="?",
        const="",
        metavar="IMAGE",
        help="draw the results, in a window or into this .png, .svg or .pdf",
    )


def parse_prns(text: str) -> tuple[int, ...]:
    """
    >>> parse_prns("7,1-3")
    (7, 1, 2, 3)
    """
    prns: list[int] = []
    for item in text.split(","):
        ends = [end.strip() for end in item.split("-")]
        if len(ends) > 2 or not all(map(str.isdecimal, ends)) or int(ends[0]) > int(ends[-1]):
            raise ValueError(f"--prn must be a list such as 1-8 or 3,7,20-24, not {text!r}")
        prns += range(gps_checks.prn(int(ends[0])), gps_checks.prn(int(ends[-1])) + 1)
    return gps_checks.prns(prns)


def stretches_from(
    capture: Capture, start_s: float, duration_s: float | None = None
) -> list[Stretch]:
    """The unbroken stretches that ``--start`` and ``--duration`` select."""
    return find_stretches(capture, chosen_samples(capture, start_s, duration_s))


def report_interference(found: Iterable[Interference]) -> None:
    for each in found:
        print(f"quantest: treated interference: {each}", file=sys.stderr)


def channel_number(capture: Capture, number: int) -> int:
    return checks.integer("--channel", number, 0, capture.channels - 1)


def explain_empty_sky(capture: Capture) -> int:
    """Say what to check when no satellite is found, and return the exit status."""
    print(
        f"quantest: no satellite found in {capture.files[0].name}. Check:\n"
        f"  the sample rate (--rate), taken as {capture.sample_rate:.10g} Hz: it must be right to "
        "about 10 ppm;\n"
        f"  the IF (--if), taken as {capture.if_hz:.10g} Hz, and widen --max-doppler for a poor "
        "oscillator;\n"
        "  the I/Q order (--swap-iq, --negate-q), which turns the sign of the IF;\n"
        f"  the packing (--format, --bit-order, --mapping), taken as {capture.description};\n"
        "  the antenna's power and its view of the sky. `quantest inspect` shows the levels.",
        file=sys.stderr,
    )
    return 1
