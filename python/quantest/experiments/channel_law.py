"""The channels that a sweep draws, and what its receiver knows of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays.antenna_array import Array
from ..core import checks
from ..estimators.channel.priors.gaussian import GaussianPrior, GaussianStructure
from ..estimators.channel.priors.paths import PathPrior, PathStructure
from ..estimators.channel.priors.tracking import make_tracker
from ..simulation.fading import Fading, Scattering, check_doppler_spread
from .engine.user_code import fingerprint

_FRAMES, _MAX_FRAMES = 64, 100_000


def half_wave_line(antennas: int) -> Array:
    return Array.ula(antennas, 1e9)  # the carrier cancels


@dataclass(frozen=True)
class ChannelLaw:
    """See `sweep` for the fields. Zero `frames` takes the default."""

    paths: int = 0
    angle_spread_deg: float = 0.0
    doppler_spread: float | None = None
    frames: int = 0
    prior: GaussianPrior | PathPrior | None = None
    tracking: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.prior, GaussianPrior | PathPrior | None):
            raise ValueError(
                f"prior must be a GaussianPrior, a PathPrior or None, not {self.prior!r:.200}"
            )
        usual = _FRAMES if self.tracking or self.doppler_spread is not None else 1
        scattering = self._scattering(1)
        vars(self).update(
            paths=scattering.paths,
            angle_spread_deg=scattering.angle_spread_deg,
            doppler_spread=check_doppler_spread(self.doppler_spread),
            frames=checks.integer("frames", self.frames or usual, 1, _MAX_FRAMES),
        )

    @property
    def is_complex(self) -> bool:
        if isinstance(self.prior, GaussianPrior):
            parts = self.prior.mean, self.prior.rx_covariance
            return bool(self.paths) or any(np.iscomplexobj(np.asarray(x)) for x in parts)
        return bool(self.paths or (self.prior and self.prior.array))

    def settings(self) -> dict[str, Any]:
        """Plain values for whatever is not the default. They identify the law in a store."""
        usual = vars(ChannelLaw())
        given = {
            name: value
            for name, value in vars(self).items()
            if value is not None and value != usual[name]
        }
        if self.prior:
            fields = [getattr(self.prior, name) for name in self.prior.__dataclass_fields__]
            given["prior"] = f"{type(self.prior).__name__} {fingerprint(fields)}"
        return given | ({"tracking": True} if self.tracking else {})

    def check(self, pilots: np.ndarray, num_rx: int) -> None:
        make_tracker(self.tracking, pilots)
        if isinstance(self.prior, PathPrior):
            PathStructure(self.prior, pilots, num_rx, True)
        self._scattering(num_rx)
        self.power(pilots, num_rx)

    def power(self, pilots: np.ndarray, num_rx: int) -> float:
        """The mean of a coefficient."""
        if not isinstance(self.prior, GaussianPrior):
            return 1.0
        mean, variance = GaussianStructure(self.prior, pilots, num_rx, True).marginals
        return 1.0 if self.paths else float(np.mean(np.abs(mean) ** 2 + variance))

    def draw(self, rng: np.random.Generator, pilots: np.ndarray, num_rx: int) -> np.ndarray:
        """One trial's channels, (frame, rx, tx)."""
        fading = Fading(rng, (num_rx, len(pilots), 1), pilots.dtype, self._scattering(num_rx))
        fading.doppler_spread = self.doppler_spread
        channels = np.array([fading() for _ in range(self.frames)])
        if self.paths or not isinstance(self.prior, GaussianPrior):
            return channels
        return GaussianStructure(self.prior, pilots, num_rx, np.iscomplexobj(pilots)).colour(
            channels
        )

    def _scattering(self, num_rx: int) -> Scattering:
        array = (
            (getattr(self.prior, "array", None) or half_wave_line(num_rx)) if self.paths else None
        )
        return Scattering(self.paths, array, self.angle_spread_deg)
