"""The three detectors, and the test of their fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from ... import _kernels
from ...core.likelihood import cell_moments
from .bussgang import linearise
from .constellation import Constellation
from .link_model import LinkModel, Observation
from .result import SymbolEstimate

METHODS = ("auto", "exact", "ep", "bussgang")
MAX_TRANSMITTERS = 64
MAX_PRIOR_LLR = 1000.0  # single precision holds a sum with this to 1e-4
# Enumeration costs one term for each hypothesis and rail. Terms come from a table unless the phase
# or the gain changes from sample to sample, and are then about 16 times as dear.
_MOST_TERMS, _CHEAP_TERMS, _CHEAP_UNTABULATED_TERMS = 2**23, 2**16, 2**12
_MOST_PRODUCTS = 2**23  # of two entries in a row of the channel, which propagation tabulates
# (iterations, step, firmness, list size): see PropagationSchedule in link/symbol_detection.h.
_PROPAGATION, _LINEAR_MMSE = (4, 0.3, 1.0, 64), (1, 1.0, 1.0, 0)
_LEAST_NOISE = 1e-6  # of a rail's power, for single precision
_VECTORS_TESTED = 64
_EXCESS_POWER, _FALSE_ALARM_EXPONENT = 0.5, 16


class SymbolDetector:
    """What stays the same from frame to frame, checked once."""

    def __init__(self, constellation: Any, method: str, num_tx: int, num_rails: int) -> None:
        self.constellation = Constellation(constellation)
        if method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        if num_tx > MAX_TRANSMITTERS or num_rails * num_tx * (2 * num_tx + 1) > _MOST_PRODUCTS:
            raise ValueError(
                f"{num_tx} transmitters on {num_rails} rails are past the limit of "
                f"{MAX_TRANSMITTERS} transmitters on 1,000 rails: the channel must be (..., rx, tx)"
            )
        self._method, self._terms = method, self.constellation.points.size**num_tx * num_rails
        if method == "exact" and self._terms > min(_MOST_TERMS, 2**20 * num_rails):
            raise ValueError(
                f"{self.constellation.points.size}^{num_tx} symbol vectors on {num_rails} rails "
                "are too many to enumerate: use method 'ep'"
            )

    def detect(
        self, observed: Observation, link: LinkModel, prior_llr: np.ndarray | None = None
    ) -> SymbolEstimate:
        """For a flat batch of frames. `prior_llr` is float32, within `MAX_PRIOR_LLR`."""
        method = self._method
        if method == "auto":
            is_steady = link.phase is None and observed.gains is None
            cheap = _CHEAP_TERMS if is_steady else _CHEAP_UNTABULATED_TERMS
            method = "exact" if self._terms <= cheap else "ep"
        if method == "bussgang":
            linear = linearise(observed, link, self.constellation)
            llr, mean, variance = self._posterior(*linear, prior_llr, _LINEAR_MMSE)
        else:
            schedule = _PROPAGATION if method == "ep" else None
            llr, mean, variance = self._posterior(observed, link, prior_llr, schedule)
        return SymbolEstimate(
            llr=llr,
            extrinsic_llr=llr if prior_llr is None else llr - prior_llr,
            symbols=self.constellation.modulate(llr > 0),
            mean=mean,
            std=np.sqrt(variance),
            poor_fit=self._fits_poorly(observed, link, mean, variance),
            method=method,
        )

    def _with_noise_floor(self, link: LinkModel) -> tuple[LinkModel, np.ndarray]:
        """Also returns the power of each frame's strongest rail."""
        signal = (link.matrix**2).sum(-1) * self.constellation.rms**2 / 2
        noise = np.maximum(link.noise_variance, _LEAST_NOISE * signal)
        return replace(link, noise_variance=noise), (signal + noise).max(-1)

    def _posterior(
        self,
        observed: Observation,
        link: LinkModel,
        prior_llr: np.ndarray | None,
        schedule: tuple[int, float, float, int] | None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Runs a kernel, on symbols and rails scaled to about unit power."""
        link, power = self._with_noise_floor(link)
        rms, unit = self.constellation.rms, np.sqrt(power.max(initial=1e-100))

        def single(values: np.ndarray | None) -> np.ndarray | None:
            return None if values is None else np.ascontiguousarray(values, np.float32)

        llr, mean, variance = _kernels.detect_symbols(
            self.constellation.points / np.float32(rms),
            single(link.matrix * (rms / unit)),
            single(link.offset / unit),
            single(link.noise_variance / unit**2),
            single(link.channel_variance * (rms / unit) ** 2),
            None if observed.edges is None else observed.data,
            single(np.clip(observed.data / unit, -1e9, 1e9)) if observed.edges is None else None,
            single(np.zeros(0) if observed.edges is None else observed.edges / unit),
            single(observed.gains),
            None if link.phase is None else single(link.phase % (2 * np.pi)),
            prior_llr,
            schedule,
        )
        mean *= rms
        variance *= rms**2
        return llr, mean, variance

    def _fits_poorly(
        self, observed: Observation, link: LinkModel, mean: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        """Whether what the symbols leave unexplained is far stronger than the stated noise.

        This is a score test on the noise level, over a few vectors spread through each frame.
        """
        times = slice(None, None, max(mean.shape[-1] // _VECTORS_TESTED, 1))
        link, _ = self._with_noise_floor(link)
        signal, spread = link.predict(mean[..., times], variance[..., times], times)
        lower, upper = ((edge - signal) / np.sqrt(spread) for edge in observed.bounds(times))
        if observed.edges is None:
            shift, kept = lower, np.zeros_like(lower)
        else:
            _, shift, kept = cell_moments(lower, upper)
        # Under the model, shift^2 has the mean 1 - kept, and the sum is at most chi-square.
        information = np.maximum((1 - kept).sum((1, 2)), 1)
        rarity = _FALSE_ALARM_EXPONENT / information
        chance = 2 * np.sqrt(rarity) + 2 * rarity  # the Laurent-Massart bound
        return (shift**2).sum((1, 2)) / information > 1 + _EXCESS_POWER + chance
