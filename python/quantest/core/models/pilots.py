"""Pilot sequences, and the pilots of a multipath channel."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import checks

MAX_COEFFICIENTS = 512  # for one receive antenna: transmitters times taps
MAX_PILOT_VALUES = 1 << 25  # coefficients times pilot length
KINDS = ("qpsk", "bpsk", "hadamard", "zadoff-chu")


def make_pilots(kind: str, num_tx: int, length: int, seed: int = 0) -> np.ndarray:
    """Unit-power pilots, (num_tx, length).

    ``"qpsk"`` and ``"bpsk"`` are random from the seed. With coarse ADCs they are the best choice,
    because they show the channel from many sides. ``"hadamard"`` and ``"zadoff-chu"`` are exactly
    orthogonal; the latter, cyclic shifts of one sequence, stay nearly so under short delays.

    >>> make_pilots("hadamard", 2, 4).tolist()
    [[1.0, 1.0, 1.0, 1.0], [1.0, -1.0, 1.0, -1.0]]
    """
    num_tx = checks.integer("num_tx", num_tx, 1, MAX_COEFFICIENTS)
    length = checks.integer("length", length, 1, MAX_PILOT_VALUES // num_tx)
    rng = np.random.default_rng(checks.seed(seed))
    if kind == "qpsk":
        return (rng.choice([-1.0, 1.0], (num_tx, length, 2)) @ [1, 1j]) / np.sqrt(2)
    if kind == "bpsk":
        return rng.choice([-1.0, 1.0], (num_tx, length))
    if kind == "hadamard":
        return _hadamard(num_tx, length)
    if kind == "zadoff-chu":
        return _zadoff_chu(num_tx, length)
    raise ValueError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")


def delay_pilots(pilots: ArrayLike, taps: int) -> np.ndarray:
    """The pilots of a channel with this many taps, (tx * taps, n), with silence before them.

    Row ``t * taps + k`` is transmitter t delayed by k samples, so an estimated channel reshapes
    to (..., rx, tx, taps). Leading axes of the pilots are kept.

    >>> delay_pilots([[1, 2, 3]], 2).tolist()
    [[1.0, 2.0, 3.0], [0.0, 1.0, 2.0]]
    """
    pilots = as_pilots(pilots, batched=True)
    *batch, num_tx, length = pilots.shape
    taps = checks.integer("taps", taps, 1, length)
    _check_size(num_tx * taps, length)
    delayed = np.zeros((*batch, num_tx, taps, length), pilots.dtype)
    for delay in range(taps):
        delayed[..., delay, delay:] = pilots[..., : length - delay]
    return delayed.reshape(*batch, num_tx * taps, length)


def count_taps(pilots: np.ndarray) -> int:
    """The taps for which these rows are delayed copies, as `delay_pilots` makes them.

    >>> count_taps(delay_pilots(make_pilots("qpsk", 2, 16), 3))
    3
    """
    is_delayed = np.isclose(pilots[1:, 1:], pilots[:-1, :-1], 1e-6, 0).all(1) & (
        pilots.shape[1] > 1
    )
    return math.gcd(len(pilots), *(np.flatnonzero(~is_delayed) + 1).tolist())


def as_pilots(pilots: ArrayLike, batched: bool = False) -> np.ndarray:
    """A checked copy in double precision, (tx, n); a flat sequence is one transmitter.

    If `batched`, they may have leading axes.
    """
    array = np.atleast_2d(checks.numeric_array("pilots", pilots))
    if (array.ndim != 2 and not batched) or not array.size:
        raise ValueError(f"pilots must have the shape (transmitters, samples), not {array.shape}")
    _check_size(*array.shape[-2:])
    array = checks.finite_array("pilots", array)
    return array.astype(np.complex128 if np.iscomplexobj(array) else np.float64)


def _check_size(coefficients: int, length: int) -> None:
    if coefficients > MAX_COEFFICIENTS or coefficients * length > MAX_PILOT_VALUES:
        raise ValueError(
            f"pilots of shape ({coefficients}, {length}) pass the limit of {MAX_COEFFICIENTS} rows "
            f"and {MAX_PILOT_VALUES:,} values: give a row to each transmitter, or use fewer"
        )


def _hadamard(num_tx: int, length: int) -> np.ndarray:
    from scipy.linalg import hadamard  # slow to import

    order = 1 << (num_tx - 1).bit_length()
    if length % order:
        raise ValueError(
            f"Hadamard pilots for {num_tx} transmitters need a multiple of {order} samples"
        )
    return np.tile(hadamard(order, float)[:num_tx], length // order)


def _zadoff_chu(num_tx: int, length: int) -> np.ndarray:
    if length < num_tx:
        raise ValueError(
            f"Zadoff-Chu pilots for {num_tx} transmitters need as many samples or more"
        )
    # A root far from 1 spreads the chirp, so that a frequency offset does not look like one tap.
    root = next(r for r in range(max(1, length // 3), length + 1) if math.gcd(r, length) == 1)
    index = np.arange(length)
    half_turns = (index * (index + length % 2) % (2 * length)) * root % (2 * length)
    sequence = np.exp(-1j * np.pi * half_turns / length)
    return np.stack([np.roll(sequence, tx * (length // num_tx)) for tx in range(num_tx)])
