"""A spoofer with one antenna, whose signals all have one signature on an array.

That needs no calibration, and neither does a null on the signature (Daneshmand et al., ION GNSS
2012). A few true satellites can have nearly one signature too. So the null is kept only if what
it uncovers shows that the first signals were copies.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays.digitizer import ArraySpan
from ...arrays.geometry import Geometry, angles_deg
from ...core.rails import power
from ...core.statistics import gamma_threshold
from ..acquisition.result import Acquisition
from ..signal.definition import Signal

LEAST_SIGNALS = 4  # as many as a fix takes
LEAST_NULLING_ANTENNAS = 3  # fewer could not test the directions of what lies beneath
_FOREIGN_SHARE = 0.1  # of a signal's power: other codes, and the true signal beneath it
_MISS_RATE = 1e-3
_LEAST_TWINS, _LEAST_EVIDENT = 2, 6
_EVIDENT_SHARE = 0.8
_RESOLVING_SPREAD = 1.0  # radians RMS; two antennas half a wavelength apart have 1.57
_LEAST_DEPTH_DB = 15.0  # of the null. What is stronger at a copy's delay is another signal
_SAME_CHIPS, _SAME_HZ = 0.5, 150.0


class Spoofer(NamedTuple):
    prns: tuple[int, ...]  # of its signals
    direction: np.ndarray  # a unit vector in the array's axes, or NaN without a calibration
    is_evident: bool = True  # even without the orbits, or anything beneath it

    def warning(self, is_nulled: bool) -> str:
        remedy = "nulled, and the true signals are used" if is_nulled else "not to be trusted"
        return f"{self}: they are spoofed and {remedy}"

    def __str__(self) -> str:
        angles = angles_deg(self.direction.tolist())
        place = "" if math.isnan(angles[0]) else ", azimuth {:.0f} and elevation {:.0f}"
        listed = ", ".join(map(str, sorted(self.prns)))
        return f"PRN {listed} all come from one direction{place.format(*angles)}"


def common_source(amplitudes: np.ndarray) -> np.ndarray:
    """The largest set of rows that differ only by a factor and noise, or none if it is small.

    The amplitudes, (satellite, antenna), are in units of their noise.
    """
    if len(amplitudes) < LEAST_SIGNALS or (antennas := amplitudes.any(axis=0).sum()) < 2:
        return np.empty(0, int)
    totals = power(amplitudes).sum(axis=1)
    left = totals - power(amplitudes.conj() @ amplitudes.T) / totals[:, None]
    noise = gamma_threshold(_MISS_RATE, antennas - 1.0) * (1 + totals / totals[:, None])
    alike = left < _FOREIGN_SHARE * totals + np.minimum(noise, _FOREIGN_SHARE * totals)
    members = np.flatnonzero(alike[alike.sum(axis=1).argmax()])
    return members if members.size >= LEAST_SIGNALS else members[:0]


def common_pattern(amplitudes: np.ndarray) -> np.ndarray:
    """The signature that the rows share, at unit length."""
    return np.linalg.svd(amplitudes, full_matrices=False)[2][0]


def uncovered(
    copies: Sequence[Acquisition], beneath: Sequence[Acquisition], signal: Signal
) -> list[Acquisition]:
    """The true signals among those found beneath a null, or none if it uncovered no sky."""
    first = {each.prn: each for each in copies}
    same = [each for each in beneath if _is_same(each, first.get(each.prn), signal)]
    twins = sum(each.prn in first for each in beneath) - len(same)
    is_proven = twins >= _LEAST_TWINS or len(first) - len(same) >= _LEAST_EVIDENT
    leaks = [each for each in same if each.cn0_dbhz < first[each.prn].cn0_dbhz - _LEAST_DEPTH_DB]
    true = [each for each in beneath if each not in leaks]
    return true if is_proven and len(true) >= LEAST_SIGNALS else []


def describe(
    copies: Sequence[Acquisition], signals: int, geometry: Geometry, direction: np.ndarray
) -> Spoofer:
    """The copies are among so many `signals`. On a small array, true ones are alike too."""
    is_most = len(copies) >= max(_LEAST_EVIDENT, _EVIDENT_SHARE * signals)
    resolves = bool(geometry.spreads.max(initial=0) > _RESOLVING_SPREAD)
    return Spoofer(tuple(each.prn for each in copies), direction, is_most and resolves)


def source_direction(geometry: Geometry, span: ArraySpan, pattern: np.ndarray) -> np.ndarray:
    """The unit vector whose wave has this pattern in the span, or NaN if none has."""
    gains = span.gains * np.sqrt(span.information)
    _, cosines, match = geometry.scan(pattern[None], gains, span.whitener, refinements=3)
    is_wave = geometry.axes and match > 1 - _FOREIGN_SHARE
    return np.array(geometry.unit_vector(cosines.tolist())) if is_wave else np.full(3, np.nan)


def _is_same(one: Acquisition, other: Acquisition | None, signal: Signal) -> bool:
    return (
        other is not None
        and abs(math.remainder(one.delay_chips - other.delay_chips, signal.code_length))
        < _SAME_CHIPS
        and abs(one.doppler_hz - other.doppler_hz) < _SAME_HZ
    )
