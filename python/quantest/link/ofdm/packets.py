"""Packets in a stream: frames whose header says how long they are."""

import zlib
from collections import deque
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ..._kernels import OfdmModel
from ..frame_detection import Frame
from .synchronizer import Demodulator, Synchronizer

Header = TypeVar("Header")
Result = TypeVar("Result")

CERTAIN = 30.0  # a log-likelihood ratio
# How many rounds without progress end a packet, above and below this bit error rate.
_HIGH_ERROR_RATE, _SHORT_PATIENCE, _LONG_PATIENCE = 0.1, 3, 12
_CRC_RESIDUE = 0x2144DF1C  # the CRC-32 of any bytes that end in their own


@dataclass
class OpenPacket(Generic[Header]):
    """A packet whose header has been read. `start` and `end` are offsets in the stream."""

    demodulator: Demodulator
    header: Header
    start: int
    end: int


class PacketStream(Generic[Header, Result]):
    """Reads packets in order, from samples that arrive in any pieces.

    A packet fails unread if the stream ends within it, or another valid header does begin there.
    A corrupt length therefore hides no other packet, and no sample is demodulated twice.

    A subclass implements `_open` and `_read_packet`.
    """

    _header_symbols = 1  # that `_open` may read

    def __init__(self, synchronizer: Synchronizer) -> None:
        self.synchronizer = synchronizer
        layout = synchronizer.layout
        self._symbol_length = layout.fft_length + layout.cp_length
        # The paths' delays and the drift of the sample clock move a symbol by less than this.
        self._margin = self._symbol_length // 2 + layout._model.taps
        self.reset(0)

    def reset(self, offset: int) -> None:
        """Forget the stream, and begin another whose first sample has this offset."""
        self.synchronizer.reset(offset)
        self._samples = np.empty((self.synchronizer.antennas, 0), np.complex64)
        self._gains: np.ndarray | None = None
        self._first = offset  # of the samples that are held
        self._found: deque[Frame] = deque()
        self._unfinished: deque[OpenPacket[Header]] = deque()

    @property
    def horizon(self) -> int:
        """No packet that is still to be returned starts before this sample."""
        return (self._unfinished[0].start if self._unfinished else self._unread) - self._margin

    def feed(self, samples: np.ndarray, gains: np.ndarray | None = None) -> list[Result]:
        """Take the next samples, (rx, n) in complex64, and return the packets that are complete.

        `gains` holds the AGC's gain at each sample. None stands for ones.
        """
        done = min(max(self.horizon - self._first, 0), self._samples.shape[1])
        if gains is not None or self._gains is not None:
            held = np.ones(self._samples.shape) if self._gains is None else self._gains
            new = np.ones(samples.shape) if gains is None else gains
            self._gains = np.concatenate([held[:, done:], new], axis=1, dtype=np.float32)
        self._samples = np.concatenate([self._samples[:, done:], samples], axis=1)
        self._first += done
        self._found.extend(self.synchronizer.find(samples))
        return self._read(ended=False)

    def flush(self) -> list[Result]:
        """Return the remaining packets. Later samples begin a new stream, and the count goes on."""
        self._found.extend(self.synchronizer.find(None))
        results = self._read(ended=True)
        self.reset(self._end)
        return results

    def _open(self, frame: Frame) -> OpenPacket[Header] | None:
        """Fit the preamble and read the header. None if that is not valid."""
        raise NotImplementedError

    def _read_packet(self, packet: OpenPacket[Header], is_whole: bool) -> list[Result]:
        """The payload is to be read only if the packet is whole."""
        raise NotImplementedError

    def _fit_preamble(
        self, start: int, frequency_offset: float, model: OfdmModel | None = None
    ) -> Demodulator:
        return self.synchronizer.fit_preamble(
            self._samples, self._gains, start - self._first, frequency_offset, model
        )

    def _held(self, start: int, count: int) -> np.ndarray:
        """Samples of the stream, with zeros beyond its ends."""
        at = start - self._first
        part = self._samples[:, max(at, 0) : max(at + count, 0)]
        if missing := count - part.shape[1]:
            return np.pad(part, [(0, 0), (missing, 0) if at < 0 else (0, missing)])
        return part

    def _add_field(
        self, demodulator: Demodulator, start: int, points: np.ndarray, count: int
    ) -> np.ndarray:
        """The first pass over the frame's next `count` points. Returns their bits' ratios."""
        return demodulator.add_field(self._samples, self._gains, start - self._first, points, count)

    @property
    def _end(self) -> int:
        return self._first + self._samples.shape[1]

    @property
    def _unread(self) -> int:
        """The first sample at which a frame with an unread header can start."""
        return self._found[0].start if self._found else self.synchronizer.horizon

    def _read(self, ended: bool) -> list[Result]:
        header_end = self.synchronizer.layout.preamble.shape[1]
        header_end += self._header_symbols * self._symbol_length
        while self._found and (ended or self._unread + header_end + self._margin <= self._end):
            if packet := self._open(self._found.popleft()):
                self._unfinished.append(packet)

        results, queue = [], self._unfinished
        while queue:
            limit = queue[1].start if len(queue) > 1 else self._end
            if not ended and len(queue) == 1 and self._unread < queue[0].end + self._margin:
                break
            packet = queue.popleft()
            results += self._read_packet(packet, is_whole=packet.end - self._margin <= limit)
        return results


class Progress:
    """Tells when further rounds have stopped lowering the expected number of bit errors."""

    def __init__(self) -> None:
        self.fewest_errors, self.idle_rounds = np.inf, 0

    def has_stalled(self, llr: np.ndarray) -> bool:
        errors = float((1 - np.tanh(np.abs(llr) / 2)).sum()) / 2
        if errors < 0.97 * self.fewest_errors:
            self.fewest_errors, self.idle_rounds = errors, 0
        else:
            self.idle_rounds += 1
        is_high = self.fewest_errors > _HIGH_ERROR_RATE * llr.size
        return self.idle_rounds >= (_SHORT_PATIENCE if is_high else _LONG_PATIENCE)


def has_good_crc32(payload: bytes) -> bool:
    """Four zero bytes alone would pass, so some data must come before the check sum."""
    return len(payload) > 4 and zlib.crc32(payload) == _CRC_RESIDUE


def crc8(bits: list[int]) -> int:
    """The polynomial x^8 + x^2 + x + 1, from a register of ones."""
    register = 0xFF
    for bit in bits:
        register = (register << 1 & 0xFF) ^ (0x07 if register >> 7 != bit else 0)
    return register
