"""GPS time, held as seconds since 6 January 1980, and its relation to UTC.

Such a float resolves a quarter of a microsecond, in which a satellite moves a millimetre. That is
enough for orbits. Pseudoranges are formed from whole milliseconds and a fraction instead.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

from ....captures.text import parse_time_ns

Time = datetime | str
WEEK_S = 604_800
WEEK_MS = 1000 * WEEK_S
DAY_S = 86_400
GPS_EPOCH = datetime(1980, 1, 6, tzinfo=timezone.utc)
_LAST_YEAR = 2200
_LEAP_SECONDS = [  # each came just before the first of this month
    datetime(year, month, 1, tzinfo=timezone.utc)
    for month, years in (
        (1, (1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)),
        (7, (1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)),
    )
    for year in years
]


@dataclass(frozen=True)
class UtcParameters:
    """GPS time - UTC = leap_s + a0 + a1 (t - reference_s), with `next_leap_s` after `leap_day`.

    `leap_day` counts days since the start of GPS time: the change comes after so many.
    """

    a0: float
    a1: float
    reference_s: float
    leap_s: int
    next_leap_s: int
    leap_day: int

    def leap_seconds(self, time_s: float) -> int:
        has_passed = time_s - self.next_leap_s >= self.leap_day * DAY_S
        return self.next_leap_s if has_passed else self.leap_s


def from_utc(time: Time) -> float:
    """The GPS time of a datetime or an ISO 8601 text. Without a zone, either is in UTC.

    >>> divmod(from_utc("2022-01-01T01:59:42Z"), WEEK_S)
    (2190.0, 525600.0)
    """
    utc = None
    if isinstance(time, datetime):
        utc = time if time.tzinfo else time.replace(tzinfo=timezone.utc)
    elif isinstance(time, str):
        text = time.strip().upper().removesuffix("UTC").strip()
        if (time_ns := parse_time_ns(text) or parse_time_ns(f"{text}T12:00")) is not None:
            utc = datetime.fromtimestamp(min(time_ns / 1e9, 1e10), timezone.utc)
    if utc is None or not _is_gps_date(utc):
        raise ValueError(
            f"the time must be UTC from 1980 to {_LAST_YEAR}, written as in 2022-01-31T14:05:00, "
            f"not {time!r}"
        )
    return from_calendar(utc) + sum(utc >= leap for leap in _LEAP_SECONDS)


def date_of_timestamp(seconds: float) -> datetime | None:
    """A radio whose clock was never set counts from 1970, which gives no date."""
    utc = datetime.fromtimestamp(min(max(seconds, 0), 1e10), timezone.utc)
    return utc if _is_gps_date(utc) else None


def _is_gps_date(utc: datetime) -> bool:
    return utc >= GPS_EPOCH and utc.year <= _LAST_YEAR


def to_utc(time_s: float, broadcast: UtcParameters | None = None) -> datetime:
    return to_calendar(time_s - leap_seconds(time_s, broadcast))


def leap_seconds(time_s: float, broadcast: UtcParameters | None = None) -> int:
    """GPS time less UTC, from the broadcast parameters if they are recent, or else a table."""
    if broadcast and abs(time_s - broadcast.reference_s) < 4 * WEEK_S:
        return broadcast.leap_seconds(time_s)
    starts = sorted(map(from_calendar, _LEAP_SECONDS))
    return sum(time_s >= start + count for count, start in enumerate(starts, 1))


def from_calendar(date: datetime) -> float:
    """RINEX writes GPS time as a calendar date, with no leap seconds."""
    return (date - GPS_EPOCH).total_seconds()


def to_calendar(time_s: float) -> datetime:
    return GPS_EPOCH + timedelta(seconds=time_s)


def nearest(remainder: float, modulus: float, reference: float) -> float:
    """The number nearest to `reference` that has this remainder. It undoes a roll-over."""
    return remainder + modulus * round((reference - remainder) / modulus)
