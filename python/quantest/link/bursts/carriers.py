"""Each transmitter's carrier, from the outputs of the equalizer."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy import fft

from ... import _kernels
from ...core.rails import power
from ..symbol_detection import carrier
from ..symbol_detection.carrier import PhaseReadings
from ..symbol_detection.constellation import Constellation
from ..symbol_detection.link_model import phasors
from ..symbol_detection.tracking import may_slip
from .equalizer import Equalized

_MOST_SEARCHED = 1024  # symbols, over which phase noise leaves a line
_JUMP_SYMBOLS = 64
_WEAK_MARGIN, _NARROW_WALK = 1.5, 0.03


class Carriers:
    """The phases of a batch of frames, (frame, tx, symbol), through pilots and payload.

    They begin as the pilots' own line. `frequency` and its `std` are in radians a symbol.
    """

    def __init__(
        self, frequency: np.ndarray, std: np.ndarray, pilots: np.ndarray, count: int
    ) -> None:
        self._pilots, self._std, (num_tx, num_pilots) = pilots, std, pilots.shape
        times = np.arange(num_pilots + count) - (num_pilots - 1) / 2
        self.phase = np.tile(frequency[:, None, None] * times, (num_tx, 1))
        self._line = self.phase[..., :num_pilots].copy()
        # Of a phase that the loop predicted: by its own account, and with what it overlooked.
        self._loop_variance = self._worst_variance = self._largest_jump = np.zeros(
            self.phase.shape[:2]
        )

    @property
    def payload(self) -> np.ndarray:
        return self.phase[..., self._pilots.shape[1] :]

    def may_have_slipped(self, constellation: Constellation) -> np.ndarray:
        """A jump of the phase may have been the rest of a turn that looks the same."""
        has_jumped = self._largest_jump > constellation.symmetry_angle / 4
        return has_jumped | may_slip(self._worst_variance, constellation)

    def last_pilots(self, count: int) -> np.ndarray:
        """Turned by their phases, with silence before them."""
        turned = self._pilots * phasors(self.phase[..., : self._pilots.shape[1]])
        return np.pad(turned, [(0, 0), (0, 0), (count, 0)])[..., -count:]

    def follow(self, linear: Equalized, constellation: Constellation) -> None:
        """Run the loop over the outputs of a linear pass at the present phases."""
        num_pilots, rms = self._pilots.shape[1], np.float32(constellation.rms)
        variance = linear.extrinsic_variance / rms**2
        # An offset that was not searched for is still allowed as far as the pilots leave it open.
        least = 6 / (num_pilots**3 * (1 / variance).mean(-1))
        prior = np.maximum(self._std[:, None] ** 2, least).clip(max=1)
        times = np.arange(variance.shape[-1]) + (num_pilots + 1) / 2
        frequency, frequency_variance = _search_frequency(linear, times[0], prior, constellation)
        line = frequency[..., None] * times
        loop = partial(
            _kernels.follow_carriers,
            constellation.points / rms,
            constellation.bits_per_symbol,
            linear.extrinsic_mean * phasors(-line) / rms,
            variance,
            times[0],
        )
        walk = carrier.WALK_VARIANCE
        bend = walk / max(times[-1], times[0] ** 2 / _JUMP_SYMBOLS)  # a walk's share of the line
        error, mean, doubt, self._loop_variance = loop(frequency_variance + bend, walk)
        # A weak signal would wander off by itself, and could not follow that phase noise anyway.
        if (is_weak := may_slip(_WEAK_MARGIN**2 * self._loop_variance, constellation)).any():
            narrow = loop(frequency_variance, _NARROW_WALK * walk)
            error[is_weak], mean[is_weak] = narrow[0][is_weak], narrow[1][is_weak]
            doubt[is_weak] = narrow[2][is_weak]
            # The narrow loop stays near the line, which must then hold by itself.
            of_line = frequency_variance * (min(times[-1], _MOST_SEARCHED) / 2) ** 2
            self._loop_variance = np.maximum(self._loop_variance, is_weak * of_line)
        error = error + line
        self.payload[..., : times.size] += error
        turned = linear.extrinsic_mean * phasors(-error)
        self.smooth(
            linear._replace(extrinsic_mean=turned, mean=rms * mean, variance=rms**2 * doubt)
        )

    def smooth(self, equalized: Equalized) -> None:
        """Refine the phases that the equalizer has covered, and carry their line on from there."""
        count, precision = equalized.mean.shape[-1], 2 / equalized.extrinsic_variance
        score = precision * (equalized.extrinsic_mean * equalized.mean.conj()).imag
        curvature = precision * power(equalized.mean)
        missing = curvature * precision * equalized.variance / 2
        payload = PhaseReadings(self.payload[..., :count], score, curvature, missing, score)
        zeros = np.zeros(self._line.shape)
        phase, overlooked = carrier.smooth(PhaseReadings(self._line, *[zeros] * 4), payload)
        self._worst_variance = self._loop_variance + overlooked
        slope = carrier.slope(phase)[..., None]
        changes = phase[..., _JUMP_SYMBOLS:] - phase[..., :-_JUMP_SYMBOLS] - slope * _JUMP_SYMBOLS
        self._largest_jump = np.abs(changes).max(-1, initial=0)
        later = np.arange(1, self.phase.shape[-1] - phase.shape[-1] + 1)
        beyond = phase[..., -1:] + slope * later
        self.phase = np.concatenate([phase, beyond], axis=-1)


def _search_frequency(
    linear: Equalized, lead: float, prior_variance: np.ndarray, constellation: Constellation
) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest error of each frequency, and its variance, by Viterbi and Viterbi's method.

    A weak signal cannot pull a loop in before the error has turned it too far. But the M-th power
    of its phase is free of the modulation, and is a tone that begins at the pilots' phase, `lead`
    symbols earlier.
    """
    order = round(2 * np.pi / constellation.symmetry_angle)

    def unmodulated(values: np.ndarray) -> np.ndarray:
        return power(values) * phasors(order * np.angle(values))

    outputs = linear.extrinsic_mean[..., :_MOST_SEARCHED]
    tone = unmodulated(outputs / np.float32(constellation.rms))
    tone /= 1 + linear.extrinsic_variance[..., :_MOST_SEARCHED] / constellation.rms**2
    count = tone.shape[-1]
    length = fft.next_fast_len(4 * (count + math.ceil(lead)))
    frequencies = (2 * np.pi / order * np.fft.fftfreq(length, 1.0)).astype(np.float32)
    start = np.angle(unmodulated(constellation.points).sum()) + order * lead * frequencies
    sums = (fft.fft(tone, length) * phasors(-start)).real
    noise = power(tone).mean(-1, keepdims=True) + np.float32(1e-30)
    # The tone's size is unknown, so this is the likelihood at its best fit.
    log_posterior = sums.clip(0) ** 2 / (count * noise) - frequencies**2 / (
        2 * prior_variance[..., None]
    ).astype(np.float32)
    best = frequencies[log_posterior.argmax(-1)]
    weights = np.exp((log_posterior - log_posterior.max(-1, keepdims=True)).clip(-50))
    spread = (weights * (frequencies - best[..., None]) ** 2).sum(-1) / weights.sum(-1)
    return best.astype(float), np.minimum(spread + frequencies[1] ** 2 / 12, prior_variance)
