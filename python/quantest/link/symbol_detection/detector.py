"""The three detectors, and the test of their fit."""

from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ... import _kernels
from ...core.cells import ObservedCells
from ...core.statistics import chi_square_threshold
from .bussgang import linearise
from .constellation import Constellation
from .link_model import LinkModel, Residual, kernel_cells

METHODS = ("auto", "exact", "ep", "bussgang")
MAX_TRANSMITTERS = 64
MAX_PRIOR_LLR = 1000.0  # single precision holds a sum with this to 1e-4
# Enumeration costs one term for each hypothesis and rail. Terms come from a table unless the phase,
# the gain or a dither changes from sample to sample, and are then far dearer.
_MOST_TERMS, _CHEAP_TERMS, _CHEAP_UNTABULATED_TERMS = 2**23, 2**16, 2**14
_MOST_PRODUCTS = 2**23  # of two entries in a row of the channel, which propagation tabulates
_LEAST_NOISE = 1e-6  # of a rail's power, for single precision
# Of the symbols' power. What is known of a symbol along an interferer is a small difference.
_LEAST_NOISE_BESIDE_INTERFERERS = 1e-4
_RAIL_SAMPLES_TESTED = 1024, 16384
_EXCESS_POWER, _FALSE_ALARM = 0.5, 1e-8
_HARMFUL_ERROR = 1 / 24  # of the squared distance between points: it errs about once in 1,000
_MOST_DOUBT = 1 / 16  # a symbol's variance, over the same: some 6% of the symbols are then wrong


class _Schedule(NamedTuple):
    """See PropagationSchedule in link/symbol_detection.h."""

    sweeps: int
    step: float
    list_size: int


_PROPAGATION, _LINEAR_MMSE = _Schedule(4, 0.3, 64), _Schedule(1, 1.0, 0)
_Arrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # those of a Posterior


class Posterior(NamedTuple):
    """Each is (frame, tx, n), and `llr` has a last axis of bits. `draw` is empty unless wanted."""

    llr: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    draw: np.ndarray  # a sample of the joint posterior of each vector
    method: str


class SymbolDetector:
    """What stays the same from frame to frame, checked once, and the kernels."""

    taps = 1

    def __init__(self, constellation: Any, method: str, num_tx: int, num_rails: int) -> None:
        self.constellation, self.num_rails = Constellation(constellation), num_rails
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
        points = self.constellation.points / np.float32(self.constellation.rms)
        self._kernel_for = cache(partial(_kernels.SymbolDetector, points, num_rails, num_tx))

    def detect(
        self,
        observed: ObservedCells,
        link: LinkModel,
        prior_llr: np.ndarray | None = None,
        draws: bool = False,
    ) -> Posterior:
        """For a flat batch of frames. `prior_llr` is float32, within `MAX_PRIOR_LLR`.

        No sum over the symbols covers an interferer, so a frame with one gets propagation.
        """
        method = self._method
        if method == "auto":
            is_steady = all(x is None for x in (link.phase, observed.gains, observed.dither))
            cheap = _CHEAP_TERMS if is_steady else _CHEAP_UNTABULATED_TERMS
            method = "exact" if self._terms <= cheap else "ep"
        if method == "bussgang":
            observed, link = linearise(observed, link, self.constellation)
        schedule = {"exact": None, "ep": _PROPAGATION, "bussgang": _LINEAR_MMSE}[method]
        return Posterior(*self._run_kernel(observed, link, prior_llr, schedule, draws), method)

    def detect_payload(
        self, observed: ObservedCells, link: LinkModel, pilots: np.ndarray, draws: bool = False
    ) -> Posterior:
        """Of the symbols after the `pilots`, from their samples and the next `taps` - 1."""
        return self.detect(observed, link, draws=draws)

    def soft_symbols(
        self, observed: ObservedCells, link: LinkModel
    ) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and variance, quickly: good enough to follow the phase by."""
        if self._method == "bussgang":
            return self.detect(observed, link)[1:3]
        return self._run_kernel(observed, link, None, _PROPAGATION._replace(list_size=0))[1:3]

    def fits_poorly(
        self, observed: ObservedCells, link: LinkModel, posterior: Posterior
    ) -> np.ndarray:
        """Whether what the symbols leave unexplained is far stronger than the stated noise.

        This is a score test on the noise level, over a few vectors spread through each frame, and
        over many more if those leave it open.
        """
        link, is_open = self.with_noise_floor(link), np.ones(len(link.offset), bool)
        is_poor = ~is_open
        for rail_samples in _RAIL_SAMPLES_TESTED:
            count = max(rail_samples // link.offset.shape[1], 16)
            times = slice(None, None, max(observed.length // count, 1))
            mean, variance = posterior.mean[..., times], posterior.variance[..., times]
            here = link.at(times)
            power, chance = residual_power(
                Residual.of(observed.at(times), here, here.turn(mean), variance)
            )
            is_poor |= is_open & (power > 1 + _EXCESS_POWER + chance)
            is_open &= ~is_poor & (power > 1 + _EXCESS_POWER / 2)
            if not is_open.any():
                break
        return is_poor

    def transmitters_fit_poorly(
        self, link: LinkModel, residual: Residual, variance: np.ndarray
    ) -> np.ndarray:
        """The same test along each transmitter's own channel, on a draw's residual: (frame, tx).

        One bad transmitter is a small part of the whole residual. Its excess must also be enough
        to move decisions, since a real transmitter's own distortion may well exceed the noise.
        Draws may ignore how the symbols' errors correlate. That adds to the residual of a stream
        by its posterior `variance`, as far as the other streams could stand in for it. Beside
        an interferer it adds more, and where most symbols are in doubt the test has no power.
        """
        frames, _, length = residual.shift.shape
        if self._method == "bussgang":  # its draws are not of the posterior
            return np.zeros((frames, 1), bool)
        columns = np.concatenate([link.matrix, link.interference], axis=-1)
        weights = (residual.information / residual.std**2).mean(-1, keepdims=True)
        gram, own = columns.swapaxes(1, 2) @ (weights * columns), slice(link.matrix.shape[-1])
        each = gram.diagonal(0, 1, 2) + np.finfo(float).eps
        inverse = np.linalg.inv(gram + (1e-9 * each)[..., None] * np.eye(each.shape[1]))
        each, overlap = each[:, own], 1 - 1 / (each * inverse.diagonal(0, 1, 2))[:, own].clip(1)
        matched = link.matrix.swapaxes(1, 2) @ (residual.shift / residual.std)
        doubt = variance.mean(-1)
        usual_doubt = _lower_median(doubt)
        doubt = np.minimum(doubt, usual_doubt).repeat(2, 1)  # a fault raises its own
        terms = (matched**2).mean(-1), each, 2 * overlap * each**2 * doubt, each**2
        power, expected, ignored, squares = (
            x.reshape(frames, -1, 2 * self.taps).sum(-1) for x in terms
        )
        ratio = power / (expected + ignored)
        typical = _lower_median(ratio).clip(1)
        chance = chi_square_threshold(_FALSE_ALARM, 2.0 * length) / (2 * length) - 1
        harmful = _HARMFUL_ERROR * self.constellation.least_distance**2 * squares / 2
        excess = np.where(link.ranks > 0, 2, 0.5)[:, None] * _EXCESS_POWER
        is_poor = (ratio > typical * (1 + excess + chance)) & (power - expected > harmful)
        return is_poor & (usual_doubt < _MOST_DOUBT * self.constellation.least_distance**2)

    def with_noise_floor(self, link: LinkModel) -> LinkModel:
        has_interferers = link.interference.any((1, 2))[:, None]
        share = np.where(has_interferers, _LEAST_NOISE_BESIDE_INTERFERERS, _LEAST_NOISE)
        floor = share * self._symbol_power(link) + _LEAST_NOISE * link.interference_variance
        return replace(link, noise_variance=np.maximum(link.noise_variance, floor))

    def _symbol_power(self, link: LinkModel) -> np.ndarray:
        return (link.matrix**2).sum(-1) * self.constellation.rms**2 / 2

    def _run_kernel(
        self,
        observed: ObservedCells,
        link: LinkModel,
        prior_llr: np.ndarray | None,
        schedule: _Schedule | None,
        draws: bool = False,
    ) -> _Arrays:
        """Frames go in groups of one rank, so that none depends on the others in its batch."""
        ranks = link.ranks
        if (ranks == ranks[:1]).all():
            return self._run_rank(observed, link, prior_llr, schedule, draws)
        groups = [np.flatnonzero(ranks == rank) for rank in np.unique(ranks)]
        parts = [
            self._run_rank(
                observed[rows],
                link[rows],
                None if prior_llr is None else prior_llr[rows],
                schedule,
                draws,
            )
            for rows in groups
        ]
        order = np.argsort(np.concatenate(groups))
        llr, mean, variance, draw = (
            np.concatenate(part)[order] for part in zip(*parts, strict=True)
        )
        return llr, mean, variance, draw

    def _run_rank(
        self,
        observed: ObservedCells,
        link: LinkModel,
        prior_llr: np.ndarray | None,
        schedule: _Schedule | None,
        draws: bool,
    ) -> _Arrays:
        """Symbols are scaled to unit power, and each frame's rails near it, by a power of two."""
        link, rms = self.with_noise_floor(link), self.constellation.rms
        if rank := int(link.ranks.max(initial=0)):
            schedule = (schedule or _PROPAGATION)._replace(list_size=0)
        power = self._symbol_power(link) + link.interference_variance + link.noise_variance
        unit = 2.0 ** np.round(np.log2(power.max(1, initial=1e-300)) / 2)[:, None]

        def single(values: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(values, np.float32)

        matrix = np.concatenate([link.matrix * rms, link.interference[..., : 2 * rank]], axis=-1)
        model = (
            single(matrix / unit[..., None]),
            single(link.offset / unit),
            single(link.noise_variance / unit**2),
            single(link.channel_variance * (rms / unit[..., None]) ** 2),
            None if link.phase is None else single(link.phase % (2 * np.pi)),
        )
        cells = kernel_cells(observed)
        posterior = self._kernel_for(rank, schedule).detect(cells, unit, model, prior_llr, draws)
        if posterior is None:
            observed.check()  # raises, naming the value
        assert posterior is not None
        llr, mean, variance, draw = posterior
        mean *= rms
        variance *= rms**2
        return llr, mean, variance, draw * np.float32(rms)


def residual_power(residual: Residual) -> tuple[np.ndarray, np.ndarray]:
    """What the symbols leave unexplained in each frame, over what the model expects.

    Also returns the most by which chance raises that above one: the sum is at most chi-square.
    """
    shift, information, _ = residual
    expected = np.maximum(information.sum((1, 2)), 1)
    chance = chi_square_threshold(_FALSE_ALARM, expected) / expected - 1
    return (shift**2).sum((1, 2)) / expected, chance


def _lower_median(values: np.ndarray) -> np.ndarray:
    return np.sort(values)[:, (values.shape[1] - 1) // 2, None]
