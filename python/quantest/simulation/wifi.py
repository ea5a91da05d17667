"""An 802.11a/g/n transmitter."""

import zlib

import numpy as np

from ..core import checks
from ..link.ofdm.wifi import high_throughput, standard
from ..link.ofdm.wifi.standard import FFT_LENGTH, SERVICE_BITS, TAIL_BITS, Rate


def encode_wifi(
    data: bytes,
    rate_mbps: int = 6,
    scrambler_state: int = 93,
    *,
    mcs: int | None = None,
    short_gi: bool = False,
) -> np.ndarray:
    """The samples of one 802.11a/g or 802.11n packet at 20 Msps, with unit power.

    Args:
        data: The MAC frame, 1 to 4,091 bytes. Its four-byte check sum is appended here.
        rate_mbps: 6, 9, 12, 18, 24, 36, 48 or 54.
        scrambler_state: 1 to 127. Real transmitters change it from packet to packet.
        mcs: 0 to 7 for 802.11n's mixed format, in place of `rate_mbps`.
        short_gi: With `mcs`, a guard interval of 400 ns.
    """
    if not isinstance(data, bytes | bytearray):
        raise ValueError(f"data must be bytes, not {type(data).__name__}: pass bytes(data)")
    length = 4 + checks.integer("the length of data", len(data), 1, standard.MAX_BYTES - 4)
    if rate_mbps not in list(standard.RATES):
        listed = ", ".join(map(str, standard.RATES))
        raise ValueError(f"rate_mbps must be one of {listed}, not {rate_mbps!r}")
    state = checks.integer("scrambler_state", scrambler_state, 1, 127)
    frame = bytes(data) + zlib.crc32(data).to_bytes(4, "little")
    if mcs is not None:
        mcs = checks.integer("mcs", mcs, 0, len(high_throughput.RATES) - 1)
        signal = high_throughput.Signal(mcs, 0, length, has_short_gi=int(bool(short_gi)))
        return ht_packet(frame, signal, state)
    if short_gi:
        raise ValueError("short_gi must be given with an mcs: only 802.11n has it")

    header = standard.map_bits(standard.signal_bits(rate_mbps, length), standard.SIGNAL_RATE)
    points = np.r_[header, _payload_points(frame, standard.RATES[rate_mbps], state)]
    symbols = standard.modulate(points, standard.DATA_CARRIERS, standard.pilot_symbols())
    return (np.r_[standard.preamble(), symbols] * FFT_LENGTH / np.sqrt(52)).astype(np.complex64)


def ht_packet(payload: bytes, signal: high_throughput.Signal, state: int) -> np.ndarray:
    """The payload may be an aggregate."""
    points = _payload_points(payload, high_throughput.RATES[signal.mcs], state)
    carriers, pilots = high_throughput.DATA_CARRIERS, high_throughput.pilot_symbols()
    samples = np.r_[
        high_throughput.LEGACY_GAIN * standard.preamble(),
        high_throughput.headers(signal, signal.legacy_length),
        high_throughput.training(),
        standard.modulate(points, carriers, pilots, signal.cp_length),
    ]
    return (samples * FFT_LENGTH / np.sqrt(56)).astype(np.complex64)


def _payload_points(payload: bytes, rate: Rate, state: int) -> np.ndarray:
    count, tail = rate.symbols(len(payload)) * rate.data_bits, SERVICE_BITS + 8 * len(payload)
    bits = np.resize(standard.scrambler_sequences()[state], count)
    bits[SERVICE_BITS:tail] ^= np.unpackbits(np.frombuffer(payload, np.uint8), bitorder="little")
    bits[tail : tail + TAIL_BITS] = 0
    return standard.map_bits(bits, rate)
