"""The header of a RINEX navigation file, and the records that version 4 moved out of it."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from ..message import layout
from ..orbits.atmosphere import Klobuchar
from ..orbits.gps_time import WEEK_S, UtcParameters, leap_seconds
from .rinex_lines import DATE, NUMBER, DamagedLine, Line, calendar_time, to_float

_VERSION = re.compile(r"\s*(\d)(?:\.\d*)?\s+([A-Z]).*RINEX\s+VERSION", re.ASCII)
_DATE = re.compile(r"\s*" + DATE, re.ASCII)
_LINES_BEFORE_VERSION = 20
_WANTED = {  # each in the form of RINEX 2, then of RINEX 3
    "alpha": re.compile(r"(.*)ION\s+ALPHA|\s*GPSA(.*)IONOSPHERIC\s+CORR"),
    "beta": re.compile(r"(.*)ION\s+BETA|\s*GPSB(.*)IONOSPHERIC\s+CORR"),
    "utc": re.compile(r"(.*)DELTA-UTC:.*|\s*GPUT(.*)TIME\s+SYSTEM\s+CORR"),
    "leap": re.compile(r"([\d\s]*)(?:GPS\s*)?LEAP\s+SECONDS"),
}


def check_kind(path: Path, lines: Iterator[Line]) -> None:
    """Take the lines up to the one that names the version."""
    matches = (_VERSION.match(line.text) for line in islice(lines, _LINES_BEFORE_VERSION))
    if not (match := next(filter(None, matches), None)):
        raise ValueError(
            f"{path} does not start with RINEX VERSION / TYPE: give a RINEX navigation file, such "
            "as brdc0010.22n, and check that a download did not save a login page"
        )
    if match[2] != "N":
        kind = "observations" if match[2] == "O" else "no GPS navigation data"
        raise ValueError(f"{path} holds {kind}: give a GPS or a mixed RINEX navigation file")
    if match[1] not in "234":
        raise ValueError(f"{path} is RINEX {match[1]}: give the file of version 2, 3 or 4")


def file_type(line: Line) -> str | None:
    """The type's letter, N for navigation, if a header starts in this line."""
    match = _VERSION.search(line.text) if "RINEX" in line.text else None
    return match[2] if match and not line.text.endswith("COMMENT") else None


def read_header(lines: Iterator[Line]) -> dict[str, Line] | None:
    """Take the lines up to the header's end, if it has one, and keep the wanted ones by name."""
    found: dict[str, Line] = {}
    for line in lines:
        if line.text.split()[-3:] == ["END", "OF", "HEADER"]:
            return found
        for name, pattern in _WANTED.items():
            if match := pattern.fullmatch(line.text):
                found.setdefault(name, Line(line.number, "".join(match.groups(""))))
    return None


def as_header_lines(kind: str, record: Sequence[Line]) -> dict[str, Line]:
    """What an ION or STO record of GPS holds, as `read_header` would give it."""
    number, text = record[0].number, " ".join(line.text for line in record)
    values = NUMBER.findall(text)
    if kind == "ION":
        return {
            "alpha": Line(number, " ".join(values[:4])),
            "beta": Line(number, " ".join(values[4:8])),
        }
    if "GPUT" not in text or not (date := _DATE.match(text)):
        return {}
    week, seconds = divmod(round(calendar_time(record[0], date.groups())), WEEK_S)
    return {"utc": Line(number, f"{' '.join(values[1:3])} {seconds} {week}")}


def ionosphere_from(found: dict[str, Line]) -> Klobuchar | None:
    if "alpha" not in found or "beta" not in found:
        return None
    alpha, beta = (_coefficients(name, found[name]) for name in ("alpha", "beta"))
    return Klobuchar(alpha, beta) if any(alpha + beta) else None


def _coefficients(name: str, line: Line) -> tuple[float, ...]:
    values = tuple(map(to_float, NUMBER.findall(line.text)))
    if len(values) != 4 or not all(
        layout.IONOSPHERE[f"{name}{n}"].holds(0.999 * value) for n, value in enumerate(values)
    ):
        raise DamagedLine(line, "there should be four coefficients of the ionosphere")
    return values


def utc_from(found: dict[str, Line]) -> UtcParameters | None:
    """A fix can do without these, so an incomplete line is passed over."""
    if "utc" not in found:
        return None
    text = found["utc"].text
    polynomial, counts = NUMBER.findall(text), re.findall(r"\b\d{1,6}\b", NUMBER.sub(" ", text))
    if len(polynomial) != 2 or len(counts) < 2:
        return None
    week = int(counts[1])
    reference_s = week * WEEK_S + int(counts[0])
    leap = [int(count) for count in found.get("leap", Line(0, "")).text.split()]
    leap_s = leap[0] if leap else leap_seconds(reference_s)
    has_next = len(leap) == 4 and leap[2] >= 1024  # a full week, not one modulo 256
    next_leap_s, leap_week, weekday = leap[1:] if has_next else (leap_s, week, 1)
    if max(leap_s, next_leap_s) > 127:
        raise DamagedLine(found["leap"], "there are too many leap seconds")
    a0, a1 = map(to_float, polynomial)
    return UtcParameters(a0, a1, reference_s, leap_s, next_leap_s, 7 * leap_week + weekday)
