"""A link's pilots, ADC and options, prepared once for the kernel that solves its frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from ...core import checks
from ...core.cells import ObservedCells, check_dither
from ...core.models import real_form
from ...core.models.radio import Radio, phase_per_cycle
from ...core.quantizer import Quantizers, check_quantizers, each_quantizer, keeps_only_signs
from ...core.rails import rails
from .bound import BoundFinder
from .linear import Bussgang, LeastSquares, RadioCorrection
from .reasons import Cause
from .result import ChannelEstimate, flags, max_interferers

METHODS = ("mmse", "map", "em", "bussgang", "ls")
IDEAL_RADIO = Radio()
# Most iterations, and the step (in standard deviations) that counts as converged. Newton's
# error is the square of its last step.
_LIMITS = {"mmse": (500, 3e-2), "map": (200, 1e-3), "em": (100_000, 1e-5)}
_AGC_MARGIN = 2.0  # by which noise_std may exceed the whole input that an AGC has measured


@dataclass(frozen=True)
class Outcome:
    """A flat batch of estimates. A frame with an `invalid_level` is NaN."""

    estimate: ChannelEstimate
    invalid_level: np.ndarray
    stuck: np.ndarray  # (frame, antenna)
    # How interferers of unit power reach the antennas, (frame, antenna, k). Absent ones are zero.
    interference: np.ndarray
    # The factor on the variances for noise that is correlated in time, (frame, antenna).
    inflation: np.ndarray
    # With a `FramePrior`: for a known offset and noise level, (frame, antenna, dims, dims)
    covariance: np.ndarray | None = None


class FramePrior(NamedTuple):
    """A Gaussian prior on each antenna's real coefficients, which are (Re, Im) in turn if complex.

    It takes the place of the model's own, which must be in numbers and for one antenna.
    """

    mean: np.ndarray  # (frame, antenna, dims)
    precision: np.ndarray  # (frame, antenna, dims, dims)


class ChannelModel:
    """What stays the same from frame to frame. The arguments are those of `estimate_channel`."""

    def __init__(
        self,
        pilots: np.ndarray,
        quantizer: Quantizers,
        prior: ArrayLike | None,
        method: str,
        num_rx: int,
        is_complex: bool,
        *,
        max_iterations: int | None = None,
        threads: int = 1,
        radio: Radio = IDEAL_RADIO,
        dither: ArrayLike | None = None,
        fits_interferers: bool = True,
        tolerance: float | None = None,
    ) -> None:
        self._quantizer, self._num_rx = check_quantizers(quantizer, num_rx), num_rx
        each = each_quantizer(self._quantizer)
        self._dither = check_dither(dither, num_rx, pilots.shape[1], is_complex)
        self._signs_only = keeps_only_signs(self._quantizer) and self._dither is None
        if method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        if max_iterations is not None:
            max_iterations = checks.integer("max_iterations", max_iterations, 1, 10**9)
        _check_pilots(pilots, is_complex, prior is not None)
        radio.check_samples(is_complex)
        self._method, self._radio, self._rails = method, radio, 1 + is_complex
        scales_prior = _is_auto(prior)
        covariance = None
        if prior is not None:
            given = 1.0 if scales_prior else prior
            covariance = real_form.prior_covariance(given, num_rx, len(pilots), is_complex)
        precision = None if covariance is None else np.linalg.inv(covariance)
        self._covariance = None if scales_prior else covariance
        if method == "bussgang" and self._covariance is None:
            raise ValueError(
                "the Bussgang estimator needs a prior in numbers: give one, or use method 'ls'"
            )
        if method in ("bussgang", "ls") and (len(each) > 1 or self._dither is not None):
            raise ValueError(
                f"the baseline {method!r} takes one quantizer and no dither: use method 'mmse'"
            )
        if method not in ("map", "em"):
            method = "map" if prior is None else "mmse"
        most, usual_tolerance = _LIMITS[method]
        self._solver = _kernels.ChannelSolver(
            self._take_pilots(pilots),
            self._rails,
            [None if own is None else own._kernel for own in each],
            precision,
            scales_prior,
            getattr(_kernels.ChannelMethod, method),
            radio.max_frequency_offset,
            bool(radio.dc_offset),
            bool(radio.iq_imbalance),
            max_iterations or most,
            tolerance or usual_tolerance,
            threads,
            max_interferers(num_rx) if fits_interferers else 0,
        )

    def _take_pilots(self, pilots: np.ndarray) -> np.ndarray:
        """Prepares any linear baseline for them, and returns their real regressors."""
        is_complex, covariance = self._rails == 2, self._covariance
        quantizer = each_quantizer(self._quantizer)[0]
        regressors = real_form.regressors(pilots if is_complex else pilots.real, is_complex)
        baseline: Bussgang | LeastSquares | None = None
        if self._method == "ls":
            baseline = LeastSquares(regressors, covariance)
        elif self._method == "bussgang" and quantizer is not None and covariance is not None:
            baseline = Bussgang(regressors, quantizer, covariance)  # unquantized, it is "mmse"
        self._pilots, self._baseline = pilots, baseline
        return regressors

    def check_noise(
        self, noise_std: ArrayLike | None, antennas: tuple[int, ...]
    ) -> np.ndarray | None:
        if noise_std is None:
            if self._signs_only:
                raise ValueError(
                    "one bit with a zero threshold shows only channel / noise_std: give noise_std "
                    "(1 gives the channel in units of the noise), or use two bits or an offset "
                    "threshold"
                )
            return None
        noise = checks.real_array("noise_std", noise_std)
        if (noise <= 0).any():
            raise ValueError("noise_std must be above zero, or None to estimate it")
        try:
            np.broadcast_to(noise, antennas)
        except ValueError:
            raise ValueError(
                f"noise_std must be one value, or one for each antenna: its shape {noise.shape} "
                f"does not broadcast to {antennas}"
            ) from None
        return noise

    def set_pilots(self, pilots: np.ndarray, dither: ArrayLike | None = None) -> None:
        """Other pilots for the same coefficients, of any length. The prior and options stay."""
        self._dither = check_dither(dither, self._num_rx, pilots.shape[1], self._rails == 2)
        self._solver.set_pilots(self._take_pilots(pilots))

    def estimate(
        self,
        samples: np.ndarray,
        noise_std: np.ndarray | None,
        gains: np.ndarray | None = None,
        prior: FramePrior | None = None,
    ) -> Outcome:
        """`samples` are (frame, antenna, time), and contiguous in time.

        An AGC's `gains` are (frame, antenna, time or 1).
        """
        return self.estimate_runs([list(samples.swapaxes(0, 1))], noise_std, gains, prior)

    def estimate_runs(
        self,
        runs: Sequence[Sequence[np.ndarray]],
        noise_std: np.ndarray | None,
        gains: np.ndarray | None = None,
        prior: FramePrior | None = None,
    ) -> Outcome:
        """The same without a copy, where each run has a (frame, time) array for each antenna."""
        levels = [[rails(antenna) for antenna in run] for run in runs]
        shape, per_rail = (sum(len(run[0]) for run in runs), len(runs[0])), self._rails**-0.5
        noise = None if noise_std is None else np.full(shape, noise_std)
        mean, variance, antennas, reports, covariance, interference = self._solver.solve(
            levels,
            gains,
            None if noise is None else noise * per_rail,
            None if self._dither is None else rails(self._dither),
            prior,
        )
        causes = reports["causes"].copy()
        mean_gains = 1.0 if gains is None else gains.mean(axis=-1)
        if self._signs_only and noise is not None and gains is not None:
            causes[contradicts_agc(noise * per_rail, gains)] |= np.uint32(Cause.NOISE)
        if self._rails == 2:
            mean, variance = mean.view(complex), variance[..., ::2] + variance[..., 1::2]
            interference = interference.view(complex)
        powers = np.zeros((shape[0], max_interferers(shape[1])))
        if (found := np.flatnonzero(reports["interferers"])).size:
            vectors, values, _ = np.linalg.svd(interference[found], full_matrices=False)
            values *= np.arange(values.shape[1]) < reports["interferers"][found, None]
            interference[found], powers[found] = vectors * values[:, None], values**2 / shape[1]
        std, num_tx = np.sqrt(variance), len(self._pilots)
        faults: dict[str, Any] = {}
        if self._radio.dc_offset:
            faults |= {"dc_offset": mean[..., num_tx], "dc_offset_std": std[..., num_tx]}
        if self._radio.iq_imbalance:
            faults |= {"iq_image": mean[..., -1], "iq_image_std": std[..., -1]}
        frame_noise = reports["rail_noise"] / per_rail if noise is None else noise.max(axis=1)
        estimate = ChannelEstimate(
            channel=np.ascontiguousarray(mean[..., :num_tx]),
            std=np.ascontiguousarray(std[..., :num_tx]),
            noise_std=frame_noise,
            noise_std_std=frame_noise * _relative_std(reports["log_noise_variance"]),
            iterations=reports["iterations"],
            frequency_offset=reports["frequency_offset"],
            frequency_offset_std=np.sqrt(reports["frequency_variance"]),
            interferers=reports["interferers"],
            interferer_power=powers,
            **faults,
            **flags(causes),
            _find_bounds=BoundFinder(
                self._pilots, self._quantizer, self._radio, noise, mean_gains, self._dither
            ),
        )
        if self._baseline:
            samples = np.concatenate([np.stack(run, axis=1) for run in runs])
            own_noise = np.full(shape, frame_noise[:, None] if noise is None else noise) * per_rail
            for frame in np.flatnonzero(~reports["invalid_level"]):
                linear = self._baseline(
                    ObservedCells(
                        samples[frame], self._quantizer, None if gains is None else gains[frame]
                    ),
                    own_noise[frame],
                    self._correction(estimate, frame),
                ).view(mean.dtype)
                bias = np.abs(linear - estimate.channel[frame])
                estimate.channel[frame] = linear
                estimate.std[frame] = np.hypot(estimate.std[frame], bias)
        return Outcome(
            estimate,
            reports["invalid_level"],
            antennas["stuck"],
            interference,
            antennas["inflation"],
            covariance if prior else None,
        )

    def _correction(self, estimate: ChannelEstimate, frame: int) -> RadioCorrection:
        """How a linear receiver would undo the radio's faults, if it knew our estimates of them."""
        if self._radio == IDEAL_RADIO:
            return lambda values: values
        dc, image = estimate.dc_offset[frame, :, None], estimate.iq_image[frame, :, None]
        if self._rails == 1:
            return lambda values: values - dc
        turn = estimate.frequency_offset[frame] * phase_per_cycle(self._pilots.shape[1])

        def correct(values: np.ndarray) -> np.ndarray:
            centred = values.view(complex) - dc
            balanced = (centred - image * centred.conj()) / (1 - np.abs(image) ** 2)
            return rails(balanced * np.exp(-1j * turn))

        return correct


def contradicts_agc(rail_noise: np.ndarray | float, gains: np.ndarray) -> np.ndarray:
    """The frames of signs whose stated noise is stronger than their whole input.

    Signs cannot show that. But the AGC ahead of a 1-bit ADC scales each rail to unit power, so its
    `gains`, (frame, antenna, time), do.
    """
    return (rail_noise * gains[..., -1] > _AGC_MARGIN).any(axis=1)


def _relative_std(log_variance: np.ndarray) -> np.ndarray:
    """The logarithm's deviation s, widened for the long upper tail of a poorly known level.

    Two deviations then reach about exp(2 s), and a small s stays as it is.
    """
    return np.sinh(4 * np.sqrt(log_variance).clip(max=5)) / 4


def _is_auto(prior: ArrayLike | None) -> bool:
    if isinstance(prior, str) and prior != "auto":
        raise ValueError(f"prior must be 'auto', None or numbers, not {prior!r}")
    return isinstance(prior, str)


def _check_pilots(pilots: np.ndarray, is_complex: bool, has_prior: bool) -> None:
    if not is_complex and pilots.imag.any():
        raise ValueError("complex pilots need complex samples: pass I + jQ, or real pilots")
    if not pilots.any():
        raise ValueError("the pilots are all zero, so the samples say nothing of the channel")
    if not has_prior and not real_form.has_full_rank(pilots):
        raise ValueError(
            f"the {len(pilots)} pilot rows are linearly dependent (rank-deficient), so they "
            "cannot tell the coefficients apart: give a prior, or longer, independent pilots"
        )
