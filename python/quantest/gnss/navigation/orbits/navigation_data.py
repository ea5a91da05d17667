"""All that the satellites have broadcast, from a file or from the signal."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from ...signal.names import SatelliteName, name_order, system_and_number
from ..no_fix import NoFix
from .atmosphere import Klobuchar
from .ephemeris import Ephemeris
from .geodesy import Place, to_ecef
from .gps_time import Time, UtcParameters, from_utc, to_utc
from .health import ephemeris_in_force
from .range_model import RangeModel


class NavigationData:
    """Ephemerides of the satellites, with GPS's broadcast ionosphere and UTC where known.

    It comes from `read_navigation`, `nominal_constellation` or a `Navigator`.

    Attributes:
        ionosphere: The coefficients ``alpha`` and ``beta`` of the Klobuchar model, or None.
        utc: The offset of GPS time from UTC, with its ``leap_s``, or None.
    """

    def __init__(
        self,
        ephemerides: Iterable[Ephemeris] = (),
        ionosphere: Klobuchar | None = None,
        utc: UtcParameters | None = None,
    ) -> None:
        self.ionosphere, self.utc = ionosphere, utc
        self._issues: dict[SatelliteName, dict[tuple[float, int, int], Ephemeris]] = {}
        for ephemeris in ephemerides:
            self._add(ephemeris)

    @property
    def ephemerides(self) -> list[Ephemeris]:
        """Those of GPS, in order of time and PRN, with the names of IS-GPS-200 and SI units."""
        return self.ephemerides_of("G")

    def ephemerides_of(self, systems: str) -> list[Ephemeris]:
        """The same for any of RINEX's letters: G, E (Galileo), C (BeiDou) and J (QZSS)."""
        every = (each for issues in self._issues.values() for each in issues.values())
        wanted = (each for each in every if each.system in systems)
        return sorted(wanted, key=lambda each: (each.toc, name_order(each.name)))

    def directions(self, place: Place, time: Time) -> dict[int, tuple[float, float]]:
        """The azimuth and elevation in degrees of each PRN, also of those below the horizon.

        `place` is (latitude, longitude[, height]) in degrees and metres, and `time` is UTC.
        """
        time_s = from_utc(time)
        self._require(time_s)
        return self._directions(to_ecef(place), time_s)

    # The rest serves this package, and takes ECEF metres and seconds of GPS time.

    def _add(self, ephemeris: Ephemeris) -> None:
        issues = self._issues.setdefault(ephemeris.name, {})
        issue = ephemeris.toe, ephemeris.iode, ephemeris.health
        known = issues.setdefault(issue, ephemeris)
        if known is not ephemeris and any(
            known.sent_s < other.sent_s < ephemeris.sent_s and other.health != known.health
            for other in issues.values()
        ):
            issues[issue] = ephemeris  # its health has changed back

    def _current(self, time_s: float, systems: Collection[str] = "G") -> dict[Any, Ephemeris]:
        """By name, each satellite's ephemeris for this time, healthy or not."""
        names = (name for name in self._issues if system_and_number(name)[0] in systems)
        return {
            name: best
            for name in sorted(names, key=name_order)
            if (best := ephemeris_in_force(self._issues[name].values(), time_s))
        }

    def _require(self, time_s: float, systems: Collection[str] = "G") -> dict[Any, Ephemeris]:
        if not (current := self._current(time_s, systems)):
            raise NoFix(self._explain_missing(time_s))
        return current

    def _explain_missing(self, time_s: float) -> str:
        held = ""
        if times := [f"{to_utc(each.toe):%F %R}" for each in self.ephemerides]:
            span = " to ".join(sorted({min(times), max(times)}))
            held = f", but those given are for {span} and the hours around"
        return (
            f"the ephemerides of {to_utc(time_s):%F %R} UTC are needed{held}: give that "
            "day's RINEX navigation file with --nav (navigation= in Python), or check the time"
        )

    def _directions(self, ecef_m: np.ndarray, time_s: float) -> dict[int, tuple[float, float]]:
        current = self._current(time_s)
        sky = RangeModel(list(current.values())).at(ecef_m, time_s)
        angles = zip(sky.azimuth_deg.tolist(), sky.elevation_deg.tolist(), strict=True)
        return dict(zip(current, angles, strict=True))
