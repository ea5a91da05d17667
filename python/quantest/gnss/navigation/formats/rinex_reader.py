"""Reading the GPS records of RINEX 2 and 3 navigation files."""

import gzip
import re
import warnings
from collections.abc import Iterator
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from ....captures.readers import file_size
from ....captures.text import check_text_size, decode, parsing
from ....core.files import PathLike
from ...signal.gps import L1CA
from ..message import layout
from ..orbits.ephemeris import Ephemeris
from ..orbits.gps_time import WEEK_S, from_calendar, nearest
from ..orbits.navigation_data import NavigationData
from .rinex_fields import RECORD
from .rinex_header import read_header
from .rinex_lines import DamagedLine, Line, numbered_lines, numbers

_MAX_BYTES = 64 << 20
_RECORD_START = re.compile(
    r"\s*([A-Z]?) ?(\d\d?)\s+(\d{4}|\d\d?)" + r"\s+(\d\d?)" * 4 + r"\s+(\d\d?(?:\.\d)?)(?![\d.])",
    re.ASCII,
)
_MAY_BE_BLANK = ("l2_codes", "week", "l2p_flag", "accuracy_m", "tgd", "iodc", "sent_s", "fit_hours")
_WHOLE = ("iode", "iodc", "health", "l2_codes", "l2p_flag")
_ANGLES = ("m0", "omega0", "omega", "i0")
_FIELDS = {name: field for fields in layout.EPHEMERIS.values() for name, field in fields.items()}


def read_navigation(path: PathLike) -> NavigationData:
    """The GPS ephemerides, ionosphere and UTC of a RINEX 2 or 3 navigation file.

    The file may be packed with gzip, and may hold other systems, which are skipped. A damaged one
    raises ValueError. A record with a value that no satellite can send is left out with a warning.
    """
    path = Path(path)
    lines, ephemerides, impossible = numbered_lines(_read_text(path)), [], []
    try:
        ionosphere, utc = read_header(path, lines)
        for record in _gps_records(lines):
            if ephemeris := _ephemeris(record):
                ephemerides.append(ephemeris)
            else:
                impossible.append(record[0].number)
    except DamagedLine as error:
        raise ValueError(f"{path} is damaged at {error}: fetch the file again") from None
    if not ephemerides:
        raise ValueError(f"{path} holds no usable GPS ephemeris: give a GPS or a mixed file")
    if impossible:
        warnings.warn(
            f"{path}: left out {len(impossible)} of its records, the first at line "
            f"{impossible[0]}, for values that no GPS satellite sends",
            stacklevel=2,
        )
    return NavigationData(ephemerides, ionosphere, utc)


def _read_text(path: Path) -> str:
    check_text_size(path, file_size(path), _MAX_BYTES)
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        with parsing(path, "a whole gzip file"), gzip.open(path) as file:
            data = file.read(_MAX_BYTES + 1)
        check_text_size(f"{path}, unpacked,", len(data), _MAX_BYTES)
    for magic, command in ((b"\x1f\x9d", "gzip -d"), (b"PK\3\4", "unzip"), (b"BZh", "bunzip2")):
        if data.startswith(magic):
            raise ValueError(f"{path} is packed, but not with gzip: unpack it with `{command}`")
    return decode(path, data)


def _gps_records(lines: Iterator[Line]) -> Iterator[list[Line]]:
    """Other systems' records vary in length, so each runs up to the next line with a date."""
    in_other_system = False
    for line in lines:
        if start := _RECORD_START.match(line.text):
            in_other_system = start[1] not in ("", "G")
            if not in_other_system:
                yield [line, *(_continuation(lines, line) for _ in RECORD[1:])]
        elif not in_other_system and not line.text.endswith("COMMENT"):
            raise DamagedLine(line, "a record should start here, with a satellite and a date")


def _continuation(lines: Iterator[Line], first: Line) -> Line:
    line = next(lines, None)
    if line is None or _RECORD_START.match(line.text):
        raise DamagedLine(first, f"this record has fewer than {len(RECORD)} lines")
    return line


def _ephemeris(record: list[Line]) -> Ephemeris | None:
    start = _RECORD_START.match(record[0].text)
    assert start
    system, prn, *date = start.groups()
    indent = 4 if system else 3
    values: dict[str, Any] = {}
    for line, names in zip(record, RECORD, strict=True):
        found = numbers(line, start.end() if line is record[0] else indent)
        for name, value in zip(names, found, strict=False):
            if value is None and name not in _MAY_BE_BLANK:
                raise DamagedLine(line, f"the value of {name} is missing")
            values[name] = value or 0.0

    toc = _reference_time(record[0], date)
    if int(prn) not in L1CA.prns or not all(map(_could_be_sent, values, values.values())):
        return None
    del values["week"]  # some writers give it modulo 1024, so the date is the safer guide
    values |= {name: int(values[name]) for name in _WHOLE}
    values["toe"] = nearest(values["toe"], WEEK_S, toc)
    is_sent_known = abs(values["sent_s"]) <= 2 * WEEK_S
    values["sent_s"] = nearest(values["sent_s"], WEEK_S, toc) if is_sent_known else toc
    values["fit_hours"] = values["fit_hours"] if 4 < values["fit_hours"] <= 146 else 4.0
    ephemeris = Ephemeris(int(prn), toc, **values)
    return ephemeris if ephemeris.is_plausible else None


def _reference_time(line: Line, date: list[str]) -> float:
    year, month, day, hour, minute = map(int, date[:5])
    if year < 100:
        year += 1900 if year >= 80 else 2000
    try:
        start = datetime(year, month, day, hour, minute, tzinfo=timezone.utc)
    except ValueError:
        raise DamagedLine(line, "there is no such date") from None
    if not 1980 < year <= 2200:
        raise DamagedLine(line, f"{year} is no year of GPS")
    return from_calendar(start) + float(date[5])


def _could_be_sent(name: str, value: float) -> bool:
    if name in _ANGLES:
        return abs(value) < 7
    if name in ("accuracy_m", "iodc"):
        return 0 <= value < 1e5
    return name in ("week", "l2_codes") or name not in _FIELDS or _FIELDS[name].holds(value)
