"""The OFDM physical layer of IEEE 802.11 (clause 17): its rates, carriers, codes and preamble."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

from ...symbol_detection.constellation import square_qam

SAMPLE_RATE = 20e6
FFT_LENGTH, CP_LENGTH = 64, 16
SYMBOL_LENGTH = FFT_LENGTH + CP_LENGTH
SHORT_TRAINING_LENGTH = 160
PILOT_CARRIERS = (-21, -7, 7, 21)
DATA_CARRIERS = tuple(k for k in range(-26, 27) if k and k not in PILOT_CARRIERS)
MAX_BYTES = 4095
SERVICE_BITS, TAIL_BITS = 16, 6
SIGNAL_BITS = 18  # of the header, before its tail

# The signs of carriers -24, -20, ..., 24 in the short training, and of -26 to 26 in the long.
_SHORT_TONES, LONG_TONES = (
    np.array(["-0+".index(sign) - 1 for sign in signs])
    for signs in ("+-+--+0--++++", "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++")
)
_GENERATORS = (0o133, 0o171)
_KEPT = {"1/2": "11", "2/3": "1110", "3/4": "111001", "5/6": "1110011001"}  # of the coded bits


@dataclass(frozen=True)
class Rate:
    bits: int  # on each carrier
    code_rate: str
    carriers: int = len(DATA_CARRIERS)
    columns: int = 16  # of the interleaver

    @cached_property
    def data_bits(self) -> int:
        """In each symbol."""
        return int(self.carriers * self.bits * Fraction(self.code_rate))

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
        count, half, columns = self.carriers * self.bits, max(self.bits // 2, 1), self.columns
        k = np.arange(count)
        i = count // columns * (k % columns) + k // columns
        j = half * (i // half) + (i + count - columns * i // count) % half
        kept = np.resize([*map(int, _KEPT[self.code_rate])], 2 * self.data_bits)
        return np.flatnonzero(kept)[np.argsort(j)]


# By their megabits a second.
RATES = {
    6: Rate(1, "1/2"),
    9: Rate(1, "3/4"),
    12: Rate(2, "1/2"),
    18: Rate(2, "3/4"),
    24: Rate(4, "1/2"),
    36: Rate(4, "3/4"),
    48: Rate(6, "2/3"),
    54: Rate(6, "3/4"),
}
# In the header, in the order sent.
RATE_CODES = dict(
    zip(RATES, ["1101", "1111", "0101", "0111", "1001", "1011", "0001", "0011"], strict=True)
)
SIGNAL_RATE = RATES[6]


def is_channel_width(sample_rate: float) -> bool:
    """20 MHz, or the half and the quarter of 802.11p and j."""
    return any(abs(sample_rate * slowdown / SAMPLE_RATE - 1) < 1e-4 for slowdown in (1, 2, 4))


def preamble() -> np.ndarray:
    """The short and the long training, 320 samples in the units of ``np.fft.ifft(tones)``."""
    short, long = np.zeros((2, FFT_LENGTH), complex)
    short[np.arange(-24, 25, 4)] = np.sqrt(13 / 6) * (1 + 1j) * _SHORT_TONES
    long[np.arange(-26, 27)] = LONG_TONES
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


def map_bits(bits: np.ndarray, rate: Rate) -> np.ndarray:
    """The constellation points of data bits, (symbol, data carrier)."""
    sent = encode(bits, rate).reshape(-1, rate.carriers, rate.bits)
    return rate.points[sent @ (1 << np.arange(rate.bits)[::-1])]


def modulate(
    points: np.ndarray, carriers: tuple[int, ...], pilots: np.ndarray, cp_length: int = CP_LENGTH
) -> np.ndarray:
    """The samples of symbols, in the units of ``np.fft.ifft(tones)``."""
    tones = np.zeros((len(points), FFT_LENGTH), complex)
    tones[:, carriers] = points
    tones[:, PILOT_CARRIERS] = np.resize(pilots, (len(points), len(PILOT_CARRIERS)))
    return np.fft.ifft(tones)[:, np.arange(-cp_length, FFT_LENGTH)].ravel()


def signal_bits(mbps: int, length: int) -> np.ndarray:
    """The header: the rate, a reserved bit, the length, even parity and the tail."""
    bits = [*map(int, RATE_CODES[mbps]), 0, *(length >> shift & 1 for shift in range(12))]
    return np.array([*bits, sum(bits) % 2] + [0] * TAIL_BITS, np.uint8)
