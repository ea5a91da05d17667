"""Complex samples seen as the two real rails that an ADC quantizes."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .checks import numeric_array

_SAMPLE_TYPES = frozenset(map(np.dtype, "fdFD"))


def as_samples(name: str, values: ArrayLike) -> np.ndarray:
    """A C-ordered float or complex array, in single precision where that holds the values."""
    if type(values) is np.ndarray and values.dtype in _SAMPLE_TYPES:
        return np.asarray(values, order="C")
    array = numeric_array(name, values)
    single = np.can_cast(array.dtype, np.complex64)
    if np.iscomplexobj(array):
        return np.asarray(array, np.complex64 if single else np.complex128, order="C")
    return np.asarray(array, np.float32 if single else np.float64, order="C")


def rails(samples: np.ndarray) -> np.ndarray:
    """A real view of C-ordered samples: the last axis runs I, Q, I, Q if they are complex."""
    return (samples if samples.ndim else samples.reshape(1)).view(samples.real.dtype)


def power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2
