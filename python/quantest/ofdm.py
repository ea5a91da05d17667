"""OFDM and 802.11a/g from samples of few bits."""

from .link.ofdm.format import Format
from .link.ofdm.frames import receive
from .link.ofdm.result import Frame
from .link.ofdm.wifi.packet import WifiPacket
from .link.ofdm.wifi.receiver import decode_wifi
from .simulation.wifi import encode_wifi

__all__ = ["Format", "Frame", "WifiPacket", "decode_wifi", "encode_wifi", "receive"]
