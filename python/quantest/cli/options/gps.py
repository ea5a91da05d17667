"""What the GPS commands share."""

import argparse
import re
from collections.abc import Iterable

from ...captures import Capture
from ...core import checks
from ...gnss.interference.report import Interference
from ...gnss.recording.receivers import SearchSettings
from ...gnss.signal import gps_checks
from ...gnss.signal.galileo import use_galileo_codes
from ...gnss.signal.names import SatelliteName
from ...gnss.signal.systems import SIGNALS, check_names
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


def add_system_arguments(parser: argparse.ArgumentParser) -> None:
    """For the commands that take other systems than GPS."""
    parser.set_defaults(prn=None)
    prn = next(action for action in parser._actions if action.dest == "prn")
    prn.help = "such as 3,7,20-24,E1-9,J2, or G,E,C,J for whole systems (default: GPS)"
    summary = "the folder with Galileo's code tables; it is remembered"
    parser.add_argument("--galileo-codes", metavar="FOLDER", help=summary)


def satellites_from(arguments: argparse.Namespace) -> tuple[SatelliteName, ...] | None:
    """What --prn lists, if it is given. This also reads --galileo-codes."""
    if arguments.galileo_codes is not None:
        use_galileo_codes(arguments.galileo_codes, remember=True)
    return None if arguments.prn is None else parse_names(arguments.prn)


def add_channel_argument(parser: argparse.ArgumentParser, default: int | None) -> None:
    summary = f"use this antenna alone (default: {'all' if default is None else default})"
    parser.add_argument("--channel", type=int, default=default, metavar="N", help=summary)


def settings_from(arguments: argparse.Namespace) -> SearchSettings:
    prns: tuple[SatelliteName, ...]
    if "galileo_codes" not in arguments:
        prns = parse_prns(arguments.prn)
    else:
        prns = satellites_from(arguments) or check_names(
            ["G", "E"] if arguments.galileo_codes else "G"
        )
    return SearchSettings(prns, arguments.max_doppler, arguments.mitigate)


def may_widen(arguments: argparse.Namespace) -> bool:
    """A range that the user gave is kept."""
    return bool(arguments.max_doppler == arguments.command_parser.get_default("max_doppler"))


def parse_names(text: str) -> tuple[SatelliteName, ...]:
    """
    >>> parse_names("7,E9,c19-C20")
    (7, 'E09', 'C19', 'C20')
    """
    names: list[SatelliteName] = []
    for item in text.upper().replace(" ", "").split(","):
        span = re.fullmatch(r"([A-Z]?)(\d{1,20})(?:-\1?(\d{1,20}))?", item, re.ASCII)
        if item in SIGNALS:
            names.append(item)
        elif span and (first := int(span[2])) <= (last := int(span[3] or first)):
            numbers = range(first, min(last, first + 100) + 1)
            names += [f"{span[1]}{number}" if span[1] else number for number in numbers]
        else:
            raise ValueError(f"--prn must be a list such as 1-8 or 3,7,20-24,E1-9,J, not {text!r}")
    return check_names(names)


def parse_prns(text: str) -> tuple[int, ...]:
    """
    >>> parse_prns("7,1-3")
    (7, 1, 2, 3)
    """
    names = parse_names(text)
    if others := [name for name in names if isinstance(name, str)]:
        raise ValueError(f"this command takes GPS alone, and not {others[0]}: change --prn")
    return gps_checks.prns(names)


def report_interference(found: Iterable[Interference]) -> None:
    for each in found:
        note(f"treated interference: {each}")


def channel_number(capture: Capture, number: int) -> int:
    return checks.integer("--channel", number, 0, capture.channels - 1)


def empty_sky_error(capture: Capture, *further: str) -> ValueError:
    """Says what to check when no satellite is found."""
    return ValueError(
        f"no satellite found in {capture.files[0].name}. Check:\n"
        f"  the sample rate (--rate), taken as {capture.sample_rate:.10g} Hz: it must be right to "
        "about 50 ppm;\n"
        f"  the IF (--if), taken as {capture.if_hz:.10g} Hz, and for a poor oscillator "
        "try --max-doppler 85k;\n"
        "  the I/Q order (--swap-iq, --negate-q), which turns the sign of the IF;\n"
        f"  the packing (--format, --bit-order, --mapping), taken as {capture.description};\n"
        + "".join(f"  {each};\n" for each in further)
        + "  the antenna's power and its view of the sky. `quantest inspect` shows the levels."
    )
