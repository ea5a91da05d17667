"""A quantity whose rate wanders, by how much nobody knows.

A Kalman filter for the integrated random walk runs for each guess of the noise, and the guesses
are weighted by how well they have predicted (Magill, IEEE Trans. Automatic Control 10, 1965).
"""

from dataclasses import dataclass, replace

import numpy as np

_MEMORY = 0.98  # of the weights, at each measurement


@dataclass(frozen=True)
class Trend:
    """`mean` is (guess, axis, 2), a value and its rate at `time_s`.

    Each guess has a `wander`, the variance that the rate gains in a second, and a `jitter`, a
    variance that each value has of its own.
    """

    wander: np.ndarray
    jitter: np.ndarray
    time_s: float
    mean: np.ndarray
    covariance: np.ndarray
    log_weight: np.ndarray

    @classmethod
    def start(
        cls,
        guesses: np.ndarray,
        time_s: float,
        value: np.ndarray,
        variance: np.ndarray,
        rate_std: float,
    ) -> "Trend":
        """From the first measurement. `guesses` has rows of wander and jitter."""
        wander, jitter = guesses.T[:, :, None]
        mean = np.zeros((len(guesses), value.size, 2))
        covariance = np.zeros((*mean.shape, 2))
        mean[..., 0] = value
        covariance[..., 0, 0], covariance[..., 1, 1] = variance + jitter, rate_std**2
        return cls(wander, jitter, time_s, mean, covariance, np.zeros(len(guesses)))

    def at(self, time_s: float) -> "Trend":
        """The prediction, forward or back."""
        t = time_s - self.time_s
        move = np.array([[1, t], [0, 1]])
        noise = abs(t) * np.array([[t * t / 3, t / 2], [t / 2, 1]])
        covariance = move @ self.covariance @ move.T + self.wander[..., None, None] * noise
        return replace(self, time_s=time_s, mean=self.mean @ move.T, covariance=covariance)

    def surprise(self, value: np.ndarray, variance: np.ndarray) -> float:
        """A measurement's chi-square, under the guess that explains it best."""
        total = abs(self.covariance[..., 0, 0]) + self.jitter + variance
        return float(((value - self.mean[..., 0]) ** 2 / total).sum(axis=1).min())

    def measured(self, value: np.ndarray, variance: np.ndarray) -> "Trend":
        cross, error = self.covariance[..., 0], value - self.mean[..., 0]
        noise = self.jitter + variance
        total = abs(cross[..., 0]) + noise
        gain = cross / total[..., None]
        covariance = self.covariance - gain[..., None] * cross[..., None, :]
        # After a long gap, that difference would lose all the digits of the value's variance.
        covariance[..., 0, :] = covariance[..., 0] = gain * noise[..., None]
        log_density = -(error**2 / total + np.log(total)).sum(axis=1) / 2
        return replace(
            self,
            mean=self.mean + gain * error[..., None],
            covariance=covariance,
            log_weight=_MEMORY * self.log_weight + log_density,
        )

    def joined(self, other: "Trend") -> "Trend":
        """With another estimate for the same time, from other measurements."""
        gain = self.covariance @ np.linalg.pinv(self.covariance + other.covariance, hermitian=True)
        mean = self.mean + (gain @ (other.mean - self.mean)[..., None])[..., 0]
        return replace(self, mean=mean, covariance=gain @ other.covariance)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of the value and the rate, each (2, axis), over the guesses."""
        weight = np.exp(self.log_weight - self.log_weight.max())
        mean = np.average(self.mean, 0, weight)
        variance = abs(self.covariance.diagonal(axis1=2, axis2=3)) + (self.mean - mean) ** 2
        variance[..., 0] += self.jitter
        return mean.T, np.average(variance, 0, weight).T
