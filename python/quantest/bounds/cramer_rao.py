"""Fisher information and Cramer-Rao bounds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.cells import check_dither
from ..core.information import (
    FINE_CELLS,
    batches,
    check_noise,
    distinct_columns,
    kept_share,
    mean_kept_share,
    variances,
)
from ..core.models import real_form
from ..core.models.constellation import BPSK, Constellation, sample_bound
from ..core.models.pilots import as_pilots
from ..core.models.prior import real_covariance
from ..core.models.signal_model import Function, Model
from ..core.quantizer import (
    Quantizer,
    Quantizers,
    cell_edges,
    check_quantizer,
    check_quantizers,
    each_quantizer,
)
from .model_information import model_information, normal_draws

_PRIOR_DRAWS = 256


def channel_crb(
    channel: ArrayLike,
    pilots: ArrayLike,
    quantizer: Quantizers,
    noise_std: float,
    *,
    prior: ArrayLike | None = None,
    low_snr: bool = False,
    dither: ArrayLike | None = None,
) -> np.ndarray:
    """The least E|error|^2 of an unbiased estimate of each coefficient, (..., rx, tx).

    Each antenna has the information J = sum_i w(h x_i) x_i x_i' / s^2, where s is the noise on a
    rail and w(f) = sum_k P_k E[noise / s | cell k]^2 is the share that the ADC keeps of a signal
    f. The link is complex if the channel or the pilots are. Where the signal is so far from every
    threshold that J is singular to double precision, the bound is infinite.

    Args:
        channel: (..., rx, tx).
        pilots: (tx, n).
        quantizer: The ADC, a list with one for each antenna, or None for the unquantized bound.
        noise_std: The RMS noise.
        prior: As in `estimate_channel`. Gives the Bayesian bound (E[J] + prior^-1)^-1 on the mean
            error of any estimator; `channel` then supplies only its shape and its type.
        low_snr: Take w(0), the quantizer's efficiency, for every w.
        dither: A known signal that is added ahead of the ADC, (n,) or (rx, n).

    >>> channel_crb([[0.0]], np.ones(100), Quantizer([0]), 1.0).round(5).tolist()  # pi / 200
    [[0.01571]]
    """
    pilots = as_pilots(pilots)
    channel = np.atleast_2d(checks.finite_array("channel", channel))
    num_rx, num_tx = channel.shape[-2], len(pilots)
    if channel.shape[-1] != num_tx or not num_rx:
        raise ValueError(
            f"channel must have the shape (..., rx, {num_tx}) to go with {num_tx} rows of pilots, "
            f"not {channel.shape}"
        )
    is_complex = any(np.iscomplexobj(x) for x in (channel, pilots, dither) if x is not None)
    rails, adcs = 1 + is_complex, each_quantizer(check_quantizers(quantizer, num_rx), num_rx)
    rail_std = min(check_noise(noise_std, adc) for adc in set(adcs)) / np.sqrt(rails)
    dither = check_dither(dither, num_rx, pilots.shape[1], is_complex)
    first, index = distinct_columns(pilots if dither is None else np.r_[pilots, dither])
    design = real_form.regressors(pilots[:, first], is_complex)
    shifts = np.zeros((num_rx, 1)) if dither is None else dither.take(first, 1).view(float)
    weighted = design.T * np.repeat(np.bincount(index), rails) / rail_std**2
    signal = 0.0 if low_snr else 1.0

    if prior is not None:
        covariance = real_form.prior_covariance(prior, num_rx, num_tx, is_complex)
        information, size = np.linalg.inv(covariance), rails * num_tx
        if len(covariance) == size and (len(set(adcs)) > 1 or dither is not None):
            information = np.broadcast_to(information, (num_rx, size, size)).copy()
            blocks = [(block, covariance) for block in information]
        else:
            spans = (slice(k, k + size) for k in range(0, len(covariance), size))
            blocks = [(information[own, own], covariance[own, own]) for own in spans]
        for (block, own_covariance), adc, shift in zip(blocks, adcs, shifts, strict=False):
            signal_std = np.sqrt(((design @ own_covariance) * design).sum(1))
            efficiency = mean_kept_share(adc, signal * signal_std, rail_std, shift)
            block += (weighted * efficiency) @ design
        bound = variances(information).reshape(-1, num_tx, rails).sum(-1)
        return np.broadcast_to(bound, channel.shape).copy()

    if not real_form.has_full_rank(pilots[:, first]):
        raise ValueError(
            "the information matrix is singular, because the rows of the pilots are linearly "
            "dependent: use longer or different pilots, or give a prior"
        )
    rows = channel.astype(complex if is_complex else float, order="C").view(float)
    rows = rows.reshape(-1, num_rx, rails * num_tx)
    bound = np.empty(rows.shape)
    for antenna, (adc, shift) in enumerate(zip(adcs, shifts, strict=True)):
        for part in batches(len(rows), design.size):
            efficiency = kept_share(adc, signal * rows[part, antenna] @ design.T + shift, rail_std)
            bound[part, antenna] = variances((weighted * efficiency[:, None]) @ design)
    return bound.reshape(*channel.shape, rails).sum(-1)


def blind_crb(
    gain: ArrayLike,
    noise_std: ArrayLike,
    quantizer: Quantizer | None,
    n: int,
    *,
    constellation: ArrayLike = BPSK,
    probabilities: ArrayLike | None = None,
    noise_known: bool = False,
) -> np.ndarray:
    """The least variances of (gain, noise_std) from `n` real samples of unknown symbols, (2, ...).

    The information is n sum_k grad(P_k) grad(P_k)' / P_k over the cells, with the probabilities
    of `estimate_blind`. The gain and the noise broadcast, and ``quantizer=None`` is unquantized.
    A quantizer that cannot determine the unknowns is an error; at values that leave one open,
    such as zero gain, its bound is infinite.

    >>> np.sqrt(blind_crb(1.0, 0.5, Quantizer.uniform(3, 0.5), 1000)).round(4).tolist()
    [0.0169, 0.0156]
    """
    symbols = Constellation(constellation, probabilities)
    if quantizer is not None:
        symbols.check_determined(check_quantizer(quantizer), noise_known)
    n = checks.integer("n", n, 1, 2**53)
    gains, noises = np.broadcast_arrays(
        checks.real_array("gain", gain), checks.real_array("noise_std", noise_std)
    )
    bound = np.empty((2, *gains.shape))
    for at in np.ndindex(gains.shape):
        check_noise(float(noises[at]), quantizer)
        edges = (
            _fine_edges(gains[at] * symbols.points, noises[at])
            if quantizer is None
            else cell_edges(quantizer)
        )
        mixture = symbols.mixture(edges[:-1], edges[1:], gains[at], noises[at])
        information = mixture.score_covariance(n * np.exp(mixture.log_prob))
        bound[(slice(None), *at)] = noises[at] ** 2 * sample_bound(information, noise_known)
    return bound


@dataclass(frozen=True)
class FisherInformation:
    """An information matrix and the bound that follows from it.

    Attributes:
        matrix: Over theta flattened, with real and imaginary parts in turn if it is complex, and
            then `noise_std` if that is unknown.
        crb: The least E|error|^2 in the shape of theta; infinite where the matrix leaves it open.
        noise_crb: The same for `noise_std`; zero if that is known.
        singular: The matrix has no inverse: the samples cannot determine all the unknowns.
    """

    matrix: np.ndarray
    crb: Any
    noise_crb: float
    singular: bool


def fisher_information(
    model: Function,
    theta: ArrayLike,
    quantizer: Quantizer | None,
    noise_std: float,
    *,
    data: Any = None,
    alphabet: ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
    jacobian: Function | None = None,
    prior: ArrayLike | None = None,
    noise_known: bool = True,
    low_snr: bool = False,
) -> FisherInformation:
    """The covariance of the score of ``quantizer(model(x, theta) + noise)``.

    The model, `data`, `alphabet`, `probabilities` and `jacobian` are those of `estimate`; for n
    unknown symbols, pass ``data=np.full(n, np.nan)``. ``quantizer=None`` is unquantized.

    Args:
        prior: The variances or the covariance of a Gaussian about `theta`. Gives the Bayesian
            information: the mean over 256 draws from it, plus its inverse.
        noise_known: If false, the noise level is one more unknown.
        low_snr: Approximate the information as if the signal, though not its slope, were zero.

    >>> sent = np.ones(100)
    >>> j = fisher_information(lambda x, h: h * x, 0.0, Quantizer([0]), 1.0, data=sent)
    >>> round(j.matrix.item(), 3), round(float(j.crb), 5), j.singular  # 200 / pi
    (63.662, 0.01571, False)
    """
    check_noise(noise_std, quantizer)
    if low_snr and alphabet is not None:
        raise ValueError("the low-SNR approximation holds for known data only: drop low_snr")
    signal_model = Model(model, theta, data, alphabet, probabilities, jacobian)
    rail_std, count = signal_model.rail_std(noise_std), signal_model.start.size
    vectors, matrix = signal_model.start[None], np.zeros((count + 1, count + 1))
    if prior is not None:
        covariance = real_covariance(prior, signal_model)
        vectors = vectors + normal_draws(_PRIOR_DRAWS, count) @ np.linalg.cholesky(covariance).T
        matrix[:count, :count] = np.linalg.inv(covariance)
    for vector in vectors:
        information = model_information(signal_model, vector, quantizer, rail_std, low_snr)
        matrix += information / len(vectors)
    matrix[count] /= noise_std  # from the log of the noise to the noise
    matrix[:, count] /= noise_std
    if noise_known:
        matrix = matrix[:count, :count]
    bound = variances(matrix)
    return FisherInformation(
        matrix,
        signal_model.per_parameter(bound),
        float(bound[count:].sum()),
        bool(np.isinf(bound).any()),
    )


def best_snr_db(quantizer: Quantizer, gain: float = 1.0) -> float:
    """The SNR at which a real BPSK link of this gain is best estimated: stochastic resonance.

    It maximises the information gain^2 J = n SNR (w(gain) + w(-gain)) / 2 over the noise, with
    the w of `channel_crb`. With less noise, the samples stop leaving the signal's own cell. It is
    infinite if the gain lies on a threshold, and for a sign it does not depend on the gain.

    >>> round(best_snr_db(Quantizer([0])), 4)
    3.9458
    """
    from scipy.optimize import minimize_scalar  # slow to import

    check_quantizer(quantizer)
    signal = checks.positive("gain", gain) * np.array(BPSK)

    def loss(snr_db: float) -> float:
        snr = 10 ** (snr_db / 10)
        return -snr * kept_share(quantizer, signal, gain / np.sqrt(snr)).mean()

    gap = np.abs(quantizer.thresholds[:, None] - signal).min() / gain
    if gap < 1e-12:
        return np.inf
    # The nearest threshold resonates when it is about one and a half deviations from the signal.
    grid = np.arange(-20, 20, 0.5) - 20 * np.log10(gap)
    near = min(grid, key=loss)
    best = minimize_scalar(loss, bounds=(near - 0.5, near + 0.5), method="bounded")
    return float(best.x)


def _fine_edges(signals: np.ndarray, noise_std: float) -> np.ndarray:
    pitch = noise_std / FINE_CELLS
    lattice = np.rint(signals / pitch)[:, None] + np.arange(-8 * FINE_CELLS, 8 * FINE_CELLS + 1)
    return np.concatenate([[-np.inf], pitch * np.unique(lattice), [np.inf]])
