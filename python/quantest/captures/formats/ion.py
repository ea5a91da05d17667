"""Recordings described by the ION GNSS SDR metadata standard."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from ..capture import Capture, Segment, StreamChoice, mark_gaps, open_streams
from ..readers import Chain
from ..text import parse_time_ns, starts_as_xml
from .ion_document import Document, frequency_hz, keyword, label, name_of, text, whole_number
from .ion_layout import StreamLayout, streams_of

_MOST_NEIGHBOURS = 200
_CLOCK_TOLERANCE_S = 2.0  # a file's time stamp comes from the computer's clock


def open_ion(path: Path, stream: StreamChoice, only: Path | None = None) -> Capture:
    """`only` narrows the recording to one of its data files."""
    document = Document(path)
    with _blaming(path):
        files_of_lane: dict[Element, list[Element]] = {}
        for file in _files(document):
            if only is None or _data_path(path, file) == only:
                files_of_lane.setdefault(document.children(file, "lane")[0], []).append(file)
        found = dict.fromkeys(
            (lane, name_of(each))
            for lane in files_of_lane
            for block in document.children(lane, "block")
            for each in streams_of(document, block)
        )
    uses = Counter(name for _, name in found)
    openers = {
        (name if uses[name] == 1 else f"{name_of(lane)}/{name}"): partial(
            _open_stream, document, lane, name, files_of_lane[lane]
        )
        for lane, name in found
    }
    if len(openers) < len(found):
        raise ValueError(f"{path}: streams that share an id need lanes with different ids")
    return open_streams(path, openers, stream)


def find_metadata(data: Path) -> Path | None:
    """The metadata beside a data file that names it. Its extension is .xml or ends in x."""
    neighbours = [*data.parent.glob("*.*[xX]"), *data.parent.glob("*.[xX][mM][lL]")]
    neighbours.sort(key=lambda path: (not path.name.startswith(data.stem), path.name))
    for path in islice(neighbours, _MOST_NEIGHBOURS):
        with suppress(ValueError, OSError):
            files = _files(Document(path)) if starts_as_xml(path) else []
            if any(_data_path(path, file) == data for file in files):
                return path
    return None


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _files(document: Document) -> list[Element]:
    """A file set only repeats the names of files, unless they are written out in it."""
    files = [file for file in document.root.iter("file") if len(file)]
    if not files:
        raise ValueError("it describes no <file>; a <fileset> of other metadata is not supported")
    return files


def _data_path(metadata: Path, file: Element) -> Path:
    """Never outside the metadata's folder: of an address or outside path, the name counts."""
    url = text(file, "url").replace("\\", "/")
    if not unquote(url).isprintable():
        raise ValueError(f"the <url> {url!r:.60} is not a file name")
    path = PurePosixPath(url if (metadata.parent / url).exists() else unquote(url))
    is_outside = path.is_absolute() or ".." in path.parts or ":" in str(path.parent)
    return metadata.parent / (path.name if is_outside else path)


def _open_stream(document: Document, lane: Element, name: str, files: list[Element]) -> Capture:
    with _blaming(document.path):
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

        paths, readers, segments, start, was_cut = [], [], [], 0, False
        for file in _in_sequence(files):
            path, offset = _data_path(document.path, file), whole_number(file, "offset", 0, 2**53)
            if not path.exists():
                raise FileNotFoundError(
                    f"{path} is missing: {document.path.name} names it as the data of the stream "
                    f"{name!r}"
                )
            paths.append(path)
            readers.append(layout.reader(path, offset, inverted))
            segments.append(Segment(start, centre_hz, _time_ns(file), was_cut))
            start += readers[-1].length
            was_cut = not layout.ends_between_blocks(path, offset)
    return Capture(
        Chain(readers),
        (document.path, *paths),
        f"ION stream {name}, {layout.bits}-bit {layout.encoding}",
        rate,
        -if_hz if inverted and if_hz else if_hz,
        mark_gaps(segments, rate, _CLOCK_TOLERANCE_S),
    )


def _time_ns(file: Element) -> int | None:
    return parse_time_ns(text(file, "timestamp", ""))


def _in_sequence(files: list[Element]) -> list[Element]:
    """The files of a lane by their links to each other, or else by time, or else as listed."""
    by_url = {text(file, "url"): file for file in files}
    if len(by_url) < len(files):
        raise ValueError("a lane lists the same <file> twice")
    links = {text(file, "previous", ""): url for url, file in by_url.items()}
    links |= {url: after for url, file in by_url.items() if (after := text(file, "next", ""))}
    links = {url: after for url, after in links.items() if url in by_url and after in by_url}
    if not links:
        return sorted(files, key=lambda file: _time_ns(file) or 0)
    sequence = list(by_url.keys() - links.values())[:1]
    while sequence and sequence[-1] in links:
        sequence.append(links.pop(sequence[-1]))
    if sorted(sequence) != sorted(by_url):
        raise ValueError("the <next> and <previous> of a lane's files do not form one sequence")
    return [by_url[url] for url in sequence]
