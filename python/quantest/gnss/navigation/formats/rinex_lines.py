"""The lines of a RINEX file and the Fortran numbers in them, as any editor leaves them."""

import io
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timezone
from typing import NamedTuple

from ..orbits.gps_time import from_calendar
from .rinex_fields import FIELD_WIDTH

_FIELDS = 4
_LONGEST_LINE = 400
DATE = r"(\d{4}|\d\d?)" + r"\s+(\d\d?)" * 4 + r"\s+(\d\d?(?:\.\d)?)(?![\d.])"
# The exponent is required, so that a number that was cut short is not taken for a smaller one.
# Fortran drops its letter to make room for a third digit.
NUMBER = re.compile(
    r"[-+]?\d?\.\d+(?:[DE][-+](?:\d{3}(?![\d.])|\d\d)|[-+]\d{3}(?![\d.]))", re.ASCII
)


class Line(NamedTuple):
    number: int
    text: str


class DamagedLine(ValueError):
    def __init__(self, line: Line, fault: str) -> None:
        super().__init__(f"line {line.number}, where {fault}")


def numbered_lines(text: str) -> Iterator[Line]:
    """The lines that are not blank, in capitals and with plain spaces."""
    for number, raw in enumerate(io.StringIO(text, newline=None), 1):
        if line := raw[:_LONGEST_LINE].replace("\xa0", " ").expandtabs().rstrip().upper():
            yield Line(number, line)


def to_float(text: str) -> float:
    """
    >>> to_float("-.5D+01"), to_float("0.25-200")
    (-5.0, 2.5e-201)
    """
    return float(re.sub(r"(?<=\d)[DE]?(?=[-+])", "E", text))


def numbers(line: Line, start: int) -> list[float | None]:
    """The four values from the column `start` on, with None for a blank one.

    Only the columns can show which field is blank. Where an editor has moved them, the values are
    taken in their order.
    """
    text = line.text[start:] if line.text[:start].isspace() or start > _FIELDS else line.text
    if junk := NUMBER.sub(" ", text).split():
        raise DamagedLine(line, f"{junk[0][:20]!r} is no number of the form 1.5D+03")
    found = list(NUMBER.finditer(text))
    if len(found) > _FIELDS:
        raise DamagedLine(line, f"there are more than {_FIELDS} values")
    is_aligned = all(each.end() % FIELD_WIDTH == 0 for each in found)
    values = {
        each.end() // FIELD_WIDTH - 1 if is_aligned else index: to_float(each[0])
        for index, each in enumerate(found)
    }
    return [values.get(index) for index in range(_FIELDS)]


def calendar_time(line: Line, date: Sequence[str]) -> float:
    """The groups of `DATE`, as seconds since the start of GPS time."""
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
