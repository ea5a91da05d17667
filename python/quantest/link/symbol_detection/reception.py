"""What the receiver makes of a batch of frames, and why it distrusts some of them."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...estimators.channel.reasons import explain


class Fault(enum.IntFlag):
    """What may be wrong with one transmitter's bits, beyond the channel estimator's causes."""

    UNCOVERED = enum.auto()
    ABSENT = enum.auto()
    POOR_FIT = enum.auto()
    PHASE_LOST = enum.auto()

    def where(self, condition: np.ndarray) -> np.ndarray:
        return np.where(condition, int(self), 0)


_WORDS = {
    Fault.UNCOVERED: "a path arrives outside the taps: raise taps, or start the frame earlier",
    Fault.ABSENT: "its pilots are not detected: check that it sends them, or raise taps or "
    "max_frequency_offset",
    Fault.POOR_FIT: "the payload does not fit the channel: check the constellation, the payload's "
    "length and noise_std",
    Fault.PHASE_LOST: "the carrier's phase may have slipped: use more pilots, a shorter payload or "
    "more antennas",
}


@dataclass(frozen=True)
class Reception:
    """A batch of frames. `llr` is (frame, tx, n, bit), and zero where no pilots were detected."""

    llr: np.ndarray
    channel: np.ndarray  # with the phases of the middle of the pilots
    channel_std: np.ndarray
    noise_std: np.ndarray
    interference_power: np.ndarray  # (frame, interferer): at an antenna, then zeros
    frequency_offsets: np.ndarray  # (frame, tx), in cycles a sample, over the whole frame
    causes: np.ndarray  # the channel estimator's
    faults: np.ndarray  # (frame, tx)

    @classmethod
    def join(cls, parts: list[Reception], rows: list[np.ndarray]) -> Reception:
        """Each part holds the frames that its `rows` number."""
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate(rows))
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(column)[order] for column in columns))

    @cached_property
    def bit_error_rates(self) -> np.ndarray:
        """What each transmitter's ratios themselves expect, (frame, tx)."""
        return error_rates(self.llr, (2, 3))

    @cached_property
    def bit_error_rate(self) -> np.ndarray:
        return self.bit_error_rates.mean(1)

    @cached_property
    def frequency_offset(self) -> np.ndarray:
        """The mean over the transmitters that were heard."""
        heard = self.faults & int(Fault.ABSENT) == 0
        return self.frequency_offsets.mean(1, where=heard | ~heard.any(1, keepdims=True))

    def transmitter_reasons(self, frame: int) -> list[tuple[str, ...]]:
        """Why each transmitter is not trusted."""
        shared = explain(int(self.causes[frame]))
        return [
            shared + tuple(words for fault, words in _WORDS.items() if faults & int(fault))
            for faults in self.faults[frame].tolist()
        ]

    def reasons(self, frame: int) -> tuple[str, ...]:
        """Why the frame is not trusted."""
        faults = self.faults[frame]
        named = (
            {words: faults & int(fault) for fault, words in _WORDS.items()} if faults.any() else {}
        )
        return explain(int(self.causes[frame])) + name_transmitters(named)


def error_rates(llr: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """The share of wrong bits that the ratios themselves expect."""
    odds = np.exp(-np.minimum(np.abs(llr), 80))
    return (odds / (1 + odds)).mean(axes, dtype=float)


def name_transmitters(faults: dict[str, np.ndarray]) -> tuple[str, ...]:
    """The reasons that hold for any transmitter. One that spares some names the others."""
    reasons = []
    for words, holds in faults.items():
        (named,) = np.nonzero(holds)
        if named.size == holds.size:
            reasons.append(words)
        elif named.size:
            reasons.append(
                f"transmitter{'s' * (named.size > 1)} {', '.join(map(str, named))}: {words}"
            )
    return tuple(reasons)
