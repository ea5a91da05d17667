"""The JSON file of a SnapperGPS logger, read one snapshot at a time."""

import base64
import codecs
import json
import math
import re
from collections.abc import Iterator
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...captures.readers import file_size
from ...captures.text import encoding_of, parse_time_ns
from ..navigation.orbits.gps_time import date_of_timestamp

SAMPLE_RATE = 4.092e6  # and the IF, so that the carrier lands near 0 Hz
SAMPLES = 49_104
_CHUNK_BYTES = 1 << 16
_LONGEST_RECORD = 1 << 16  # characters
_LIST_START = re.compile(r'"snapshots"\s*:\s*\[')
# A record holds no other object, and Base64 has no braces. One that lacks its end stops at the
# next one's start, so damage cannot spread.
_RECORD = re.compile(r"\{[^{}]*(?:\}|(?=\{))")


class Snapshot(NamedTuple):
    """`samples` are +-1. What is damaged is None."""

    time: datetime | None
    samples: np.ndarray | None
    temperature_c: float
    battery_v: float


def is_log(path: Path) -> bool:
    """Whether the file starts with a list of snapshots. A pipe is not looked into."""
    return path.is_file() and bool(_LIST_START.search(next(_chunks(path), "")))


def read_log(path: Path) -> Iterator[Snapshot]:
    file_size(path)  # says what is wrong with the name
    if not is_log(path):
        raise ValueError(
            f'{path} has no list of "snapshots": give the JSON file that the SnapperGPS app saves'
        )
    return map(_snapshot, _records(path))


def count_snapshots(path: Path) -> int:
    return sum(1 for _ in _records(path)) if is_log(path) else 0


def _records(path: Path) -> Iterator[str]:
    chunks = _chunks(path)
    text = ""
    for chunk in chain(_LIST_START.split(next(chunks), 1)[1:], chunks, ["{"]):
        text, done = text + chunk, 0
        for record in _RECORD.finditer(text):
            done = record.end()
            if not _LIST_START.search(record[0]):  # or it opens another log, joined to this one
                yield record[0]
        text = text[done:][-_LONGEST_RECORD:]


def _chunks(path: Path) -> Iterator[str]:
    with path.open("rb") as file:
        decoder = codecs.getincrementaldecoder(encoding_of(file.peek(4)))("replace")
        while data := file.read(_CHUNK_BYTES):
            yield decoder.decode(data)


def _snapshot(text: str) -> Snapshot:
    try:
        fields = json.loads(text, strict=False)
    except (ValueError, RecursionError):
        fields = dict(re.findall(r'"(timestamp|data)"\s*:\s*"([^"]*)"', text))
    time_ns = parse_time_ns(str(fields.get("timestamp")))
    return Snapshot(
        None if time_ns is None else date_of_timestamp(time_ns / 1e9),
        _samples(fields.get("data")),
        _number(fields.get("temperature")),
        _number(fields.get("batteryVoltage")),
    )


def _samples(data: Any) -> np.ndarray | None:
    """The lowest bit comes first, and 0 means +1."""
    try:
        packed = base64.b64decode("".join(data.split()), validate=True)
    except (ValueError, AttributeError):
        return None
    if 8 * len(packed) < SAMPLES:
        return None
    bits = np.unpackbits(np.frombuffer(packed, np.uint8), count=SAMPLES, bitorder="little")
    return 1 - 2 * bits.astype(np.float32) if bits.any() and not bits.all() else None


def _number(value: Any) -> float:
    try:
        return float(value)
    except (ValueError, TypeError, OverflowError):
        return math.nan
