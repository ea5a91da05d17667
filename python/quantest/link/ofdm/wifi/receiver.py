"""The 802.11a/g/n receiver."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....core import checks
from ....core.quantizer import Quantizer
from ...frame_detection import Frame
from ..packets import CERTAIN, OpenPacket, PacketStream, has_good_crc32
from ..synchronizer import Demodulator, Synchronizer, as_antennas, checked_chunks
from . import headers, high_throughput, layouts, standard
from .packet import HE, HT, LEGACY, VHT, WifiPacket
from .payload import PayloadDecoder
from .standard import CP_LENGTH, FFT_LENGTH, SAMPLE_RATE, SIGNAL_RATE, SYMBOL_LENGTH
from .timing import tap_shift

ITERATIONS = 50
_CARRIER_ERROR = 40e-6  # 20 ppm at each end
_USUAL_CARRIER_HZ, _HIGHEST_CARRIER_HZ = 6e9, 7.125e9
_SEARCH_SPAN = CP_LENGTH + 2  # an echo outside it would count as noise that resembles the preamble
_HEADER_ROUNDS = 3
_CARRIERS = len(standard.DATA_CARRIERS)
_EITHER_AXIS = np.array([-1, 1, -1j, 1j], np.complex64)  # the first bit is the axis
_AXIS_THRESHOLD = 3.1  # deviations: a symbol that favours neither axis passes once in a thousand
# From the start of the legacy long training.
_HEADER_END = 3 * SYMBOL_LENGTH
_HT_TRAINING = _HEADER_END + 2 * SYMBOL_LENGTH
_HT_DATA = _HT_TRAINING + 2 * SYMBOL_LENGTH
MAX_FREQUENCY_OFFSET = _CARRIER_ERROR * _USUAL_CARRIER_HZ / SAMPLE_RATE


def decode_wifi(
    samples: ArrayLike,
    quantizer: Quantizer | None,
    iterations: int = ITERATIONS,
    *,
    max_frequency_offset: float = MAX_FREQUENCY_OFFSET,
) -> list[WifiPacket]:
    """Find and decode the 802.11a/g/n packets in samples at 20 Msps.

    This is `receive` with a BCJR decoder in its loop: what the code says about each bit goes back
    to the tones, and from there to the samples. The loop stops at a good check sum.

    Args:
        samples: (n,) or (rx, n), complex, at any gain. NaN counts as missing.
        quantizer: The ADC, or None for samples that are fine enough to count as unquantized.
        iterations: The most rounds after the first pass. With 0 this is a linear receiver.
        max_frequency_offset: In cycles a sample. The default is 240 kHz at 20 Msps, so double it
            for 802.11p at 10 Msps.

    >>> from gnuradio import quantest as qt
    >>> adc = qt.Quantizer([0])
    >>> (packet,) = qt.ofdm.decode_wifi(adc(qt.ofdm.encode_wifi(b"one bit", 12)), adc)
    >>> packet.crc_ok, packet.payload[:-4]
    (True, b'one bit')
    """
    rows = as_antennas(samples)
    stream = WifiStream(quantizer, len(rows), iterations, max_frequency_offset)
    packets = [p for chunk in checked_chunks(rows, quantizer) for p in stream.feed(chunk)]
    return packets + stream.flush()


def allowed_offset(sample_rate: float, carrier_hz: float | None = None) -> float:
    """The largest offset between two radios that keep the standard, in cycles a sample.

    Below 6 GHz it stays at 240 kHz, which leaves room for a cheap receiver's oscillator.
    """
    carrier_hz = min(max(carrier_hz or 0, _USUAL_CARRIER_HZ), _HIGHEST_CARRIER_HZ)
    return _CARRIER_ERROR * carrier_hz / min(max(sample_rate, SAMPLE_RATE / 4), SAMPLE_RATE)


class _Header(NamedTuple):
    legacy: headers.LegacyHeader
    standard: str = LEGACY
    ht: high_throughput.Signal | None = None

    @property
    def unsupported(self) -> str:
        if self.standard == HT:
            return self.ht.unsupported if self.ht else "damaged header"
        return "" if self.standard == LEGACY else self.standard


class WifiStream(PacketStream[_Header, WifiPacket]):
    """`decode_wifi` on a stream. `preambles` counts those found, with a valid header or not."""

    _header_symbols = 3

    def __init__(
        self,
        quantizer: Quantizer | None,
        antennas: int = 1,
        iterations: int = ITERATIONS,
        max_frequency_offset: float = MAX_FREQUENCY_OFFSET,
    ) -> None:
        self._iterations, self.preambles = checks.integer("iterations", iterations, 0, 100), 0
        layout = layouts.legacy_layout()
        super().__init__(
            Synchronizer(layout, quantizer, antennas, max_frequency_offset, _SEARCH_SPAN)
        )

    def _open(self, frame: Frame) -> OpenPacket[_Header] | None:
        last = self._unfinished[-1] if self._unfinished else None
        if last and last.header.standard != LEGACY and frame.start < last.start + _HT_DATA:
            return None  # the later formats' own training resembles the preamble
        self.preambles += 1
        start, frequency, _ = frame
        demodulator, legacy = self._read_legacy_header(start, frequency)
        if legacy is None:
            return None
        header = _Header(legacy)
        # The later formats pose as a packet at 6 Mb/s that fills its last symbol.
        if legacy.mbps == 6 and legacy.length % 3 == 0:
            header = self._read_later_header(demodulator, start, legacy)
            if header.standard == LEGACY:
                demodulator, _ = self._read_legacy_header(start, frequency)
        duration = standard.RATES[legacy.mbps].symbols(legacy.length) * SYMBOL_LENGTH
        if header.ht and not header.unsupported:
            duration = header.ht.duration
        return OpenPacket(demodulator, header, start, start + _HEADER_END + duration)

    def _read_legacy_header(
        self, start: int, frequency: float
    ) -> tuple[Demodulator, headers.LegacyHeader | None]:
        demodulator = self._fit_preamble(start, frequency)
        llr = self._add_field(demodulator, start, SIGNAL_RATE.points, _CARRIERS)
        for retries in range(min(_HEADER_ROUNDS, self._iterations), -1, -1):
            if header := headers.decode_legacy(llr):
                demodulator.set_priors(CERTAIN * header.signs)
                return demodulator, header
            if retries:
                llr = demodulator.iterate()
        return demodulator, None

    def _read_later_header(
        self, demodulator: Demodulator, start: int, legacy: headers.LegacyHeader
    ) -> _Header:
        """802.11n puts both of the next two symbols on the Q axis, and 802.11ac the second."""
        llr = self._add_field(demodulator, start, _EITHER_AXIS, 2 * _CARRIERS)[0]
        votes = np.tanh(llr[:, 0] / 2).reshape(2, -1)
        scores = votes.sum(axis=1) / (np.linalg.norm(votes, axis=1) + 1e-9)
        is_clear = min(abs(scores[0]), scores[1]) > _AXIS_THRESHOLD
        if (scores <= 0).any():
            return _Header(legacy, VHT if is_clear else LEGACY)
        demodulator.set_priors(np.tile(np.array([CERTAIN, 0], np.float32), len(llr)))
        for retries in range(min(_HEADER_ROUNDS, self._iterations), -1, -1):
            if (signal := headers.decode_ht(llr[:, 1])) or not retries:
                break
            llr = demodulator.iterate()[0]
        # A payload that outlasts the legacy length, on which all stations rely, is a false one.
        if signal and not signal.unsupported and signal.legacy_length > legacy.length + 3:
            signal = None
        return _Header(legacy, HT if signal or is_clear else LEGACY, signal)

    def _read_packet(self, packet: OpenPacket[_Header], is_whole: bool) -> list[WifiPacket]:
        header, demodulator, frames = packet.header, packet.demodulator, [b""]
        if is_whole and header.ht and not header.unsupported:
            demodulator, frames = self._read_ht_payload(packet, header.ht)
        elif is_whole and header.standard == LEGACY:
            rate, length = standard.RATES[header.legacy.mbps], header.legacy.length
            llr = self._add_payload(demodulator, packet.start, rate, length)
            if rate is SIGNAL_RATE and headers.is_repeated(header.legacy, llr[0, :_CARRIERS]):
                header = header._replace(standard=HE)
            else:
                decoder = PayloadDecoder(rate, length)
                decoder.run(demodulator, llr, self._iterations)
                frames = decoder.frames()

        ht, start = header.ht, packet.start + packet.demodulator.delay()
        mbps, length = header.legacy[:2] if header.standard == LEGACY else (0, 0)
        return [
            WifiPacket(
                start - standard.SHORT_TRAINING_LENGTH,
                ht.rate_mbps if ht else mbps,
                len(frame) or (ht.length if ht else length),
                frame,
                has_good_crc32(frame),
                demodulator.frequency_offset(),
                demodulator.snr_db(),
                header.standard,
                ht.mcs if ht else None,
                bool(ht and ht.has_short_gi),
                bool(ht and ht.is_aggregate),
                header.unsupported,
            )
            for frame in frames
        ]

    def _add_payload(
        self, demodulator: Demodulator, start: int, rate: standard.Rate, length: int
    ) -> np.ndarray:
        demodulator.use_prefixes()
        return self._add_field(
            demodulator, start, rate.points, rate.symbols(length) * rate.carriers
        )

    def _read_ht_payload(
        self, packet: OpenPacket[_Header], signal: high_throughput.Signal
    ) -> tuple[Demodulator, list[bytes]]:
        """First on the HT training alone. If that fails, the legacy part may share the channel."""
        rate, frequency = high_throughput.RATES[signal.mcs], packet.demodulator.frequency_offset()
        decoder = PayloadDecoder(rate, signal.length, bool(signal.is_aggregate))

        def attempt(model: layouts.OfdmModel, start: int) -> Demodulator:
            demodulator = self._fit_preamble(start, frequency, model)
            llr = self._add_payload(demodulator, start, rate, signal.length)
            decoder.run(demodulator, llr, self._iterations)
            return demodulator

        start, lead = packet.start + _HT_TRAINING, CP_LENGTH // 2 - packet.demodulator.delay()
        training = self._held(start + SYMBOL_LENGTH + CP_LENGTH - lead, FFT_LENGTH)
        start += tap_shift(training, lead, frequency)
        demodulator = attempt(layouts.ht_model(signal.cp_length), start)
        if not decoder.is_done:
            model = layouts.whole_ht_model(signal, packet.header.legacy.length)
            second = attempt(model, packet.start)
            demodulator = max(demodulator, second, key=Demodulator.snr_db)
        return demodulator, decoder.frames()
