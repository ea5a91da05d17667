"""Where the samples of one ION stream lie in a lane.

A lane repeats its blocks. A block is a header, so many cycles of its chunks, and a footer. A chunk
is some words, read as one long number from the top bit down, and holds as many repeats of its lumps
as fit. A lump gives each of its streams `packedbits` bits, for `ratefactor` samples.
"""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...packing import MAX_FIELD_BITS, Fields, Packing, Words, code_levels
from ...readers import Extent, FileReader, Reader, Rewired, file_size, warn_truncated
from .document import Document, keyword, label, name_of, text, whole_number

MAX_CYCLE_BYTES = 1 << 16
_MAX_BITS = 8 * MAX_CYCLE_BYTES
_ENCODINGS = [code + adjusted for code in ("OB", "SM", "MS", "TC", "OG") for adjusted in ("", "A")]
_FORMATS = ("IF", "IFn", "IQ", "IQn", "InQ", "InQn", "QI", "QIn", "QnI", "QnIn")


def streams_of(document: Document, block: Element) -> Iterator[Element]:
    for chunk in document.children(block, "chunk"):
        for lump in document.children(chunk, "lump"):
            yield from document.children(lump, "stream")


class StreamLayout:
    def __init__(self, document: Document, lane: Element, name: str) -> None:
        self._document, self._name = document, name
        self.stream, block = self._find(lane)
        self.bits = whole_number(self.stream, "quantization", 1, 64)
        self.rate_factor = whole_number(self.stream, "ratefactor", 1, _MAX_BITS)
        self.encoding = text(self.stream, "encoding").upper()
        self._format = keyword(self.stream, "format", *_FORMATS) or ""
        if self._format.lower() != text(self.stream, "format").lower():
            raise ValueError(
                f"<format> of {label(self.stream)} must be one of {', '.join(_FORMATS)}"
            )
        self._rails = 2 if "Q" in self._format else 1
        self._packing = self._block_packing(block)

        blocks = document.children(lane, "block")
        sizes = [self._block_bytes(each) for each in blocks]
        if len(blocks) > 1 and not all(body for _, body, _ in sizes):
            raise ValueError(f"{label(lane)} has several blocks, so each needs its <cycles>")
        index = blocks.index(block)
        header, self._run, self._footer = sizes[index]
        self._lead = sum(map(sum, sizes[:index])) + header
        self._period = sum(map(sum, sizes))

    def reader(self, path: Path, offset: int, inverted: bool) -> Reader:
        """Reads a file whose first block starts at `offset`; `inverted` mirrors the spectrum."""
        offset += self._lead
        size = max(file_size(path) - offset, 0)
        if self._run:
            blocks, rest = divmod(size, self._period)
            size = blocks * self._run + min(rest, self._run)
        else:  # the cycles go on to the one footer at the end
            size = max(size - self._footer, 0)
        spare = size % self._packing.record_bytes
        warn_truncated(path, spare)
        skip = self._period - self._run if self._run else 0
        reader = FileReader(Extent(path, offset, size - spare, self._run, skip), self._packing)
        negate_i = "In" in self._format or self._format == "IFn"
        negate_q = ("Qn" in self._format) != inverted if self._rails == 2 else negate_i
        return Rewired(reader, self._format[0] == "Q", negate_i, negate_q)

    def ends_between_blocks(self, path: Path, offset: int) -> bool:
        if self._run:
            return (file_size(path) - offset) % self._period == 0
        return (file_size(path) - offset - self._period) % self._packing.record_bytes == 0

    def _find(self, lane: Element) -> tuple[Element, Element]:
        places = [
            (stream, number, block)
            for number, block in enumerate(self._document.children(lane, "block"))
            for stream in streams_of(self._document, block)
            if name_of(stream) == self._name
        ]
        stream, number, block = places[0]
        if places[-1][1] != number:
            raise ValueError(f"{label(stream)} is in several blocks of a lane: not supported")
        for tag in ("ratefactor", "quantization", "format", "encoding"):
            if len({text(other, tag) for other, _, _ in places}) > 1:
                raise ValueError(
                    f"{label(stream)} changes its <{tag}> within a block: not supported"
                )
        return stream, block

    def _block_bytes(self, block: Element) -> tuple[int, int, int]:
        """Header, body and footer. A body of 0 goes on to the end of the file."""
        header, cycles, footer = (
            whole_number(block, tag, 0, 2**32) for tag in ("sizeheader", "cycles", "sizefooter")
        )
        chunks = self._document.children(block, "chunk")
        return header, cycles * sum(np.prod(_words(c)).item() for c in chunks), footer

    def _block_packing(self, block: Element) -> Packing:
        orders, starts, size = [], [], 0
        for chunk in self._document.children(block, "chunk"):
            count, word_bytes = _words(chunk)
            if size + count * word_bytes > MAX_CYCLE_BYTES:
                raise ValueError(f"the chunks of a block take over {MAX_CYCLE_BYTES:,} bytes")
            order = size + np.arange(count * word_bytes).reshape(count, word_bytes)
            if keyword(chunk, "endian", "Little", "Big") != "Big":
                order = order[:, ::-1]
            if "Right" in (keyword(chunk, tag, "Left", "Right") for tag in ("wordshift", "shift")):
                order = order[::-1]
            orders.append(order.ravel())
            starts.append(8 * size + self._samples_in_chunk(chunk, 8 * order.size))
            size += order.size
        first_bits = np.concatenate(starts)[None, :, None] + self.bits * np.arange(self._rails)
        return self._decoder(np.concatenate(orders), first_bits)

    def _samples_in_chunk(self, chunk: Element, chunk_bits: int) -> np.ndarray:
        """The first bit of each of the stream's samples, earliest first."""
        lumps = self._document.children(chunk, "lump")
        starts, used = [np.empty(0, int)], 0
        for lump in lumps:
            streams = self._document.children(lump, "stream")
            if sum(name_of(stream) == self._name for stream in streams) > 1:
                raise ValueError(f"two streams of a lump have the id {self._name!r}")
            for stream in streams:
                packed_bits = whole_number(stream, "packedbits", 1, _MAX_BITS)
                if used + packed_bits > chunk_bits:
                    raise ValueError(f"the <packedbits> exceed the {chunk_bits} bits of the chunk")
                if name_of(stream) == self._name:
                    starts.append(used + self._samples_in_lump(stream, packed_bits))
                used += packed_bits
        repeats, spare = divmod(chunk_bits, used)
        padding = keyword(chunk, "padding", "Head", "Tail")
        if spare and padding is None:
            raise ValueError(f"a chunk has {spare} spare bits, so <padding> must be Head or Tail")
        lump_starts = used * np.arange(repeats) + (spare if padding == "Head" else 0)
        if "Right" in [keyword(lump, "shift", "Left", "Right") for lump in lumps]:
            if len(lumps) > 1:
                raise ValueError("a <shift> of Right on one of several lumps is not supported")
            lump_starts = lump_starts[::-1]
        return np.add.outer(lump_starts, np.concatenate(starts)).ravel()

    def _samples_in_lump(self, stream: Element, packed_bits: int) -> np.ndarray:
        width = self.bits * self._rails
        spare = packed_bits - self.rate_factor * width
        alignment = keyword(stream, "alignment", "Left", "Right")
        if spare < 0:
            raise ValueError(
                f"{label(stream)} needs {packed_bits - spare} <packedbits>, not {packed_bits}"
            )
        if spare and alignment is None:
            raise ValueError(
                f"{label(stream)} has {spare} spare bits, so <alignment> must be Left or Right"
            )
        starts = width * np.arange(self.rate_factor) + (spare if alignment == "Right" else 0)
        return starts[::-1] if keyword(stream, "shift", "Left", "Right") == "Right" else starts

    def _decoder(self, byte_order: np.ndarray, first_bits: np.ndarray) -> Packing:
        encoding = {("SIGN", 1): "SMA", ("INT8", 8): "TC", ("INT16", 16): "TC"}.get(
            (self.encoding, self.bits), self.encoding
        )
        if encoding in _ENCODINGS and self.bits <= MAX_FIELD_BITS:
            return Fields(byte_order, first_bits, code_levels(encoding, self.bits))
        if encoding in ("TC", "FP") and self.bits in (16, 32, 64) and not (first_bits % 8).any():
            value = np.dtype(f">{'f' if encoding == 'FP' else 'i'}{self.bits // 8}")
            index = byte_order[first_bits.reshape(-1, 1) // 8 + np.arange(value.itemsize)].ravel()
            return Words(value, 1, self._rails, byte_index=index, record_bytes=byte_order.size)
        raise ValueError(
            f"the encoding {self.encoding!r:.20} at {self.bits} bits is not supported: these are "
            f"SIGN at 1 bit, {', '.join(_ENCODINGS)} up to 16, and TC and FP in 2, 4 or 8 bytes"
        )


def _words(chunk: Element) -> tuple[int, int]:
    """How many, and of how many bytes."""
    return whole_number(chunk, "countwords", 1, MAX_CYCLE_BYTES), whole_number(
        chunk, "sizeword", 1, 8
    )
