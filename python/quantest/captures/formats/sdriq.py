"""SDRangel's .sdriq: a header of 32 bytes, then I and Q as integers."""

import struct
import zlib
from pathlib import Path

from ..capture import Capture
from ..pipe import Pipe
from ..readers import Extent, file_size
from ..timeline import Segment
from .raw import RawFormat, raw_reader

_HEADER = struct.Struct("<IQQI4xI")  # rate, frequency, time, bits, CRC-32 of what comes before
_DATATYPES = {16: "ci16", 24: "ci32"}
_MOST_SECONDS = 10**11  # a larger time is in milliseconds, as SDRangel has written since 6.16.2


def is_sdriq(head: bytes) -> bool:
    if len(head) < _HEADER.size:
        return False
    *_, bits, crc = _HEADER.unpack_from(head)
    return bits in _DATATYPES and crc == zlib.crc32(head[: _HEADER.size - 4])


def open_sdriq(path: Path) -> Capture:
    with path.open("rb") as file:
        head = file.read(_HEADER.size)
    return _capture(head, Extent(path, _HEADER.size, file_size(path) - _HEADER.size))


def pipe_sdriq(pipe: Pipe) -> Capture:
    head = pipe.head(_HEADER.size)
    pipe.skip_header(_HEADER.size)
    return _capture(head, pipe)


def _capture(head: bytes, data: Extent | Pipe) -> Capture:
    path = data.path
    if not is_sdriq(head):
        raise ValueError(
            f"{path} has no valid SDRangel header: read its samples with --header-bytes 32, "
            "--rate, and --format ci16 (16-bit SDRangel) or ci32 (24-bit)"
        )
    rate, frequency_hz, time, bits, _ = _HEADER.unpack(head)
    time_ns = time * (10**9 if time < _MOST_SECONDS else 10**6)
    return Capture(
        raw_reader(data, RawFormat(_DATATYPES[bits])),
        (path,),
        f"SDRangel, {bits} bits",
        float(rate) or None,
        segments=(Segment(0, float(frequency_hz) or None, time_ns or None),),
    )
