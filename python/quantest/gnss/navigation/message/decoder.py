"""From subframes to ephemerides, the week, the ionosphere and UTC."""

import warnings
from datetime import datetime, timezone
from typing import Any

from ..orbits.atmosphere import Klobuchar
from ..orbits.ephemeris import Ephemeris
from ..orbits.gps_time import WEEK_S, UtcParameters, from_utc, nearest, to_utc
from ..orbits.navigation_data import NavigationData
from . import layout
from .frame_sync import Subframe

_ROLL_OVER_S = 1024 * WEEK_S
_SAME_ISSUE_S = 3600  # an issue's number may come again after six hours
_EARLIEST_TODAY = "2026-01-01"  # for a computer whose clock was never set


class MessageDecoder:
    """Adds what the subframes of all satellites say to `navigation`.

    The message counts weeks modulo 1024, or 19.6 years. `date_s`, a GPS time within nine years of
    the signal's, settles the rest.

    Attributes:
        time_s: The GPS time of the last subframe, or None until one has given the week.
        alerts: The PRNs that last said they are unhealthy, or less accurate than they state.
    """

    def __init__(self, navigation: NavigationData, date_s: float | None) -> None:
        self.navigation, self._date_s = navigation, date_s
        self.time_s: float | None = None
        self.alerts: set[int] = set()
        self._parts: dict[tuple[int, int], tuple[int, dict[str, float]]] = {}
        self._undated_utc: dict[str, float] | None = None

    def take(self, prn: int, subframe: Subframe) -> None:
        header = layout.unpack(layout.HEADER, subframe.data)
        number = int(header["subframe"])
        if self.time_s is not None:
            self.time_s = nearest(subframe.start_s, WEEK_S, self.time_s)
        if number in layout.EPHEMERIS:
            values = layout.unpack(layout.EPHEMERIS[number], subframe.data)
            self._parts[prn, number] = subframe.start_s, values
            if number == 1 and (self.time_s is None or not values["health"]):
                self.time_s = self._date(values["week"] * WEEK_S + subframe.start_s)
            self._assemble(prn)
        elif number == 4:
            self._read_page(subframe.data)
        # The health counts at once, and not only when the rest of its ephemeris has come.
        is_unhealthy = (prn, 1) in self._parts and self._parts[prn, 1][1]["health"]
        (self.alerts.add if header["alert"] or is_unhealthy else self.alerts.discard)(prn)
        if self._undated_utc and self.time_s is not None:
            self.navigation.utc = _utc(self._undated_utc, self.time_s)
            self._undated_utc = None

    def _date(self, wrapped_s: float) -> float:
        if self._date_s is None:
            today_s = max(from_utc(datetime.now(timezone.utc)), from_utc(_EARLIEST_TODAY))
            self._date_s = nearest(wrapped_s, _ROLL_OVER_S, today_s + WEEK_S - _ROLL_OVER_S / 2)
            warnings.warn(
                f"GPS dates repeat every 19.6 years, and the latest, {to_utc(self._date_s):%F}, is "
                "taken: for an older capture give its date with --time (time= in Python)",
                stacklevel=1,
            )
        return nearest(wrapped_s, _ROLL_OVER_S, max(self._date_s, _ROLL_OVER_S / 2))

    def _assemble(self, prn: int) -> None:
        """Make an ephemeris of subframes 1 to 3 if all are recent and of one issue."""
        parts = [self._parts.get((prn, number)) for number in layout.EPHEMERIS]
        if self.time_s is None or None in parts:
            return
        starts_s, (clock, orbit, more) = zip(*filter(None, parts), strict=True)
        sent_s = min(nearest(start_s, WEEK_S, self.time_s) for start_s in starts_s)
        if (
            not clock["iode"] == orbit["iode"] == more["iode"]
            or self.time_s - sent_s > _SAME_ISSUE_S
        ):
            return
        values: dict[str, Any] = clock | orbit | more
        del values["week"]
        values["iodc"] = values.pop("iodc_high") << 8 | values["iode"]
        values["accuracy_m"] = layout.ACCURACIES_M[values.pop("accuracy_index")]
        values["fit_hours"] = 6.0 if values.pop("long_fit") else 4.0
        for name in ("toc", "toe"):
            values[name] = nearest(values[name], WEEK_S, sent_s)
        ephemeris = Ephemeris(prn, sent_s=sent_s, **values)
        if ephemeris.is_plausible:
            self.navigation._add(ephemeris)

    def _read_page(self, data: int) -> None:
        if layout.unpack(layout.PAGE, data)["page_id"] == layout.IONOSPHERE_PAGE_ID:
            coefficients = tuple(layout.unpack(layout.IONOSPHERE, data).values())
            self.navigation.ionosphere = Klobuchar(coefficients[:4], coefficients[4:])
            self._undated_utc = layout.unpack(layout.UTC, data)


def _utc(values: dict[str, float], time_s: float) -> UtcParameters:
    """These weeks are sent modulo 256."""
    reference_week, leap_week = (
        nearest(values[name], 256, time_s // WEEK_S) for name in ("reference_week", "leap_week")
    )
    return UtcParameters(
        values["a0"],
        values["a1"],
        reference_week * WEEK_S + values["reference_s"],
        int(values["leap_s"]),
        int(values["next_leap_s"]),
        int(7 * leap_week + values["leap_weekday"]),
    )
