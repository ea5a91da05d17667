"""WAV and RF64 files with I on the left and Q on the right, as desktop SDR programs write them.

The chunks are walked here, since audio libraries skip ``auxi`` and trust a wrong length.
"""

import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timezone
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..capture import Capture
from ..file_names import NamedFacts, facts_in_name
from ..pipe import Pipe
from ..readers import MAX_CHANNELS, Extent, FileReader, Reader, file_size, warn_truncated
from ..text import parsing
from ..timeline import Segment
from .raw import RawFormat, raw_reader

MAX_CHUNKS = 1000
_MAX_METADATA_BYTES = 1 << 16  # read of each chunk
_PIPED_HEAD_BYTES = 256, 1 << 20  # at first, and at most
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {
    (_PCM, 8): "u8",
    (_PCM, 16): "i16",
    (_PCM, 24): "i24",
    (_PCM, 32): "i32",
    (_FLOAT, 32): "f32",
    (_FLOAT, 64): "f64",
}
_ZONE_STEP_NS, _MOST_ZONE_STEPS = 900 * 10**9, 14 * 4  # time zones lie on quarter hours
_NAME_LAG_NS, _NAME_ROUNDING_HZ = 120 * 10**9, 1e6  # how far a name may be from its header
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(path: Path) -> Capture:
    size = file_size(path)
    with parsing(path, "a WAV file"), path.open("rb") as file:
        if not is_wav(file.read(12)):
            raise ValueError("it does not begin with RIFF or RF64; if it is raw, give --format")
        chunks, data = _read_chunks(file, path, size)
    return _capture(chunks, data)


def pipe_wav(pipe: Pipe) -> Capture:
    count = _PIPED_HEAD_BYTES[0]
    while b"data" not in (head := pipe.head(count))[:-4] and count < _PIPED_HEAD_BYTES[1]:
        count *= 2
    with parsing(pipe.path, "a WAV file"):
        chunks, offset, length = _leading_chunks(BytesIO(head))
    pipe.skip_header(offset)
    pipe.end_at(length + length % 2, _CHUNK_NAME.fullmatch)
    return _capture(chunks, pipe)


def _capture(chunks: dict[bytes, bytes], data: Extent | Pipe) -> Capture:
    with parsing(path := data.path, "a WAV file"):
        encoding, tracks, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunks[b"fmt "])
        if encoding == _EXTENSIBLE:
            (encoding,) = struct.unpack_from("<H", chunks[b"fmt "], 24)
    value = _TYPES.get((encoding, bits))
    if value is None or not 1 <= tracks <= MAX_CHANNELS:
        raise ValueError(
            f"{path} holds {tracks} tracks of {bits} bits in WAV encoding {encoding}, which is not "
            "supported: save it as PCM of 8, 16, 24 or 32 bits, or as floats"
        )
    rails = 1 if tracks % 2 else 2
    datatype = "rc"[rails - 1] + value
    reader: Reader
    if bits == 24:
        reader = FileReader(data, _ThreeByteWords(tracks // rails, rails))
        if isinstance(data, Extent):
            warn_truncated(path, data.size % (3 * tracks))
    else:
        reader = raw_reader(data, RawFormat(datatype, channels=tracks // rails))
    segment = _corrected(_read_auxi(chunks.get(b"auxi", b"")), facts_in_name(path))
    return Capture(reader, (path,), f"WAV {datatype}", float(rate) or None, segments=(segment,))


def _leading_chunks(file: BinaryIO) -> tuple[dict[bytes, bytes], int, int]:
    """The first bytes of each chunk before the samples, and their offset and stated length."""
    chunks: dict[bytes, bytes] = {}
    for name, offset, length in _chunks_from(file, 12):
        if name == b"data":
            break
        chunks[name] = _body(file, offset, length)
    else:
        raise ValueError("it has no data chunk")
    if b"fmt " not in chunks:
        raise ValueError("it has no fmt chunk")
    if b"ds64" in chunks and length == 0xFFFFFFFF:
        (length,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
    return chunks, offset, length


def _read_chunks(file: BinaryIO, path: Path, size: int) -> tuple[dict[bytes, bytes], Extent]:
    """The first bytes of each chunk of metadata, and where the samples lie."""
    chunks, offset, length = _leading_chunks(file)
    # The length is right if the file ends there, or goes on with whole chunks to its end.
    end = offset + length
    trailing = list(_chunks_from(file, end + end % 2)) if end < size else []
    if trailing:
        end = trailing[-1][1] + trailing[-1][2]
    if size - end in (0, end % 2):
        chunks |= {name: _body(file, at, count) for name, at, count in trailing}
    else:
        warnings.warn(
            f"{path} states {length:,} bytes of samples but holds {size - offset:,}, as after a "
            "crash or beyond 4 GiB: reading it to its end",
            stacklevel=2,
        )
        length = size - offset
    return chunks, Extent(path, offset, length)


def _chunks_from(file: BinaryIO, offset: int) -> Iterator[tuple[bytes, int, int]]:
    """The name, offset and stated length of each chunk."""
    for _ in range(MAX_CHUNKS):
        file.seek(offset)
        head = file.read(8)
        if len(head) < 8 or not _CHUNK_NAME.fullmatch(head[:4]):
            return
        length = int.from_bytes(head[4:], "little")
        yield head[:4], offset + 8, length
        offset += 8 + length + length % 2


def _body(file: BinaryIO, offset: int, length: int) -> bytes:
    file.seek(offset)
    return file.read(min(length, _MAX_METADATA_BYTES))


def _read_auxi(auxi: bytes) -> Segment:
    """SDR Console writes XML. The others write SpectraVue's start, stop and centre frequency."""
    text = auxi.replace(b"\0", b"")
    if b"<?xml" in text[:8] or b"<SDR-XML" in text:
        found = dict(re.findall(rb'\b(RadioCenterFreq|UTCSeconds)="(\d{1,12})"', text))
        hertz, seconds = (int(found.get(key, 0)) for key in (b"RadioCenterFreq", b"UTCSeconds"))
        return Segment(0, float(hertz) or None, seconds * 10**9 or None)
    if len(auxi) < 36:
        return Segment(0)
    year, month, _, day, hour, minute, second, ms, hertz = struct.unpack_from("<8H16xI", auxi)
    time_ns = None
    with suppress(ValueError):  # some programs leave the time at zero
        start = datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc)
        time_ns = int(start.timestamp()) * 10**9 + ms * 10**6 if year >= 1970 else None
    return Segment(0, float(hertz) or None, time_ns)


def _corrected(header: Segment, name: NamedFacts) -> Segment:
    """The header has no time zone, and 32 bits for the frequency. The name may supply the rest."""
    if header.time_ns and name.time_ns and name.is_utc:
        steps = round((header.time_ns - name.time_ns) / _ZONE_STEP_NS)
        utc_ns = header.time_ns - steps * _ZONE_STEP_NS
        if abs(steps) <= _MOST_ZONE_STEPS and abs(utc_ns - name.time_ns) < _NAME_LAG_NS:
            header = header._replace(time_ns=utc_ns)
    if (
        header.frequency_hz
        and name.frequency_hz
        and header.frequency_hz < 2**32 <= name.frequency_hz
    ):
        wraps = round((name.frequency_hz - header.frequency_hz) / 2**32)
        unwrapped_hz = header.frequency_hz + wraps * 2**32
        is_wrapped = abs(unwrapped_hz - name.frequency_hz) < _NAME_ROUNDING_HZ
        header = header._replace(frequency_hz=unwrapped_hz if is_wrapped else name.frequency_hz)
    return header


class _ThreeByteWords:
    """Signed little-endian values of 24 bits, which single precision holds exactly."""

    record_samples = 1

    def __init__(self, channels: int, rails: int) -> None:
        self.channels, self.record_bytes = channels, 3 * channels * rails
        self.dtype = np.dtype(np.complex64 if rails == 2 else np.float32)

    def decode(self, records: np.ndarray, out: np.ndarray) -> None:
        words = np.zeros((records.size // 3, 4), np.uint8)
        words[:, 1:] = records.reshape(-1, 3)
        values = (words.view("<i4").ravel() >> 8).astype(np.float32)
        out[:] = values.view(self.dtype).reshape(-1, self.channels).T
