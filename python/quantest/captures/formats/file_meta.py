"""GNU Radio's File Meta Sink: segments of samples, each with a header inline or in a .hdr file.

A header is two serialized PMT dictionaries. Its few numbers are read here without the pmt module,
so that captures open where there is no GNU Radio.
"""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import groupby, islice, pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ..capture import Capture, StreamChoice, open_streams
from ..readers import MAX_CHANNELS, Chain, Extent, file_size
from ..text import parsing
from ..timeline import ClockCheck, Segment, timeline
from .raw import RawFormat, raw_reader, sample_bits

MAX_HEADERS = 1 << 17
_FIXED_BYTES, _MAX_HEADER_BYTES = 149, 1 << 20
_TYPES = {0: "i8", 1: "i16", 2: "i32", 3: "i32", 4: "i64", 5: "f32", 6: "f64"}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}  # by their PMT type codes
_TRUE = 0x00
_TIME = struct.Struct(">5xxQxd")  # a tuple of whole and fractional seconds
_RESOLUTION_S = 1e-9
_ROUNDING_NS = 2
_MOST_RATIO_TERM = 32  # of the smaller term of a resampler's ratio


class _Part(NamedTuple):
    data: Extent
    layout: RawFormat
    rate: float
    time_ns: int
    frequency_hz: float | None
    other_tags: int  # a checksum of the extras, or 0 if they hold no more than the frequency


def is_header(head: bytes) -> bool:
    fixed = head[:_FIXED_BYTES]
    return fixed[1:4] == b"\x07\x02\x00" and all(
        _key(name) in fixed for name in ("strt", "bytes", "rx_rate")
    )


def detached_header(data: Path) -> Path | None:
    path = Path(f"{data}.hdr")
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return path if is_header(file.read(_FIXED_BYTES)) else None


def open_file_meta(path: Path, stream: StreamChoice) -> Capture:
    """`path` holds the headers. Each change of rate or type begins a stream: 1, 2 and so on."""
    data = path.with_suffix("") if path.suffix == ".hdr" else path
    size = file_size(data)
    with parsing(path, "a file of GNU Radio's File Meta Sink"), path.open("rb") as file:
        parts = list(islice(_parts(file, data, size, is_inline=data == path), MAX_HEADERS + 1))
    if len(parts) > MAX_HEADERS:
        raise ValueError(
            f"{path} has over {MAX_HEADERS:,} headers: copy it through a File Meta Source into a "
            "plain File Sink"
        )
    runs = groupby(
        (part for part in parts if part.data.size), lambda part: (part.layout, part.rate)
    )
    streams = {str(n): partial(_join, path, list(run)) for n, (_, run) in enumerate(runs, 1)}
    return open_streams(path, streams, stream)


def _parts(file: BinaryIO, data: Path, size: int, is_inline: bool) -> Iterator[_Part]:
    offset = 0  # in the data file
    while header := file.read(_FIXED_BYTES):
        if not is_header(header):
            raise ValueError(f"no header at byte {file.tell() - len(header):,}")
        length, count = int(_number(header, "strt")), int(_number(header, "bytes"))
        if not _FIXED_BYTES <= length <= _MAX_HEADER_BYTES or count < 0:
            raise ValueError(f"a header states {length:,} bytes for itself and {count:,} of data")
        extras = file.read(length - _FIXED_BYTES)
        offset = min(file.tell() if is_inline else offset, size)
        file.seek(min(offset + count, size) if is_inline else file.tell())
        following = file.read(_FIXED_BYTES)
        file.seek(-len(following), 1)
        # The sink fills in a segment's size on leaving it, so a crash leaves the last one at 0.
        if len(following) < _FIXED_BYTES or (is_inline and not count and not is_header(following)):
            if count > size - offset or (count < size - offset and not (is_inline and count)):
                warnings.warn(
                    f"{data} was not closed properly, or is truncated: reading it to its end",
                    stacklevel=2,
                )
                count = size - offset
            file.seek(0, 2)
        seconds, fraction = _TIME.unpack_from(_value(header, "rx_time"))
        yield _Part(
            Extent(data, offset, min(count, size - offset)),
            _layout(header),
            _number(header, "rx_rate"),
            seconds * 10**9 + round(fraction * 1e9),
            _frequency_hz(extras),
            zlib.crc32(extras) if len(extras) > _bare_size(extras) else 0,
        )
        offset += count


def _key(name: str) -> bytes:
    return b"\x07\x02" + struct.pack(">H", len(name)) + name.encode()


def _value(dictionary: bytes, name: str) -> bytes:
    """The bytes from a key's value on."""
    _, found, rest = dictionary.partition(_key(name))
    if not (found and rest):
        raise ValueError(f"a header lacks {name}")
    return rest


def _number(dictionary: bytes, name: str) -> float:
    value = _value(dictionary, name)
    number = struct.unpack_from(_NUMBERS[value[0]], value, 1)[0] if value[0] in _NUMBERS else None
    if number is None or not math.isfinite(number):
        raise ValueError(f"{name} is not a number")
    return number


def _frequency_hz(extras: bytes) -> float | None:
    try:
        return float(_number(extras, "rx_freq"))
    except (ValueError, struct.error):  # the extras are the user's own, and may hold anything
        return None


def _bare_size(extras: bytes) -> int:
    """That of a dictionary with no entry but, at most, the frequency as a double."""
    return 1 if _frequency_hz(extras) is None else 1 + len(_key("rx_freq")) + 9 + 1


def _layout(header: bytes) -> RawFormat:
    kind = "c" if _value(header, "cplx")[0] == _TRUE else "r"
    code, item_bytes = int(_number(header, "type")), int(_number(header, "size"))
    if code not in _TYPES:
        raise ValueError(f"its type {code} is unknown")
    single = RawFormat(kind + _TYPES[code])
    channels, spare = divmod(8 * item_bytes, sample_bits(single))
    if spare or not 1 <= channels <= MAX_CHANNELS:
        raise ValueError(f"an item of {item_bytes:,} bytes does not fit the type {single}")
    return RawFormat(single.datatype, channels=channels)


def _join(path: Path, parts: list[_Part]) -> Capture:
    layout, rate = parts[0].layout, parts[0].rate if parts[0].rate > 0 else None
    readers = [raw_reader(part.data, layout) for part in parts]
    segments = _segments(path, parts, [reader.length for reader in readers])
    return Capture(
        Chain(readers),
        tuple(dict.fromkeys([path, parts[0].data.path])),
        f"GNU Radio File Meta, {layout}",
        rate,
        **timeline(segments, rate, _RESOLUTION_S, check=ClockCheck()),
    )


def _segments(path: Path, parts: list[_Part], lengths: list[int]) -> list[Segment]:
    """Only an rx_time tag brings a new time.

    A full segment moves the sink's own clock on, and any other tag begins a segment that repeats
    the last one's time. If that tag changed nothing, and can only have been rx_rate or rx_freq, it
    is how Soapy marks an overflow on a radio without a clock.
    """
    has_clock = parts[0].time_ns > 0  # without an rx_time tag, the sink counts from zero
    segments = [Segment(0, parts[0].frequency_hz, parts[0].time_ns if has_clock else None)]
    period_ns, start, doubtful = _sink_period_ns(path, parts, lengths), 0, []
    for (before, part), length in zip(pairwise(parts), lengths, strict=False):
        start += length
        step_ns = part.time_ns - before.time_ns
        if step_ns and abs(step_ns - length * period_ns) > _ROUNDING_NS:
            segments.append(Segment(start, part.frequency_hz, part.time_ns, not has_clock))
            has_clock = True
        elif part.frequency_hz != before.frequency_hz:
            segments.append(Segment(start, part.frequency_hz))
        elif not (step_ns or has_clock) and part.other_tags == before.other_tags:
            if not part.other_tags:
                segments.append(Segment(start, part.frequency_hz, after_gap=True))
            elif part.frequency_hz is not None:
                doubtful.append(start)
    if doubtful:
        warnings.warn(
            f"{path} repeats a tag {len(doubtful):,} time(s), first at sample {doubtful[0]:,}. No "
            "break is assumed, but if the tag was rx_rate, the radio lost samples there",
            stacklevel=2,
        )
    return segments


def _sink_period_ns(path: Path, parts: list[_Part], lengths: list[int]) -> float:
    """By how much a sample moves the sink's own clock on.

    The sink applies its Relative Rate to that clock, but to the stated rate only when a tag brings
    one. Without tags, the clock starts at zero and every full segment takes the same step.
    """
    first, full = parts[0], max(lengths)
    stated_ns = 1e9 / first.rate if first.rate > 0 else 0.0
    steps = [
        (after.time_ns - before.time_ns, length)
        for (before, after), length in zip(pairwise(parts), lengths, strict=False)
        if after.time_ns != before.time_ns
    ]
    if first.time_ns or first.frequency_hz is not None or not (steps and stated_ns and full):
        return stated_ns
    step_ns = sum(step for step, _ in steps) / len(steps)
    is_even = all(length == full and abs(step - step_ns) <= _ROUNDING_NS for step, length in steps)
    if not is_even or step_ns <= 0 or abs(step_ns - full * stated_ns) <= _ROUNDING_NS:
        return stated_ns
    if len(steps) == 1:  # it might be a loss, unless the ratio is a simple one
        shorter, longer = sorted([step_ns, full * stated_ns])
        ratio = Fraction(longer / shorter).limit_denominator(_MOST_RATIO_TERM)
        if abs(ratio - longer / shorter) * shorter > _ROUNDING_NS * ratio or ratio > 1000:
            return stated_ns
    warnings.warn(
        f"{path} was written with a Relative Rate of {full * stated_ns / step_ns:.6g}. If its "
        f"stated rate is that before the resampler, give --rate {full / step_ns * 1e9:.6g} "
        "(sample_rate= in Python)",
        stacklevel=2,
    )
    return step_ns / full
