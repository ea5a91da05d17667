"""What the GPS commands share."""

import argparse
from collections.abc import Iterable

from ...captures import Capture
from ...core import checks
from ...gnss.interference.report import Interference
from ...gnss.recording.receivers import SearchSettings
from ...gnss.signal import gps_checks
from ..messages import note
from .capture import add_capture_arguments
from .output import add_plot_argument
from .units import hertz, seconds


def add_gps_arguments(parser: argparse.ArgumentParser, default_duration: str) -> None:
    add_capture_arguments(parser)
    add = parser.add_argument
    add("--prn", default="1-32", metavar="LIST", help="such as 1-8 or 3,7,20-24 (default: all)")
    add("--max-doppler", type=hertz, default=1e4, metavar="HZ", help="either way (default: 10k)")
    add(
        "--start",
        type=seconds,
        default=0.0,
        metavar="TIME",
        help="seconds to skip, or such as 20ms or 4000samples",
    )
    add(
        "--duration",
        type=seconds,
        metavar="TIME",
        help=f"likewise, the time to use (default: {default_duration})",
    )
    add("--no-mitigation", dest="mitigate", action="store_false", help="leave interference in")
    add_plot_argument(parser)


def add_channel_argument(parser: argparse.ArgumentParser, default: int | None) -> None:
    summary = f"use this antenna alone (default: {'all' if default is None else default})"
    parser.add_argument("--channel", type=int, default=default, metavar="N", help=summary)


def settings_from(arguments: argparse.Namespace) -> SearchSettings:
    return SearchSettings(parse_prns(arguments.prn), arguments.max_doppler, arguments.mitigate)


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


def report_interference(found: Iterable[Interference]) -> None:
    for each in found:
        note(f"treated interference: {each}")


def channel_number(capture: Capture, number: int) -> int:
    return checks.integer("--channel", number, 0, capture.channels - 1)


def empty_sky_error(capture: Capture) -> ValueError:
    """Says what to check when no satellite is found."""
    return ValueError(
        f"no satellite found in {capture.files[0].name}. Check:\n"
        f"  the sample rate (--rate), taken as {capture.sample_rate:.10g} Hz: it must be right to "
        "about 10 ppm;\n"
        f"  the IF (--if), taken as {capture.if_hz:.10g} Hz, and widen --max-doppler for a poor "
        "oscillator;\n"
        "  the I/Q order (--swap-iq, --negate-q), which turns the sign of the IF;\n"
        f"  the packing (--format, --bit-order, --mapping), taken as {capture.description};\n"
        "  the antenna's power and its view of the sky. `quantest inspect` shows the levels."
    )
