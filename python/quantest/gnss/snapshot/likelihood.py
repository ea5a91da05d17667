"""The likelihood ratio of one satellite at one delay and Doppler shift, against noise alone.

The snapshot is cut where the sign may change, and z holds the correlations of the pieces, scaled
so that their noise adds up to unit power. With signs b and a Rayleigh amplitude of mean SNR r,

    ratio = mean over b and r of exp(|b . z|^2 r / (1 + r)) / (1 + r)

(Kay, Fundamentals of Statistical Signal Processing: Detection Theory, section 7.6). The SNRs
include 0, for a satellite that is hidden. So a weak one counts for what it is worth, and an absent
one costs little.
"""

from functools import cache
from itertools import product

import numpy as np

from ...core.rails import power
from ..signal.definition import Signal

# Over the whole snapshot. In 12 ms, 100 is 39 dB-Hz.
_SNRS = np.array([0.0, 3, 10, 30, 100, 300])
_SNR_PRIOR = np.array([0.25, 0.15, 0.2, 0.2, 0.15, 0.05])
_POWERS = np.append(np.arange(0, 64, 0.5), 2.0 ** np.arange(6, 18))
TYPICAL_NOISE_RATIO = 0.5  # its mean is 1, but half of that comes from rare peaks


def log_sum_exp(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """SciPy's is slow to import."""
    top = values.max(axis, keepdims=True)
    return np.log(np.exp(values - top).sum(axis)) + top.squeeze(axis)


_LOG_RATIOS = log_sum_exp(
    np.outer(_POWERS, _SNRS / (1 + _SNRS)) + np.log(_SNR_PRIOR / (1 + _SNRS)), axis=1
)


def log_ratio(signal: Signal, correlations: np.ndarray) -> np.ndarray:
    """For each cell of `correlations`, which is (component, code period, cell)."""
    signs, log_prior = _sign_patterns(signal, correlations.shape[1])
    powers = power(signs @ correlations.reshape(signs.shape[1], -1))
    return log_sum_exp(np.interp(powers, _POWERS, _LOG_RATIOS) + log_prior[:, None], axis=0)


@cache
def _sign_patterns(signal: Signal, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """The matched weights (pattern, component and period), and each pattern's log-probability."""
    amplitudes = np.repeat([amplitude for _, amplitude in signal.components], periods)
    if signal.periods_per_bit == 1:
        signs = np.array([(1, *rest) for rest in product((1, -1), repeat=amplitudes.size - 1)])
        prior = np.full(len(signs), 1 / len(signs))
    else:  # at most one data bit ends, and the sign changes at half of those ends
        signs = 2 * np.tri(periods) - 1
        prior = np.full(periods, 0.5 / signal.periods_per_bit)
        prior[-1] = 1 - prior[:-1].sum()
    return (signs * amplitudes.conj()).astype(np.complex64), np.log(prior)
