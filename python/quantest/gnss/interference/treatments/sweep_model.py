"""The treatment of a swept jammer behind a coarse ADC: its waveform joins the likelihood's mean."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly

from ...._kernels import BlockAdc, SweepFit, SweepTiming
from ....core.rails import power
from ..measurement.adc import Adc
from ..measurement.block import TINY, Block
from ..report import Interference, decibels
from .sweep_timing import LEAST_SWEEPS, find_timing, fold, is_pulsed

_BINS, _GROUPS, _REACH, _DEGREE = SweepFit.BINS, SweepFit.GROUPS, SweepFit.REACH, SweepFit.DEGREE
_PLACES = (np.arange(_BINS) + 0.5 - _BINS / 2) * (2 * _REACH / _BINS)
_GROUP_PLACES = _PLACES.reshape(_GROUPS, -1).mean(axis=1)
# The phase is a Chebyshev series. These turn it into the coefficients of Phi and Phi' in powers of
# u, from the highest down, and into Phi, Phi' and Phi'' at each bin.
_TO_POWERS = (
    np.array(
        [np.r_[np.zeros(_DEGREE - k), cheb2poly([0] * k + [1])[::-1]] for k in range(_DEGREE + 1)]
    ).T
    / _REACH ** np.arange(_DEGREE, -1, -1)[:, None]
)
_DERIVATIVE = np.diag(np.arange(_DEGREE, 0, -1), -1)
_POLYNOMIALS = np.vstack([_TO_POWERS, (_DERIVATIVE @ _TO_POWERS)[1:]])
_BASES = np.array(
    [
        np.vander(_PLACES, _DEGREE + 1) @ np.linalg.matrix_power(_DERIVATIVE, order) @ _TO_POWERS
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
# The shape moves in each of the first blocks, then at intervals, and when the sweeps' gain is off.
# Signs show no gain, so there it moves in every block.
_SETTLING_BLOCKS, _SHAPE_INTERVAL, _GAIN_TOLERANCE = 16, 16, 0.005
_RESCALED = 0.1  # a step in the samples' RMS, after which the ADC's units may be others


class SweepModel:
    """Gives the score of the quantized likelihood about the jammer, E[noise | cell] / variance.

    The jammer is one shape that repeats, each time with its own phase, time, length and gain:

        j[n] = gain a(u) exp(i (phase + length Phi(u))),  u = (n - centre) / length.

    Gauss-Newton steps fit all of these, and the noise as a function of u. The shape and the
    radio's DC offset carry over from block to block. That offset is not the block's mean, which
    the jammer moves.
    """

    _timing: SweepTiming
    _adc: Adc  # as last measured
    _bins: np.ndarray  # the sums that last moved the shape

    def __init__(self) -> None:
        self._fit = SweepFit()
        self._series = np.zeros(_DEGREE + 1)
        self._amplitude, self._noise = np.ones(_BINS), np.ones(_BINS)
        self._mixer, self._unit = np.zeros(4), 0.0
        self._is_pulsed, self._age, self._is_due, self._raw_gain = False, 0, True, 1.0

    def __call__(self, block: Block) -> Block | None:
        is_new, last_unit, self._unit = not self._age, self._unit, block.adc.unit
        if abs(last_unit / self._unit - 1) > _RESCALED:
            self._is_due, self._mixer[:2] = True, (block.adc.offset.real, block.adc.offset.imag)
        if not block.is_raw or len(block.samples) > 1 or (self._is_due and not block.adc.is_coarse):
            return None
        if (is_new and not self._begin(block)) or block.count < LEAST_SWEEPS * self._timing.period:
            return None
        if self._is_due:
            self._adc = block.adc
            self._send_shape()
        analytic = block.analytic[0]
        adc = BlockAdc(self._adc.edges, 2 - block.band.is_real, block.adc.offset, block.adc.unit)
        self._fit.start(self._timing, analytic, adc)
        self._age += 1
        schedule = _FIRST_PASSES if is_new else [_LATER_PASSES + self._adc.has_one_bit]
        for turn, passes in enumerate(schedule):
            align = self._align_shape if is_new and not turn else self._fit.align
            if align(analytic) < _LEAST_EXPLAINED:
                return None
            for _ in range(passes - 1):
                sweep_gain = self._e_step(block, is_new)
            score = np.empty_like(block.samples)
            information = self._e_step(block, self._is_due, score)
        if self._is_due:  # gains are relative to that of the raw samples
            noise = float(np.median(self._noise))
            self._raw_gain = max(block.adc.small_signal_gain(self._amplitude[6:-6:8], noise), TINY)
        is_settled = self._age >= _SETTLING_BLOCKS and abs(sweep_gain - 1) < _GAIN_TOLERANCE
        self._is_due = not is_settled or self._adc.has_one_bit or self._age % _SHAPE_INTERVAL == 0
        gain = information * block.mean_gain / self._raw_gain
        raw = replace(block, adc=self._adc, gain=1.0)
        return raw.treated(score, gain, lambda: [self._describe(block)])

    def _e_step(self, block: Block, moves_shape: bool, score: np.ndarray | None = None) -> float:
        sums = np.zeros((_BINS + 1, 8), np.float32) if moves_shape else None
        result = self._fit.e_step(block.samples, sums, score)
        if sums is not None:
            self._move_shape(sums, block.adc)
        return result

    def _begin(self, block: Block) -> bool:
        """A first shape, from the mean frequency at each place in a sweep, if there are sweeps."""
        if not (timing := find_timing(block.analytic[0])):
            return False
        folded = fold(timing, block.analytic[0])
        self._timing, self._is_pulsed = timing, is_pulsed(folded)
        places = (np.arange(folded.size) + 0.5) / folded.size - 0.5
        weights = power(folded) * (abs(places) < 0.46)
        strong = weights > 0.3 * weights.max()
        slopes = np.array([np.interp(places[strong], _PLACES, each) for each in _BASES[1].T]).T
        terms, rates = slice(1, 3 if self._is_pulsed else 6), np.unwrap(np.angle(folded[strong]))
        self._series[terms] = np.linalg.lstsq(slopes[:, terms], rates, None)[0]
        self._amplitude = np.interp(_PLACES, places, np.sqrt(abs(folded)))
        return True

    def _send_shape(self) -> None:
        """The fields of the kernel's SweepShape."""
        weights = self._amplitude**2 * (abs(_PLACES) < 0.5) + TINY
        chirp = weights @ _BASES[2] @ self._series / weights.sum()
        tables = self._amplitude, _SLOPES @ self._amplitude, 1 / self._noise
        fields = _POLYNOMIALS @ self._series, [chirp], *tables, self._mixer
        self._fit.set_shape(np.concatenate(fields, dtype=np.float32))

    def _align_shape(self, analytic: np.ndarray) -> float:
        """Move into the first shape whatever turn of the phase all the dechirped sweeps share, and
        then their amplitude. Returns the jammer's power."""
        basis = np.diff(_BASES[0].reshape(_GROUPS, -1, _DEGREE + 1).mean(axis=1), axis=0)
        for _ in range(3):
            self._fit.align(analytic)
            sums = self._fit.dechirped()
            turns = (sums[:, 1:] * sums[:, :-1].conj()).sum(axis=0)
            weighted = basis.T * abs(turns) / (abs(turns).max() + TINY)
            step = np.linalg.solve(weighted @ basis + 10 * _ROUGHNESS, weighted @ np.angle(turns))
            self._series += step / self._timing.period
            self._send_shape()
        explained, inner = self._fit.align(analytic), abs(_GROUP_PLACES) < 0.5
        mean = self._fit.dechirped().real.sum(axis=0) / np.maximum(self._fit.group_counts(), 1)
        self._amplitude = np.interp(_PLACES, _GROUP_PLACES[inner], mean[inner].clip(0))
        if not self._is_pulsed:
            self._amplitude[:] = np.median(self._amplitude)
        self._noise[:] = 0.4
        self._send_shape()
        return explained

    def _move_shape(self, sums: np.ndarray, adc: Adc) -> None:
        """Signs show only the amplitude over the noise, so one of the two then stays as it is."""
        self._bins, mixer = sums[:-1], sums[-1].reshape(-1, 2)
        slopes, informations = self._bins[:, 0:6:2].T, self._bins[:, 1:6:2].T
        basis = _BASES[0][:, 2:]  # each sweep has its own phase and time
        curvature = basis.T * informations[0] @ basis + 1e3 * _ROUGHNESS[2:, 2:]
        self._series[2:] += np.linalg.solve(curvature, basis.T @ slopes[0]) / self._timing.period
        steps = (
            slopes[1:] @ _NEIGHBOURS / (informations[1:] @ _NEIGHBOURS + [[1], [_NOISE_DAMPING]])
        )
        if not self._is_pulsed:
            steps[0] = slopes[1].sum() / (informations[1].sum() + 1) * (not adc.has_one_bit)
        elif adc.has_one_bit:
            steps[1] = 0
        self._amplitude = (self._amplitude + steps[0].clip(-0.3, 0.3)).clip(0, 30)
        self._noise = (self._noise * np.exp(steps[1].clip(-0.3, 0.3))).clip(_LEAST_NOISE, 3)
        self._noise = self._noise.clip(_NOISE_FLOOR * np.median(self._noise))
        self._mixer += (mixer[:, 0] / (mixer[:, 1] + 1) / 2).clip(-0.05, 0.05) * [
            adc.unit,
            adc.unit,
            1,
            1,
        ]
        self._send_shape()

    def _describe(self, block: Block) -> Interference:
        band, counts, information = block.band, self._bins[:, 6], self._bins[:, 7]
        is_on = (self._amplitude >= 0.5 * self._amplitude[counts > 0].max()) & (counts > 0)
        noise = np.quantile(self._noise[counts > 0], 0.3)
        amplitude = np.average(self._amplitude[is_on], weights=counts[is_on])
        cycles = (_BASES[1] @ self._series)[is_on & (abs(_PLACES) < 0.5)] / (2 * np.pi)
        cycles = cycles if cycles.size else np.zeros(1)
        efficiency = information.sum() / counts.sum() * noise**2
        return Interference(
            "sweep",
            decibels(amplitude**2 / (2 * noise**2)),
            max(decibels(self._adc.clean_efficiency / max(efficiency, TINY)), 0),
            frequency_hz=float(band.from_carrier_hz((cycles.min() + cycles.max()) / 2)),
            bandwidth_hz=float(np.ptp(cycles)) * band.rate,
            period_s=self._timing.period / band.rate,
            duty=float(counts[is_on].sum() / counts.sum()),
        )
