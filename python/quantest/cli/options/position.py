"""The options that say where and when a capture was made, and where the antennas were."""

import argparse


def add_aiding_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what is known beforehand").add_argument
    add(
        "--nav", metavar="RINEX", help="a navigation file of that day, or built-in for a simulation"
    )
    add("--time", metavar="UTC", help="of the first sample, such as 2022-01-31T14:05:00")
    add("--near", type=place, metavar="LAT,LON", help="degrees north and east, to within 100 km")


def add_antenna_arguments(parser: argparse.ArgumentParser, positions_required: bool) -> None:
    add = parser.add_argument
    positions = "a table of east, north and up in metres, with a row for each channel"
    add("--positions", required=positions_required, metavar="TABLE", help=positions)
    attitude = "unknown: the positions are right, forward and up, and calibrating finds the turn"
    add("--attitude", choices=["known", "unknown"], default="known", help=attitude)
    if not positions_required:
        add("--calibration", metavar="JSON", help="positions and gains, from `quantest calibrate`")


def place(text: str) -> tuple[float, ...]:
    """
    >>> place("-33.9, 18.4")
    (-33.9, 18.4)
    """
    try:
        values = tuple(map(float, text.replace("\N{MINUS SIGN}", "-").split(",")))
    except ValueError:
        values = ()
    # Four numbers are what decimal commas give.
    if len(values) not in (2, 3):
        raise argparse.ArgumentTypeError(
            f"give the latitude and the longitude in degrees, as in -33.9,18.4, not {text!r}"
        )
    return values
