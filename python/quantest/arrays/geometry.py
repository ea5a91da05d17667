"""The directions that an array can tell apart.

A direction is held as its cosines along the array's principal axes: one for a line, two for a
plane, and all three for a solid. Phases are linear in these, even at the horizon.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from operator import mul

import numpy as np

from .antenna_array import as_array

# Spreads are the RMS, over the antennas, of a phase in radians.
_FLAT_SPREAD = 0.15  # a thinner axis is surveying error
_LEVEL_SPREAD = 0.06  # so are heights that differ by less: 1.8 mm at GPS L1
_THIN_SPREAD = 0.5  # a thinner solid cannot tell a wave from its mirror image
_GRID_SPREAD = 0.35  # between neighbours in a scan, which then loses 6% at most
_LOBE_SPREAD = 1.3  # from the peak of the main lobe to its foot
_MAX_GRID_VALUES = 1 << 24
_CANDIDATES = 6  # grid points that are refined
_EAST, _NORTH, _UP = np.eye(3)


class Geometry:
    """An array's principal axes, and a scan over the directions along them.

    Attributes:
        array: The `Array`.
        phases: (antenna, axis), the phase for a unit of each cosine, about the array's middle.
        spreads: The RMS of each column of `phases`.
        middle: The middle of the array, in radians from the origin.

    An array that is level within the errors of a survey is taken to be exactly so.
    """

    def __init__(self, array: object, is_surveyed: bool = True) -> None:
        self.array = as_array(array)
        radians = 2 * math.pi / self.array.wavelength_m * self.array.positions_m
        if is_surveyed:
            radians = levelled(radians, self.array.gains != 0)
        in_use = radians[self.array.gains != 0]
        self.middle = in_use.mean(axis=0)
        _, sizes, axes = np.linalg.svd((in_use - self.middle) / math.sqrt(len(in_use)))
        self.spreads = sizes[sizes > _FLAT_SPREAD]
        self._axes = axes[: self.spreads.size]
        self._normal = _front(axes[2] if len(self._axes) > 1 else _broadside(self._axes))
        self._basis = np.column_stack([*self._axes, self._normal]).tolist()
        self.phases = (radians - self.middle) @ self._axes.T

    @property
    def axes(self) -> int:
        return len(self._axes)

    @property
    def is_on_sphere(self) -> bool:
        """Whether the cosines have unit length."""
        return self.axes == 3

    def unit_vector(self, cosines: Sequence[float]) -> list[float]:
        """(east, north, up). Plain floats, which are quicker at this size."""
        length = math.hypot(*cosines)
        shares = [cosine / max(length, 1) for cosine in cosines]
        shares.append(math.sqrt(max(1 - length**2, 0)) * (not self.is_on_sphere))
        return [sum(map(mul, shares, row)) for row in self._basis]

    def cosines(self, unit_vectors: np.ndarray) -> np.ndarray:
        return unit_vectors @ self._axes.T

    def beams(self, cosines: np.ndarray) -> np.ndarray:
        """The conjugate steering vectors (..., antenna), without the gains."""
        angles = (cosines @ self.phases.T).astype(np.float32)
        return np.cos(angles) - 1j * np.sin(angles)

    def slope(self, cosines: np.ndarray, cosine_std: float) -> np.ndarray:
        """That of `unit_vector`, (3, axis), in cosines that are uncertain by `cosine_std`."""
        if self.is_on_sphere:
            return self._axes.T
        # At the rim the slope is infinite, but an error moves only by its square root.
        across = math.sqrt(max(1 - cosines @ cosines, cosine_std / 2, 1e-18))
        return self._axes.T - self._normal[:, None] * (cosines / across)

    @property
    def observable_angles(self) -> tuple[bool, bool]:
        """Whether the array measures azimuth, and whether it measures elevation."""
        if self.axes != 1:
            return self.axes > 1, self.axes > 1
        upright = bool(abs(self._axes[0, 2]) > 0.99)
        return not upright, upright

    @property
    def ambiguity(self) -> str:
        """What no signal can settle on an array of this shape, or nothing."""
        if not self.axes:
            return ""
        azimuth, elevation = (round(angle) for angle in angles_deg(self._normal.tolist()))
        side = "above it" if elevation > 45 else f"on its side toward azimuth {azimuth}"
        if self.axes == 1 and not self.observable_angles[0]:
            return "an upright line measures only elevation"
        if self.axes == 1:
            return f"a line measures only the angle from its axis: sources are put level, {side}"
        if self._is_flat:
            return f"a plane cannot tell one side from the other: sources are put {side}"
        return ""

    def mirror_images(self, unit_vector: Sequence[float]) -> list[list[float]]:
        """The direction on the other side of a line or a plane. A solid has none."""
        image = unit_vector - 2 * (self._normal @ unit_vector) * self._normal
        return [image.tolist()] if self._is_flat else []

    def share_a_lobe(self, cosines: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.linalg.norm((cosines - other) * self.spreads, axis=-1) < _LOBE_SPREAD

    def scan(
        self,
        signatures: np.ndarray,
        gains: np.ndarray,
        whitener: np.ndarray | None = None,
        avoid: np.ndarray | None = None,
        *,
        jointly: bool = False,
        refinements: int = 1,
    ) -> tuple[int, np.ndarray, float]:
        """The row s, cosines k and power at the peak of the Bartlett spectrum |a(k)^H s|^2.

        The steering vectors a pass through the whitener, if any, and have unit length. The main
        lobe around the cosines `avoid` is left out. `jointly` adds the powers of all rows, which
        for an orthonormal basis gives the MUSIC spectrum's peak. The first refinement looks five
        times closer than the grid, and each later one three times closer again.
        """
        gains = gains / np.linalg.norm(gains)
        if whitener is not None:
            signatures = signatures @ whitener.conj()
            mixing = (whitener * gains).conj().astype(np.complex64).T
        weighted = (signatures * gains.conj()).astype(np.complex64).T

        def amplitudes(beams: np.ndarray) -> np.ndarray:
            each = np.abs(beams @ weighted)
            if jointly:
                each = np.linalg.norm(each, axis=-1, keepdims=True)
            if whitener is not None:
                each /= np.linalg.norm(beams @ mixing, axis=-1, keepdims=True) + 1e-4
            return each

        points, beams = self._grid
        coarse = amplitudes(beams)
        if avoid is not None:
            coarse[self.share_a_lobe(points, avoid)] = 0
        peaks = coarse.max(axis=1)
        best = np.argsort(peaks)[-_CANDIDATES:]
        best = best[peaks[best] >= 0.9 * peaks[best[-1]]]
        if not peaks[best[-1]]:
            return 0, points[0], 0.0
        rows, points, each = coarse[best].argmax(axis=1), points[best], np.arange(best.size)
        for refinement in range(refinements):
            near = self._visible(points[:, None] + self._stencil / 3**refinement)
            fine = amplitudes(self.beams(near))[each, :, rows]
            points = near[each, fine.argmax(axis=1)]
        k = fine.max(axis=1).argmax()
        return int(rows[k]), points[k], float(fine[k].max()) ** 2

    def check_size(self) -> None:
        """Refuse an array whose sky is too large to search. `scan` would take a coarser grid."""
        if (points := self._grid_size()) * len(self.phases) > _MAX_GRID_VALUES:
            raise ValueError(
                f"the array is too wide to search: {len(self.phases)} antennas times "
                f"{points:,.0f} directions is over {_MAX_GRID_VALUES:,}. Use its inner antennas"
            )

    @property
    def _is_flat(self) -> bool:
        return self.axes < 3 or self.spreads[2] < _THIN_SPREAD

    def _grid_size(self) -> float:
        return np.prod(2 / self._fine_spacings()[:2]) * (math.pi if self.axes == 3 else 1)

    def _fine_spacings(self) -> np.ndarray:
        spacings = np.minimum(_GRID_SPREAD / self.spreads, 0.2)
        return np.full(3, spacings[0]) if self.axes == 3 else spacings

    def _spacings(self) -> np.ndarray:
        excess = max(self._grid_size() * len(self.phases) / _MAX_GRID_VALUES, 1)
        return self._fine_spacings() * (excess if self.axes == 1 else math.sqrt(excess))

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Cosines that cover the sky, and the conjugate steering vector of each."""
        spacings = self._spacings()
        if self.axes == 3:
            points = sphere_points(math.ceil(4 * math.pi / spacings[0] ** 2))
            if self._is_flat:
                points = points[points @ (self._axes @ self._normal) >= 0]
        else:
            points = _product([np.linspace(-1, 1, 2 * math.ceil(1 / s) + 1) for s in spacings])
            reach = 1 + spacings.max(initial=0) / 2
            points = self._visible(points[np.linalg.norm(points, axis=1) <= reach])
        return points, self.beams(points)

    @cached_property
    def _stencil(self) -> np.ndarray:
        return _product([np.linspace(-0.4, 0.4, 5) * spacing for spacing in self._spacings()])

    def _visible(self, cosines: np.ndarray) -> np.ndarray:
        length = np.linalg.norm(cosines, axis=-1, keepdims=True)
        return cosines / (length if self.is_on_sphere else np.maximum(length, 1))


def levelled(radians: np.ndarray, in_use: np.ndarray) -> np.ndarray:
    """Positions at one height, if they are so within a survey's errors.

    Those errors would tilt a small array's horizon by degrees.
    """
    heights = radians[in_use, 2]
    if heights.std() > _LEVEL_SPREAD:
        return radians
    return np.column_stack([radians[:, :2], np.full(len(radians), heights.mean())])


def angles_deg(unit_vector: Sequence[float]) -> tuple[float, float]:
    """Azimuth in (-180, 180] and elevation."""
    east, north, up = unit_vector
    azimuth = math.degrees(math.atan2(east, north))
    return 180 - (180 - azimuth) % 360, math.degrees(math.atan2(up, math.hypot(east, north)))


def angle_slopes_deg(unit_vector: Sequence[float]) -> np.ndarray:
    """The slope (2, 3) of `angles_deg` in the vector."""
    east, north, up = unit_vector
    level = max(math.hypot(east, north), 1e-9)
    sin, cos = (east / level, north / level) if level > 1e-9 else (0.0, 1.0)
    return np.degrees([[cos / level, -sin / level, 0], [-sin * up, -cos * up, level]])


def _broadside(axes: np.ndarray) -> np.ndarray:
    """A level direction at right angles to a line."""
    across = np.cross(axes[0], _UP) if len(axes) else np.zeros(3)
    length = np.linalg.norm(across)
    return across / length if length > 1e-6 else _NORTH


def _front(normal: np.ndarray) -> np.ndarray:
    """The side from which waves are taken to come: above, or else north, or else east."""
    share = next(share for way in (_UP, _NORTH, _EAST) if abs(share := normal @ way) > 0.05)
    return normal * np.sign(share)


def _product(values: list[np.ndarray]) -> np.ndarray:
    return np.array(list(itertools.product(*values)), dtype=float)


def sphere_points(count: int) -> np.ndarray:
    """Fibonacci's even spread of points."""
    height = 1 - (2 * np.arange(count) + 1) / count
    ring = np.sqrt(1 - height**2) * np.exp(1j * math.pi * (3 - math.sqrt(5)) * np.arange(count))
    return np.column_stack([ring.real, ring.imag, height])
