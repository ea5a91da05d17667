"""Argument checks whose messages name the argument and what it should be."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def finite(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite real number, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if finite(name, value) <= 0:
        raise ValueError(f"{name} must be above zero, not {value!r}")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    if finite(name, value) < 0:
        raise ValueError(f"{name} must be zero or more, not {value!r}")
    return float(value)


def integer(name: str, value: Any, least: int, most: int) -> int:
    """A whole number in range. Whole floats pass, because GRC's sliders deliver them."""
    if not isinstance(value, numbers.Real) or not least <= float(value) <= most or value % 1:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(float(value))


def numeric_array(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array: its rows differ in length") from None
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold numbers, not values of type {array.dtype}")
    return array


def finite_array(name: str, values: ArrayLike) -> np.ndarray:
    array = numeric_array(name, values)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite: remove the NaN or infinity")
    return array


def real_array(name: str, values: ArrayLike) -> np.ndarray:
    """A finite, real float64 copy."""
    array = finite_array(name, values)
    if np.iscomplexobj(array):
        raise ValueError(f"{name} must be real, not complex")
    return array.astype(np.float64)


def seed(value: Any) -> int:
    if isinstance(value, numbers.Integral) and int(value) >= 0:
        return int(value)
    return integer("seed", value, 0, 2**53)
