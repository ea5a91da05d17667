"""An 802.11a/g transmitter."""

import zlib

import numpy as np

from ..core import checks
from ..link.ofdm.wifi import standard
from ..link.ofdm.wifi.standard import SERVICE_BITS, TAIL_BITS, Rate


def encode_wifi(data: bytes, rate_mbps: int = 6, scrambler_state: int = 93) -> np.ndarray:
    """The samples of one 802.11a/g packet at 20 Msps, with unit power.

    Args:
        data: The MAC frame, 1 to 4,091 bytes. Its four-byte check sum is appended here.
        rate_mbps: 6, 9, 12, 18, 24, 36, 48 or 54.
        scrambler_state: 1 to 127. Real transmitters change it from packet to packet.
    """
    if not isinstance(data, bytes | bytearray):
        raise ValueError(f"data must be bytes, not {type(data).__name__}: pass bytes(data)")
    length = 4 + checks.integer("the length of data", len(data), 1, standard.MAX_BYTES - 4)
    if rate_mbps not in list(standard.RATES):
        listed = ", ".join(map(str, standard.RATES))
        raise ValueError(f"rate_mbps must be one of {listed}, not {rate_mbps!r}")
    rate, state = (
        standard.RATES[rate_mbps],
        checks.integer("scrambler_state", scrambler_state, 1, 127),
    )

    payload = np.frombuffer(data + zlib.crc32(data).to_bytes(4, "little"), np.uint8)
    bits = np.resize(standard.scrambler_sequences()[state], rate.symbols(length) * rate.data_bits)
    tail = SERVICE_BITS + 8 * length
    bits[SERVICE_BITS:tail] ^= np.unpackbits(payload, bitorder="little")
    bits[tail : tail + TAIL_BITS] = 0

    header = _points(standard.signal_bits(rate, length), standard.SIGNAL_RATE)
    points = np.concatenate([header, _points(bits, rate)])
    tones = np.zeros((len(points), standard.FFT_LENGTH), complex)
    tones[:, standard.DATA_CARRIERS] = points
    tones[:, standard.PILOT_CARRIERS] = np.resize(standard.pilot_symbols(), (len(points), 4))
    symbols = np.fft.ifft(tones)[:, np.arange(-standard.CP_LENGTH, standard.FFT_LENGTH)]
    samples = np.concatenate([standard.preamble(), symbols.ravel()])
    return (samples * standard.FFT_LENGTH / np.sqrt(52)).astype(np.complex64)


def _points(bits: np.ndarray, rate: Rate) -> np.ndarray:
    """(symbol, data carrier)."""
    sent = standard.encode(bits, rate).reshape(-1, len(standard.DATA_CARRIERS), rate.bits)
    return rate.points[sent @ (1 << np.arange(rate.bits)[::-1])]
