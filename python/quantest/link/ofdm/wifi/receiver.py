"""The 802.11a/g receiver."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

from numpy.typing import ArrayLike

from ....core import checks
from ....core.quantizer import Quantizer
from ..format import Format
from ..packets import CERTAIN, OpenPacket, PacketStream, Progress, has_good_crc32
from ..synchronizer import Demodulator, Synchronizer, as_antennas, checked_chunks
from . import standard
from .decoding import Header, PayloadDecoder, decode_header
from .standard import SIGNAL_RATE

MAX_FREQUENCY_OFFSET = 240e3 / standard.SAMPLE_RATE  # 20 ppm at each end, at 5.9 GHz
ITERATIONS = 50
_SEARCH_SPAN = 4  # samples; a packet whose strongest 200 ns go unnoticed is too weak to decode
_HEADER_ROUNDS = 3
_FEEDBACK = 0.85  # the decoder takes its inputs for independent, so it is a little too sure
_NEAR_MISS = 30  # expected bit errors, below which list decoding has a chance


@dataclass(frozen=True)
class WifiPacket:
    """A packet whose header was valid.

    Attributes:
        start: The first sample of the short training, by the strongest path.
        rate_mbps, length: The rate and the number of bytes that the header states.
        payload: The MAC frame with its check sum. Unless `crc_ok`, it is a best guess, or empty if
            the packet was cut short.
        frequency_offset: In cycles a sample.
        snr_db: The signal over the noise and the transmitter's distortion, before the ADC.
    """

    start: int
    rate_mbps: int
    length: int
    payload: bytes
    crc_ok: bool
    frequency_offset: float
    snr_db: float


def decode_wifi(
    samples: ArrayLike, quantizer: Quantizer | None, iterations: int = ITERATIONS
) -> list[WifiPacket]:
    """Find and decode the 802.11a/g packets in samples at 20 Msps.

    This is `receive` with a BCJR decoder in its loop: what the code says about each bit goes back
    to the tones, and from there to the samples. The loop stops at a good check sum.

    Args:
        samples: (n,) or (rx, n), complex, at any gain. NaN counts as missing.
        quantizer: The ADC, or None for samples that are fine enough to count as unquantized.
        iterations: The most rounds after the first pass. With 0 this is a linear receiver.

    >>> from gnuradio import quantest as qt
    >>> adc = qt.Quantizer([0])
    >>> (packet,) = qt.ofdm.decode_wifi(adc(qt.ofdm.encode_wifi(b"one bit", 12)), adc)
    >>> packet.crc_ok, packet.payload[:-4]
    (True, b'one bit')
    """
    rows = as_antennas(samples)
    stream = WifiStream(quantizer, len(rows), iterations)
    packets = [p for chunk in checked_chunks(rows, quantizer) for p in stream.feed(chunk)]
    return packets + stream.flush()


class WifiStream(PacketStream[Header, WifiPacket]):
    """`decode_wifi` on a stream."""

    def __init__(
        self, quantizer: Quantizer | None, antennas: int = 1, iterations: int = ITERATIONS
    ) -> None:
        self._iterations = checks.integer("iterations", iterations, 0, 100)
        super().__init__(
            Synchronizer(_layout(), quantizer, antennas, MAX_FREQUENCY_OFFSET, _SEARCH_SPAN)
        )

    def _read_header(self, demodulator: Demodulator, start: int) -> tuple[Header, int] | None:
        llr = self._add_field(demodulator, start, SIGNAL_RATE.points, len(standard.DATA_CARRIERS))
        for retries in range(min(_HEADER_ROUNDS, self._iterations), -1, -1):
            if header := decode_header(llr):
                demodulator.set_priors(CERTAIN * header.signs)
                return header, header.rate.symbols(header.length)
            if retries:
                llr = demodulator.iterate()
        return None

    def _read_payload(self, packet: OpenPacket[Header]) -> tuple[bytes, bool]:
        (rate, length, _), demodulator = packet.header, packet.demodulator
        points = rate.symbols(length) * len(standard.DATA_CARRIERS)
        llr = best_llr = self._add_field(demodulator, packet.start, rate.points, points)
        decoder, progress = PayloadDecoder(packet.header), Progress()
        for retries in range(self._iterations, -1, -1):
            payload = decoder.decode(llr)
            if has_good_crc32(payload):
                return payload, True
            if not retries or progress.has_stalled(decoder.decoded):
                break
            if not progress.idle_rounds:
                best_llr = llr
            decoder.learn_filler()
            demodulator.set_priors(_FEEDBACK * decoder.extrinsic)
            llr = demodulator.iterate()
        if progress.fewest_errors < _NEAR_MISS and (mended := decoder.try_runners_up(best_llr)):
            return mended, True
        return payload, False

    def _result(self, packet: OpenPacket[Header], payload: bytes, crc_ok: bool) -> WifiPacket:
        (rate, length, _), demodulator = packet.header, packet.demodulator
        start = packet.start + demodulator.delay() - standard.SHORT_TRAINING_LENGTH
        frequency, snr_db = demodulator.frequency_offset(), demodulator.snr_db()
        return WifiPacket(start, rate.mbps, length, payload, crc_ok, frequency, snr_db)


@cache
def _layout() -> Format:
    """Without the short training, during which amplifiers and gain control still settle."""
    return Format(
        standard.FFT_LENGTH,
        standard.CP_LENGTH,
        standard.DATA_CARRIERS,
        standard.PILOT_CARRIERS,
        standard.pilot_symbols(),
        standard.preamble()[standard.SHORT_TRAINING_LENGTH :],
        SIGNAL_RATE.points,
    )
