"""The gains and phases of an array's antennas, from satellites in known directions."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays.digitizer import ArraySpan, Quantizers, antenna_rows
from ...arrays.fit import DELAY, DIRECTION
from ...core import checks
from ...core.rails import power
from ...core.statistics import gamma_threshold, normal_threshold
from ..acquisition.result import Acquisition
from ..signal import gps_checks
from ..signal.definition import Signal
from .antenna_array import Array, at_carrier, check_array, geometry_at
from .conditioning import Conditioner
from .paths.estimator import initial_estimate
from .paths.model import FitOptions, SatelliteModel
from .paths.search import SatelliteSearch, spatial_signature
from .sampler import ArraySampler

_LAG_CHIPS = np.linspace(-2, 2, 17)
_LAG_FLOOR = 0.15  # of the peak power: a lag is the centroid of what stands above this
_MIN_LLR = 5.0  # of a satellite on each antenna, for phases good to 20 degrees
_LEAST_AGREEMENT = 0.7  # the share of a satellite's power that the others' gains explain
_LIVE_FALSE_ALARM = 9e-4  # a dead antenna passes for a live one
_DEAD_LLR = gamma_threshold(_LIVE_FALSE_ALARM, 1)
_WEAK_DB = -3.5
_LATE_CHIPS = 0.125
_FAULT_FALSE_ALARM = 6.3e-5  # a sound antenna is called weak, late or early
_FAULT_DEVIATIONS = normal_threshold(_FAULT_FALSE_ALARM)
_LEAST_LAG_CHIPS = 0.03  # a smaller one is not worth its time to align
_REWEIGHTINGS, _USUAL_MISFIT = 10, 3.0


class Calibration(NamedTuple):
    """A calibrated array, and for each antenna what was found. NaN marks a dead one."""

    array: Array
    prns: list[int]
    gain_db: np.ndarray
    phase_deg: np.ndarray
    phase_std_deg: np.ndarray
    lag_chips: np.ndarray
    faults: list[str]


class _Observation(NamedTuple):
    prn: int
    amplitudes: np.ndarray  # (antenna,) in noise deviations, with the geometry's phases taken out
    lags: np.ndarray  # (lag, antenna), the same at each of _LAG_CHIPS


def calibrate(
    samples: ArrayLike,
    sample_rate: float,
    array: Array,
    found: Iterable[Acquisition],
    directions: Mapping[int, tuple[float, float]],
    if_hz: float = 0,
    *,
    quantizer: Quantizers = None,
    bandwidth_hz: float | None = None,
    mitigate: bool = True,
) -> Array:
    """The same antennas with measured gains and lags, from the satellites that have a direction.

    `directions` maps a PRN to (azimuth_deg, elevation_deg). Satellite s reaches antenna m with the
    amplitude c[s] gains[m] steering[s, m]; the gains are the best such product, with a median size
    of one and the first live antenna at phase zero. They are relative to each antenna's noise.
    A satellite counts less the worse it fits, so one with a reflection does little harm.

    A warning names each weak, late or dead antenna, and a dead one gets the gain zero. A satellite
    that contradicts the others is left out with a warning; if they mostly do, that is an error.

    >>> from gnuradio.quantest import gnss
    >>> actual = Array(Array.ula(3).positions_m, gains=[1, 1j, -1j])
    >>> satellites = [gnss.Satellite(3, cn0_dbhz=50, azimuth_deg=20, elevation_deg=50)]
    >>> sky = gnss.simulate(satellites, 2.046e6, 0.04, array=actual, bandwidth_hz=1.023e6)
    >>> found = gnss.acquire(sky.samples, 2.046e6, prns=[3])
    >>> array = calibrate(sky.samples, 2.046e6, Array.ula(3), found, {3: (20, 50)})
    >>> bool(np.allclose(array.gains, actual.gains, atol=0.1))
    True
    """
    rows = antenna_rows(samples, len(check_array(array)))
    sampler = ArraySampler(len(array), sample_rate, if_hz, np.iscomplexobj(rows), quantizer)
    options = FitOptions(bandwidth_hz, mitigate=mitigate)
    result = measure_antennas(rows, sampler, array, found, directions, options)
    for antenna, fault in enumerate(result.faults):
        if fault:
            warnings.warn(f"antenna {antenna} is {fault}: check it and its cable", stacklevel=2)
    return result.array


def measure_antennas(
    rows: np.ndarray,
    sampler: ArraySampler,
    array: Array,
    found: Iterable[Acquisition],
    directions: Mapping[int, tuple[float, float]],
    options: FitOptions,
    progress: Callable[[int], object] = lambda count: None,
) -> Calibration:
    """`calibrate`, with its findings in place of the warnings about antennas."""
    starts = _with_directions(found, directions, sampler.signal)
    steering = at_carrier(Array(array.positions_m), sampler.signal).steering
    sampler.check_span(rows.shape[1])

    def measure(lags_chips: np.ndarray, progress: Callable[[int], object]) -> Calibration:
        ideal = Array(array.positions_m, array.gains != 0, lags_chips=lags_chips)
        span = Conditioner(sampler, ideal, options.mitigate, nulling=False)(rows)
        observations = []
        for start in starts:
            observations += _observe(sampler, span, start, steering(*directions[start[0]]), options)
            progress(1)
        if not observations:
            raise ValueError(
                "no satellite is strong enough to calibrate on: give a longer span, and check "
                "that the acquisitions come from these samples"
            )
        response = np.sqrt(span.information) * np.where(span.gains != 0, abs(span.gains), 1)
        return _combine(_consistent(observations), ideal, response)

    result = measure(np.zeros(len(array)), progress)
    if result.array.lags_chips.any():  # a late antenna's gain shows only once it is aligned
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they have been given
            result = measure(result.array.lags_chips, lambda count: None)
    return result


def _observe(
    sampler: ArraySampler,
    span: ArraySpan,
    start: tuple[int, float, float],
    steering: np.ndarray,
    options: FitOptions,
) -> list[_Observation]:
    """One, or none if the satellite is too weak."""
    prn, delay_chips, doppler_hz = start
    live = span.gains != 0
    point = geometry_at(Array(np.zeros((live.size, 3))), sampler.signal)
    model = SatelliteModel(sampler, point, prn, options)
    model.attach(span)
    model.measure_noise(doppler_hz)
    # With its own pattern for gains, the array is one antenna that points at the satellite.
    pattern = spatial_signature(model, delay_chips, doppler_hz)
    model.attach(span._replace(gains=pattern / np.sqrt(span.information)))
    fit = SatelliteSearch(model).find(delay_chips, doppler_hz, paths=1)
    if fit.llrs[0] <= _MIN_LLR * live.sum():
        return []
    delay_chips, doppler_hz = fit.parameters[0, DELAY:DIRECTION]
    lags = model.correlate(delay_chips + _LAG_CHIPS, doppler_hz, fit, subtract=False)[0]
    lags = lags.sum(axis=0) * live / steering
    return [_Observation(prn, lags[_LAG_CHIPS.size // 2], lags)]


def _with_directions(
    found: Iterable[Acquisition], directions: Mapping[int, tuple[float, float]], signal: Signal
) -> list[tuple[int, float, float]]:
    if not isinstance(directions, Mapping):
        raise ValueError("directions must be a dict such as {5: (azimuth_deg, elevation_deg)}")
    starts = [
        initial_estimate(each, signal)
        for each in (found if isinstance(found, Iterable) else [found])
    ]
    known = list({start[0]: start for start in starts if start[0] in directions}.values())
    if not known:
        raise ValueError(
            f"none of the satellites found, {[start[0] for start in starts]}, is among the "
            f"directions, {list(directions)!r:.200}: give directions for the time of the capture"
        )
    for prn, _, _ in known:
        name = f"the direction of PRN {prn}"
        if checks.real_array(name, directions[prn]).shape != (2,):
            raise ValueError(f"{name} must be (azimuth_deg, elevation_deg)")
        gps_checks.within(f"the elevation of PRN {prn}", directions[prn][1], -90, 90)
    return known


def _consistent(observations: list[_Observation]) -> list[_Observation]:
    """The satellites that agree with the one that agrees with most."""
    amplitudes = np.array([observation.amplitudes for observation in observations])
    signal = np.maximum(power(amplitudes).sum(axis=1) - np.count_nonzero(amplitudes[0]), 1)
    agree = power(amplitudes @ amplitudes.conj().T) > _LEAST_AGREEMENT**2 * np.outer(signal, signal)
    kept = agree[agree.sum(axis=1).argmax()]
    if 2 * kept.sum() <= len(kept):
        raise ValueError(
            f"the satellites {[each.prn for each in observations]} disagree on the antennas' "
            "phases: check the positions (metres east, north and up, in the order of the inputs), "
            "the directions, and the order of I and Q"
        )
    for observation in np.array([observation.prn for observation in observations])[~kept]:
        message = (
            f"PRN {observation} disagrees with the others and is left out: check its direction"
        )
        warnings.warn(message, stacklevel=5)
    return [observation for observation, keep in zip(observations, kept, strict=True) if keep]


def _satellite_weights(amplitudes: np.ndarray) -> np.ndarray:
    """The unit vector that combines the satellites, by iteratively reweighted least squares.

    A reflection adds a pattern of its own, which counts as further noise of that satellite. Each
    satellite's noise is its misfit to the pattern of the others.
    """
    count, freedom = len(amplitudes), max(np.count_nonzero(amplitudes[0]) - 1, 1)
    weights = np.linalg.svd(amplitudes, full_matrices=False)[0][:, 0].conj()
    for _ in range(_REWEIGHTINGS if count > 2 else 0):
        others = (weights * (1 - np.eye(count))) @ amplitudes
        sizes = (amplitudes * others.conj()).sum(axis=1) / np.linalg.norm(others, axis=1)
        misfits = (power(amplitudes).sum(axis=1) - power(sizes)) / freedom
        # Real antennas always leave some misfit.
        usual = _USUAL_MISFIT * max(np.quantile(misfits, 0.25), 1)
        weights = sizes.conj() / np.maximum(misfits, usual)
    return weights / np.linalg.norm(weights)


def _combine(observations: list[_Observation], array: Array, response: np.ndarray) -> Calibration:
    """`array` has the lags that were already taken out, and `response` is each ADC's gain."""
    amplitudes = np.array([observation.amplitudes for observation in observations])
    weights = _satellite_weights(amplitudes)
    seen = weights @ amplitudes  # the noise keeps its unit power
    # An antenna's echo has another phase for each satellite, so powers are added.
    profiles = np.tensordot(
        power(weights), [power(observation.lags) for observation in observations], 1
    )
    live = power(seen) > _DEAD_LLR
    size = np.where(live, np.abs(seen), np.nan)

    gains = np.where(live, seen / response, 0)
    gains *= np.exp(-1j * np.angle(gains[live][0])) / np.median(np.abs(gains[live]))
    gain_db = 20 * np.log10(np.where(live, np.abs(gains), np.nan))
    peaks = profiles.max(axis=0)
    tops = np.maximum(profiles - np.maximum(_LAG_FLOOR * peaks, _DEAD_LLR / 2), 0)
    centroids = _LAG_CHIPS @ tops / np.maximum(tops.sum(axis=0), 1e-12)
    has_peak = live | (peaks > 2 * _DEAD_LLR)
    lag_chips = np.where(
        has_peak, centroids - np.median(centroids[live]) + array.lags_chips, np.nan
    )
    lag_std_chips = 0.4 / np.sqrt(np.maximum(peaks, 1) * len(observations))  # near the bound

    is_lagged = abs(lag_chips) > np.maximum(_LEAST_LAG_CHIPS, _FAULT_DEVIATIONS * lag_std_chips)

    at_most_db = gain_db + 20 * np.log10(1 + _FAULT_DEVIATIONS * math.sqrt(0.5) / size)

    faults = []
    for m, lag in enumerate(lag_chips):
        notes = [f"weak ({gain_db[m]:.1f} dB)"] if at_most_db[m] < _WEAK_DB else []
        if abs(lag) > max(_LATE_CHIPS, _FAULT_DEVIATIONS * lag_std_chips[m]):
            notes.append(f"{'late' if lag > 0 else 'early'} ({abs(lag):.2f} chip)")
        faults.append(" and ".join(notes) or ("dead" if array.gains[m] and not live[m] else ""))
    return Calibration(
        Array(array.positions_m, gains, lags_chips=np.where(is_lagged, lag_chips, 0)),
        [observation.prn for observation in observations],
        gain_db,
        np.where(live, np.angle(gains, deg=True), np.nan),
        np.degrees(np.sqrt(0.5) / size),
        lag_chips,
        faults,
    )
