"""The OFDM Receiver block."""

import inspect
from typing import Any

import numpy as np
from gnuradio import digital

from ..core import checks
from ..core.quantizer import Quantizer
from ..link.ofdm.format import Format, as_bins
from ..link.ofdm.stock import StockPacket, StockStream, default_sync_words
from .runtime.packets import PacketBlock
from .runtime.tags import Tag, to_pmt

_CONSTELLATIONS = (
    digital.constellation_bpsk,
    digital.constellation_qpsk,
    digital.constellation_8psk,
)
_STOCK_PARAMETERS = inspect.signature(digital.ofdm_rx.__init__).parameters
_WIDEST_SEARCH = 6  # carrier spacings; the stock receiver's reach with its default carriers


class ofdm_receiver(PacketBlock):
    """Receives the packets of the stock OFDM Transmitter behind an ADC of few bits. It takes the
    place of the stock OFDM Receiver, with the same parameters and the same tagged bytes."""

    def __init__(
        self,
        quantizer: Quantizer | None,
        fft_len: int = 64,
        cp_len: int = 16,
        frame_length_tag_key: str = "frame_length",
        packet_length_tag_key: str = "packet_length",
        packet_num_tag_key: str = "packet_num",
        occupied_carriers: Any = None,
        pilot_carriers: Any = None,
        pilot_symbols: Any = None,
        bps_header: int = 1,
        bps_payload: int = 1,
        sync_word1: Any = None,
        sync_word2: Any = None,
        debug_log: bool = False,
        scramble_bits: bool = False,
        *,
        max_frequency_offset: float | None = None,
    ) -> None:
        """Samples go in, and the bytes of each packet with a good CRC come out.

        A packet's first byte has tags for its length, its number, ``offset`` (its first sample),
        ``frequency_offset``, ``snr_db`` and, where the stream has a clock, ``rx_time``.

        Args:
            quantizer: The ADC, or None for samples that are fine enough to count as unquantized.
            frame_length_tag_key: Unused. The stock receiver needs it between its own parts.
            debug_log: Log a line for each header, with the fate of its payload.
            max_frequency_offset: In cycles a sample. The default is six carrier spacings.

        The other arguments are those of ``digital.ofdm_rx``, and None stands for its default.
        """
        fft_len = checks.integer("fft_len", fft_len, 4, 8192)
        cp_len = checks.integer("cp_len", cp_len, 0, fft_len)
        for key in (packet_length_tag_key, packet_num_tag_key):
            if not isinstance(key, str) or not key:
                raise ValueError(f"a tag's key must be some text, not {key!r}")
        self._keys, self._logs_headers = (packet_length_tag_key, packet_num_tag_key), debug_log

        data = as_bins(
            "occupied_carriers", _or_stock("occupied_carriers", occupied_carriers), fft_len
        )
        pilots = as_bins("pilot_carriers", _or_stock("pilot_carriers", pilot_carriers), fft_len)
        layout = Format(
            fft_len,
            cp_len,
            data,
            pilots,
            _or_stock("pilot_symbols", pilot_symbols) if any(pilots) else [],
            _preamble(fft_len, cp_len, data[0] + pilots[0], sync_word1, sync_word2),
            _points("bps_payload", bps_payload),
        )
        if max_frequency_offset is None:
            max_frequency_offset = min(_WIDEST_SEARCH / fft_len, 0.25)
        header_points = _points("bps_header", bps_header)
        super().__init__(
            StockStream(
                layout, header_points, bool(scramble_bits), quantizer, max_frequency_offset
            ),
            outputs=[np.uint8],
        )

    def _deliver(self, packet: StockPacket) -> None:
        if self._logs_headers:
            fate = "good" if packet.crc_ok else "bad"
            self._log.info(f"packet {packet.number} at sample {packet.start}: {fate} CRC")
        if not packet.crc_ok:
            return
        values = dict(zip(self._keys, (len(packet.payload), packet.number), strict=True))
        tags = [
            Tag(0, key, to_pmt(value))
            for key, value in (self._describe(packet) | values).items()
            if value is not None
        ]
        tags += [tag._replace(offset=0) for tag in self._tags_before(packet.end)]
        self._put(0, np.frombuffer(packet.payload, np.uint8), tags)


def _or_stock(name: str, value: Any) -> Any:
    return _STOCK_PARAMETERS[name].default if value is None else value


def _points(name: str, bits: int) -> np.ndarray:
    return np.array(_CONSTELLATIONS[checks.integer(name, bits, 1, 3) - 1]().points())


def _preamble(fft_len: int, cp_len: int, carriers: list[int], *given: Any) -> np.ndarray:
    """The sync words in time. An empty second word means that none is sent."""
    symbols = []
    for index, default in enumerate(default_sync_words(fft_len, carriers)):
        name = f"sync_word{index + 1}"
        word = default if given[index] is None else checks.finite_array(name, given[index])
        if word.shape == (fft_len,):
            symbols.append(np.fft.ifft(np.fft.ifftshift(word))[np.arange(-cp_len, fft_len)])
        elif word.size or not index:
            raise ValueError(f"{name} must list fft_len = {fft_len} tones, not {word.size}")
    return np.concatenate(symbols)
