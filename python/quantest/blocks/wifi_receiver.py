"""The Wi-Fi Receiver block."""

import numpy as np

from ..core.quantizer import Quantizer
from ..link.ofdm.wifi.receiver import ITERATIONS, WifiPacket, WifiStream
from ..link.ofdm.wifi.standard import SAMPLE_RATE
from .runtime.packets import PacketBlock


class wifi_receiver(PacketBlock):
    """Decodes 802.11a/g packets from samples of 1 bit or more, and gives each as a PDU."""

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
        ``trusted``, ``spoiled`` (the packet was cut short) and the fields of `ofdm.WifiPacket`.

        Args:
            num_rx: The number of inputs, one for each antenna.
            include_failed: Give the packets with a bad CRC too, as not ``trusted``.
            sample_rate: It only sets ``rx_time``. The input must have one sample for each hertz
                of the channel's width: 20 Msps, or 10 and 5 for the narrow channels of 802.11p/j.

        `quantizer` and `iterations` are as for `ofdm.decode_wifi`.
        """
        self._includes_failed = bool(include_failed)
        stream = WifiStream(quantizer, num_rx, iterations)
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
            self._publish("packets", metadata, np.frombuffer(packet.payload, np.uint8))
