"""Constellations whose points are labelled by bits."""

from functools import cached_property
from typing import Any

import numpy as np

from ...core import checks

MAX_BITS_PER_SYMBOL = 10


class Constellation:
    """From a list of points, indexed by their label, or one of GNU Radio's constellation objects.

    An object's points get the labels that its own soft decisions give them.

    Attributes:
        points: complex64, indexed by label.
        rms: The root of their mean power.
    """

    def __init__(self, constellation: Any) -> None:
        is_object = callable(getattr(constellation, "points", None))
        points = checks.finite_array(
            "constellation", _labelled_points(constellation) if is_object else constellation
        )
        self.bits_per_symbol = points.size.bit_length() - 1
        if points.shape not in [(2**bits,) for bits in range(1, MAX_BITS_PER_SYMBOL + 1)]:
            raise ValueError(
                f"constellation must be a list of 2, 4, 8 and so on up to {2**MAX_BITS_PER_SYMBOL} "
                f"points, indexed by their label, not of shape {points.shape}"
            )
        self._given, self.points = points.astype(complex), points.astype(np.complex64)
        if np.unique(self.points).size < points.size:
            raise ValueError("constellation holds a point twice: each label needs its own")
        self.rms = float(np.sqrt(np.mean(np.abs(points) ** 2)))

    @cached_property
    def symmetry_angle(self) -> float:
        """The least rotation, in radians, that maps the points onto themselves."""
        outer = self.points[np.abs(self.points).argmax()]
        for angle in np.unique(np.angle(self.points / outer).round(5) % (2 * np.pi)):
            distances = np.abs(self.points[:, None] * np.exp(1j * angle) - self.points)
            if angle > 1e-4 and distances.min(1).max() < 1e-3 * self.rms:
                return float(angle)
        return 2 * np.pi

    @cached_property
    def least_distance(self) -> float:
        distances = np.abs(self.points[:, None] - self.points)
        return float(distances[distances > 0].min())

    @cached_property
    def phase_margin(self) -> float:
        """About the rotation, in radians, that takes a point halfway to its nearest neighbour."""
        return self.least_distance / float(2 * np.abs(self.points).max())

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        """The points, exactly as they were given, for bits of shape (..., bits_per_symbol)."""
        labels = np.zeros(bits.shape[:-1], np.intp)
        for column in np.moveaxis(bits, -1, 0):
            labels += labels + column
        return self._given[labels]


def square_qam(bits_per_symbol: int) -> np.ndarray:
    """Gray-coded QAM of unit power, by label. The high bits select I, and the low bits Q."""
    index = np.arange(2 ** (bits_per_symbol // 2))
    rail = (2 * index - index[-1])[np.argsort(index ^ index >> 1)]
    return np.add.outer(rail, 1j * rail).ravel() / np.sqrt(2 * np.mean(rail**2))


NAMED = {
    "bpsk": np.array([-1.0, 1.0]),
    "qpsk": square_qam(2),
    "8psk": np.exp(2j * np.pi * np.array([0, 1, 3, 2, 7, 6, 4, 5]) / 8),
    **{f"{2**bits}qam": square_qam(bits) for bits in (4, 6, 8)},
}


def _labelled_points(constellation: Any) -> np.ndarray:
    if constellation.dimensionality() != 1:
        raise ValueError("constellation must have a dimensionality of 1: one point to a symbol")
    points = np.array(constellation.points())
    if constellation.apply_pre_diff_code():
        return points[np.argsort(constellation.pre_diff_code())]
    return points
