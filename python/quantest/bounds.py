"""Fisher information and Cramer-Rao bounds."""

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._information import batches, rail_information, variances
from .estimators.pilots import as_pilots
from .quantizer import Quantizer, check_quantizer


def channel_crb(
    channel: ArrayLike, pilots: ArrayLike, quantizer: Quantizer | None, noise_std: float
) -> np.ndarray:
    """The least E|error|^2 of an unbiased estimate of each coefficient, (..., rx, tx).

    Each antenna has the information J = sum_i w(h x_i) x_i x_i' / s^2, where s is the noise on a
    rail and w(f) = sum_k P_k E[noise / s | cell k]^2 is the share that the ADC keeps of a signal
    f. ``quantizer=None`` is the unquantized bound. The link is complex if the channel or the
    pilots are. Where the signal is so far from every threshold that J is singular to double
    precision, the bound is infinite.

    >>> channel_crb([[0.0]], np.ones(100), Quantizer([0]), 1.0).round(5).tolist()  # pi / 200
    [[0.01571]]
    """
    pilots = as_pilots(pilots)
    channel = np.atleast_2d(_checks.finite_array("channel", channel))
    num_tx = len(pilots)
    if channel.shape[-1] != num_tx:
        raise ValueError(
            f"channel must have the shape (..., rx, {num_tx}) to go with {num_tx} rows of pilots, "
            f"not {channel.shape}"
        )
    if quantizer is not None:
        check_quantizer(quantizer)
    rail_std = _checks.positive("noise_std", noise_std)

    design, repeats = _distinct_columns(pilots)
    rows = channel.reshape(-1, num_tx)
    if np.iscomplexobj(channel) or np.iscomplexobj(pilots):
        design = np.block([[design.real, design.imag], [-design.imag, design.real]])
        rows, repeats = np.hstack([rows.real, rows.imag]), np.tile(repeats, 2)
        rail_std /= np.sqrt(2)
    if np.isinf(variances(design @ design.T)).any():
        raise ValueError(
            "the information matrix is singular, because the rows of the pilots are linearly "
            "dependent: use longer or different pilots"
        )

    bound = np.empty(rows.shape)
    for part in batches(len(rows), design.size):
        kept = rail_information(quantizer, rows[part] @ design, rail_std)[..., 0, 0]
        bound[part] = variances((design * (repeats * kept)[:, None]) @ design.T)
    rails = rows.shape[1] // num_tx
    return rail_std**2 * bound.reshape(-1, rails, num_tx).sum(1).reshape(channel.shape)


def _distinct_columns(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct columns and how often each occurs."""
    columns = np.ascontiguousarray(matrix.T)
    keys = columns.view(f"V{columns[0].nbytes}").ravel()
    _, first, repeats = np.unique(keys, return_index=True, return_counts=True)
    return matrix[:, first], repeats
