"""The prior of a few paths or clusters in angle and delay."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....arrays.antenna_array import Array, as_array
from ....arrays.geometry import Geometry
from ....core import checks
from ....core.models.pilots import MAX_COEFFICIENTS, count_taps
from .messages import Marginals, Message, adjoint, diagonal_matrices, fitted_power
from .path_search import Manifold, Paths, PathSearch
from .subspace import Subspaces

_MOST_POINTS = 1 << 24
_NEGLIGIBLE = 0.01  # of the noise, in a mode of the prior
_BEAMWIDTH = np.pi / np.sqrt(3)  # from a uniform aperture's peak to its null, in RMS radians
_CLUSTER_GAP = 2.5 * _BEAMWIDTH


@dataclass(frozen=True)
class PathPrior:
    """Each transmitter arrives by a few paths or clusters, which are learnt from each frame.

    Their number, directions, delays and powers need not be given. Where independent coefficients
    explain a transmitter's samples better, those are its prior, so a wrong array does no harm.

    Attributes:
        array: The receiver's `Array`. With None the antennas share only the paths' delays.
        taps: The length of each impulse response. None sees it from the rows of `delay_pilots`.
        variance: A coefficient's power, which is assumed until the samples reject it.
    """

    array: Array | None = None
    taps: int | None = None
    variance: float = 1.0

    def __post_init__(self) -> None:
        checks.positive("variance", self.variance)
        if self.array is not None:
            object.__setattr__(self, "array", as_array(self.array))
            Geometry(self.array, is_surveyed=False).check_size()
        if self.taps is not None:
            object.__setattr__(self, "taps", checks.integer("taps", self.taps, 1, MAX_COEFFICIENTS))


class PathStructure:
    """A `PathPrior` on a given link."""

    learns = True

    def __init__(self, prior: PathPrior, pilots: np.ndarray, num_rx: int, is_complex: bool) -> None:
        self._taps = prior.taps or count_taps(pilots)
        self._has_array = prior.array is not None
        if len(pilots) % self._taps:
            raise ValueError(
                f"the {len(pilots)} rows of the pilots are no multiple of the prior's "
                f"{self._taps} taps: pass delay_pilots(pilots, {self._taps})"
            )
        if prior.array is not None and len(prior.array) != num_rx:
            raise ValueError(
                f"the prior's array has {len(prior.array)} antennas, and the samples {num_rx}: "
                "give a row of samples for each, in the array's order"
            )
        if self._has_array and not is_complex:
            raise ValueError("directions need complex samples: pass I + jQ, or PathPrior(None)")
        self._manifold = Manifold(
            Geometry(prior.array, is_surveyed=False) if self._has_array else None, self._taps
        )
        if self._has_array and self._manifold.points * len(pilots) // self._taps > _MOST_POINTS:
            raise ValueError(
                f"directions times delays times transmitters must be within {_MOST_POINTS:,}: "
                "use fewer taps, or PathPrior(None)"
            )
        shape = num_rx, len(pilots)
        self.marginals = Marginals(
            np.zeros(shape, complex if is_complex else float), np.full(shape, prior.variance)
        )

    def subspaces(self, message: Message, cavity: Marginals, power: np.ndarray) -> Subspaces:
        """`power` is that of independent coefficients, the rival of the paths."""
        measured = message.measurements(cavity)
        values, noise = map(self._by_transmitter, measured)
        users = len(values)
        independent = fitted_power(measured, power)[0].reshape(users, self._taps)
        found = PathSearch(self._manifold, values, noise).run(independent)
        each = [self._factors(*own) for own in zip(found, noise, strict=True)]
        factors = np.zeros((users, values.shape[-1], max(f.shape[1] for f in each)), values.dtype)
        for padded, own in zip(factors, each, strict=True):
            padded[:, : own.shape[1]] = own
        factors = _compressed(factors, 1 / (1 / noise).sum(1).mean(1))
        local = diagonal_matrices(np.concatenate([paths.diffuse for paths in found]))[None]
        antennas, mean = len(cavity.mean), np.zeros_like(cavity.mean)
        if self._has_array:
            return Subspaces(mean, factors.reshape(users, antennas, self._taps, -1), local)
        within = np.einsum("uik,ujk,uv->uivj", factors, factors.conj(), np.eye(users))
        none = np.zeros((users, antennas, self._taps, 0), values.dtype)
        return Subspaces(mean, none, local + within.reshape(local.shape))

    def _by_transmitter(self, values: np.ndarray) -> np.ndarray:
        each = values.reshape(len(values), -1, self._taps).swapaxes(0, 1)
        return each.reshape(len(each), 1, -1) if self._has_array else each

    def _factors(self, paths: Paths, noise: np.ndarray) -> np.ndarray:
        """The paths' responses, and what the noise may hide beside them.

        That is the error of each position, along its slopes. A path with a neighbour belongs to a
        cluster, which may also go on for a beamwidth.
        """
        positions, spreads = paths.positions, self._manifold.spreads
        if not len(positions):
            return np.zeros((noise.shape[-1], 0))
        distances = np.linalg.norm((positions[:, None] - positions) * spreads, axis=-1)
        clustered = positions[(distances < _CLUSTER_GAP).sum(1) > 1]
        steps = np.diag(_BEAMWIDTH / spreads)
        shoulders, _ = self._manifold.responses(
            np.concatenate(clustered + np.vstack([steps, -steps])[:, None])
        )
        atoms, slopes = self._manifold.responses(positions)
        hidden = np.vstack([slopes.reshape(-1, atoms.shape[-1]), shoulders])
        weights = 1 / (noise + np.resize(paths.diffuse, noise.shape[-1]))
        hidden /= np.sqrt(np.abs(hidden) ** 2 @ weights.sum(0))[:, None]
        return np.vstack([atoms * np.sqrt(paths.powers)[:, None], hidden]).T


def _compressed(factors: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The same covariances in fewer columns, since those of a cluster overlap."""
    powers, vectors = np.linalg.eigh(adjoint(factors) @ factors)
    return factors @ vectors[..., (powers > _NEGLIGIBLE * noise[:, None]).any(0)]
