"""JSON on standard output, whole or as the results come."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain, repeat
from typing import Any

from ..messages import write

Record = dict[str, Any]


def json_document(kind: str, fields: Record, indent: int | None = 2) -> str:
    return json.dumps({"format": f"quantest-{kind}", "version": 1} | fields, indent=indent)


@contextmanager
def json_list(kind: str, key: str) -> Iterator[Callable[[Record], None]]:
    """Gives the function that prints a record. The document is whole however the run ends."""
    separators = chain(["\n"], repeat(",\n"))
    write(json_document(kind, {key: []}, indent=None).removesuffix("]}"))
    try:
        yield lambda record: write(next(separators) + json.dumps(record))
    finally:
        write("\n]}\n")
