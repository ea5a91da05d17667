"""A prior with a mean and a covariance across the receive antennas."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ....core import checks
from ....core.models.pilots import count_taps
from ....core.models.real_form import covariance_modes
from .messages import Marginals, Message, diagonal_matrices, diagonals
from .subspace import Subspaces

_NEGLIGIBLE = 1e-7  # of a covariance's largest eigenvalue, which single precision would lose


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """Column t of the channel is Gaussian, with the covariance ``variance[t] * rx_covariance[t]``.

    A frame that contradicts it is flagged.

    Attributes:
        mean: One value, or values that broadcast to (rx, tx). It has the middle sample's phase.
        variance: One value, or one for each transmitter; without `rx_covariance`, also (rx, tx).
        rx_covariance: E[h h^H] about the mean, (rx, rx), or (tx, rx, rx) with one for each
            transmitter. It may be singular, and a low rank is quicker. None is the identity.
    """

    mean: ArrayLike = 0.0
    variance: ArrayLike = 1.0
    rx_covariance: ArrayLike | None = None

    def __post_init__(self) -> None:
        variance = checks.real_array("variance", self.variance)
        if (variance <= 0).any():
            raise ValueError("variance must be above zero: give a known channel a small one")
        vars(self).update(mean=checks.finite_array("mean", self.mean).copy(), variance=variance)
        if self.rx_covariance is None:
            return
        covariance = checks.finite_array("rx_covariance", self.rx_covariance)
        if (
            covariance.ndim not in (2, 3)
            or covariance.shape[-1] != covariance.shape[-2]
            or not covariance.size
        ):
            raise ValueError(
                f"rx_covariance must be (rx, rx) or (tx, rx, rx), not of shape {covariance.shape}"
            )
        each = covariance.reshape(-1, *covariance.shape[-2:])
        modes = [covariance_modes(own, "rx_covariance") for own in each]
        rank = max(np.count_nonzero(values > _NEGLIGIBLE * values[-1]) for values, _ in modes)
        roots = np.array(
            [(vectors * np.sqrt(values.clip(0)))[:, -rank:] for values, vectors in modes]
        )
        vars(self).update(rx_covariance=covariance.copy(), _roots=roots)


class GaussianStructure:
    """A `GaussianPrior` on a given link."""

    learns = False

    def __init__(
        self, prior: GaussianPrior, pilots: np.ndarray, num_rx: int, is_complex: bool
    ) -> None:
        shape, dtype = (num_rx, len(pilots)), complex if is_complex else float
        taps, roots = count_taps(pilots), vars(prior).get("_roots")
        if not is_complex and (
            np.imag(prior.mean).any() or (roots is not None and roots.imag.any())
        ):
            raise ValueError("a complex prior needs complex samples: pass I + jQ, or a real prior")
        mean = _broadcast("mean", prior.mean, shape, taps)
        mean = (mean if is_complex else mean.real).astype(dtype)
        variance = _broadcast("variance", prior.variance, shape, taps)
        if roots is None:
            factors = np.zeros((len(pilots), num_rx, 1, 0), dtype)
            self._subspaces = Subspaces(mean, factors, diagonal_matrices(variance))
            self.marginals = Marginals(mean, variance)
            return
        if roots.shape[1] != num_rx or len(roots) not in (1, len(pilots), len(pilots) // taps):
            raise ValueError(
                f"rx_covariance of shape {np.asarray(prior.rx_covariance).shape} does not suit "
                f"{num_rx} antennas and {len(pilots) // taps} transmitters: give (rx, rx) or "
                "(tx, rx, rx)"
            )
        roots = np.repeat(roots if is_complex else roots.real, len(pilots) // len(roots), axis=0)
        factors = (roots * np.sqrt(variance.T)[..., None]).astype(dtype)
        self._subspaces = Subspaces(
            mean, factors[:, :, None], np.zeros((1, len(pilots), len(pilots)))
        )
        power = (np.abs(factors) ** 2).sum(-1).T
        self.marginals = Marginals(mean, power.clip(_NEGLIGIBLE * power.max(0)))

    def colour(self, white: np.ndarray) -> np.ndarray:
        """Channels from this prior, for white ones of unit power, (..., antenna, coefficient)."""
        mean, factors, local = self._subspaces
        coupled = np.einsum(
            "tak,...kt->...at", factors[:, :, 0], white[..., : factors.shape[-1], :]
        )
        return mean + coupled + np.sqrt(diagonals(local)) * white

    def subspaces(self, message: Message, cavity: Marginals, power: np.ndarray) -> Subspaces:
        return self._subspaces


def _broadcast(name: str, given: ArrayLike, shape: tuple[int, int], taps: int) -> np.ndarray:
    """A transmitter's value holds for all its taps."""
    values = np.asarray(given)
    if values.ndim and values.shape[-1] * taps == shape[1]:
        values = np.repeat(values, taps, axis=-1)
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"the prior's {name} of shape {np.shape(given)} does not broadcast to the channel's "
            f"{shape}: give one value, one for each transmitter, or (rx, tx)"
        ) from None
