"""HDF5 files: the TART telescope's raw data, and MAT-files of version 7.3."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core import checks
from ..capture import Capture, StreamChoice, open_streams
from ..packing import sample_dtype
from ..readers import MAX_CHANNELS
from ..text import parse_json, parse_time_ns, parsing
from ..timeline import Segment
from .npy import time_runs_down
from .raw import RawFormat, raw_packing

_MATLAB_NUMBERS = {"double", "single", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}
_KIND = "an HDF5 file from TART or MATLAB"


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import h5py
    except ImportError as error:
        raise ImportError(
            f"reading {path.name} needs h5py: apt install python3-h5py, or pip install h5py"
        ) from error
    with parsing(path, _KIND), h5py.File(path, "r") as file:
        yield file


def open_tart(path: Path) -> Capture:
    with _opened(path) as file:
        shape, value = file["data"].shape, file["data"].dtype
        if len(shape) != 2 or value != np.uint8:
            raise ValueError("'data' must be a matrix of bytes, with a row for each antenna")
        checks.integer("the number of antennas", shape[0], 1, MAX_CHANNELS)
        config = parse_json("'config'", file["config"].asstr()[0])
        rate, if_hz, frequency_hz = (
            checks.positive(key, config.get(key))
            for key in ("sampling_frequency", "baseband_frequency", "frequency")
        )
        time_ns = parse_time_ns(file["timestamp"].asstr()[0]) if "timestamp" in file else None
    segments = (Segment(0, frequency_hz, time_ns),)
    return Capture(_TartReader(path, shape), (path,), "TART, 1 bit", rate, if_hz, segments)


class _TartReader:
    def __init__(self, path: Path, shape: tuple[int, int]) -> None:
        self._path, self._packing = path.absolute(), raw_packing(RawFormat("ru1"))
        self.channels, self.length, self.dtype = shape[0], 8 * shape[1], self._packing.dtype

    def fill(self, start: int, out: np.ndarray) -> None:
        count = out.shape[1]
        with _opened(self._path) as file:
            packed = file["data"][:, start // 8 : -(-(start + count) // 8)]
        whole = np.empty((1, 8 * packed.shape[1]), self.dtype)
        for row, antenna in zip(out, packed, strict=True):
            self._packing.decode(antenna[:, None], whole)
            row[:] = whole[0, start % 8 :][:count]


def open_mat73(path: Path, stream: StreamChoice) -> Capture:
    def open_variable(name: str) -> Capture:
        return Capture(_MatReader(path, name, shapes[name]), (path,), f"MATLAB variable {name}")

    shapes = mat73_variables(path)
    return open_streams(path, {name: partial(open_variable, name) for name in shapes}, stream)


def mat73_variables(path: Path) -> dict[str, tuple[int, ...]]:
    """The shapes of the numeric variables other than scalars. HDF5 lists the axes in reverse."""
    with _opened(path) as file:
        return {
            name: item.shape[::-1]
            for name, item in file.items()
            if np.bytes_(item.attrs.get("MATLAB_class", "")).decode() in _MATLAB_NUMBERS
            and "MATLAB_empty" not in item.attrs
            and math.prod(getattr(item, "shape", ())) > 1
        }


def load_mat73_variable(path: Path, name: str, part: tuple[slice, ...] = ()) -> np.ndarray:
    with _opened(path) as file:
        stored = file[name][part[::-1]].T
        return stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored


class _MatReader:
    def __init__(self, path: Path, name: str, shape: tuple[int, ...]) -> None:
        self._path, self._name, self._down = path.absolute(), name, time_runs_down(path, shape)
        self.channels, self.length = shape[::-1] if self._down else shape
        corner = load_mat73_variable(path, name, (slice(1), slice(1)))
        self.dtype = sample_dtype(corner.dtype, np.iscomplexobj(corner))

    def fill(self, start: int, out: np.ndarray) -> None:
        part = (slice(None), slice(start, start + out.shape[1]))
        values = load_mat73_variable(self._path, self._name, part[::-1] if self._down else part)
        out[:] = values.T if self._down else values
