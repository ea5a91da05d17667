"""What the RINEX reader and writers share: the order of a GPS record, and header lines."""

from datetime import datetime, timezone
from pathlib import Path

from .... import __version__
from ....core.files import Output, PathLike

FIELD_WIDTH = 19
# The first line holds the PRN and the clock's reference time before its three values.
RECORD = (
    ("af0", "af1", "af2"),
    ("iode", "crs", "delta_n", "m0"),
    ("cuc", "e", "cus", "sqrt_a"),
    ("toe", "cic", "omega0", "cis"),
    ("i0", "crc", "omega", "omega_dot"),
    ("idot", "l2_codes", "week", "l2p_flag"),
    ("accuracy_m", "health", "tgd", "iodc"),
    ("sent_s", "fit_hours"),
)


def rinex_outputs(folder: PathLike, name: str) -> list[Output]:
    return [Output(Path(folder, name + end), "rinex", is_derived=True) for end in (".obs", ".nav")]


def header_line(content: str, label: str) -> str:
    return f"{content:60}{label}\n"


def opening_lines(kind: str) -> str:
    program, now = f"quantest {__version__}", datetime.now(timezone.utc)
    return header_line(f"{3.04:9.2f}{'':11}{kind:20}G: GPS", "RINEX VERSION / TYPE") + header_line(
        f"{program:40.20}{now:%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE"
    )
