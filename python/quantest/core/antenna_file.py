"""The JSON files that store a calibration: a header, and a line for each antenna."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .files import PathLike, open_output

_MAX_FILE_BYTES = 1 << 23


def write_antennas(path: PathLike, header: Mapping[str, Any], antennas: Sequence[Any]) -> None:
    rows = ",\n  ".join(map(json.dumps, antennas))
    with open_output(path) as file:
        file.write(f'{json.dumps(header)[:-1]}, "antennas": [\n  {rows}\n]}}\n')


@contextmanager
def reading_antennas(
    path: PathLike, name: str, versions: Sequence[int], description: str
) -> Iterator[Any]:
    """The document. An error within is blamed on the file."""
    with Path(path).open("rb") as file:
        text = file.read(_MAX_FILE_BYTES)
    try:
        stored = json.loads(text)
        if stored["format"] != name:
            raise ValueError(f"its format is {stored['format']!r:.80}")
        if stored["version"] not in versions:
            raise ValueError(f"it has version {stored['version']!r:.80}; upgrade gr-quantest")
        yield stored
    except (ValueError, KeyError, TypeError, RecursionError, OverflowError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is no {description}: {reason}") from None
