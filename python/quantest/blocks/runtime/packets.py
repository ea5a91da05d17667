"""What the OFDM and Wi-Fi receivers share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...core.cells import ObservedCells
from ...core.quantizer import Quantizer
from ...link.ofdm.packets import PacketStream
from .agc import GainRecord
from .base import setter
from .clock import CLOCK_KEYS
from .streams import StreamBlock
from .tags import ADC_SCALE, Tag


class PacketBlock(StreamBlock):
    """Runs a `PacketStream` on its inputs. Implement `_deliver`."""

    def __init__(
        self,
        stream: PacketStream[Any, Any],
        outputs: Sequence[DTypeLike] = (),
        message_outputs: Sequence[str] = (),
        sample_rate: float | None = None,
    ) -> None:
        self._stream = stream
        self._gains = GainRecord(stream.synchronizer.antennas)
        inputs = [np.complex64] * stream.synchronizer.antennas
        super().__init__(inputs, outputs, len(outputs), message_outputs, sample_rate)

    @setter
    def set_quantizer(self, quantizer: Quantizer | None) -> None:
        """Packets that are under way when the levels change may be lost."""
        self._stream.synchronizer.set_quantizer(quantizer)

    def _deliver(self, packet: Any) -> None:
        raise NotImplementedError

    def _describe(self, packet: Any) -> dict[str, Any]:
        return {
            "offset": packet.start,
            "rx_time": self._clock.time_at(packet.start),
            "frequency_offset": packet.frequency_offset,
            "snr_db": packet.snr_db,
        }

    def _tags_before(self, offset: int) -> Iterator[Tag]:
        """Take the input tags up to an offset, but for those that describe samples."""
        while self._waiting_tags and self._waiting_tags[0].offset < offset:
            if (tag := self._waiting_tags.popleft()).key not in (*CLOCK_KEYS, ADC_SCALE):
                yield tag

    def _restart(self, offset: int) -> None:
        self._stream.reset(offset)
        self._gains.forget(np.inf)

    def _consume(self, offset: int, samples: np.ndarray, tags: list[Tag]) -> None:
        quantizer = self._stream.synchronizer.quantizer
        if quantizer is not None and not ObservedCells(samples, quantizer).is_complete():
            self._warn(
                "levels",
                f"samples after {offset} are none of the quantizer's levels, and count as missing: "
                "give the ADC's own quantizer, or None for fine samples",
            )
        self._gains.update(tags)
        gains = self._gains.over(np.array([offset]), samples.shape[1])
        self._gains.forget(offset + samples.shape[1])
        if gains is not None and (is_unknown := np.isnan(gains[0])).any():
            samples[is_unknown], gains[0, is_unknown] = np.nan, 1
        for packet in self._stream.feed(samples, None if gains is None else gains[0]):
            self._deliver(packet)

    def _gap(self, offset: int, lost: int | None) -> None:
        self._finish(offset)

    def _finish(self, offset: int) -> None:
        for packet in self._stream.flush():
            self._deliver(packet)
