"""The data files that ION metadata names: their streams, their places and their order."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from ...text import parse_time_ns, starts_as_xml
from .document import Document, name_of, text
from .layout import streams_of

_MOST_NEIGHBOURS = 200


class Source(NamedTuple):
    """One stream, as one metadata file describes it."""

    document: Document
    lane: Element
    name: str
    files: list[Element]


def sources_in(path: Path, only: Path | None = None) -> dict[str, Source]:
    document = Document(path)
    with blaming(path):
        files_of_lane: dict[Element, list[Element]] = {}
        for file in _files(document):
            if only is None or data_path(path, file) == only:
                files_of_lane.setdefault(document.children(file, "lane")[0], []).append(file)
        found = dict.fromkeys(
            (lane, name_of(each))
            for lane in files_of_lane
            for block in document.children(lane, "block")
            for each in streams_of(document, block)
        )
    uses = Counter(name for _, name in found)
    sources = {
        (name if uses[name] == 1 else f"{name_of(lane)}/{name}"): Source(
            document, lane, name, files_of_lane[lane]
        )
        for lane, name in found
    }
    if len(sources) < len(found):
        raise ValueError(f"{path}: streams that share an id need lanes with different ids")
    return sources


def find_metadata(data: Path) -> Path | None:
    """The metadata beside a data file that names it. Its extension is .xml or ends in x."""
    neighbours = [*data.parent.glob("*.*[xX]"), *data.parent.glob("*.[xX][mM][lL]")]
    neighbours.sort(key=lambda path: (not path.name.startswith(data.stem), path.name))
    for path in islice(neighbours, _MOST_NEIGHBOURS):
        with suppress(ValueError, OSError):
            files = _files(Document(path)) if starts_as_xml(path) else []
            if any(data_path(path, file) == data for file in files):
                return path
    return None


@contextmanager
def blaming(path: Path) -> Iterator[None]:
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


def data_path(metadata: Path, file: Element, tag: str = "url") -> Path:
    """Never outside the metadata's folder: of an address or outside path, the name counts."""
    url = text(file, tag).replace("\\", "/")
    if not unquote(url).isprintable():
        raise ValueError(f"the <{tag}> {url!r:.60} is not a file name")
    path = PurePosixPath(url if (metadata.parent / url).exists() else unquote(url))
    is_outside = path.is_absolute() or ".." in path.parts or ":" in str(path.parent)
    return metadata.parent / (path.name if is_outside else path)


def stamp_ns(file: Element) -> int | None:
    return parse_time_ns(text(file, "timestamp", ""))


def in_sequence(files: list[Element]) -> list[Element]:
    """The files of a lane by their links to each other, or else by time, or else as listed."""
    by_url = {text(file, "url"): file for file in files}
    if len(by_url) < len(files):
        raise ValueError("a lane lists the same <file> twice")
    links = {text(file, "previous", ""): url for url, file in by_url.items()}
    links |= {url: after for url, file in by_url.items() if (after := text(file, "next", ""))}
    links = {url: after for url, after in links.items() if url in by_url and after in by_url}
    if not links:
        return sorted(files, key=lambda file: stamp_ns(file) or 0)
    sequence = list(by_url.keys() - links.values())[:1]
    while sequence and sequence[-1] in links:
        sequence.append(links.pop(sequence[-1]))
    if sorted(sequence) != sorted(by_url):
        raise ValueError("the <next> and <previous> of a lane's files do not form one sequence")
    return [by_url[url] for url in sequence]
