"""Reading RINEX navigation files of versions 2 to 4."""

import gzip
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

from ....captures.readers import file_size
from ....captures.text import check_text_size, decode, parsing
from ....core.files import PathLike
from ..orbits.navigation_data import NavigationData
from . import rinex_header
from .rinex_fields import RECORD
from .rinex_lines import DamagedLine, Line, numbered_lines
from .rinex_records import RECORD_START, read_ephemeris

_MAX_BYTES = 64 << 20
_LABEL = re.compile(r"\s*>\s*([A-Z]{3})\s+([A-Z])\s?\d*\s+(\w+)", re.ASCII)  # version 4's
_EPHEMERIS_MESSAGES = {"G": "LNAV", "J": "LNAV", "E": "INAV", "C": "D1"}

T = TypeVar("T")


class _Record(NamedTuple):
    """`kind` is version 4's EPH, ION or STO, or else HEADER, with the lines in `header`."""

    kind: str
    lines: list[Line]
    header: dict[str, Line] | None = None


def read_navigation(path: PathLike) -> NavigationData:
    """The ephemerides, and GPS's ionosphere and UTC, of a RINEX 2, 3 or 4 navigation file.

    It reads GPS and QZSS LNAV, Galileo I/NAV and BeiDou D1, and skips the rest. The file may be
    packed with gzip, or be several joined end to end. A damaged record is left out with a warning.
    """
    path = Path(path)
    faults: list[str] = []

    def unless_damaged(read: Callable[..., T], *arguments: object) -> T | None:
        try:
            return read(*arguments)
        except DamagedLine as fault:
            faults.append(str(fault))
            return None

    ephemerides, found = [], dict[str, Line]()
    for kind, lines, header in _records(path, numbered_lines(_read_text(path))):
        if kind in ("ION", "STO"):
            header = unless_damaged(rinex_header.as_header_lines, kind, lines)
        elif kind == "EPH" and (ephemeris := unless_damaged(read_ephemeris, lines)):
            ephemerides.append(ephemeris)
        found = (header or {}) | found
    ionosphere = unless_damaged(rinex_header.ionosphere_from, found)
    utc = unless_damaged(rinex_header.utc_from, found)
    if not ephemerides:
        raise ValueError(
            f"{path} is damaged at {faults[0]}: fetch the file again"
            if faults
            else f"{path} holds no usable GPS ephemeris: give a GPS or a mixed file"
        )
    if faults:
        message = f"{path}: left out {len(faults)} of its records, the first at {faults[0]}"
        warnings.warn(message, stacklevel=2)
    return NavigationData(ephemerides, ionosphere, utc)


def _read_text(path: Path) -> str:
    check_text_size(path, file_size(path), _MAX_BYTES)
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        with parsing(path, "a whole gzip file"), gzip.open(path) as file:
            data = file.read(_MAX_BYTES + 1)
        check_text_size(f"{path}, unpacked,", len(data), _MAX_BYTES)
    for magic, command in ((b"\x1f\x9d", "gzip -d"), (b"PK\3\4", "unzip"), (b"BZh", "bunzip2")):
        if data.startswith(magic):
            raise ValueError(f"{path} is packed, but not with gzip: unpack it with `{command}`")
    return decode(path, data)


def _records(path: Path, lines: Iterator[Line]) -> Iterator[_Record]:
    """Records vary in length, so each runs up to the start of the next, or of another header."""
    rinex_header.check_kind(path, lines)
    if (header := rinex_header.read_header(lines)) is None:
        raise ValueError(f"{path} is damaged, for it has no END OF HEADER: fetch the file again")
    yield _Record("HEADER", [], header)
    record, is_navigation = _Record("EPH", []), True
    for line in lines:
        if file_type := rinex_header.file_type(line):
            yield from [record] if record.lines else []
            yield _Record("HEADER", [], rinex_header.read_header(lines))
            # In version 2, only the header tells GLONASS's records from those of GPS.
            record, is_navigation = _Record("EPH", []), file_type == "N"
        elif is_navigation and not line.text.endswith("COMMENT"):
            label = _LABEL.match(line.text)
            is_full = record.kind == "EPH" and len(record.lines) == len(RECORD)
            if record.lines and (label or is_full or RECORD_START.match(line.text)):
                yield record
                record = _Record("EPH", [])
            if label:
                record = _Record(_wanted_kind(*label.groups()), [])
            elif len(record.lines) < len(RECORD):
                record.lines.append(line)
    yield from [record] if record.lines else []


def _wanted_kind(kind: str, system: str, message: str) -> str:
    is_wanted = message == _EPHEMERIS_MESSAGES.get(system) and (kind == "EPH" or system == "G")
    return kind if is_wanted else "other"
