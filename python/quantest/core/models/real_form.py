"""A linear channel model as the real regression that the ADC's rails see.

A complex coefficient becomes two real ones, (Re, Im), and a complex sample two observations,
(I, Q), in the order in which NumPy stores them.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import checks

MAX_COUPLED = 1024  # coefficients under one full covariance
_SINGULAR = 1e-10  # relative eigenvalue


def real_matrix(matrix: np.ndarray) -> np.ndarray:
    """The real matrix that acts on (Re, Im) pairs as this one acts on complex numbers."""
    *batch, rows, columns = matrix.shape
    real = np.empty((*batch, 2 * rows, 2 * columns))
    real[..., ::2, ::2] = real[..., 1::2, 1::2] = matrix.real
    real[..., 1::2, ::2], real[..., ::2, 1::2] = matrix.imag, -matrix.imag
    return real


def regressors(pilots: np.ndarray, is_complex: bool) -> np.ndarray:
    """(observations, real coefficients) for one receive antenna."""
    return real_matrix(pilots.T) if is_complex else np.ascontiguousarray(pilots.T)


def has_full_rank(pilots: np.ndarray) -> bool:
    gram = pilots @ pilots.conj().T
    norms = np.sqrt(gram.diagonal().real)
    return bool(norms.all() and np.linalg.eigvalsh(gram / np.outer(norms, norms))[0] > _SINGULAR)


def prior_covariance(prior: ArrayLike, num_rx: int, num_tx: int, is_complex: bool) -> np.ndarray:
    """The covariance of one antenna's real coefficients or, if it couples them, of all in turn."""
    given = checks.finite_array("prior", prior)
    coupled = num_rx * num_tx
    if np.iscomplexobj(given) and given.imag.any() and not (is_complex and given.ndim == 2):
        raise ValueError("a variance, and any prior of a real channel, must be real")
    if given.shape in ((), (num_tx,)):
        if (given.real <= 0).any():
            raise ValueError("a prior variance must be above zero; pass prior=None for no prior")
        return np.diag(np.repeat(np.broadcast_to(given.real, num_tx), 1 + is_complex)) / (
            1 + is_complex
        )
    if given.shape == (num_tx, num_tx):
        covariance = given
    elif given.shape == (coupled, coupled):
        if coupled > MAX_COUPLED:
            raise ValueError(
                f"a full covariance may couple {MAX_COUPLED} coefficients, not {coupled}: "
                f"give a ({num_tx}, {num_tx}) transmit covariance instead"
            )
        by_row = np.arange(coupled).reshape(num_tx, num_rx).T.ravel()  # vec stacks the columns
        covariance = given[np.ix_(by_row, by_row)]
    else:
        raise ValueError(
            f"prior must be None, a variance, {num_tx} variances, a ({num_tx}, {num_tx}) transmit "
            f"covariance or the ({coupled}, {coupled}) covariance of vec(H), not of shape "
            f"{given.shape}"
        )
    covariance = _invertible(covariance.astype(np.complex128))
    return real_matrix(covariance) / 2 if is_complex else covariance.real


def covariance_modes(covariance: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The rising eigenvalues of a checked covariance, and their vectors."""
    values, vectors = np.linalg.eigh(covariance.astype(np.result_type(covariance, float)))
    rounding = 1e-6 * values[-1]
    if (
        rounding <= 0
        or values[0] < -rounding
        or not np.allclose(covariance, covariance.conj().T, 0, rounding)
    ):
        raise ValueError(f"{name} must be Hermitian, positive semidefinite and not zero")
    return values, vectors


def _invertible(covariance: np.ndarray) -> np.ndarray:
    """Gives the null space of a low-rank covariance a negligible variance."""
    values, vectors = covariance_modes(covariance, "a prior covariance")
    return (vectors * np.maximum(values, _SINGULAR * values[-1])) @ vectors.conj().T
