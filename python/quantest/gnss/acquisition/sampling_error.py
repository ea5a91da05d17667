"""The error of a delay whose samples fall on the same few places of every chip.

The samples of a code with sharp edges do not change until an edge passes one. So they show a
smoothly moving delay as a staircase, and no estimator can see between its steps. A front end that
filters before it samples leaves next to none of this. Which is the case, the samples must tell.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..signal.codes import code_at, phasor
from ..signal.definition import L1CA
from .baseband import BANDWIDTH_HZ, power, sampled_bandwidth_hz
from .result import Acquisition

_MOST_HARMONICS = 16  # of the sample rate
_CYCLES_PER_CHIP = L1CA.carrier_hz / L1CA.chip_rate_hz
# What filtered edges leave of the error, by steps a chip: the bias of the tracker's correlators.
_FILTERED_SHARE: dict[float, float] = {1: 2.0, 2: 0.01}
_USUAL_FILTERED_SHARE, _MIRROR_FILTERED_SHARE = 0.07, 0.6
# Log-likelihood ratios of sharp edges to filtered ones. In doubt, they count as sharp.
_SURELY_SHARP, _LIKELY_FILTERED, _SURELY_FILTERED = 6, -5, -12
_MOST_WEIGHINGS, _WEIGHED_ANTENNAS, _WEIGHED_PERIODS = 40, 8, 40
_WIDEST_HZ = 8 * L1CA.chip_rate_hz
_PLACES = 1 << 16  # in a chip, at which an edge is tried


class Sawtooth(NamedTuple):
    """An error in the delay with the frequency ``rest_hz + per_doppler * doppler_hz``."""

    rms_chips: float
    rest_hz: float
    per_doppler: float

    def variance_of_mean(self, doppler_hz: float, duration_s: float) -> float:
        """Whole teeth cancel."""
        teeth = abs(self.rest_hz + self.per_doppler * doppler_hz) * duration_s
        return (self.rms_chips * (1 - teeth % 1) * (1 if teeth < 1 else teeth % 1 / teeth)) ** 2


class Staircase:
    """What a sample rate does to delays, and the evidence so far on the edges."""

    def __init__(self, sample_rate: float, if_hz: float) -> None:
        self._rate, self._if_hz = sample_rate, if_hz
        self._evidence, self._weighings_left = 0.0, _MOST_WEIGHINGS
        self._pattern = _beat(sample_rate * np.arange(1, _MOST_HARMONICS + 1))
        harmonics = np.arange(-_MOST_HARMONICS, _MOST_HARMONICS + 1)
        self._mirror = _beat(math.remainder(2 * if_hz, sample_rate) + sample_rate * harmonics)

    def sawteeth(self, is_real: bool) -> list[Sawtooth]:
        """The errors of a tracked delay. In real samples, the mirror image adds one of its own."""
        if self._pattern:
            steps, rest_hz = self._pattern
            share = _FILTERED_SHARE.get(steps, _USUAL_FILTERED_SHARE) if self.is_filtered else 1
        else:  # each edge has a staircase of its own, and a period's edges average out
            steps, share = self._rate / L1CA.chip_rate_hz, L1CA.code_length**-0.5
            rest_hz = math.remainder(self._rate, 1 / L1CA.period_s)
        errors = [Sawtooth(share / (steps * math.sqrt(12)), rest_hz, -steps / _CYCLES_PER_CHIP)]
        if is_real and self._mirror:
            steps, rest_hz = self._mirror
            share = _MIRROR_FILTERED_SHARE if self.is_filtered else 1
            errors.append(Sawtooth(share / (2 * math.pi * abs(steps)), rest_hz, 2))
        return errors

    @property
    def step_chips(self) -> float:
        """The gap between the places of a chip on which samples fall."""
        return 1 / self._pattern[0] if self._pattern else 0.0

    @property
    def is_filtered(self) -> bool:
        return self._evidence < _LIKELY_FILTERED

    @property
    def in_doubt(self) -> bool:
        """Whether the edges matter at this rate, and are still worth a look."""
        matters = self._pattern is not None and self._weighings_left > 0
        return matters and _SURELY_FILTERED < self._evidence < _SURELY_SHARP

    def weigh(self, samples: np.ndarray, satellites: Iterable[Acquisition]) -> None:
        """Learn the edges from as many of the satellites found in these samples as it takes."""
        for satellite in satellites:
            if self.in_doubt:
                self._evidence += self._log_likelihood_ratio(samples, satellite)
                self._weighings_left -= 1

    def _log_likelihood_ratio(self, samples: np.ndarray, satellite: Acquisition) -> float:
        """Each period and antenna has a free gain, and the filter is narrow or fills the band."""
        count = round(_WEIGHED_PERIODS * L1CA.period_s * self._rate)
        rows = _unit_power(np.atleast_2d(samples)[:_WEIGHED_ANTENNAS, :count])
        time_s = np.arange(rows.shape[1]) / self._rate
        wiped = rows * phasor(-(self._if_hz + satellite.doppler_hz) * time_s)
        stretch = 1 + satellite.doppler_hz / L1CA.carrier_hz
        chips = (time_s * L1CA.chip_rate_hz - satellite.delay_chips) * stretch
        length = L1CA.code_length
        starts = np.unique(chips.searchsorted(np.arange(-length, chips[-1], length)))

        def gains(code: np.ndarray) -> np.ndarray:
            energies = np.add.reduceat(code * code, starts) + 1e-9
            return np.add.reduceat(wiped * code, starts, axis=1) / np.sqrt(energies)

        widest_hz = min(sampled_bandwidth_hz(rows, self._rate), _WIDEST_HZ)
        filtered = [gains(code_at(satellite.prn, chips, hz)) for hz in {BANDWIDTH_HZ, widest_hz}]
        best = max(filtered, key=lambda each: power(each).sum())
        aligned = wiped * np.repeat(best.conj(), np.diff(starts, append=chips.size), axis=1)
        sharp = gains(_best_sharp_code(satellite.prn, chips, aligned.real.sum(axis=0)))
        return float(power(sharp).sum() - power(best).sum())


def _beat(frequencies_hz: np.ndarray) -> tuple[float, float] | None:
    """The lowest harmonic of the chip rate that one of these nearly meets, and the miss."""
    for frequency_hz in sorted(frequencies_hz.tolist(), key=abs):
        miss_hz = math.remainder(frequency_hz, L1CA.chip_rate_hz)
        if abs(miss_hz) < 0.5 / L1CA.period_s < abs(frequency_hz):
            return round(frequency_hz / L1CA.chip_rate_hz), miss_hz
    return None


def _unit_power(rows: np.ndarray) -> np.ndarray:
    rows = rows - rows.mean(axis=1, keepdims=True, dtype=np.result_type(rows, float))
    rows = rows / (np.abs(rows).max(axis=1, keepdims=True) + 1e-300)
    rows = rows.astype(np.complex64 if np.iscomplexobj(rows) else np.float32)
    return rows / (np.sqrt(power(rows).mean(axis=1, keepdims=True)) + np.float32(1e-20))


def _best_sharp_code(prn: int, chips: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """The unfiltered code, moved by up to half a chip, that best matches a real signal."""
    before, after = code_at(prn, chips - 0.5), code_at(prn, chips + 0.5)
    place = np.floor((chips + 0.5) * _PLACES).astype(np.int64) & (_PLACES - 1)
    last_before = np.bincount(place, signal * (before - after)).cumsum().argmax()
    return np.where(place <= last_before, before, after)
