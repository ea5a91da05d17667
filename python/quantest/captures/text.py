"""Small text files, as any editor saves them: metadata and tables."""

import codecs
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any

from ..core.printable import printable
from .readers import file_size

MAX_TEXT_BYTES = 16 << 20
_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TIME = re.compile(
    r"(\d{4})-(\d\d?)-(\d\d?)[T ](\d\d?):(\d\d?)(?::([0-5]?\d|60)(?:[.,](\d+))?)?"
    r" ?(?:Z|([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Libraries meet a damaged file with errors of every type. Make them one that names it."""
    try:
        yield
    except Exception as error:
        reason = printable(" ".join(str(error).split())[:200]) or type(error).__name__
        raise ValueError(f"{path} is damaged or is not {kind} ({reason})") from error


def check_text_size(name: object, size: int, most: int = MAX_TEXT_BYTES) -> None:
    if size > most:
        raise ValueError(
            f"{name} has {size:,} bytes, over the limit of {most >> 20} MiB for such a file: "
            "check that it is the right one"
        )


def read_text(path: Path, most: int = MAX_TEXT_BYTES) -> str:
    check_text_size(path, file_size(path), most)
    return decode(path, path.read_bytes())


def starts_as_xml(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(512).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    return head.lower().startswith((b"<?xml", b"<metadata", b"<!--", b"<!doctype"))


def encoding_of(head: bytes) -> str:
    """By the byte-order mark, or else by the zero that UTF-16 puts beside an ASCII character."""
    encoding = next((encoding for mark, encoding in _MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in head[:2]:
        return "utf-16-le" if head[0] else "utf-16-be"
    return encoding


def decode(name: object, data: bytes) -> str:
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:  # a legacy code page: numbers and keywords are the same in all
        text = data.decode("cp1252", "replace")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError(f"{name} is not a text file: save it as plain text in UTF-8")
    return text


def parse_json(name: object, text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_conflicts)
    except RecursionError:
        raise ValueError(f"{name} is not valid JSON: it is nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"{name} is not valid JSON: {error}") from None


def _without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    merged = dict(pairs)
    for key, value in pairs:
        if merged[key] is not value and merged[key] != value:
            raise ValueError(f"the key {key!r} has two different values")
    return merged


def time_resolution_s(text: str) -> float:
    """What the last digit of an ISO 8601 time stands for. Zeros past microseconds are padding.

    >>> [time_resolution_s(f"2024-01-01T00:00:00{end}") for end in ("Z", ".120Z", ".120000000Z")]
    [1.0, 0.001, 1e-06]
    """
    match = _TIME.fullmatch(text.strip())
    if not match or match[6] is None:
        return 60.0
    digits = match[7] or ""
    return 10.0 ** -len(digits[:6] + digits[6:9].rstrip("0"))


def parse_time_ns(text: str) -> int | None:
    """Nanoseconds since 1970 of an ISO 8601 time, UTC by default, or None if it is not one.

    >>> parse_time_ns("1970-01-01T01:00:02.000000003+01:00")
    2000000003
    """
    if not (match := _TIME.fullmatch(text.strip())):
        return None
    year, month, day, hour, minute, second, digits, sign, zone_h, zone_min = match.groups("0")
    try:
        zone = timezone(timedelta(hours=int(sign + zone_h), minutes=int(sign + zone_min)))
        start = datetime(int(year), int(month), int(day), int(hour), int(minute), tzinfo=zone)
    except ValueError:
        return None
    time_ns = (int(start.timestamp()) + int(second)) * 10**9 + int(digits[:9].ljust(9, "0"))
    return time_ns if time_ns >= 0 else None
