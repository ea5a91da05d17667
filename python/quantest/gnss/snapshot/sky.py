"""The satellites that a snapshot may hold, and what their orbits predict."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..navigation.orbits.geodesy import local_axes
from ..navigation.orbits.navigation_data import NavigationData
from ..navigation.orbits.range_model import RangeModel, Ranges
from ..signal.gps import L1CA
from ..signal.names import SYSTEM_NAMES, SatelliteName
from ..signal.systems import SIGNALS


@dataclass(frozen=True)
class Sky:
    """As seen from `position_m` at the GPS time `time_s`."""

    model: RangeModel
    position_m: np.ndarray
    time_s: float
    ranges: Ranges

    def seen_from(self, position_m: np.ndarray, time_s: float) -> "Sky":
        return Sky(self.model, position_m, time_s, self.model.at(position_m, time_s))

    def moved(self, unknowns: np.ndarray) -> "Sky":
        """By the values of the columns of `range_design`."""
        position_m = self.position_m + unknowns[:3] @ self.axes
        return self.seen_from(position_m, self.time_s + float(unknowns[4]))

    @property
    def names(self) -> list[SatelliteName]:
        return [each.name for each in self.model.ephemerides]

    @property
    def axes(self) -> np.ndarray:
        return local_axes(self.position_m)

    @property
    def period_m(self) -> np.ndarray:
        return (
            np.array([SIGNALS[e.system].code_length for e in self.model.ephemerides]) * L1CA.chip_m
        )

    @property
    def range_design(self) -> np.ndarray:
        """Metres for each unit of east, north, up, the clock's bias and the time."""
        ones = np.ones_like(self.ranges.rate_m_s)
        return np.column_stack(
            [-self.ranges.unit_vectors @ self.axes.T, ones, self.ranges.rate_m_s]
        )

    @property
    def doppler_hz(self) -> np.ndarray:
        return -self.ranges.rate_m_s / L1CA.wavelength_m

    @property
    def doppler_design(self) -> np.ndarray:
        """Hertz for each unit of the velocity east, north and up, and the oscillator's offset."""
        return self.range_design[:, :4] / [*[-L1CA.wavelength_m] * 3, 1]


@dataclass(frozen=True)
class Almanac:
    """The orbits, and the rules for which satellites to use."""

    navigation: NavigationData
    wanted: Collection[SatelliteName]
    elevation_mask_deg: float
    troposphere: bool

    def sky(self, position_m: np.ndarray, time_s: float) -> Sky:
        current = self.navigation._require(time_s, SYSTEM_NAMES)
        healthy = [
            each for name, each in current.items() if name in self.wanted and not each.health
        ]
        is_up = RangeModel(healthy).at(position_m, time_s).elevation_deg >= self.elevation_mask_deg
        visible = list(compress(healthy, is_up))
        model = RangeModel(visible, self.navigation.ionosphere, self.troposphere)
        return Sky(model, position_m, time_s, model.at(position_m, time_s))
