"""The OFDM physical layer of IEEE 802.11 (clause 17): its rates, carriers, codes and preamble."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ...symbol_detection.constellation import square_qam

SAMPLE_RATE = 20e6
FFT_LENGTH, CP_LENGTH = 64, 16
SHORT_TRAINING_LENGTH = 160
PILOT_CARRIERS = (-21, -7, 7, 21)
DATA_CARRIERS = tuple(k for k in range(-26, 27) if k and k not in PILOT_CARRIERS)
MAX_BYTES = 4095
SERVICE_BITS, TAIL_BITS = 16, 6
SIGNAL_BITS = 18  # of the header, before its tail

# The signs of carriers -24, -20, ..., 24 in the short training, and of -26 to 26 in the long.
_SHORT_SIGNS = "+-+--+0--++++"
_LONG_SIGNS = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"
_GENERATORS = (0o133, 0o171)
_KEPT = {"1/2": (1, 1), "2/3": (1, 1, 1, 0), "3/4": (1, 1, 1, 0, 0, 1)}  # of the coded bits


@dataclass(frozen=True)
class Rate:
    mbps: int
    code: str  # in the header, in the order sent
    bits: int  # on each carrier
    code_rate: str

    @property
    def data_bits(self) -> int:
        """In each symbol."""
        return 4 * self.mbps

    def symbols(self, length: int) -> int:
        """How many a payload of this many bytes takes."""
        return -(-(SERVICE_BITS + 8 * length + TAIL_BITS) // self.data_bits)

    @cached_property
    def points(self) -> np.ndarray:
        """The constellation, by label."""
        return np.array(square_qam(self.bits) if self.bits > 1 else [-1, 1], np.complex64)

    @cached_property
    def sent_order(self) -> np.ndarray:
        """For each bit on a symbol's carriers, its index among that symbol's unpunctured bits."""
        count, half = len(DATA_CARRIERS) * self.bits, max(self.bits // 2, 1)
        k = np.arange(count)
        i = count // 16 * (k % 16) + k // 16
        j = half * (i // half) + (i + count - 16 * i // count) % half
        kept = np.flatnonzero(np.resize(_KEPT[self.code_rate], 2 * self.data_bits))
        return kept[np.argsort(j)]


RATES = {
    rate.mbps: rate
    for rate in (
        Rate(6, "1101", 1, "1/2"),
        Rate(9, "1111", 1, "3/4"),
        Rate(12, "0101", 2, "1/2"),
        Rate(18, "0111", 2, "3/4"),
        Rate(24, "1001", 4, "1/2"),
        Rate(36, "1011", 4, "3/4"),
        Rate(48, "0001", 6, "2/3"),
        Rate(54, "0011", 6, "3/4"),
    )
}
SIGNAL_RATE = RATES[6]


def preamble() -> np.ndarray:
    """The short and the long training, 320 samples in the units of ``np.fft.ifft(tones)``."""
    short, long = np.zeros((2, FFT_LENGTH), complex)
    short[np.arange(-24, 25, 4)] = np.sqrt(13 / 6) * (1 + 1j) * _signs(_SHORT_SIGNS)
    long[np.arange(-26, 27)] = _signs(_LONG_SIGNS)
    repeated = np.arange(-32, 128) % FFT_LENGTH
    return np.concatenate([np.fft.ifft(short)[repeated], np.fft.ifft(long)[repeated]])


def pilot_symbols() -> np.ndarray:
    """(symbol, pilot) from the header on, repeating."""
    return np.outer(1 - 2.0 * scrambler_sequences()[127], [1, 1, 1, -1])


@cache
def scrambler_sequences() -> np.ndarray:
    """One period of x^7 + x^4 + 1 from each state, (128, 127)."""
    state, sequences = np.arange(128), np.empty((128, 127), np.uint8)
    for n in range(127):
        sequences[:, n] = (state >> 6 ^ state >> 3) & 1
        state = (state << 1 | sequences[:, n]) & 127
    return sequences


def encode(bits: np.ndarray, rate: Rate) -> np.ndarray:
    """The coded, punctured and interleaved bits, (symbol, bit)."""
    coded = np.empty((len(bits), 2), np.uint8)
    for output, generator in enumerate(_GENERATORS):
        taps = [generator >> shift & 1 for shift in range(6, -1, -1)]
        coded[:, output] = np.convolve(bits, taps)[: len(bits)] & 1
    return coded.reshape(-1, 2 * rate.data_bits)[:, rate.sent_order]


def signal_bits(rate: Rate, length: int) -> np.ndarray:
    """The header: the rate, a reserved bit, the length, even parity and the tail."""
    bits = [*map(int, rate.code), 0, *(length >> shift & 1 for shift in range(12))]
    return np.array([*bits, sum(bits) % 2] + [0] * TAIL_BITS, np.uint8)


def _signs(text: str) -> np.ndarray:
    return np.array(["-0+".index(sign) - 1 for sign in text])
