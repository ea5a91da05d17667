"""Each transmitter's carrier, from the outputs of the equalizer."""

from __future__ import annotations

import numpy as np

from ... import _kernels
from ...core.rails import power
from ..symbol_detection import carrier
from ..symbol_detection.carrier import PhaseReadings
from ..symbol_detection.constellation import Constellation
from ..symbol_detection.link_model import phasors
from ..symbol_detection.tracking import may_slip
from .equalizer import Equalized

_JUMP_SYMBOLS = 64
_WEAK_MARGIN = 1.9  # in deviations: a loop's own variance is too small near its threshold
_DECISIONS_KEEP = 0.6  # of the information: neighbours that were decided together err together
# By trial: frames begin to slip where so many symbols would leave their phase open to it.
_HOLDING_SYMBOLS = 18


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
        self._loop_variance = self._worst_variance = np.zeros(self.phase.shape[:2])
        self._largest_jump = np.zeros(self.phase.shape[:2])

    @property
    def payload(self) -> np.ndarray:
        return self.phase[..., self._pilots.shape[1] :]

    def may_have_slipped(self, constellation: Constellation) -> np.ndarray:
        """A jump of the phase may have been the rest of a turn that looks the same."""
        has_jumped = self._largest_jump > constellation.symmetry_angle / 4
        return has_jumped | may_slip(self._worst_variance, constellation)

    def last_pilots(self, count: int) -> np.ndarray:
        """Turned by their phases, with silence before them."""
        times = np.arange(-count, 0) + self._pilots.shape[1]
        held = times.clip(0)
        return self._pilots[:, held] * phasors(self.phase[..., held]) * (times >= 0)

    def follow(self, linear: Equalized, constellation: Constellation) -> np.ndarray:
        """Run the loop over the outputs of a linear pass at the present phases.

        Returns the frames that are too weak for that. Their phases stay, for `extend`.
        """
        num_pilots, rms = self._pilots.shape[1], np.float32(constellation.rms)
        variance, walk = linear.extrinsic_variance / rms**2, carrier.WALK_VARIANCE
        # An offset that was not searched for is still allowed as far as the pilots leave it open.
        unsearched, std = 6 / (num_pilots**3 * (1 / variance).mean(-1)), self._std[:, None]
        self._prior = np.where(std > 0, std**2, unsearched).clip(max=1)
        times = self._times(variance.shape[-1])
        bend = walk / max(times[-1], times[0] ** 2 / _JUMP_SYMBOLS)  # a walk's share of the line
        error, mean, doubt, self._loop_variance = _kernels.follow_carriers(
            constellation.points / rms,
            constellation.bits_per_symbol,
            linear.extrinsic_mean / rms,
            variance,
            times[0],
            self._prior + bend,
            walk,
        )
        before = self.phase.copy()
        self.payload[..., : times.size] += error
        turned = linear.extrinsic_mean * phasors(-error)
        self.smooth(
            linear._replace(extrinsic_mean=turned, mean=rms * mean, variance=rms**2 * doubt)
        )
        is_weak = may_slip(_WEAK_MARGIN**2 * self._loop_variance, constellation).any(1)
        self.phase[is_weak] = before[is_weak]
        return np.flatnonzero(is_weak)

    def extend(self, rows: np.ndarray, equalized: Equalized) -> None:
        """Turn these frames' phases about the pilots, by a scoring step on their frequency.

        A pass with the constellation shows the phase far better than a linear one, but only where
        it is nearly right. So call this on longer and longer parts of the payload.
        """
        score, curvature, missing = _phase_terms(equalized)
        most, times = curvature.mean(-1), self._times(score.shape[-1])
        each = _DECISIONS_KEEP * np.maximum(most - missing.mean(-1), most / 4)
        self._loop_variance[rows] = 1 / (_HOLDING_SYMBOLS * each + 1e-9)
        variance = 1 / (each * (times @ times) + 1 / self._prior[rows])
        all_times = np.arange(self.phase.shape[-1]) - (self._pilots.shape[1] - 1) / 2
        self.phase[rows] += (variance * (score @ times))[..., None] * all_times

    def smooth(self, equalized: Equalized) -> None:
        """Refine the phases that the equalizer has covered, and carry their line on from there."""
        count, (score, curvature, missing) = equalized.mean.shape[-1], _phase_terms(equalized)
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

    def _times(self, count: int) -> np.ndarray:
        """Of the payload's first symbols, from the middle of the pilots."""
        return np.arange(count) + (self._pilots.shape[1] + 1) / 2


def _phase_terms(equalized: Equalized) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each symbol's score, curvature and missing information, as in `PhaseReadings`."""
    precision = 2 / equalized.extrinsic_variance
    score = precision * (equalized.extrinsic_mean * equalized.mean.conj()).imag
    curvature = precision * power(equalized.mean)
    return score, curvature, curvature * precision * equalized.variance / 2
