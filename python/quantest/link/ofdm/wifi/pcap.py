"""802.11 frames in a pcap file, each behind a radiotap header, as Wireshark reads them."""

import struct
from typing import BinaryIO

_NANOSECOND_MAGIC, _RADIOTAP_LINK = 0xA1B23C4D, 127
_HAS_FLAGS, _HAS_RATE, _HAS_CHANNEL = 1 << 1, 1 << 2, 1 << 3
_ENDS_IN_CHECK_SUM = 0x10
_OFDM, _BAND_2_GHZ, _BAND_5_GHZ = 0x40, 0x80, 0x100


class PcapWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        file.write(struct.pack("<IHHiIII", _NANOSECOND_MAGIC, 2, 4, 0, 0, 65535, _RADIOTAP_LINK))

    def write(
        self, frame: bytes, time_ns: int, rate_mbps: float, frequency_hz: float | None
    ) -> None:
        """`frame` ends in its check sum. `time_ns` counts from 1970."""
        present = _HAS_FLAGS | _HAS_RATE
        fields = struct.pack("<BB", _ENDS_IN_CHECK_SUM, round(2 * rate_mbps))
        if frequency_hz is not None and 1e6 <= frequency_hz < 65e9:
            band = _BAND_2_GHZ if frequency_hz < 3e9 else _BAND_5_GHZ
            present |= _HAS_CHANNEL
            fields += struct.pack("<HH", round(frequency_hz / 1e6), _OFDM | band)
        record = struct.pack("<BxHI", 0, 8 + len(fields), present) + fields + frame
        seconds, nanoseconds = divmod(max(time_ns, 0), 10**9)
        sizes = len(record), len(record)
        self._file.write(struct.pack("<IIII", seconds % 2**32, nanoseconds, *sizes) + record)
