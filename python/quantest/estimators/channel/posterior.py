"""The likelihood-based channel solvers, on batches of frames in real form."""

from dataclasses import dataclass

import numpy as np

from ... import _kernels
from ...core.quantizer import Quantizer

# Most iterations, and the step (in standard deviations) that counts as converged. Newton's
# error is the square of its last step.
_LIMITS = {"mmse": (500, 3e-2), "map": (200, 1e-3), "em": (100_000, 1e-5)}


@dataclass(frozen=True)
class Frames:
    """`levels` is (frame, antenna, observation), like `gains`, which an AGC applied, if any."""

    levels: np.ndarray
    gains: np.ndarray | None = None

    def __getitem__(self, index: np.ndarray) -> "Frames":
        return Frames(
            np.ascontiguousarray(self.levels[index]),
            None if self.gains is None else self.gains[index],
        )


@dataclass(frozen=True)
class Posterior:
    """Mean and variance, (frame, antenna, real coefficient), and the kernel's AntennaReports."""

    mean: np.ndarray
    variance: np.ndarray
    reports: np.ndarray


class PosteriorSolver:
    def __init__(
        self,
        regressors: np.ndarray,
        quantizer: Quantizer,
        covariance: np.ndarray | None,
        method: str,
        max_iterations: int | None,
        threads: int,
    ) -> None:
        if method == "mmse" and covariance is None:
            method = "map"
        self._design = _kernels.PilotDesign(regressors, quantizer._kernel)
        self._precision = None if covariance is None else np.linalg.inv(covariance)
        self._threads = threads
        self._method = getattr(_kernels.ChannelMethod, method)
        most, self._tolerance = _LIMITS[method]
        self._max_iterations = max_iterations or most

    def __call__(self, frames: Frames, rail_noise: np.ndarray, strictness: float = 1) -> Posterior:
        """`rail_noise` broadcasts to (frame, antenna), and `strictness` divides the tolerance."""
        solution = self._design.solve(
            frames.levels,
            frames.gains,
            np.broadcast_to(rail_noise, frames.levels.shape[:2]),
            self._precision,
            self._method,
            self._max_iterations,
            self._tolerance / strictness,
            self._threads,
        )
        return Posterior(*solution)
