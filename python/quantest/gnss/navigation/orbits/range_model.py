"""The pseudoranges that a receiver at a known place would measure."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ....arrays.antenna_array import SPEED_OF_LIGHT_M_S
from .atmosphere import Klobuchar, ionosphere_m, troposphere_m
from .ephemeris import Ephemeris
from .geodesy import EARTH_ROTATION_RAD_S, azimuth_elevation, to_geodetic

LIGHT_MS_M = SPEED_OF_LIGHT_M_S / 1000  # the length of a code period
TYPICAL_TRAVEL_S = 0.075  # from 67 ms overhead to 86 ms at the horizon
# The errors that the corrections leave, as standard deviations.
_IONOSPHERE_SHARE, _TROPOSPHERE_SHARE = 0.3, 0.05
_UNKNOWN_IONOSPHERE_SHARE = 2.0  # of the night-time delay
_MULTIPATH_M = 0.5  # overhead; it grows as the cosecant of the elevation


@dataclass(frozen=True)
class Ranges:
    """An element or a row for each satellite, for a receiver at rest with a perfect clock.

    `pseudorange_m` includes the satellite's clock and both delays of the atmosphere, `rate_m_s`
    is its derivative, and `unit_vectors` point to the satellites in ECEF.
    """

    pseudorange_m: np.ndarray
    rate_m_s: np.ndarray
    unit_vectors: np.ndarray
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    ionosphere_m: np.ndarray
    troposphere_m: np.ndarray


@dataclass(frozen=True)
class RangeModel:
    """P = |R(w tau) s(t - tau) - r| - c clock(t - tau) + I + T.

    The satellite at s sent the signal tau before it reached the receiver at r, at GPS time t.
    R(w tau) is the Earth's rotation meanwhile. I and T are the ionosphere and the troposphere.
    """

    ephemerides: Sequence[Ephemeris]
    ionosphere: Klobuchar | None = None
    troposphere: bool = True
    _states: dict[int, np.ndarray] = field(default_factory=dict, init=False, compare=False)

    def at(self, receiver_m: np.ndarray, time_s: float) -> Ranges:
        # Over the 10 ms by which the travel time varies, an orbit is straight to within 0.1 mm.
        sent_ms = round(1000 * (time_s - TYPICAL_TRAVEL_S))
        before, state, after = self._states_around(sent_ms)
        rate, since_s = after - before, time_s - sent_ms / 1000
        travel_s = np.full(len(state), TYPICAL_TRAVEL_S)
        for _ in range(3):
            sent = state + (since_s - travel_s)[:, None] * rate
            vectors = _rotate(sent, travel_s) - receiver_m
            distance_m = np.linalg.norm(vectors, axis=1)
            travel_s = distance_m / SPEED_OF_LIGHT_M_S

        units = vectors / distance_m[:, None]
        place = to_geodetic(receiver_m)
        azimuth, elevation = azimuth_elevation(receiver_m, units)
        ionosphere = ionosphere_m(self.ionosphere, place, azimuth, elevation, time_s)
        troposphere = troposphere_m(place, elevation) * self.troposphere
        return Ranges(
            distance_m - SPEED_OF_LIGHT_M_S * sent[:, 3] + ionosphere + troposphere,
            (units * _rotate(rate, travel_s)).sum(axis=1) - SPEED_OF_LIGHT_M_S * rate[:, 3],
            units,
            azimuth,
            elevation,
            ionosphere,
            troposphere,
        )

    def error_std_m(self, ranges: Ranges) -> np.ndarray:
        """What this model leaves of each true range."""
        share = _IONOSPHERE_SHARE if self.ionosphere else _UNKNOWN_IONOSPHERE_SHARE
        parts = (
            [ephemeris.accuracy_m for ephemeris in self.ephemerides],
            share * ranges.ionosphere_m,
            _TROPOSPHERE_SHARE * ranges.troposphere_m,
            _MULTIPATH_M / np.sin(np.radians(np.maximum(ranges.elevation_deg, 2))),
        )
        return np.linalg.norm(np.array(parts), axis=0)

    def _states_around(self, time_ms: int) -> np.ndarray:
        """(3, satellite, 4), half a second apart. The last is kept, for a solver's next step."""
        if time_ms not in self._states:
            times_s = [time_ms / 1000 + step for step in (-0.5, 0, 0.5)]
            states = [[each.state(time_s) for each in self.ephemerides] for time_s in times_s]
            self._states.clear()
            self._states[time_ms] = np.array(states).reshape(3, -1, 4)
        return self._states[time_ms]


def _rotate(vectors: np.ndarray, elapsed_s: np.ndarray) -> np.ndarray:
    """The first three columns, in the ECEF axes of so much later."""
    turned = (vectors[:, 0] + 1j * vectors[:, 1]) * np.exp(-1j * EARTH_ROTATION_RAD_S * elapsed_s)
    return np.column_stack([turned.real, turned.imag, vectors[:, 2]])
