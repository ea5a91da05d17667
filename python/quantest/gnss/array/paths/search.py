"""The search for a satellite's paths, near its acquisition and across its unknown data bits."""

import math
from typing import Any

import numpy as np

from ....arrays.fit import DELAY, DIRECTION, PathFit
from ....arrays.search import LEAST_POWER_SHARE, MAX_PATHS, PathSearch, exceeds_share
from ....arrays.waveform import rms_bandwidth
from ....core import checks
from ...signal import gps_checks
from ...signal.definition import Signal
from .model import SatelliteModel

_START_CHIPS = np.linspace(-0.75, 0.75, 7)  # around the acquisition
_ECHO_CHIPS = np.linspace(-1.5, 2.5, 17)  # around the strongest path
# Where peaks are about equal, the scan prefers what is likeliest: a short, late echo.
_ECHO_WEIGHTS = np.sqrt(1 - 0.1 * np.abs(_ECHO_CHIPS) - 0.1 * (_ECHO_CHIPS < 0))[:, None]
_ECHO_DOPPLER_HZ = 100.0  # either way
_PERIODS_TO_SEE_ALIAS = 6


class SatelliteSearch(PathSearch):
    """Reflections lie near the strongest path, so a few correlators do in place of an FFT."""

    model: SatelliteModel

    def __init__(self, model: SatelliteModel) -> None:
        signal = model.signal
        lobe_hz = np.linspace(-1, 1, 65) * signal.main_lobe_hz
        bandwidth = rms_bandwidth(lobe_hz / signal.chip_rate_hz, signal.density(lobe_hz))
        super().__init__(model, float(np.ptp(_ECHO_CHIPS)) * bandwidth, _ECHO_DOPPLER_HZ)

    def find(
        self, delay_chips: float, doppler_hz: float, paths: int | None, most: int = MAX_PATHS
    ) -> PathFit:
        """`grow` from a rough delay and Doppler shift."""
        model = self.model
        model.measure_noise(doppler_hz)
        correlations, times_s = model.correlate(delay_chips + _START_CHIPS, doppler_hz)
        tap, cosines, _ = model.scan(_spatial_signatures(model, correlations))
        prompts = correlations[:, tap] @ model.beam(cosines).conj()
        doppler_hz += self._doppler_error_hz(prompts, times_s)
        first = np.array([0, 0, delay_chips + _START_CHIPS[tap], doppler_hz, *cosines])
        return self.grow(first, paths, most)

    def _next_path(self, fit: PathFit | None) -> tuple[np.ndarray, float]:
        """In a stream, other codes keep making faint candidates. A bare fit turns them away."""
        start, power = super()._next_path(fit)
        least = self.threshold(self.false_alarm)
        if fit and self.model.is_tracking and self._is_candidate(power, least):
            trial = self.model.fit(np.vstack([fit.parameters, start]))
            if not exceeds_share(trial, -1, LEAST_POWER_SHARE):
                return start, 0.0
        return start, power

    def _correlate(self, fit: PathFit | None) -> tuple[np.ndarray, np.ndarray]:
        assert fit
        delay_chips, doppler_hz = fit.parameters[0, DELAY:DIRECTION]
        delays_chips, shifts_hz = delay_chips + _ECHO_CHIPS, self._doppler_grid()
        correlations, times_s = self.model.correlate(delays_chips, doppler_hz, fit)
        cells = _phasors(shifts_hz, times_s) @ (_ECHO_WEIGHTS * correlations).reshape(
            len(times_s), -1
        )
        replicas = np.dstack(np.meshgrid(delays_chips, doppler_hz + shifts_hz)).reshape(-1, 2)
        return cells.reshape(len(replicas), -1), replicas

    def _doppler_error_hz(self, prompts: np.ndarray, times_s: np.ndarray) -> float:
        """The f that maximizes |sum_k prompt_k^2 exp(-4j pi f t_k)|. Squaring removes the bits."""
        signal = self.model.signal
        reach_hz = 1 / (4 * signal.period_s)  # the most that squared correlations tell apart
        trials_hz = np.linspace(-reach_hz, reach_hz, 4 * len(prompts) + 1)
        error_hz = trials_hz[np.abs(_phasors(2 * trials_hz, times_s) @ prompts**2).argmax()]
        if len(prompts) < _PERIODS_TO_SEE_ALIAS or signal.periods_per_bit == 1:
            return float(error_hz) if len(prompts) > 2 else 0.0
        steady = prompts * _phasors(np.array([error_hz]), times_s)[0]
        if np.vdot(steady[:-1], steady[1:]).real < 0:  # data bits do not change in every period
            error_hz -= math.copysign(2 * reach_hz, error_hz)
        return float(error_hz)


def initial_estimate(acquisition: Any, signal: Signal) -> tuple[int, float, float]:
    """The PRN, delay and Doppler shift of an acquisition."""
    if not all(hasattr(acquisition, name) for name in ("prn", "delay_chips", "doppler_hz")):
        raise ValueError(
            f"expected one Acquisition, such as gnss.acquire(...)[0], not {acquisition!r:.200}"
        )
    limit = gps_checks.MAX_DOPPLER_HZ
    return (
        gps_checks.prn(acquisition.prn, signal),
        checks.finite("delay_chips", acquisition.delay_chips) % signal.code_length,
        gps_checks.within("doppler_hz", acquisition.doppler_hz, -limit, limit),
    )


def spatial_signature(model: SatelliteModel, delay_chips: float, doppler_hz: float) -> np.ndarray:
    """A satellite's pattern over the antennas, at unit length, whatever their gains."""
    patterns = _spatial_signatures(
        model, model.correlate(delay_chips + _START_CHIPS, doppler_hz)[0]
    )
    sizes = np.linalg.norm(patterns, axis=1)
    return patterns[sizes.argmax()] * (model.gains != 0) / sizes.max()


def _spatial_signatures(model: SatelliteModel, correlations: np.ndarray) -> np.ndarray:
    """At each delay, the principal singular vector of the (period, antenna) correlations."""
    rows = correlations.transpose(1, 0, 2) * (model.gains != 0)
    _, sizes, patterns = np.linalg.svd(rows, full_matrices=False)
    return sizes[:, :1] * patterns[:, 0]


def _phasors(frequencies_hz: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    return np.exp(-2j * np.pi * frequencies_hz[:, None] * times_s)
