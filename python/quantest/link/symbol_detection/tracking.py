"""Which frames get one carrier phase, and which get one for each transmitter.

A shared phase is known better and is detected faster, but a small difference between the offsets
turns a transmitter's symbols out of reach before the shared phase's scores reveal it. So
transmitters that are strong enough are followed one by one, and joined if their phases agree.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.cells import ObservedCells
from ...core.models.radio import phase_per_cycle
from ...core.statistics import normal_threshold
from . import carrier
from .carrier import PhaseReadings
from .constellation import Constellation
from .detector import SymbolDetector
from .link_model import LinkModel

_SLIP_FALSE_ALARM = 4.7e-4  # for a carrier
_SLIP_DEVIATIONS = normal_threshold(_SLIP_FALSE_ALARM)
_FREQUENCY_STEPS = 3


class Track(NamedTuple):
    """The phases of some frames of a batch, which have as many carriers."""

    rows: np.ndarray
    phase: np.ndarray  # (frame, carrier, time), through pilots and payload
    readings: PhaseReadings  # of the payload
    may_have_slipped: np.ndarray  # (frame, carrier)


@dataclass(frozen=True)
class _Start:
    """What the pilots of some frames say. Frequencies are (frame, carrier), in radians a sample."""

    rows: np.ndarray
    frequency: np.ndarray
    frequency_std: np.ndarray
    is_heard: np.ndarray
    readings: PhaseReadings

    def __getitem__(self, chosen: np.ndarray) -> _Start:
        *arrays, readings = vars(self).values()
        rows, frequency, std, is_heard = (values[chosen] for values in arrays)
        return _Start(rows, frequency, std, is_heard, readings.of_frames(chosen))

    def joined(self) -> _Start:
        """As one carrier. The frequencies must be equal."""
        shared = self.frequency[:, :1], self.frequency_std[:, :1], self.is_heard.any(1)[:, None]
        return _Start(self.rows, *shared, self.readings.joined())


class CarrierTracker:
    """For one batch of frames. `sent` are the pilots, (stream, n)."""

    def __init__(
        self, detector: SymbolDetector, sent: np.ndarray, observed: ObservedCells, link: LinkModel
    ) -> None:
        self._detector, self._sent, self._link = detector, sent, link
        self._pilots = observed.at(slice(sent.shape[1]))
        self._payload = observed.at(slice(sent.shape[1], None))

    def track(
        self, frequency: np.ndarray, std: np.ndarray, is_heard: np.ndarray, is_shared: np.ndarray
    ) -> Iterator[Track]:
        """The arrays are (frame, tx), in cycles a sample, but `is_shared` is (frame,).

        It marks the frames whose pilots allow one offset for all.
        """
        frequency, readings = self._extend(2 * np.pi * frequency, is_shared)
        start = _Start(np.arange(len(frequency)), frequency, 2 * np.pi * std, is_heard, readings)
        num_tx = frequency.shape[1]
        is_alone = ~is_shared | (self._are_strong(start) & (num_tx > 1))
        if not is_alone.all():
            weak = start[~is_alone].joined()
            readings, variance = self._follow(weak)
            is_alone[weak.rows] = differ = carrier.phases_differ(readings.stream_scores, num_tx)
            yield from self._smooth(weak, readings, variance, ~differ)
        if not is_alone.any():
            return
        start = start[is_alone]
        step, std = carrier.frequency_step(start.readings)
        chi_square = ((step / std) ** 2).sum(1, keepdims=True)
        shrinkage = 1 - num_tx / np.maximum(chi_square, num_tx)  # James and Stein's
        own = replace(start, frequency=start.frequency + shrinkage * step)
        readings, variance = self._follow(own)
        agree = is_shared[start.rows] & ~readings.carriers_differ()
        shared_variance = variance.min(1, keepdims=True)
        yield from self._smooth(start.joined(), readings.joined(), shared_variance, agree)
        yield from self._smooth(own, readings, variance, ~agree)

    def _extend(
        self, frequency: np.ndarray, is_shared: np.ndarray
    ) -> tuple[np.ndarray, PhaseReadings]:
        """An offset beyond the stated one is followed too, or the payload's phase would slip."""
        time = phase_per_cycle(self._pilots.length) / (2 * np.pi)
        is_beyond = np.zeros((len(frequency), 1), bool)
        for steps_left in range(_FREQUENCY_STEPS, -1, -1):
            link = replace(self._link, phase=frequency[..., None] * time)
            readings = PhaseReadings.of_known(self._pilots, link, self._sent)
            step, std = carrier.frequency_step(readings.joined())
            is_beyond |= is_shared[:, None] & (abs(step) > _SLIP_DEVIATIONS * std)
            if not (steps_left and is_beyond.any()):
                break
            frequency = frequency + is_beyond * step
        return frequency, readings

    def _are_strong(self, start: _Start) -> np.ndarray:
        """The frames in which no transmitter's phase, followed alone, would spoil its decisions."""
        deviation = np.sqrt(carrier.first_variance(start.readings))
        is_safe = _SLIP_DEVIATIONS * deviation < self._detector.constellation.phase_margin
        return (is_safe | ~start.is_heard).all(1)

    def _follow(self, start: _Start) -> tuple[PhaseReadings, np.ndarray]:
        payload, link = self._payload[start.rows], self._link[start.rows]
        prior = start.readings, start.frequency, start.frequency_std
        return carrier.follow(self._detector.soft_symbols, payload, link, *prior)

    def _smooth(
        self, start: _Start, readings: PhaseReadings, variance: np.ndarray, chosen: np.ndarray
    ) -> Iterator[Track]:
        """A frame that has slipped is followed again, from the frequency of its second half."""
        if not chosen.any():
            return
        start, readings = start[chosen], readings.of_frames(chosen)
        phase, overlooked = carrier.smooth(start.readings, readings)
        slips = (self._may_slip(overlooked) & start.is_heard).sum(1)
        if (rows := np.flatnonzero(slips)).size:
            later = carrier.slope(phase[rows, :, phase.shape[-1] // 2 - 1 :])
            restart = replace(start[rows], frequency=later)
            again, _ = self._follow(restart)
            retaken = *again, *carrier.smooth(restart.readings, again)
            helps = (self._may_slip(retaken[-1]) & restart.is_heard).sum(1) < slips[rows]
            for old, new in zip((*readings, phase, overlooked), retaken, strict=True):
                old[rows[helps]] = new[helps]
        yield Track(start.rows, phase, readings, self._may_slip(variance[chosen] + overlooked))

    def _may_slip(self, variance: np.ndarray) -> np.ndarray:
        return may_slip(variance, self._detector.constellation)


def may_slip(variance: np.ndarray, constellation: Constellation) -> np.ndarray:
    """Whether a phase of this variance may come nearer to a turn that looks the same."""
    return _SLIP_DEVIATIONS * np.sqrt(variance) > constellation.symmetry_angle / 2
