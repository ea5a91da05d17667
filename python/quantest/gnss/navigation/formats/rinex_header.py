"""The header of a RINEX navigation file."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ..message import layout
from ..orbits.atmosphere import Klobuchar
from ..orbits.gps_time import WEEK_S, UtcParameters, leap_seconds
from .rinex_lines import NUMBER, DamagedLine, Line, to_float

_VERSION = re.compile(r"\s*(\d)(?:\.\d*)?\s+(\S).*RINEX\s+VERSION", re.ASCII)
_LINES_BEFORE_VERSION = 20
_WANTED = {  # each in the form of RINEX 2, then of RINEX 3
    "alpha": re.compile(r"(.*)ION\s+ALPHA|\s*GPSA(.*)IONOSPHERIC\s+CORR"),
    "beta": re.compile(r"(.*)ION\s+BETA|\s*GPSB(.*)IONOSPHERIC\s+CORR"),
    "utc": re.compile(r"(.*)DELTA-UTC:.*|\s*GPUT(.*)TIME\s+SYSTEM\s+CORR"),
    "leap": re.compile(r"([\d\s]*)(?:GPS\s*)?LEAP\s+SECONDS"),
}


def read_header(path: Path, lines: Iterator[Line]) -> tuple[Klobuchar | None, UtcParameters | None]:
    """Take the lines up to the end of the header."""
    _check_kind(path, lines)
    found: dict[str, Line] = {}
    for line in lines:
        if line.text.split()[-3:] == ["END", "OF", "HEADER"]:
            return _ionosphere(found), _utc(found)
        for name, pattern in _WANTED.items():
            if match := pattern.fullmatch(line.text):
                found.setdefault(name, Line(line.number, "".join(match.groups(""))))
    raise ValueError(f"{path} is damaged, for it has no END OF HEADER: fetch the file again")


def _check_kind(path: Path, lines: Iterator[Line]) -> None:
    matches = (_VERSION.match(line.text) for line in islice(lines, _LINES_BEFORE_VERSION))
    if not (match := next(filter(None, matches), None)):
        raise ValueError(
            f"{path} does not start with RINEX VERSION / TYPE: give a RINEX navigation file, such "
            "as brdc0010.22n, and check that a download did not save a login page"
        )
    if match[2] != "N":
        kind = "observations" if match[2] == "O" else "no GPS navigation data"
        raise ValueError(f"{path} holds {kind}: give a GPS or a mixed RINEX navigation file")
    if match[1] not in "23":
        raise ValueError(f"{path} is RINEX {match[1]}: give the file of version 2 or 3")


def _ionosphere(found: dict[str, Line]) -> Klobuchar | None:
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


def _utc(found: dict[str, Line]) -> UtcParameters | None:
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
