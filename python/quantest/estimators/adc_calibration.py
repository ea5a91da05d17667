"""The thresholds of real ADCs, from pilots."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.antenna_file import reading_antennas, write_antennas
from ..core.cells import ObservedCells
from ..core.files import PathLike
from ..core.likelihood import cell_moments
from ..core.models.pilots import as_pilots
from ..core.models.radio import phase_per_cycle
from ..core.models.real_form import regressors
from ..core.quantizer import MAX_FREE_BITS, Quantizer, check_quantizer
from ..core.rails import as_samples, rails
from .channel.estimator import estimate_channel

_FORMAT, _VERSION = "quantest-adc", 1
_MOST_VALUES = 1 << 25  # observations times real coefficients, for one ADC
_MOST_STEPS, _MOST_HALVINGS, _LEAST_GAIN = 100, 30, 1e-4  # the last in log-likelihood
_WIDE_PRIOR = 100  # the channel's variance, over the mean power of its first estimates


class AdcCalibration(tuple[Quantizer, ...]):
    """A `Quantizer` for each antenna. It goes wherever a list of them does.

    Attributes:
        threshold_std: The deviation of each threshold, (rx, thresholds).
    """

    threshold_std: np.ndarray

    def __new__(
        cls, quantizers: Iterable[Quantizer], threshold_std: ArrayLike = 0.0
    ) -> AdcCalibration:
        self = super().__new__(cls, map(check_quantizer, quantizers))
        shape = (len(self), self[0].thresholds.size if self else 0)
        self.threshold_std = np.broadcast_to(
            checks.real_array("threshold_std", threshold_std), shape
        )
        return self

    def save(self, path: PathLike) -> None:
        """Writes JSON in the format ``quantest-adc``, version 1."""
        records = [
            {
                "thresholds": adc.thresholds.tolist(),
                "threshold_std": std,
                "levels": adc.levels.tolist(),
            }
            for adc, std in zip(self, self.threshold_std.tolist(), strict=True)
        ]
        write_antennas(path, {"format": _FORMAT, "version": _VERSION}, records)

    @classmethod
    def load(cls, path: PathLike) -> AdcCalibration:
        with reading_antennas(path, _FORMAT, [_VERSION], "ADC calibration") as stored:
            records = stored["antennas"]
            adcs = [Quantizer(record["thresholds"], record["levels"]) for record in records]
            return cls(adcs, [record["threshold_std"] for record in records])


def calibrate_adcs(
    received: ArrayLike,
    pilots: ArrayLike,
    quantizer: Quantizer,
    noise_std: float | None = None,
    *,
    max_frequency_offset: float = 0.0,
    shared: bool = False,
) -> AdcCalibration:
    """The maximum-likelihood thresholds of each antenna's ADC, with a new channel in each frame.

    Args:
        received: Levels, (..., rx, n). Frames should differ in their channels or phases, so that
            the signal comes near every threshold.
        pilots: (tx, n).
        quantizer: The ADC as it was designed. Its levels are kept.
        noise_std: The noise level, which has a say in the thresholds' scale as far as the samples
            show it. Otherwise they keep the scale of the design.
        max_frequency_offset: As in `estimate_channel`.
        shared: All antennas have the same thresholds and noise level.
    """
    if check_quantizer(quantizer).levels.size > 2**MAX_FREE_BITS:
        raise ValueError(
            f"thresholds can be fitted for up to {MAX_FREE_BITS} bits: use the design's"
        )
    samples, pilots = np.atleast_2d(as_samples("received", received)), as_pilots(pilots)
    frames, is_complex = samples.reshape(-1, *samples.shape[-2:]), np.iscomplexobj(samples)
    num_rx = frames.shape[1]
    if (frames if shared else frames[:, 0]).size * len(pilots) * (
        1 + is_complex
    ) ** 2 > _MOST_VALUES:
        raise ValueError(f"{len(frames):,} frames are too many to fit at once: give fewer")
    noise_std = None if noise_std is None else checks.positive("noise_std", noise_std)
    # Wrong thresholds pass for noise, and the fit starts best from the level that includes them.
    has_scale = quantizer.thresholds.size > 1
    if noise_std is None and not has_scale:
        raise ValueError("one threshold is known only in units of the noise: give noise_std")
    first = estimate_channel(
        frames,
        pilots,
        quantizer,
        None if has_scale else noise_std,
        "auto",
        "mmse",
        max_frequency_offset,
    )
    if not (used := first.detected).any():
        raise ValueError(
            "no frame holds the pilots: check them and the timing, or give max_frequency_offset"
        )
    turns = np.exp(1j * np.outer(first.frequency_offset[used], phase_per_cycle(pilots.shape[1])))
    designs = np.stack(
        [regressors(pilots * turn if is_complex else pilots.real, is_complex) for turn in turns]
    )
    cells, per_rail = ObservedCells(frames[used], quantizer).indices, (1 + is_complex) ** -0.5
    unit = per_rail * np.median(first.noise_std[used])
    channels, design = rails(first.channel[used]) / unit, quantizer.thresholds

    adcs, stds = [], []
    for antennas in [slice(None)] if shared else [slice(k, k + 1) for k in range(num_rx)]:
        fit = _OrderedProbit(designs, cells[:, antennas], channels[:, antennas], design / unit)
        rail_noise = None if noise_std is None else per_rail * noise_std
        thresholds, covariance = _in_units_of_design(
            *fit.maximize(), design, rail_noise, channels[:, antennas].size
        )
        adcs.append(Quantizer(thresholds, quantizer.levels))
        stds.append(np.sqrt(covariance.diagonal().clip(0)))
    return AdcCalibration(adcs * num_rx if shared else adcs, stds)


def _in_units_of_design(
    thresholds: np.ndarray,
    covariance: np.ndarray,
    design: np.ndarray,
    rail_noise: float | None,
    coefficients: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Scales thresholds that are in units of the noise, and their covariance.

    One scale gives them a slope of one against the design. The other is the noise level, which at
    high SNR they hardly show. The two are weighted by their mean square errors. That of the
    second has a bias, since each of the fitted `coefficients` takes up some of the noise.
    """
    if design.size == 1:
        assert rail_noise is not None
        return rail_noise * thresholds, rail_noise**2 * covariance
    centred = design - design.mean()
    by_slope = centred / (centred @ thresholds)  # the gradient of the slope's logarithm
    scale, weight = design @ by_slope, 0.0
    scatter = np.var(scale * thresholds - design) / (centred @ centred)
    if rail_noise is not None:
        variance = by_slope @ covariance @ by_slope
        weight = scatter / (scatter + variance + (coefficients * variance) ** 2)
        scale *= (rail_noise / scale) ** weight
    jacobian = scale * (np.eye(design.size) - (1 - weight) * np.outer(thresholds, by_slope))
    return scale * thresholds, jacobian @ covariance @ jacobian.T


class _OrderedProbit:
    """Thresholds t and a channel h for each row, in units of the noise.

    The log-likelihood, the sum of log(Phi(t[k] - x h) - Phi(t[k - 1] - x h)), is concave in both
    (Pratt, 1981). Newton's step for t uses the Schur complement over the channels. Weak priors
    hold a channel that the cells leave open, and a threshold that no signal comes near.

    `designs` is (frame, observation, coefficient), `cells` (frame, antenna, observation) and
    `channels` (frame, antenna, coefficient).
    """

    def __init__(
        self, designs: np.ndarray, cells: np.ndarray, channels: np.ndarray, thresholds: np.ndarray
    ) -> None:
        self._designs, self._cells, self._start = designs[:, None], cells, (channels, thresholds)
        self._channel_precision = 1 / (_WIDE_PRIOR * np.mean(channels**2))
        self._threshold_precision = np.full((1, 1), 1e-6)
        if thresholds.size > 1:  # each gap is the design's, at any scale, give or take its own size
            gaps = np.diff(np.eye(thresholds.size), axis=0) / np.diff(thresholds)[:, None]
            gaps -= gaps.mean(0)
            self._threshold_precision = (
                gaps.T @ gaps + 1e-6 * np.eye(thresholds.size) / np.ptp(thresholds) ** 2
            )

    def maximize(self) -> tuple[np.ndarray, np.ndarray]:
        """The thresholds and their covariance."""
        channels, thresholds = self._start
        value = self._log_posterior(channels, thresholds)
        for _ in range(_MOST_STEPS):
            channel_step, step, covariance = self._newton_step(channels, thresholds)
            for share in 0.5 ** np.arange(_MOST_HALVINGS):
                moved = channels + share * channel_step, thresholds + share * step
                if (gain := self._log_posterior(*moved) - value) > 0:
                    (channels, thresholds), value = moved, value + gain
                    break
            if gain < _LEAST_GAIN:
                return thresholds, covariance
        raise ValueError(
            "the thresholds did not converge: give more frames, or add noise or dither"
        )

    def _edges(self, channels: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """Each cell's lower and upper edge, less the signal."""
        edges = np.r_[-np.inf, thresholds, np.inf]
        return (
            edges[np.stack([self._cells, self._cells + 1])]
            - (self._designs @ channels[..., None])[..., 0]
        )

    def _log_posterior(self, channels: np.ndarray, thresholds: np.ndarray) -> float:
        if (np.diff(thresholds) <= 0).any():
            return -np.inf
        penalty = (
            self._channel_precision * np.sum(channels**2)
            + thresholds @ self._threshold_precision @ thresholds
        )
        return cell_moments(*self._edges(channels, thresholds))[0].sum() - penalty / 2

    def _newton_step(self, channels: np.ndarray, thresholds: np.ndarray) -> tuple[np.ndarray, ...]:
        edges, designs, cells = self._edges(channels, thresholds), self._designs, self._cells
        log_prob, mean, variance = cell_moments(*edges)
        low, high = np.exp(-(edges**2) / 2 - log_prob) / np.sqrt(
            2 * np.pi
        )  # densities over the mass
        lower, upper = np.nan_to_num(edges, posinf=0, neginf=0)
        of_low, of_high, of_both = low * (low - lower), high * (high + upper), -low * high
        count, rows = (
            thresholds.size + 2,
            np.arange(cells[..., 0].size).reshape(*cells.shape[:2], 1),
        )

        def by_threshold(at_lower: np.ndarray, at_upper: np.ndarray) -> np.ndarray:
            """Their sums, (frame, antenna, threshold)."""
            bins = (rows * count + cells).ravel()
            sums = sum(
                np.bincount(bins + k, values.ravel(), rows.size * count)
                for k, values in enumerate((at_lower, at_upper))
            )
            return np.reshape(sums, (*cells.shape[:2], count))[..., 1:-1]

        score = by_threshold(-low, high).sum((0, 1)) - self._threshold_precision @ thresholds
        beside = np.diag(by_threshold(of_both, 0 * of_both).sum((0, 1))[:-1], 1)
        information = np.diag(by_threshold(of_low, of_high).sum((0, 1))) + beside + beside.T
        mixed = np.stack(
            [
                -by_threshold((of_low + of_both) * x, (of_high + of_both) * x)
                for x in np.moveaxis(designs, -1, 0)
            ],
            -2,
        )
        own = designs.swapaxes(2, 3) @ ((1 - variance)[..., None] * designs)
        own += self._channel_precision * np.eye(channels.shape[-1])
        own_score = (mean[..., None, :] @ designs)[..., 0, :] - self._channel_precision * channels
        solved = np.linalg.solve(own, np.concatenate([mixed, own_score[..., None]], -1))
        absorbed = np.einsum("fadt,fads->ts", mixed, solved)
        covariance = np.linalg.inv(information + self._threshold_precision - absorbed[:, :-1])
        step = covariance @ (score - absorbed[:, -1])
        return solved[..., -1] - solved[..., :-1] @ step, step, covariance
