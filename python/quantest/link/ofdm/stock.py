"""The packets of GNU Radio's stock OFDM Transmitter, ``digital.ofdm_tx``.

Its preamble is one or two sync words. The first symbol is a header: 12 bits of length, 12 of
packet number, a CRC-8 and zeros. The payload and its CRC-32 follow, uncoded. Everything is sent
least significant bit first, and may be scrambled.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.quantizer import Quantizer
from ..frame_detection import Frame
from .format import Format
from .packets import CERTAIN, OpenPacket, PacketStream, Progress, crc8, has_good_crc32
from .synchronizer import Synchronizer

HEADER_BITS = 32
_HEADER_SEED, _PAYLOAD_SEED = 0x6F, 0x7F
_HEADER_ROUNDS, _PAYLOAD_ROUNDS = 6, 20
# Chase decoding: at the end, so many of the least reliable bits are tried both ways. Each halves
# the CRC's strength.
_HEADER_CHASE_BITS, _PAYLOAD_CHASE_BITS = 3, 8
_MOST_BYTES = 4095


class Header(NamedTuple):
    length: int  # in bytes, with the check sum
    number: int


@dataclass(frozen=True)
class StockPacket:
    """A packet whose header was valid. `payload` is without its check sum, or empty."""

    start: int
    end: int
    number: int
    payload: bytes
    crc_ok: bool
    frequency_offset: float
    snr_db: float


class StockStream(PacketStream[Header, StockPacket]):
    """`layout` has the payload's constellation, and `header_points` are in the same units."""

    def __init__(
        self,
        layout: Format,
        header_points: np.ndarray,
        is_scrambled: bool,
        quantizer: Quantizer | None,
        max_frequency_offset: float,
    ) -> None:
        self._header_points = layout._to_kernel_units(header_points)
        self._points = layout._to_kernel_units(layout.constellation)
        self._bits = len(self._points).bit_length() - 1
        self._carriers = np.array([len(bins) for bins in layout.data_carriers])
        header_bits = self._carriers[0] * (len(header_points).bit_length() - 1)
        if header_bits < HEADER_BITS:
            raise ValueError(
                f"the first symbol holds {header_bits} bits, but the header has {HEADER_BITS}: "
                "use more occupied_carriers or a higher bps_header"
            )
        self._header_mask = _scrambler(_HEADER_SEED * is_scrambled, header_bits)
        self._payload_mask = _scrambler(_PAYLOAD_SEED * is_scrambled, 8 * _MOST_BYTES)
        super().__init__(Synchronizer(layout, quantizer, 1, max_frequency_offset))

    def _open(self, frame: Frame) -> OpenPacket[Header] | None:
        start, demodulator = frame.start, self._fit_preamble(frame.start, frame.frequency_offset)
        llr = self._add_field(demodulator, start, self._header_points, self._carriers[0])
        known = np.zeros(llr.size, np.float32)
        known[HEADER_BITS:] = CERTAIN * (2.0 * self._header_mask[HEADER_BITS:] - 1)
        for retries in range(_HEADER_ROUNDS, -1, -1):
            for sent in _likeliest_bits(_in_sent_order(llr), 0 if retries else _HEADER_CHASE_BITS):
                if header := _parse_header(sent ^ self._header_mask):
                    known[:HEADER_BITS] = CERTAIN * (2.0 * sent[:HEADER_BITS] - 1)
                    demodulator.set_priors(_in_sent_order(known.reshape(llr.shape)))
                    symbols = 1 + self._count_symbols(self._count_points(header))
                    length = self.synchronizer.layout.preamble.shape[1]
                    length += symbols * self._symbol_length
                    return OpenPacket(demodulator, header, start, start + length)
            demodulator.set_priors(_in_sent_order(known.reshape(llr.shape)))
            llr = demodulator.iterate()
        return None

    def _read_payload(self, packet: OpenPacket[Header]) -> tuple[bytes, bool]:
        demodulator, bits = packet.demodulator, 8 * packet.header.length
        points = self._count_points(packet.header)
        llr, progress = self._add_field(demodulator, packet.start, self._points, points), Progress()
        for retries in range(_PAYLOAD_ROUNDS, -1, -1):
            is_last = not retries or progress.has_stalled(llr)
            depth = (
                _PAYLOAD_CHASE_BITS
                if is_last and progress.fewest_errors < _PAYLOAD_CHASE_BITS
                else 0
            )
            for sent in _likeliest_bits(_in_sent_order(llr)[:bits], depth):
                payload = np.packbits(sent ^ self._payload_mask[:bits], bitorder="little").tobytes()
                if has_good_crc32(payload):
                    return payload[:-4], True
            if is_last:
                break
            llr = demodulator.iterate()
        return b"", False

    def _read_packet(self, packet: OpenPacket[Header], is_whole: bool) -> list[StockPacket]:
        payload, crc_ok = self._read_payload(packet) if is_whole else (b"", False)
        demodulator, number = packet.demodulator, packet.header.number
        frequency, snr_db = demodulator.frequency_offset(), demodulator.snr_db()
        start = packet.start + demodulator.delay()
        return [StockPacket(start, packet.end, number, payload, crc_ok, frequency, snr_db)]

    def _count_points(self, header: Header) -> int:
        return -(-8 * header.length // self._bits)

    def _count_symbols(self, points: int) -> int:
        """The carrier plan repeats, and the header took its first entry."""
        filled = np.cumsum(np.roll(self._carriers, -1))
        periods, rest = divmod(points - 1, int(filled[-1]))
        return periods * len(filled) + int(np.searchsorted(filled, rest, "right")) + 1


def default_sync_words(fft_length: int, carriers: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The tones of the stock blocks' own sync words for these FFT bins, with DC in the middle.

    Both draw their signs from NumPy's legacy generator, seeded with 42. The first word leaves the
    even bins empty, and the second leaves DC empty.
    """
    active = np.unique(carriers)
    words = np.zeros((2, fft_length))
    for word, bins, size in zip(words, (active[active % 2 == 1], active), (2**0.5, 1), strict=True):
        word[bins] = size * (1 - 2 * np.random.RandomState(42).randint(2, size=len(bins)))
    words[:, 0] = 0
    return np.fft.fftshift(words[0]), np.fft.fftshift(words[1])


def _in_sent_order(llr: np.ndarray) -> np.ndarray:
    """Each label's least significant bit first. Reshaped and applied again, it undoes itself."""
    return llr[..., ::-1].ravel()


def _likeliest_bits(llr: np.ndarray, depth: int) -> Iterator[np.ndarray]:
    """The hard decisions, then each change of so many least certain bits, the likeliest first."""
    decisions = llr > 0
    yield decisions
    if depth:
        least_reliable = np.argpartition(np.abs(llr), depth)[:depth]
        flips = np.arange(1, 1 << depth)[:, None] >> np.arange(depth) & 1
        for flip in flips[np.argsort(flips @ np.abs(llr[least_reliable]))]:
            changed = decisions.copy()
            changed[least_reliable] ^= flip > 0
            yield changed


def _parse_header(bits: np.ndarray) -> Header | None:
    value = int.from_bytes(np.packbits(bits[:HEADER_BITS], bitorder="little").tobytes(), "little")
    length, number, check = value & 0xFFF, value >> 12 & 0xFFF, value >> 24
    padding = bits[HEADER_BITS:]
    if length <= 4 or 4 * np.count_nonzero(padding) > len(padding):
        return None
    covered = length.to_bytes(2, "little") + number.to_bytes(2, "little")
    is_valid = crc8(np.unpackbits(np.frombuffer(covered, np.uint8)).tolist()) == check
    return Header(length, number) if is_valid else None


@cache
def _scrambler(seed: int, count: int) -> np.ndarray:
    """The output of GNU Radio's ``lfsr(0x8A, seed, 7)``, which is all zeros for a seed of 0."""
    bits = np.empty(count, bool)
    for n in range(count):
        bits[n] = seed & 1
        seed = seed >> 1 | (seed & 0x8A).bit_count() % 2 << 7
    return bits
