"""802.11 frames in a pcap file, each behind a radiotap header, as Wireshark reads them."""

import struct
from typing import BinaryIO

from .packet import WifiPacket

_NANOSECOND_MAGIC, _RADIOTAP_LINK = 0xA1B23C4D, 127
_FLAGS, _RATE, _CHANNEL, _MCS, _AGGREGATE = 1, 2, 3, 19, 20  # radiotap's fields
_ALIGNMENTS = {_CHANNEL: 2, _AGGREGATE: 4}
_ENDS_IN_CHECK_SUM = 0x10
_OFDM, _BAND_2_GHZ, _BAND_5_GHZ = 0x40, 0x80, 0x100
_NARROW = {1: 0, 2: 0x4000, 4: 0x8000}  # the half-rate and quarter-rate flags
_MCS_KNOWN, _SHORT_GI = 0x7F, 0x04  # all else is 0: 20 MHz, mixed format, BCC, no STBC


class PcapWriter:
    """`slowdown` is 2 for a channel of 10 MHz, and 4 for one of 5 MHz."""

    def __init__(self, file: BinaryIO, slowdown: int = 1) -> None:
        self._file, self._slowdown = file, slowdown
        file.write(struct.pack("<IHHiIII", _NANOSECOND_MAGIC, 2, 4, 0, 0, 65535, _RADIOTAP_LINK))

    def write(self, packet: WifiPacket, time_ns: int, frequency_hz: float | None) -> None:
        """`time_ns` counts from 1970."""
        present, fields = 0, b""
        for number, field in sorted(self._fields(packet, frequency_hz).items()):
            present |= 1 << number
            fields += bytes(-len(fields) % _ALIGNMENTS.get(number, 1)) + field
        record = struct.pack("<BxHI", 0, 8 + len(fields), present) + fields + packet.payload
        seconds, nanoseconds = divmod(max(time_ns, 0), 10**9)
        sizes = min(len(record), 65535), len(record)
        header = struct.pack("<IIII", seconds % 2**32, nanoseconds, *sizes)
        self._file.write(header + record[: sizes[0]])

    def _fields(self, packet: WifiPacket, frequency_hz: float | None) -> dict[int, bytes]:
        fields = {_FLAGS: bytes([_ENDS_IN_CHECK_SUM])}
        half_megabits, rest = divmod(2 * packet.rate_mbps, self._slowdown)
        if packet.mcs is not None:
            fields[_MCS] = bytes([_MCS_KNOWN, _SHORT_GI * packet.short_gi, packet.mcs])
        elif not rest:  # the field cannot hold 2.25 Mb/s, and none is better than a wrong one
            fields[_RATE] = bytes([int(half_megabits)])
        mhz, flags = 0, _OFDM | _NARROW[self._slowdown]
        if frequency_hz is not None and 1e6 <= frequency_hz < 65e9:
            mhz = round(frequency_hz / 1e6)
            flags |= _BAND_2_GHZ if frequency_hz < 3e9 else _BAND_5_GHZ
        if mhz or self._slowdown > 1:
            fields[_CHANNEL] = struct.pack("<HH", mhz, flags)
        if packet.aggregated:  # the frames of one aggregate share a number
            fields[_AGGREGATE] = struct.pack("<I4x", packet.start % 2**32)
        return fields
