"""The equalizer as the symbol detector of a link with several taps, at one sample a symbol."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.cells import ObservedCells
from ...core.statistics import chi_square_threshold
from ..symbol_detection import carrier
from ..symbol_detection.detector import Posterior, SymbolDetector
from ..symbol_detection.link_model import LinkModel
from .equalizer import MAX_WINDOW, ConvolutionalLink, Equalized, Equalizer

_SWEEPS, _QUICK_SWEEPS = 6, 3
_TAIL_FALSE_ALARM = 1e-4


class MultipathDetector(SymbolDetector):
    """A link's streams are each transmitter's symbols at each tap's delay, as in `delay_pilots`.

    So are the posterior's means, variances and draws, but its ratios are for each transmitter.
    """

    def __init__(
        self, constellation: Any, method: str, num_tx: int, num_rails: int, taps: int
    ) -> None:
        if method in ("exact", "bussgang"):
            raise ValueError(f"method {method!r} is for one tap: use 'auto' with taps above 1")
        if num_tx * taps > MAX_WINDOW:
            raise ValueError(
                f"transmitters times taps must be at most {MAX_WINDOW}, not {num_tx * taps}"
            )
        super().__init__(constellation, method, num_tx, num_rails)
        self.taps, self._equalizer = taps, Equalizer(self.constellation)

    def detect_payload(
        self, observed: ObservedCells, link: LinkModel, pilots: np.ndarray, draws: bool = False
    ) -> Posterior:
        last = pilots[:, -1].reshape(-1, self.taps)[:, -2::-1]
        before = np.broadcast_to(last, (len(link.matrix), *last.shape))
        lower, upper = observed.bounds()
        found = self._equalize((lower, upper), link, before, _SWEEPS)
        if (rows := np.flatnonzero(self._tail_fits_poorly(found))).size:
            lower[..., 2 - 2 * self.taps :], upper[..., 2 - 2 * self.taps :] = -np.inf, np.inf
            again = self._equalize((lower[rows], upper[rows]), link[rows], before[rows], _SWEEPS)
            for old, new in zip(found, again, strict=True):
                old[rows] = new
        draw = found.mean[..., :0]
        if draws:  # bit by bit, and with the same chances in every frame
            chances = np.random.default_rng(0).logistic(size=found.llr.shape[1:])
            draw = self._streams(before, self.constellation.modulate(found.llr > chances))
        moments = self._streams(before, found.mean), self._streams(0 * before.real, found.variance)
        return Posterior(found.llr, *moments, draw, "ep")

    def soft_symbols(
        self, observed: ObservedCells, link: LinkModel
    ) -> tuple[np.ndarray, np.ndarray]:
        """The symbols ahead of the samples are unknown, so they are detected too."""
        ahead = [(0, 0), (0, 0), (2 * (self.taps - 1), 0)]
        lower, upper = observed.bounds()
        bounds = (
            np.pad(lower, ahead, constant_values=-np.inf),
            np.pad(upper, ahead, constant_values=np.inf),
        )
        found = self._equalize(bounds, link, None, _QUICK_SWEEPS)
        return self._streams(found.mean), self._streams(found.variance)

    def _equalize(
        self,
        bounds: tuple[np.ndarray, np.ndarray],
        link: LinkModel,
        before: np.ndarray | None,
        sweeps: int,
    ) -> Equalized:
        """The link's phase turns a symbol as it arrives, and the equalizer's as it is sent.

        The difference, the phase's slope times the delay, goes into the taps.
        """
        assert link.phase is not None
        frames, num_rails, _ = link.matrix.shape
        slope = carrier.slope(link.phase)[..., None]
        phase, ahead = link.phase, link.phase[..., :1] + slope * np.arange(1 - self.taps, 0)
        if before is None:
            phase = np.concatenate([ahead, phase], axis=-1)
        else:
            before = before * np.exp(1j * ahead)
        rows = np.ascontiguousarray(link.matrix).view(complex)  # the conjugates of the taps
        turns = np.exp(-1j * slope * np.arange(self.taps))[:, None]
        rows = rows.reshape(frames, num_rails, -1, self.taps) * turns
        matrix = rows.reshape(frames, 1, num_rails, -1).view(float)
        noise = link.noise_variance + link.channel_variance.sum(-1) * self.constellation.rms**2
        model = ConvolutionalLink(matrix, self.taps, link.offset, noise, phase, link.interference)
        scores = before is not None  # they test a payload's tail
        return self._equalizer.detect(bounds, model, phase.shape[-1], before, sweeps, scores=scores)

    def _tail_fits_poorly(self, found: Equalized) -> np.ndarray:
        """The samples after the payload may be those of another link's frame, or of a new fade."""
        score, information = (
            part[..., 1 - self.taps :].astype(float) for part in (found.score, found.information)
        )
        expected = np.maximum(information.sum((1, 2)), np.finfo(float).tiny)
        degrees = np.maximum(((information / expected[:, None, None]) ** 2).sum((1, 2)), 1e-9) ** -1
        return (score**2).sum((1, 2)) / expected > chi_square_threshold(
            _TAIL_FALSE_ALARM, degrees
        ) / degrees

    def _streams(self, *parts: np.ndarray) -> np.ndarray:
        """From the symbols, (frame, tx, time), of which the first `taps` - 1 lie ahead."""
        symbols = np.concatenate(parts, axis=-1)
        length = symbols.shape[-1] - self.taps + 1
        windows = np.lib.stride_tricks.sliding_window_view(symbols, length, axis=-1)
        return windows[:, :, ::-1].reshape(len(symbols), -1, length)
