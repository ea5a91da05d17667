"""Why some samples hold no packet: the likely mistakes, tried one after another."""

import numpy as np

from .receiver import MAX_FREQUENCY_OFFSET, WifiStream
from .standard import SAMPLE_RATE

_WIDEST_OFFSET = 0.26  # cycles a sample: the next channel at 2.4 GHz
_OTHER_RATES = (25e6, 30e6, 30.72e6, 32e6, 40e6, 50e6, 56e6, 60e6, 61.44e6, 80e6, 100e6)
_BLOCK = 256  # samples: less than the shortest packet
_BURST_DB = 6.0
_MOST_TRIED = 1 << 17  # samples, around the strongest burst


def diagnose(samples: np.ndarray, rate: float, preambles: int) -> str:
    """`samples` are (rx, n), and `preambles` counts those that were found without a header."""
    if samples.shape[1] < 2 * _BLOCK:
        return f"{samples.shape[1]} samples are too few for a packet"
    samples = np.where(np.isfinite(samples), samples, 0)
    blocks = samples[:, : samples.shape[1] // _BLOCK * _BLOCK].reshape(len(samples), -1, _BLOCK)
    powers = blocks.astype(complex).var(axis=-1).sum(axis=0)
    first = max(int(powers.argmax()) * _BLOCK - _MOST_TRIED // 2, 0)
    tried = samples[:, first : first + _MOST_TRIED]

    if _offsets(tried.conj()):
        return "I and Q are the wrong way round: give --swap-iq, or drop it"
    if offsets := _offsets(tried, _WIDEST_OFFSET):
        offset_hz = float(np.median(offsets)) * rate
        return (
            f"there are packets {offset_hz / 1e3:+,.0f} kHz from the centre: tune there, or give "
            f"--max-frequency-offset {1.1 * abs(offset_hz) / 1e3:.0f}k"
        )
    for other in _OTHER_RATES:
        if _offsets(_resampled(tried, SAMPLE_RATE / other)):
            return (
                f"the packets have {other / SAMPLE_RATE:g} samples for each hertz of their "
                f"channel, as at {other / 1e6:g} Msps for 20 MHz: resample them to one"
            )
    if preambles:
        return (
            f"{preambles:,} preamble(s) came without a valid header: the packets are too weak, "
            "collide, or are of 802.11n's greenfield format"
        )
    if powers.max() > 10 ** (_BURST_DB / 10) * np.percentile(powers, 5):
        return (
            "there are bursts, but none has the OFDM preamble: they may be 802.11b or Bluetooth, "
            "which are not decoded, or on another channel, or wider than the sample rate"
        )
    return "the power is steady, as of noise: check the antenna, the gain and the channel"


def _offsets(samples: np.ndarray, widest: float = MAX_FREQUENCY_OFFSET) -> list[float]:
    """Those of the packets whose header a chance match would not explain."""
    stream = WifiStream(None, len(samples), 0, widest)
    packets = stream.feed(np.ascontiguousarray(samples, np.complex64)) + stream.flush()
    return [p.frequency_offset for p in packets if p.crc_ok or p.snr_db > _BURST_DB]


def _resampled(samples: np.ndarray, ratio: float) -> np.ndarray:
    half = max(round(samples.shape[1] * ratio / 2), 1)
    spectrum = np.fft.fft(samples)
    return np.fft.ifft(np.hstack([spectrum[:, :half], spectrum[:, -half:]]))
