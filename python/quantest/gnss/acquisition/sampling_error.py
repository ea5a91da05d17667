"""The delay error of commensurate sampling, where k fs = m chip_rate for small integers k and m.

The samples then fall on only m phases of a chip. Those of a code with sharp edges do not change
until an edge crosses a sample, so the delay is known only to within 1 / m chips: a sawtooth error
with an RMS of 1 / (m sqrt(12)), whose frequency is that at which the samples slide along the chips.
A front end that filters before it samples leaves almost none of this error. A likelihood-ratio
test on the samples decides between sharp and filtered edges. With a subcarrier, all this holds for
the subchips.

See Akos and Pini, "Effect of Sampling Frequency on GNSS Receiver Performance", Navigation 53, 2006.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...core.rails import power
from ..signal.codes import phasor
from ..signal.definition import Signal
from .baseband import sampled_bandwidth_hz
from .result import Acquisition

_MAX_HARMONICS = 16  # of the sample rate
# What filtered edges leave of the error, by steps a chip: the bias of the tracker's correlators.
_FILTERED_SHARE: dict[float, float] = {1: 2.0, 2: 0.01}
_USUAL_FILTERED_SHARE, _MIRROR_FILTERED_SHARE = 0.07, 0.6
# Log-likelihood ratios of sharp edges to filtered ones. By Wald's bound, a decision at the ratio r
# is wrong with a probability under exp(-|r|). Undecided, the edges count as sharp.
_SURELY_SHARP, _LIKELY_FILTERED, _SURELY_FILTERED = 6, -5, -12
_MAX_TESTS, _TESTED_ANTENNAS, _TESTED_PERIODS = 40, 8, 40
_WIDEST_LOBES = 8
_EDGE_PHASES = 1 << 16  # in a chip, at which an edge is tried


class Sawtooth(NamedTuple):
    """An error in the delay with the frequency ``rest_hz + per_doppler * doppler_hz``."""

    rms_chips: float
    rest_hz: float
    per_doppler: float

    def variance_of_mean(self, doppler_hz: float, duration_s: float) -> float:
        """The variance of the error's mean over a span, in which its whole cycles cancel."""
        cycles = abs(self.rest_hz + self.per_doppler * doppler_hz) * duration_s
        return (self.rms_chips * (1 - cycles % 1) * (1 if cycles < 1 else cycles % 1 / cycles)) ** 2


class SamplingError:
    """The delay errors at one sample rate, and a sequential test of whether edges are filtered."""

    def __init__(self, sample_rate: float, if_hz: float, signal: Signal) -> None:
        self.rate, self.if_hz, self.signal = sample_rate, if_hz, signal
        self._total_log_ratio, self._tests_left = 0.0, _MAX_TESTS
        harmonics = np.arange(-_MAX_HARMONICS, _MAX_HARMONICS + 1)
        self._code_harmonic = _commensurate_harmonic(signal, sample_rate * harmonics[harmonics > 0])
        self._image_harmonic = _commensurate_harmonic(
            signal, math.remainder(2 * if_hz, sample_rate) + sample_rate * harmonics
        )

    def components(self, is_real: bool) -> list[Sawtooth]:
        """The errors of a tracked delay. In real samples, the mirror image adds one of its own."""
        signal = self.signal
        if self._code_harmonic:
            steps, rest_hz = self._code_harmonic
            share = _FILTERED_SHARE.get(steps, _USUAL_FILTERED_SHARE) if self.is_filtered else 1
        else:  # each edge has an error of its own, and a period's edges average out
            steps, share = (
                self.rate / signal.main_lobe_hz,
                (signal.subchips * signal.code_length) ** -0.5,
            )
            rest_hz = math.remainder(self.rate, 1 / signal.period_s)
        per_doppler = -steps * signal.main_lobe_hz / signal.carrier_hz
        errors = [Sawtooth(share / (steps * signal.subchips * math.sqrt(12)), rest_hz, per_doppler)]
        if is_real and self._image_harmonic:
            steps, rest_hz = self._image_harmonic
            share = _MIRROR_FILTERED_SHARE if self.is_filtered else 1
            errors.append(Sawtooth(share / (math.tau * abs(steps) * signal.subchips), rest_hz, 2))
        return errors

    @property
    def step_subchips(self) -> float:
        """The gap between the places of a subchip on which samples fall."""
        return 1 / self._code_harmonic[0] if self._code_harmonic else 0.0

    @property
    def is_filtered(self) -> bool:
        return self._total_log_ratio < _LIKELY_FILTERED

    @property
    def is_undecided(self) -> bool:
        """Whether the rate is commensurate and the test has not yet reached a decision."""
        can_test = self._code_harmonic is not None and self._tests_left > 0
        return can_test and _SURELY_FILTERED < self._total_log_ratio < _SURELY_SHARP

    def test_edges(self, samples: np.ndarray, satellites: Iterable[Acquisition]) -> None:
        """Add the log-likelihood ratios of satellites found in these samples, until it decides."""
        for satellite in satellites:
            if self.is_undecided:
                self._total_log_ratio += self._log_likelihood_ratio(samples, satellite)
                self._tests_left -= 1

    def _log_likelihood_ratio(self, samples: np.ndarray, satellite: Acquisition) -> float:
        """Each period and antenna has a free gain, and the filter is narrow or fills the band."""
        signal, prn = self.signal, satellite.prn
        count = round(_TESTED_PERIODS * signal.period_s * self.rate)
        rows = _unit_power(np.atleast_2d(samples)[:_TESTED_ANTENNAS, :count])
        time_s = np.arange(rows.shape[1]) / self.rate
        wiped = rows * phasor(-(self.if_hz + satellite.doppler_hz) * time_s)
        stretch = signal.stretch(satellite.doppler_hz)
        chips = (time_s * signal.chip_rate_hz - satellite.delay_chips) * stretch
        length = signal.code_length
        starts = np.unique(chips.searchsorted(np.arange(-length, chips[-1], length)))

        def gains(code: np.ndarray) -> np.ndarray:
            energies = np.add.reduceat(code * code, starts) + 1e-9
            return np.add.reduceat(wiped * code, starts, axis=1) / np.sqrt(energies)

        widest_hz = min(sampled_bandwidth_hz(rows, self.rate), _WIDEST_LOBES * signal.main_lobe_hz)
        filtered = [
            gains(signal.waveform(prn, chips, hz)) for hz in {signal.main_lobe_hz, widest_hz}
        ]
        best = max(filtered, key=lambda each: power(each).sum())
        aligned = wiped * np.repeat(best.conj(), np.diff(starts, append=chips.size), axis=1)
        sharp = gains(_best_sharp_code(signal, prn, chips, aligned.real.sum(axis=0)))
        return float(power(sharp).sum() - power(best).sum())


def _commensurate_harmonic(
    signal: Signal, frequencies_hz: np.ndarray
) -> tuple[float, float] | None:
    """The lowest harmonic of the chip rate that one of these nearly meets, and the miss."""
    for frequency_hz in sorted(frequencies_hz.tolist(), key=abs):
        error_hz = math.remainder(frequency_hz, signal.main_lobe_hz)
        if abs(error_hz) < 0.5 / signal.period_s < abs(frequency_hz):
            return round(frequency_hz / signal.main_lobe_hz), error_hz
    return None


def _unit_power(rows: np.ndarray) -> np.ndarray:
    rows = rows - rows.mean(axis=1, keepdims=True, dtype=np.result_type(rows, float))
    rows = rows / (np.abs(rows).max(axis=1, keepdims=True) + 1e-300)
    rows = rows.astype(np.complex64 if np.iscomplexobj(rows) else np.float32)
    return rows / (np.sqrt(power(rows).mean(axis=1, keepdims=True)) + np.float32(1e-20))


def _best_sharp_code(signal: Signal, prn: int, chips: np.ndarray, rail: np.ndarray) -> np.ndarray:
    """The unfiltered code, moved by up to half a subchip, that best matches real samples."""
    half = 0.5 / signal.subchips
    before, after = signal.waveform(prn, chips - half), signal.waveform(prn, chips + half)
    place = np.floor((chips + half) * (signal.subchips * _EDGE_PHASES)).astype(np.int64)
    place &= _EDGE_PHASES - 1
    last_before = np.bincount(place, rail * (before - after)).cumsum().argmax()
    return np.where(place <= last_before, before, after)
