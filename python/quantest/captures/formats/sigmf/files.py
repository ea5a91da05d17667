"""Finding SigMF recordings: pairs of files, collections and archives."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

from ...capture import Capture, StreamChoice, open_streams
from ...readers import MAX_CHANNELS, Extent, file_size
from ...text import check_text_size, decode, parse_json, parsing
from .recording import open_recording

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
MAX_ARCHIVE_MEMBERS = 10_000
_MOST_NEIGHBOURS = 200


def open_sigmf(path: Path, stream: StreamChoice) -> Capture:
    if path.suffix in (META, DATA):
        files, entries = _Files(path.parent), [path.stem + META]
    elif path.suffix == COLLECTION:
        files, entries = _Files(path.parent), [path.name]
    else:
        files = _Files(path, members := _archive_members(path))
        entries = [name for name in members if name.endswith(COLLECTION)][:1]
        entries = entries or [name for name in members if name.endswith(META)]
    if entries and entries[0].endswith(COLLECTION):
        recordings = _collected(files, entries[0])
        stream = list(recordings) if stream is None else stream  # the channels of an array
    else:
        recordings = {PurePosixPath(entry).stem: entry for entry in entries}
        if len(recordings) < len(entries):
            recordings = {entry.removesuffix(META): entry for entry in entries}
    openers = {name: partial(_open, files, entry) for name, entry in recordings.items()}
    capture = open_streams(path, openers, stream)
    return replace(capture, files=tuple(dict.fromkeys([path, *capture.files])))


def find_metadata(data: Path) -> Path | None:
    """The metadata beside a file that names it in ``core:dataset``."""
    neighbours = sorted(
        data.parent.glob(f"*{META}"), key=lambda path: (not path.name.startswith(data.stem), path)
    )
    for path in neighbours[:_MOST_NEIGHBOURS]:
        with suppress(ValueError, OSError, TypeError, LookupError):
            if _Files(path.parent).read_json(path.name)["global"]["core:dataset"] == data.name:
                return path
    return None


class _Files:
    """The files in a folder, or the members of an archive, which are read in place."""

    def __init__(self, home: Path, members: dict[str, Extent] | None = None) -> None:
        self.home, self.members = home, members

    def find(self, name: str) -> Extent:
        if self.members is None and (path := self.home / name).exists():
            return Extent(path, 0, file_size(path))
        if self.members and name in self.members:
            return self.members[name]
        raise FileNotFoundError(
            f"{self.home / name} is missing: a SigMF recording needs its metadata and its data "
            "side by side"
        )

    def read_json(self, name: str) -> Any:
        extent, shown = self.find(name), self.home / name
        check_text_size(shown, extent.size)
        with extent.path.open("rb") as file:
            file.seek(extent.offset)
            return parse_json(shown, decode(shown, file.read(extent.size)))


def _open(files: _Files, entry: str) -> Capture:
    def find_dataset(name: str | None) -> Extent:
        if name is None:
            return files.find(entry.removesuffix(META) + DATA)
        if "/" in name or not name.isprintable():
            raise ValueError(f"{files.home / entry}: core:dataset must be a bare file name")
        return files.find(str(PurePosixPath(entry).parent / name))

    metadata = files.read_json(entry)
    return open_recording(files.find(entry).path, str(files.home / entry), metadata, find_dataset)


def _collected(files: _Files, entry: str) -> dict[str, str]:
    """The metadata file of each recording of a collection, in order."""
    document = files.read_json(entry)
    try:  # early versions of the standard list (name, hash) pairs
        streams = document["collection"]["core:streams"]
        names = [PurePosixPath(s[0] if isinstance(s, list) else s["name"]).name for s in streams]
    except (TypeError, LookupError):
        names = []
    if not (0 < len(set(names)) == len(names) <= MAX_CHANNELS and "".join(names).isprintable()):
        raise ValueError(
            f"{files.home / entry} must name 1 to {MAX_CHANNELS} different recordings in the "
            '"core:streams" of its "collection"'
        )
    inside = {PurePosixPath(member).name: member for member in files.members or ()}
    return {name: inside.get(name + META, name + META) for name in names}


def _archive_members(path: Path) -> dict[str, Extent]:
    import tarfile  # slow to import

    with parsing(path, "an uncompressed SigMF archive"), tarfile.open(path, "r:") as archive:
        members = list(islice(archive, MAX_ARCHIVE_MEMBERS + 1))
    if len(members) > MAX_ARCHIVE_MEMBERS:
        raise ValueError(f"{path} has over {MAX_ARCHIVE_MEMBERS:,} members: extract it with tar")
    if any(member.issparse() for member in members):
        raise ValueError(f"{path} has sparse members, which are not supported: extract it with tar")
    return {
        str(PurePosixPath(member.name)): Extent(path, member.offset_data, member.size)
        for member in members
        if member.isfile() and not PurePosixPath(member.name).name.startswith("._")  # from macOS
    }
