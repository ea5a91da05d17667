"""An array's positions and gains, in a calibration file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..core import checks
from ..core.antenna_file import reading_antennas
from ..core.files import PathLike


def antenna_records(positions_m: np.ndarray, gains: np.ndarray) -> list[dict[str, Any]]:
    pairs = zip(positions_m.tolist(), gains.tolist(), strict=True)
    return [{"position_m": position, "gain": [gain.real, gain.imag]} for position, gain in pairs]


@contextmanager
def reading_array(
    path: PathLike, name: str, versions: Sequence[int], description: str
) -> Iterator[tuple[Any, list[Any], np.ndarray]]:
    """The document, its positions and its gains. An error within is blamed on the file."""
    with reading_antennas(path, name, versions, description) as stored:
        gains = checks.real_array("gain", [antenna["gain"] for antenna in stored["antennas"]])
        if gains.shape[1:] != (2,):
            raise ValueError("each gain must be [real, imaginary]")
        yield stored, [antenna["position_m"] for antenna in stored["antennas"]], gains @ [1, 1j]
