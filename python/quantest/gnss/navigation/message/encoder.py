"""The subframes that a satellite sends."""

from bisect import bisect_left
from dataclasses import asdict

from ..orbits.atmosphere import Klobuchar
from ..orbits.ephemeris import Ephemeris
from ..orbits.gps_time import WEEK_S, UtcParameters, leap_seconds
from . import layout
from .words import PREAMBLE, SUBFRAME_S, add_parity

_DUMMY_PAGE = int("10" * 92, 2)  # alternating bits in words 3 to 10, after the page's ID of 0


def encode_subframe(
    number: int, ephemeris: Ephemeris, ionosphere: Klobuchar | None, utc: UtcParameters | None
) -> int:
    """The 300 bits of the subframe with this number, counted from the start of GPS time.

    There is no almanac. Subframe 4 always holds the page with the ionosphere and UTC, which real
    satellites send once in 12.5 minutes, and subframe 5 holds a dummy page.
    """
    subframe, time_s = number % 5 + 1, number * SUBFRAME_S
    header = {
        "preamble": PREAMBLE,
        "next_count": (number + 1) % (WEEK_S // SUBFRAME_S),
        "alert": 0,
        "subframe": subframe,
    }
    if subframe in layout.EPHEMERIS:
        body = layout.pack(layout.EPHEMERIS[subframe], _ephemeris_values(ephemeris, time_s))
    elif subframe == 4 and ionosphere:
        body = (
            layout.pack(layout.PAGE, {"data_id": 1, "page_id": layout.IONOSPHERE_PAGE_ID})
            | layout.pack(
                layout.IONOSPHERE,
                dict(zip(layout.IONOSPHERE, ionosphere.alpha + ionosphere.beta, strict=True)),
            )
            | layout.pack(layout.UTC, _utc_values(utc, time_s))
        )
    else:
        body = layout.pack(layout.PAGE, {"data_id": 1, "page_id": 0}) | _DUMMY_PAGE
    return add_parity(layout.pack(layout.HEADER, header) | body)


def _ephemeris_values(ephemeris: Ephemeris, time_s: int) -> dict[str, float]:
    # Files give either an index's nominal accuracy or its upper limit, which is a fifth more.
    accuracy_index = bisect_left(layout.ACCURACIES_M, ephemeris.accuracy_m / 1.25)
    return asdict(ephemeris) | {
        "week": time_s // WEEK_S,
        "toc": ephemeris.toc % WEEK_S,
        "toe": ephemeris.toe % WEEK_S,
        "iodc_high": ephemeris.iodc >> 8,
        "accuracy_index": min(accuracy_index, 15),
        "long_fit": ephemeris.fit_hours > 4,
    }


def _utc_values(utc: UtcParameters | None, time_s: int) -> dict[str, float]:
    if utc is None:
        leap_s, week = leap_seconds(time_s), time_s // WEEK_S
        utc = UtcParameters(0.0, 0.0, week * WEEK_S, leap_s, leap_s, 7 * week + 1)
    leap_week, weekday = divmod(utc.leap_day - 1, 7)
    return asdict(utc) | {
        "reference_week": utc.reference_s // WEEK_S,
        "reference_s": utc.reference_s % WEEK_S,
        "leap_week": leap_week,
        "leap_weekday": weekday + 1,
    }
