"""The model of blind estimation: a gain times an unknown real symbol, plus noise."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..information import variances
from ..quantizer import Quantizer
from .mixture import Mixture, as_alphabet

MAX_POINTS = 64
BPSK = (-1.0, 1.0)


class Constellation:
    """Real symbols and their probabilities."""

    def __init__(self, points: ArrayLike, probabilities: ArrayLike | None) -> None:
        symbols, log_prior = as_alphabet("constellation", points, probabilities)
        if symbols.ndim != 1 or np.iscomplexobj(symbols) or symbols.size > MAX_POINTS:
            raise ValueError(
                f"constellation must be a list of up to {MAX_POINTS} real symbols; for QAM, give "
                "the levels of one rail"
            )
        if log_prior.shape[1] != 1:
            raise ValueError("probabilities must be one list, with a value for each symbol")
        order = [k for k in np.argsort(symbols) if log_prior[k, 0] > -np.inf]
        self.points, self._log_prior = symbols[order].astype(float), log_prior[order]
        self.rms = float(np.sqrt(self.points**2 @ np.exp(self._log_prior[:, 0])))
        if not self.rms:
            raise ValueError("constellation must hold a symbol other than zero")
        self.symmetric = np.allclose(
            self.points, -self.points[::-1], atol=1e-9 * self.rms
        ) and np.allclose(self._log_prior, self._log_prior[::-1])

    def check_determined(self, quantizer: Quantizer, noise_known: bool) -> None:
        """Each threshold gives one equation; a symmetric signal makes t and -t give the same."""
        equations = quantizer.thresholds.size
        if self.symmetric:
            distances = np.sort(np.abs(quantizer.thresholds))
            equations = np.count_nonzero(np.diff(distances, prepend=0) > 1e-6 * distances[-1])
        if not equations:
            raise ValueError(
                "the information matrix is singular: 1 bit with a zero threshold says nothing "
                "about the size of unknown symbols. Use 3 bits, 2 bits with a known noise_std, or "
                "pilots with estimate_onebit"
            )
        if equations == 1 and not noise_known:
            raise ValueError(
                "the information matrix is singular: this quantizer leaves one free probability "
                "for two unknowns, the gain and the noise. Use 3 bits, 2 bits with asymmetric "
                "thresholds, or a known noise_std"
            )

    def mixture(
        self, lower: np.ndarray, upper: np.ndarray, gain: np.ndarray, noise_std: np.ndarray
    ) -> Mixture:
        """One sample in each cell, for each gain and noise; the gain's unit is the noise."""
        points, noise = self.points[:, None, None], noise_std[..., None, None, None]
        signal = gain[..., None, None, None] * points
        slopes = np.broadcast_to(points, (1, *signal.shape))
        return Mixture((lower - signal) / noise, (upper - signal) / noise, slopes, self._log_prior)


def sample_bound(information: np.ndarray, noise_known: bool) -> np.ndarray:
    """The variances of gain and noise, (2, ...), from the information about both."""
    if noise_known:
        gain = variances(information[..., :1, :1])[..., 0]
        return np.stack([gain, np.zeros_like(gain)])
    return np.moveaxis(variances(information), -1, 0)
