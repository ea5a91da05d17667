"""The Wi-Fi Receiver block."""

import numpy as np

from ..core import checks
from ..core.quantizer import Quantizer
from ..link.ofdm.wifi.packet import LEGACY, WifiPacket
from ..link.ofdm.wifi.receiver import ITERATIONS, WifiStream, allowed_offset
from ..link.ofdm.wifi.standard import SAMPLE_RATE
from .runtime.packets import PacketBlock

_LATER_FIELDS = "standard", "mcs", "short_gi", "aggregated", "unsupported"


class wifi_receiver(PacketBlock):
    """Decodes 802.11a/g/n packets from samples of 1 bit or more, and gives each as a PDU."""

    def __init__(
        self,
        quantizer: Quantizer | None,
        num_rx: int = 1,
        iterations: int = ITERATIONS,
        include_failed: bool = False,
        *,
        sample_rate: float = SAMPLE_RATE,
    ) -> None:
        """Each packet with a good CRC leaves on the port ``packets``.

        A PDU holds the MAC frame with its check sum. Its keys are ``offset``, ``rx_time``,
        ``trusted``, ``spoiled`` (the payload was not read) and the fields of `ofdm.WifiPacket`;
        those from `standard` on only for 802.11n and later.

        Args:
            num_rx: The number of inputs, one for each antenna.
            include_failed: Give the packets with a bad CRC too, as not ``trusted``.
            sample_rate: It sets ``rx_time``, and the search for offsets up to 240 kHz. The input
                must have one sample for each hertz of the channel's width: 20 Msps, or 10 and 5
                for the narrow channels of 802.11p/j.

        `quantizer` and `iterations` are as for `ofdm.decode_wifi`.
        """
        self._includes_failed = bool(include_failed)
        offset = allowed_offset(checks.positive("sample_rate", sample_rate or SAMPLE_RATE))
        stream = WifiStream(quantizer, num_rx, iterations, offset)
        super().__init__(stream, message_outputs=["packets"], sample_rate=sample_rate)

    def _keep_tags(self, tags: object) -> None:
        """There is no output stream for them."""

    def _deliver(self, packet: WifiPacket) -> None:
        if (packet.crc_ok or self._includes_failed) and self._has_listeners("packets"):
            metadata = self._describe(packet) | {
                "rate_mbps": packet.rate_mbps,
                "length": packet.length,
                "crc_ok": packet.crc_ok,
                "trusted": packet.crc_ok,
                "spoiled": not packet.payload,
            }
            if packet.standard != LEGACY:
                metadata |= {name: getattr(packet, name) for name in _LATER_FIELDS}
            self._publish("packets", metadata, np.frombuffer(packet.payload, np.uint8))
