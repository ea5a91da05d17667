"""The treatment of a swept jammer behind a coarse ADC: its waveform joins the likelihood's mean."""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from .... import _kernels
from ....core.rails import power
from ..measurement.block import TINY, Block
from ..report import Interference, decibels
from .sweep_timing import LEAST_SWEEPS, Timing, find_timing, is_pulsed

_BINS = _kernels.SHAPE_BINS
_PLACES = (np.arange(_BINS) + 0.5 - _BINS / 2) * (2 * _kernels.SHAPE_REACH / _BINS)
_DEGREE, _GROUP = 10, 8
# The phase's basis at each bin, and its first and second derivatives.
_BASES = np.array(
    [
        chebyshev.chebval(
            _PLACES / _kernels.SHAPE_REACH,
            chebyshev.chebder(np.eye(_DEGREE + 1), order, 1 / _kernels.SHAPE_REACH),
        ).T
        for order in range(3)
    ]
)
_ROUGHNESS = np.diag(1e-3 * np.arange(_DEGREE + 1.0) ** 2 + 1e-6)  # a ridge on steps of the phase
_NEIGHBOURS = np.maximum(1 - abs(np.subtract.outer(*[np.arange(_BINS)] * 2)) / 3, 0)
_SLOPES = np.gradient(np.eye(_BINS), _PLACES[1] - _PLACES[0], axis=0)
_FIRST_PASSES, _LATER_PASSES = (8, 6, 6), 2  # after each alignment; signs take one more
_LEAST_NOISE = 0.02  # of the block's RMS
_NOISE_FLOOR, _NOISE_DAMPING = 0.9, 10  # of the median; few samples lie near a threshold
_LEAST_EXPLAINED = 0.15  # of the block's power
_PHASE, _CENTRE, _STRETCH, _GAIN = range(4)


class SweepModel:
    """Gives the score of the quantized likelihood about the jammer, E[noise | cell] / variance.

    The jammer is one shape that repeats, each time with its own phase, time, length and gain:

        j[n] = gain a(u) exp(i (phase + stretch Phi(u))),  u = (n - centre) / (stretch period).

    Gauss-Newton steps fit all of these, and the noise as a function of u. The shape carries over
    from block to block.
    """

    def __init__(self) -> None:
        self._timing: Timing | None = None
        self._series = np.zeros(_DEGREE + 1)
        self._amplitude, self._noise = np.ones(_BINS), np.ones(_BINS)
        self._mixer = np.zeros(4, np.float32)
        self._is_pulsed = False
        self._spreads = np.array([10.0, 10.0, 0.02, 0.02])  # of each sweep's parameters, a priori

    def __call__(self, block: Block) -> Block | None:
        if not (block.is_raw and block.adc.is_coarse) or len(block.samples) > 1:
            return None
        samples = block.analytic[0]
        products = samples[1:] * samples[:-1].conj()
        is_new = self._timing is None
        timing = self._timing or self._begin(products)
        if timing is None or block.count < LEAST_SWEEPS * timing.period:
            return None
        self._timing = timing
        centres = timing.centres(products)
        sweeps = np.ones((centres.size, 4))
        sweeps[:, _CENTRE] = centres
        schedule = _FIRST_PASSES if is_new else [_LATER_PASSES + block.adc.has_one_bit]
        for turn, passes in enumerate(schedule):
            sweeps[:, _PHASE] = 0
            if self._align(sweeps, samples, is_new and not turn) < _LEAST_EXPLAINED * block.power:
                return None
            for passes_left in reversed(range(passes)):
                score, information, of_sweeps, of_bins, of_mixer = _kernels.score_sweeps(
                    *self._train(sweeps, block.count), self._mixer, *block.adc.cells
                )
                if passes_left:
                    self._move_sweeps(sweeps, of_sweeps)
                if is_new or not passes_left:
                    self._move_shape(of_bins, of_mixer, block.adc.has_one_bit)
        raw = replace(block, gain=1.0)
        # Gains are relative to that of the raw samples.
        raw_gain = block.adc.small_signal_gain(
            self._amplitude[6:-6:8], float(np.median(self._noise))
        )
        gain = information * np.float32(np.mean(block.gain) / max(raw_gain, TINY))
        return raw.treated(score[None], gain, lambda: [self._describe(block, of_bins)])

    def _begin(self, products: np.ndarray) -> Timing | None:
        """A first shape, from the mean frequency at each place in a sweep."""
        if timing := find_timing(products):
            folded = timing.fold(products)
            self._is_pulsed = is_pulsed(folded)
            places = (np.arange(folded.size) + 0.5) / folded.size - 0.5
            weights = power(folded) * (abs(places) < 0.46)
            strong = weights > 0.3 * weights.max()
            rates = np.unwrap(np.angle(folded[strong])) * timing.period
            slopes = np.array([np.interp(places[strong], _PLACES, each) for each in _BASES[1].T]).T
            degree = 2 if self._is_pulsed else 5
            self._series[1 : degree + 1] = np.linalg.lstsq(slopes[:, 1 : degree + 1], rates, None)[
                0
            ]
            self._amplitude = np.interp(_PLACES, places, np.sqrt(abs(folded)))
        return timing

    def _train(
        self, sweeps: np.ndarray, count: int
    ) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
        """The kernels' arguments. Two sweeps meet midway between the end and the start."""
        assert self._timing
        half = sweeps[:, _STRETCH] * (self._timing.period / 2)
        meetings = ((sweeps[:, _CENTRE] + half)[:-1] + (sweeps[:, _CENTRE] - half)[1:]) / 2
        bounds = np.minimum(
            np.maximum.accumulate(np.concatenate([[0], np.ceil(meetings), [count]])), count
        )
        rise = _SLOPES @ self._amplitude
        shape = np.vstack([_BASES @ self._series, self._amplitude, rise, self._noise], dtype="f")
        return shape, self._timing.period, sweeps, bounds.astype(np.int64)

    def _align(self, sweeps: np.ndarray, samples: np.ndarray, is_new: bool) -> float:
        """Each sweep's time and phase, from its dechirped samples. Returns the jammer's power."""
        from scipy import fft  # slow to import

        weights = self._amplitude.reshape(-1, _GROUP).mean(axis=1)
        places = _PLACES.reshape(-1, _GROUP).mean(axis=1)
        size, step = 8 * places.size, places[1] - places[0]
        for last in [False] * (1 + 2 * is_new) + [True]:
            train = self._train(sweeps, samples.size)
            sums, counts = _kernels.dechirp(*train, samples, _GROUP)
            if last:
                break
            peaks = power(fft.fft(sums * weights.astype("f"), size)).argmax(axis=1)
            rates = 2 * np.pi * np.fft.fftfreq(size, step)[peaks]
            chirp = np.average(
                _BASES[2] @ self._series, weights=self._amplitude**2 * (abs(_PLACES) < 0.5)
            )
            shifts = -rates * chirp / (chirp**2 + 1)
            sweeps[:, _CENTRE] += train[1] * (shifts - np.median(shifts)).clip(-0.1, 0.1)
            if is_new:
                self._straighten(
                    sums * np.exp(-1j * np.outer(rates - np.median(rates), places)), places
                )
        sweeps[:, _PHASE] = np.angle(sums @ weights)
        mean = np.exp(-1j * sweeps[:, _PHASE]) @ sums / np.maximum(counts.sum(axis=0), 1)
        if is_new:
            inner = abs(places) < 0.5
            self._amplitude = np.interp(_PLACES, places[inner], mean.real[inner].clip(0))
            if not self._is_pulsed:
                self._amplitude[:] = np.median(self._amplitude)
            self._noise[:] = 0.4
        return float(np.average(power(mean), weights=counts.sum(axis=0)))

    def _straighten(self, sums: np.ndarray, places: np.ndarray) -> None:
        """Move into the shape whatever turn of the phase all the dechirped sweeps share."""
        turns = (sums[:, 1:] * sums[:, :-1].conj()).sum(axis=0)
        basis = np.diff(_BASES[0].reshape(places.size, _GROUP, -1).mean(axis=1), axis=0)
        weighted = basis.T * abs(turns) / (abs(turns).max() + TINY)
        self._series += np.linalg.solve(
            weighted @ basis + 10 * _ROUGHNESS, weighted @ np.angle(turns)
        )

    def _move_sweeps(self, sweeps: np.ndarray, sums: np.ndarray) -> None:
        """A step on each sweep's posterior. The lengths' spread is learnt as by MacKay (1992)."""
        precision = self._spreads**-2.0
        information = sums[:, 4:20].reshape(-1, 4, 4) + np.diag(precision)
        slope = sums[:, :4].astype(float)
        slope[:, _STRETCH:] -= precision[_STRETCH:] * (sweeps[:, _STRETCH:] - 1)
        right = np.zeros((len(sweeps), 4, 2))
        right[..., 0], right[:, _STRETCH, 1] = slope, precision[_STRETCH]
        solved = np.linalg.solve(information, right)
        step = solved[..., 0]
        length = np.sqrt((step * slope).sum(axis=1).clip(0) / information[:, _PHASE, _PHASE])
        sweeps += step / np.maximum(length / 0.5, 1)[:, None]  # at most half a radian, RMS
        sweeps[:, _STRETCH:] = sweeps[:, _STRETCH:].clip(0.5, 2)
        learnt = max(1 - solved[:, _STRETCH, 1].mean(), 1e-3)
        self._spreads[_STRETCH] = np.clip(
            np.std(sweeps[:, _STRETCH]) / math.sqrt(learnt), 1e-3, 0.05
        )

    def _move_shape(self, bins: np.ndarray, mixer: np.ndarray, has_one_bit: bool) -> None:
        """Signs show only the amplitude over the noise, so one of the two then stays as it is."""
        slopes, informations = bins[:, 0:6:2].T, bins[:, 1:6:2].T
        basis = _BASES[0][:, 2:]  # each sweep has its own phase and time
        curvature = basis.T * informations[0] @ basis + 1e3 * _ROUGHNESS[2:, 2:]
        self._series[2:] += np.linalg.solve(curvature, basis.T @ slopes[0])
        steps = (
            slopes[1:] @ _NEIGHBOURS / (informations[1:] @ _NEIGHBOURS + [[1], [_NOISE_DAMPING]])
        )
        if not self._is_pulsed:
            steps[0] = slopes[1].sum() / (informations[1].sum() + 1) * (not has_one_bit)
        elif has_one_bit:
            steps[1] = 0
        self._amplitude = (self._amplitude + steps[0].clip(-0.3, 0.3)).clip(0, 30)
        self._noise = (self._noise * np.exp(steps[1].clip(-0.3, 0.3))).clip(_LEAST_NOISE, 3)
        self._noise = self._noise.clip(_NOISE_FLOOR * np.median(self._noise))
        self._mixer += (mixer[:, 0] / (mixer[:, 1] + 1) / 2).clip(-0.05, 0.05)

    def _describe(self, block: Block, bins: np.ndarray) -> Interference:
        assert self._timing
        band, counts, information = block.band, bins[:, 6], bins[:, 7]
        is_on = (self._amplitude > 0.5 * self._amplitude.max()) & (counts > 0)
        noise = np.quantile(self._noise[counts > 0], 0.3)
        amplitude = np.average(self._amplitude[is_on], weights=counts[is_on])
        cycles = (_BASES[1] @ self._series)[is_on & (abs(_PLACES) < 0.5)] / (
            2 * np.pi * self._timing.period
        )
        cycles = cycles if cycles.size else np.zeros(1)
        efficiency = information.sum() / counts.sum() * noise**2
        return Interference(
            "sweep",
            decibels(amplitude**2 / (2 * noise**2)),
            max(decibels(block.adc.clean_efficiency / max(efficiency, TINY)), 0),
            frequency_hz=float(band.from_carrier_hz((cycles.min() + cycles.max()) / 2)),
            bandwidth_hz=float(np.ptp(cycles)) * band.rate,
            period_s=self._timing.period / band.rate,
            duty=float(counts[is_on].sum() / counts.sum()),
        )
