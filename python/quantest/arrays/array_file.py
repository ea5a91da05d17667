"""The JSON files that store an array: a header, and a line for each antenna."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..core import checks
from ..core.files import PathLike, open_output

_MAX_FILE_BYTES = 1 << 20


def antenna_records(positions_m: np.ndarray, gains: np.ndarray) -> list[dict[str, Any]]:
    pairs = zip(positions_m.tolist(), gains.tolist(), strict=True)
    return [{"position_m": position, "gain": [gain.real, gain.imag]} for position, gain in pairs]


def write_array(path: PathLike, header: Mapping[str, Any], antennas: Sequence[Any]) -> None:
    rows = ",\n  ".join(map(json.dumps, antennas))
    with open_output(path) as file:
        file.write(f'{json.dumps(header)[:-1]}, "antennas": [\n  {rows}\n]}}\n')


@contextmanager
def reading_array(
    path: PathLike, name: str, versions: Sequence[int], description: str
) -> Iterator[tuple[Any, list[Any], np.ndarray]]:
    """The document, its positions and its gains. An error within is blamed on the file."""
    with Path(path).open("rb") as file:
        text = file.read(_MAX_FILE_BYTES)
    try:
        stored = json.loads(text)
        if stored["format"] != name:
            raise ValueError(f"its format is {stored['format']!r:.80}")
        if stored["version"] not in versions:
            raise ValueError(f"it has version {stored['version']!r:.80}; upgrade gr-quantest")
        gains = checks.real_array("gain", [antenna["gain"] for antenna in stored["antennas"]])
        if gains.shape[1:] != (2,):
            raise ValueError("each gain must be [real, imaginary]")
        yield stored, [antenna["position_m"] for antenna in stored["antennas"]], gains @ [1, 1j]
    except (ValueError, KeyError, TypeError, RecursionError, OverflowError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is no {description}: {reason}") from None
