"""Each antenna's gain and phase, from one source in a known direction."""

from __future__ import annotations

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.quantizer import Quantizers
from ...core.rails import power
from ...core.statistics import gamma_threshold
from ..antenna_array import Array, as_array
from ..search import FALSE_ALARM
from .covariance import BatchMoments, Covariance
from .estimator import DirectionFinder
from .factors import Factors, find_factors

_MAX_OTHER_SHARE = 0.1  # of the source's power, in a second signal
_MAX_GAIN_STD = 0.25  # which is 10 degrees of phase
_SILENT_SHARE = 0.01  # of the median antenna's power from the source


def calibrate_array(
    samples: ArrayLike,
    array: Array,
    quantizer: Quantizers,
    azimuth_deg: float,
    elevation_deg: float = 0.0,
) -> Array:
    """The array with the gains that its antennas showed for one source, whose signal is unknown.

    The samples are as for `estimate_directions`. The gains have an RMS of 1 and the first has a
    phase of 0. Their error is in `gain_std`. An antenna that misses the source gets a gain of zero,
    with a warning.

    >>> array, random = Array.uca(5, 433e6), np.random.default_rng(0)
    >>> cables = np.exp(1j * np.radians([0, 40, -100, 170, 20]))
    >>> white = random.normal(size=(6, 50_000, 2)) @ [1, 1j]
    >>> samples = np.outer(cables * array.steering(75), 3 * white[0]) + white[1:]
    >>> np.angle(calibrate_array(samples, array, None, 75).gains, deg=True).round().tolist()
    [0.0, 40.0, -100.0, 170.0, 20.0]
    """
    moments = DirectionFinder(array).measure(samples, quantizer)
    return calibrate_on_moments(moments, as_array(array), azimuth_deg, elevation_deg)


def calibrate_on_moments(
    moments: BatchMoments, array: Array, azimuth_deg: float, elevation_deg: float
) -> Array:
    if abs(checks.finite("elevation_deg", elevation_deg)) > 90:
        raise ValueError(f"elevation_deg must be from -90 to 90, not {elevation_deg!r}")
    ideal = Array(array.positions_m, array.carrier_hz)
    wave = ideal.steering(checks.finite("azimuth_deg", azimuth_deg), elevation_deg)
    covariance = moments.covariance(array.gains != 0)
    factors = find_factors(covariance, FALSE_ALARM)
    leak = _other_share(covariance, factors)

    loading, errors = factors.loadings[:, 0], factors.loading_errors[..., 0]
    least = gamma_threshold(FALSE_ALARM, 1.0) * power(errors).sum(axis=0)
    is_live = power(loading) > np.maximum(least, _SILENT_SHARE * np.median(power(loading)))
    if is_live.sum() < 2:
        raise ValueError("under two antennas receive the source: check it, and their cables")
    changes = errors[:, is_live] / loading[is_live]
    phase_variance = np.sum(_centred(changes.imag) ** 2) / (is_live.sum() - 1)
    if (gain_std := math.sqrt(2 * phase_variance + leak**2)) > _MAX_GAIN_STD:
        raise ValueError("the source is too weak to calibrate on: raise it, or give more samples")

    if covariance.scales is None:
        sizes = _hidden_sizes(abs(loading[is_live]), changes.real)
    else:
        sizes = abs(loading * covariance.scales)[is_live]
    gains, used = np.zeros(len(array), complex), np.flatnonzero(covariance.in_use)[is_live]
    phases = np.angle(loading[is_live] / wave[used])
    gains[used] = sizes / math.sqrt(np.mean(sizes**2)) * np.exp(1j * (phases - phases[0]))
    for antenna in np.flatnonzero((gains == 0) & (array.gains != 0)):
        message = f"antenna {antenna} misses the source, and is left out: check it and its cable"
        warnings.warn(message, stacklevel=3)
    return Array(array.positions_m, array.carrier_hz, gains, gain_std=gain_std)


def _other_share(covariance: Covariance, factors: Factors) -> float:
    """The power of the other signals over the source's, if the samples suit a calibration."""
    if not factors.rank:
        raise ValueError(
            "the samples hold no source to calibrate on: raise it, and tune a tone away from 0 Hz"
        )
    if factors.is_distorted(covariance):
        raise ValueError(
            "signs distort a strong source of fixed phase: tune a little to one side of it"
        )
    own, *others = power(factors.loadings).sum(axis=0).tolist()
    if sum(others) > _MAX_OTHER_SHARE * own:
        raise ValueError(
            f"the samples hold {factors.rank} signals, and the source must be 10 dB above the "
            "others: raise it, or filter them out"
        )
    return sum(others) / own


def _hidden_sizes(sizes: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """The gains against the noise, from loadings at unit power and their relative errors.

    Far above the noise, signs say little of them. So they are drawn toward their mean by as much as
    their scatter is error, after James and Stein.
    """
    noise = np.maximum(1 - sizes**2, 2 * np.linalg.norm(changes, axis=0))
    logs = _centred(np.log(sizes / np.sqrt(noise)))
    error = np.sum(_centred(changes / noise) ** 2)
    return np.exp(logs * max(1 - error / max(logs @ logs, 1e-300), 0))


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=-1, keepdims=True)
