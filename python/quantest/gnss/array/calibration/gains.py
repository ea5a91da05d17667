"""Each antenna's gain and lag, from signatures with the geometry's phases taken out."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from ....core.rails import power
from ....core.statistics import gamma_threshold, normal_threshold
from ...attitude.uncalibrated import fit_rank_one
from ..antenna_array import Array
from ..paths.signatures import LAG_CHIPS, Signature, amplitudes_of
from .orientation import LEAST_SHARE

_LAG_FLOOR = 0.15  # of the peak power: a lag is the centroid of what stands above this
_LEAST_AGREEMENT = 0.7  # the share of a satellite's power that the others' gains explain
_LIVE_FALSE_ALARM = 9e-4  # a dead antenna passes for a live one
_DEAD_LLR = gamma_threshold(_LIVE_FALSE_ALARM, 1)
_WEAK_DB = -3.5
_LATE_CHIPS = 0.125
_FAULT_FALSE_ALARM = 6.3e-5  # a sound antenna is called weak, late or early
_FAULT_DEVIATIONS = normal_threshold(_FAULT_FALSE_ALARM)
_LEAST_LAG_CHIPS = 0.03  # a smaller one is not worth its time to align


class Calibration(NamedTuple):
    """A calibrated array, and for each antenna what was found. NaN marks a dead one."""

    array: Array
    prns: list[int]
    gain_db: np.ndarray
    phase_deg: np.ndarray
    phase_std_deg: np.ndarray
    lag_chips: np.ndarray
    faults: list[str]


def consistent(signatures: list[Signature]) -> list[Signature]:
    """The satellites that agree with the one that agrees with most."""
    amplitudes = amplitudes_of(signatures)
    signal = np.maximum(power(amplitudes).sum(axis=1) - np.count_nonzero(amplitudes[0]), 1)
    agree = power(amplitudes @ amplitudes.conj().T) > _LEAST_AGREEMENT**2 * np.outer(signal, signal)
    kept = agree[agree.sum(axis=1).argmax()]
    excess = (fit_rank_one(amplitudes[kept]).misfits - 1) * (np.count_nonzero(amplitudes[0]) - 1)
    if 2 * kept.sum() <= len(kept) or np.median(1 - excess / signal[kept]) < LEAST_SHARE:
        raise ValueError(
            f"the satellites {[each.prn for each in signatures]} disagree on the antennas' "
            "phases: check the positions (metres east, north and up, in the order of the inputs), "
            "the directions, and the order of I and Q"
        )
    for signature in np.array([signature.prn for signature in signatures])[~kept]:
        message = f"PRN {signature} disagrees with the others and is left out: check its direction"
        warnings.warn(message, stacklevel=7)
    return [signature for signature, keep in zip(signatures, kept, strict=True) if keep]


def combine(signatures: list[Signature], array: Array, response: np.ndarray) -> Calibration:
    """`array` has the lags that were already taken out, and `response` is each ADC's gain."""
    amplitudes = amplitudes_of(signatures)
    weights, misfits, _ = fit_rank_one(amplitudes)
    seen = weights @ amplitudes  # the noise keeps its unit power
    # An antenna's echo has another phase for each satellite, so powers are added.
    profiles = np.tensordot(power(weights), [power(signature.lags) for signature in signatures], 1)
    live = power(seen) > _DEAD_LLR
    size = np.where(live, np.abs(seen), np.nan)

    gains = np.where(live, seen / response, 0)
    gains *= np.exp(-1j * np.angle(gains[live][0])) / np.median(np.abs(gains[live]))
    gain_db = 20 * np.log10(np.where(live, np.abs(gains), np.nan))
    peaks = profiles.max(axis=0)
    tops = np.maximum(profiles - np.maximum(_LAG_FLOOR * peaks, _DEAD_LLR / 2), 0)
    centroids = LAG_CHIPS @ tops / np.maximum(tops.sum(axis=0), 1e-12)
    has_peak = live | (peaks > 2 * _DEAD_LLR)
    lag_chips = np.where(
        has_peak, centroids - np.median(centroids[live]) + array.lags_chips, np.nan
    )
    lag_std_chips = 0.4 / np.sqrt(np.maximum(peaks, 1) * len(signatures))  # near the bound

    is_lagged = abs(lag_chips) > np.maximum(_LEAST_LAG_CHIPS, _FAULT_DEVIATIONS * lag_std_chips)

    at_most_db = gain_db + 20 * np.log10(1 + _FAULT_DEVIATIONS * math.sqrt(0.5) / size)

    faults = []
    for m, lag in enumerate(lag_chips):
        notes = [f"weak ({gain_db[m]:.1f} dB)"] if at_most_db[m] < _WEAK_DB else []
        if abs(lag) > max(_LATE_CHIPS, _FAULT_DEVIATIONS * lag_std_chips[m]):
            notes.append(f"{'late' if lag > 0 else 'early'} ({abs(lag):.2f} chip)")
        faults.append(" and ".join(notes) or ("dead" if array.gains[m] and not live[m] else ""))
    lags_chips = np.where(is_lagged, lag_chips, 0)
    return Calibration(
        Array(array.positions_m, gains, lags_chips=lags_chips, attitude=array.attitude),
        [signature.prn for signature in signatures],
        gain_db,
        np.where(live, np.angle(gains, deg=True), np.nan),
        np.degrees(np.sqrt(0.5 * max(power(weights) @ misfits, 1)) / size),
        lag_chips,
        faults,
    )
