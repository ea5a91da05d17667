"""The mixed format of 802.11n (clause 19) at 20 MHz with one stream, and its aggregates.

After the legacy preamble and header come two symbols of HT-SIG, a short and a long training
symbol, and the data.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ..packets import crc8
from . import standard
from .standard import CP_LENGTH, FFT_LENGTH, PILOT_CARRIERS, SYMBOL_LENGTH, TAIL_BITS, Rate

DATA_CARRIERS = tuple(k for k in range(-28, 29) if k and k not in PILOT_CARRIERS)
SHORT_CP_LENGTH = 8
SIGNAL_BITS = 42  # with their check sum, before the tail
LONG_TONES = np.r_[1, 1, standard.LONG_TONES, -1, -1]  # of carriers -28 to 28
LEGACY_GAIN = math.sqrt(56 / 52)  # of a legacy tone over one of these, since the power stays
RATES = tuple(
    Rate(bits, code_rate, len(DATA_CARRIERS), columns=13)
    for bits, code_rate in zip(
        (1, 2, 2, 4, 4, 6, 6, 6),
        ("1/2", "1/2", "3/4", "1/2", "3/4", "2/3", "3/4", "5/6"),
        strict=True,
    )
)
_FIELD_BITS = (7, 1, 16, 1, 1, 1, 1, 2, 1, 1, 2)
_WIDE_CARRIERS = 108
_DELIMITER_MARK = 0x4E


class Signal(NamedTuple):
    """The fields of HT-SIG, in the order sent."""

    mcs: int
    is_40_mhz: int
    length: int
    smoothing: int = 1
    not_sounding: int = 1
    reserved: int = 1
    is_aggregate: int = 0
    stbc: int = 0
    is_ldpc: int = 0
    has_short_gi: int = 0
    extension_streams: int = 0

    @classmethod
    def parse(cls, bits: list[int]) -> Signal | None:
        """None if the check sum is wrong."""
        if bits[-8:] != _check_bits(bits[:-8]):
            return None
        rest = iter(bits)
        return cls(*(sum(next(rest) << k for k in range(count)) for count in _FIELD_BITS))

    def bits(self) -> np.ndarray:
        fields = zip(self, _FIELD_BITS, strict=True)
        bits = [value >> k & 1 for value, count in fields for k in range(count)]
        return np.array(bits + _check_bits(bits) + [0] * TAIL_BITS, np.uint8)

    @property
    def unsupported(self) -> str:
        """What keeps this receiver from the payload, if anything."""
        features = {
            "40 MHz": self.is_40_mhz,
            "several streams": self.mcs >= len(RATES) or self.extension_streams,
            "STBC": self.stbc,
            "LDPC": self.is_ldpc,
            "no payload": not self.length,
        }
        return ", ".join(name for name, is_used in features.items() if is_used)

    @property
    def cp_length(self) -> int:
        return SHORT_CP_LENGTH if self.has_short_gi else CP_LENGTH

    @property
    def rate_mbps(self) -> float:
        """0 for the schemes beyond 31, whose streams differ."""
        streams, scheme = divmod(self.mcs, len(RATES))
        bits = (streams < 4) * (streams + 1) * RATES[scheme].data_bits
        bits = bits * _WIDE_CARRIERS // len(DATA_CARRIERS) if self.is_40_mhz else bits
        return round(bits * standard.SAMPLE_RATE / 1e6 / (FFT_LENGTH + self.cp_length), 1)

    @property
    def duration(self) -> int:
        """In samples after the legacy header, if the payload is supported."""
        symbols = RATES[self.mcs].symbols(self.length)
        return 4 * SYMBOL_LENGTH + symbols * (FFT_LENGTH + self.cp_length)

    @property
    def legacy_length(self) -> int:
        """The length at 6 Mb/s that keeps legacy stations quiet for as long."""
        return 3 * math.ceil(self.duration / SYMBOL_LENGTH) - 3


def training() -> np.ndarray:
    """HT-STF and HT-LTF, in the units of ``np.fft.ifft(tones)``."""
    long = np.zeros(FFT_LENGTH, complex)
    long[np.arange(-28, 29)] = LONG_TONES
    short = LEGACY_GAIN * standard.preamble()[CP_LENGTH : CP_LENGTH + SYMBOL_LENGTH]
    return np.r_[short, np.fft.ifft(long)[np.arange(-CP_LENGTH, FFT_LENGTH)]]


def headers(signal: Signal, legacy_length: int) -> np.ndarray:
    """The samples of L-SIG and of HT-SIG, whose BPSK lies on the Q axis, in the same units."""
    legacy = standard.map_bits(standard.signal_bits(6, legacy_length), standard.SIGNAL_RATE)
    points = np.r_[legacy, 1j * standard.map_bits(signal.bits(), standard.SIGNAL_RATE)]
    return LEGACY_GAIN * standard.modulate(points, standard.DATA_CARRIERS, standard.pilot_symbols())


@cache
def pilot_symbols() -> np.ndarray:
    """(symbol, pilot) from the first data symbol on, repeating. The pattern moves each symbol."""
    legacy, n = standard.pilot_symbols(), np.arange(4 * 127)[:, None]
    return legacy[(n + 3) % 127, 0] * legacy[0, (n + np.arange(4)) % 4]


def delimiter(length: int) -> bytes:
    """What precedes each frame of an aggregate."""
    bits = [length << 4 >> k & 1 for k in range(16)]
    return np.packbits(bits + _check_bits(bits), bitorder="little").tobytes() + bytes(
        [_DELIMITER_MARK]
    )


def subframes(aggregate: bytes) -> Iterator[slice]:
    """Where the frames of an A-MPDU lie. After a bad delimiter, the next is sought word by word."""
    at = 0
    while at + 4 <= len(aggregate):
        word, at = aggregate[at : at + 4], at + 4
        length = int.from_bytes(word[:2], "little") >> 4
        is_valid = word[3] == _DELIMITER_MARK and word == delimiter(length)
        if is_valid and 0 < length <= len(aggregate) - at:
            yield slice(at, at + length)
            at += length + -length % 4


def _check_bits(bits: list[int]) -> list[int]:
    """Their CRC-8, inverted and highest bit first."""
    register = crc8(bits)
    return [~register >> k & 1 for k in range(7, -1, -1)]
