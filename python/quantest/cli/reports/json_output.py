"""JSON on standard output, whole or as the results come."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain, repeat
from select import PIPE_BUF
from typing import Any

from ..interrupts import uninterrupted
from ..messages import write

Record = dict[str, Any]


def json_document(kind: str, fields: Record, indent: int | None = 2) -> str:
    return json.dumps({"format": f"quantest-{kind}", "version": 1} | fields, indent=indent)


@contextmanager
def json_list(kind: str, key: str) -> Iterator[Callable[[Record], None]]:
    """Gives the function that prints a record. The document is whole however the run ends."""
    separators = chain(["\n"], repeat(",\n"))
    try:
        _write_whole(json_document(kind, {key: []}, indent=None).removesuffix("]}"))
        yield lambda record: _write_whole(next(separators) + json.dumps(record))
    finally:
        _write_whole("\n]}\n")


def _write_whole(text: str) -> None:
    """A signal can cut a write to a pipe short, unless it has at most PIPE_BUF bytes."""
    with uninterrupted():
        for start in range(0, len(text), PIPE_BUF):
            write(text[start : start + PIPE_BUF])
