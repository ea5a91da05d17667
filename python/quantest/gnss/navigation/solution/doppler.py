"""What the Doppler shifts say: the velocity, whether a place can be right, and a rough place."""

from dataclasses import dataclass, replace

import numpy as np

from ....core.statistics import chi_square_threshold
from ..orbits.geodesy import local_axes, to_ecef, to_geodetic
from ..orbits.range_model import RangeModel, Ranges
from .residual_test import MOST_FAULTS, LinearFit

MIRRORED = (
    "the spectrum is mirrored, as when I and Q are swapped: give --swap-iq (swap_iq= in Python), "
    "conjugate the samples, or negate the IF of real ones"
)
_DISAGREE = (
    "the Doppler shifts do not fit the orbits: check the time, the place and the sample rate"
)
_RANGE_RATE_M_S = 0.02  # what the orbits and the atmosphere leave
_REFLECTION_M_S = 1.5  # what reflections may add in a moving vehicle
_FALSE_ALARM = 1e-6
_AIRCRAFT_M_S = 400.0  # a mirrored spectrum passes for twice that or more
_STEPS, _PROBE_M, _PROBE_S = 12, 1e3, 1.0
_LONGEST_STEP = 1500  # in probes


@dataclass(frozen=True)
class RangeRates:
    """Each satellite's -wavelength times Doppler shift, and its deviation."""

    m_s: np.ndarray
    std_m_s: np.ndarray

    def velocity(self, ranges: Ranges, used: np.ndarray) -> tuple[LinearFit, tuple[str, ...]]:
        """The fit of velocity and drift, and what its residuals say against the position."""
        fit = self._fit(self.m_s, ranges, used)
        subsets = (fit.best_without(k) for k in range(1, _most_faults(fit) + 1))
        if not fit.passes:
            fit = next((each for each in subsets if each and each.passes), fit)
        speed_m_s = np.linalg.norm(fit.step[:3])
        if fit.passes and speed_m_s < _AIRCRAFT_M_S:
            return fit, ()
        agrees = _roughly_agrees(replace(fit, used=used))
        mirrored = self._fit(-self.m_s, ranges, used)
        is_slower = speed_m_s > max(_AIRCRAFT_M_S, 2 * np.linalg.norm(mirrored.step[:3]))
        if (is_slower or not agrees) and _roughly_agrees(mirrored):
            return fit, (MIRRORED,)
        return fit, () if agrees else (_DISAGREE,)

    def _fit(self, rates_m_s: np.ndarray, ranges: Ranges, used: np.ndarray) -> LinearFit:
        """measured_k = rate_k - u_k . v + c drift, where u_k points to satellite k.

        One oscillator serves all systems, so they share the drift.
        """
        design = np.column_stack([-ranges.unit_vectors, np.ones(rates_m_s.size)])
        std = np.hypot(self.std_m_s, _RANGE_RATE_M_S)
        return LinearFit(design, rates_m_s - ranges.rate_m_s, std, used)

    def place_at_rest(
        self, model: RangeModel, near_m: np.ndarray, time_s: float
    ) -> tuple[np.ndarray, float]:
        """The place and time at which a receiver at rest would see these rates.

        A rate changes by 0.1 m/s for each kilometre or second, and has no ambiguity. So
        Gauss-Newton steps get within tens of kilometres from thousands.
        """
        place_m, height_m = near_m, to_geodetic(near_m)[2]
        std, used = np.hypot(self.std_m_s, _REFLECTION_M_S), np.ones(self.m_s.size, bool)
        for _ in range(_STEPS):
            moves_m = _PROBE_M * local_axes(place_m)[:2]
            here, *moved = (model.at(m, time_s).rate_m_s for m in (place_m, *(place_m + moves_m)))
            slopes = np.array([*moved, model.at(place_m, time_s + _PROBE_S).rate_m_s]) - here
            step = LinearFit(np.column_stack([*slopes, used]), self.m_s - here, std, used).step[:3]
            length = float(np.linalg.norm(step))
            step = step / max(length / _LONGEST_STEP, 1)
            place_m = to_ecef((*to_geodetic(place_m + step[:2] @ moves_m)[:2], height_m))
            time_s += _PROBE_S * step[2]
            if length < 5:
                break
        return place_m, time_s


def _most_faults(fit: LinearFit) -> int:
    """Two rates must remain to spare, or nearly any could be blamed."""
    return min(MOST_FAULTS, max(fit.spare - 2, 0))


def _roughly_agrees(fit: LinearFit) -> bool:
    fit = replace(fit, std=np.hypot(fit.std, _REFLECTION_M_S))
    subsets = (fit.best_without(k) for k in range(_most_faults(fit) + 1))
    return fit.spare < 1 or any(
        each and each.chi_square < chi_square_threshold(_FALSE_ALARM, each.spare)
        for each in subsets
    )
