"""Recordings described by the ION GNSS SDR metadata standard."""

import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ...capture import Capture, StreamChoice, open_streams
from ...readers import Chain, Reader
from ...text import starts_as_xml
from ...timeline import Segment, timeline
from .document import frequency_hz, keyword, label, text, whole_number
from .files import Source, blaming, data_path, find_metadata, in_sequence, sources_in, stamp_ns
from .layout import StreamLayout

MAX_CHAIN = 4096  # metadata files
_CLOCK_TOLERANCE_S = 2.0  # a file's time stamp comes from the computer's clock


class _Form(NamedTuple):
    """What the files of a chain must share."""

    description: str
    rate: float
    if_hz: float


class _Piece(NamedTuple):
    """One data file of a stream."""

    path: Path
    reader: Reader
    centre_hz: float
    time_ns: int | None
    is_cut: bool


def open_ion(path: Path, stream: StreamChoice, only: Path | None = None) -> Capture:
    """`only` narrows the recording to one of its data files."""
    sources = sources_in(path, only)
    openers = {key: partial(_open_stream, sources[key], key, only is None) for key in sources}
    return open_streams(path, openers, stream)


def _open_stream(source: Source, key: str, follow_chain: bool) -> Capture:
    form, pieces = _read_source(source)
    documents = [source.document.path]
    while follow_chain and (following := _next_source(source, key)):
        if following.document.path in documents or len(documents) == MAX_CHAIN:
            raise ValueError(
                f"{documents[0]}: its <next> files run in a circle, or through over "
                f"{MAX_CHAIN:,} metadata files"
            )
        source = following
        next_form, more = _read_source(source)
        if next_form != form or more[0].reader.dtype != pieces[0].reader.dtype:
            _warn_of_end(documents[-1], f"{source.document.path.name} has another format or rate")
            break
        documents.append(source.document.path)
        pieces += more

    segments, start, was_cut = [], 0, False
    for piece in pieces:
        segments.append(Segment(start, piece.centre_hz, piece.time_ns, was_cut))
        start, was_cut = start + piece.reader.length, piece.is_cut
    return Capture(
        Chain([piece.reader for piece in pieces]),
        (*documents, *(piece.path for piece in pieces)),
        form.description,
        form.rate,
        form.if_hz,
        **timeline(segments, form.rate, _CLOCK_TOLERANCE_S),
    )


def _next_source(source: Source, key: str) -> Source | None:
    """The stream in the metadata of the file that the last <next> names, or in that file."""
    path = source.document.path
    with blaming(path):
        last = in_sequence(source.files)[-1]
        if not text(last, "next", ""):
            return None
        target = data_path(path, last, "next")
    metadata = target if starts_as_xml(target) else find_metadata(target)
    following = sources_in(metadata).get(key) if metadata and metadata != path else None
    if following is None:
        _warn_of_end(path, f"no other metadata beside it has the stream of {target.name!r:.60}")
    return following


def _warn_of_end(path: Path, reason: str) -> None:
    warnings.warn(f"{path} names a next file, which is left out: {reason}", stacklevel=2)


def _read_source(source: Source) -> tuple[_Form, list[_Piece]]:
    document, lane, name, files = source
    with blaming(document.path):
        layout = StreamLayout(document, lane, name)
        system = document.children(lane, "system")[0]
        rate = layout.rate_factor * frequency_hz(system, "freqbase")
        if rate <= 0:
            raise ValueError(f"<freqbase> of {label(system)} must be above zero")
        band, *other_bands = document.children(layout.stream, "band")
        if other_bands:
            warnings.warn(
                f"{label(layout.stream)} holds several bands: the IF is that of {label(band)}",
                stacklevel=2,
            )
        centre_hz, if_hz = frequency_hz(band, "centerfreq"), frequency_hz(band, "translatedfreq")
        inverted = keyword(band, "inverted", "true", "1", "false", "0") in ("true", "1")

        pieces = []
        for file in in_sequence(files):
            path, offset = data_path(document.path, file), whole_number(file, "offset", 0, 2**53)
            if not path.exists():
                raise FileNotFoundError(
                    f"{path} is missing: {document.path.name} names it as the data of the stream "
                    f"{name!r}"
                )
            reader = layout.reader(path, offset, inverted)
            is_cut = not layout.ends_between_blocks(path, offset)
            pieces.append(_Piece(path, reader, centre_hz, stamp_ns(file), is_cut))
    description = f"ION stream {name}, {layout.bits}-bit {layout.encoding}"
    return _Form(description, rate, -if_hz if inverted and if_hz else if_hz), pieces
