"""The weight that the likelihood gives each level of an ADC when the signal is below the noise."""

import math

import numpy as np

from ...core.likelihood import cell_mean
from ...core.quantizer_design import gaussian_thresholds
from ..signal.definition import Signal

_HERMITE_TERMS = 48
_CORRELATED_SAMPLES = 1 << 16  # enough to measure the noise's correlation to 0.4%
_NO_LOSS = 0.999


class LevelWeights:
    """The scores of an ADC with `size` cells, from the cells of some samples' rails.

    The score is the log-likelihood's slope in the signal. Near zero signal it is the noise's mean
    within the cell [a, b): (phi(a) - phi(b)) / (Phi(b) - Phi(a)), the locally optimum detector
    (Kassam, Signal Detection in Non-Gaussian Noise, 1988). The cells' edges come from
    how often each occurs, so the weights follow the receiver's gain and a comparator's offset.
    """

    def __init__(self, cells: np.ndarray, size: int) -> None:
        counts = np.bincount(cells + 1, minlength=size + 1)[1:] + 1 / size  # leave no cell empty
        shares = counts / counts.sum()
        self._thresholds = gaussian_thresholds(shares)
        self._means = cell_mean(
            np.append(-np.inf, self._thresholds), np.append(self._thresholds, np.inf)
        )
        self._efficiency = float(shares @ self._means**2)
        self.weights = np.append(self._means, np.nan).astype(np.float32)  # cell -1 is no level

    def loss_db(
        self, weighted: np.ndarray, sample_rate: float, if_hz: float, signal: Signal
    ) -> float:
        """What the ADC takes from the C/N0, given some of its weighted samples.

        In white noise that is the efficiency rho. Oversampled noise loses less, because some of
        the distortion falls outside the code's band. The signal's power is scaled by rho^2, and
        the noise in a prompt is the autocorrelation summed under that of the code; the
        autocorrelation before the ADC follows from the one after it.
        """
        samples = weighted[:_CORRELATED_SAMPLES] - weighted[:_CORRELATED_SAMPLES].mean()
        energy = np.vdot(samples, samples).real
        if self._efficiency > _NO_LOSS or not energy:
            return 0.0
        lags = np.arange(1, math.ceil(sample_rate / signal.chip_rate_hz))
        after = np.array([np.vdot(samples[:-lag], samples[lag:]) for lag in lags]) / energy
        grid = np.linspace(-1, 1, 201)
        curve = self._output_correlation(grid)
        before = np.interp(after.real, curve, grid) + 1j * np.interp(after.imag, curve, grid)
        knots = np.arange(signal.subchips + 1)
        corners = (-1) ** knots * (1 - knots / signal.subchips)  # for BPSK, a triangle's
        code = np.interp(lags * signal.main_lobe_hz / sample_rate, knots, corners)
        kernel = 2 * code * np.exp(-2j * np.pi * if_hz / sample_rate * lags)
        noise_before, noise_after = (max(1 + (r @ kernel).real, 0.01) for r in (before, after))
        return 10 * math.log10(noise_after / (self._efficiency * noise_before))

    def _output_correlation(self, correlation: np.ndarray) -> np.ndarray:
        """The correlation of two scores whose Gaussian inputs have this one (Mehler's series)."""
        t = self._thresholds
        steps = np.diff(self._means) * np.exp(-t * t / 2) / math.sqrt(2 * math.pi)
        older, hermite = np.zeros_like(t), np.ones_like(t)  # normalised, of order n - 2 and n - 1
        total = np.zeros_like(correlation)
        for n in range(1, _HERMITE_TERMS):
            total += (steps @ hermite) ** 2 / n * correlation**n
            older, hermite = hermite, (t * hermite - math.sqrt(n - 1) * older) / math.sqrt(n)
        return total / self._efficiency
