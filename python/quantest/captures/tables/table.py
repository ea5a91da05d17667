"""The small tables that users type: pilots, antenna positions and directions."""

import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...core import checks
from ...core.files import PathLike
from ..formats import hdf5, matlab
from ..headings import is_counter, rail_columns, refuse_polar, words
from ..opening import container
from ..text import parse_json, parsing, read_text
from .cells import Row, parse_number, split_text, without_comments

MAX_TABLE_VALUES = 1 << 24
# Other headings of the columns that the commands ask for.
_SYNONYMS = {
    "east": ("e", "x", "easting"),
    "north": ("n", "y", "northing"),
    "up": ("u", "z", "height"),
    "prn": ("sv", "svid", "sat", "satellite"),
    "azimuth": ("az", "azim"),
    "elevation": ("el", "elev"),
}
_INDEX_HEADINGS = {"", "index", "idx", "sample", "antenna", "ant", "id", "name", "label"}
_OTHER_UNITS = {"mm", "cm", "km", "ft", "feet", "inches", "rad", "radians", "lat", "latitude"}


def read_table(
    path: PathLike, columns: Sequence[str] | None = None, allow_sets: bool = False
) -> np.ndarray:
    """A finite float64 or complex128 matrix, from text, JSON, .npy or .mat. A flat list is one row.

    A table with headings is searched for `columns`, such as ("east", "north", "up") or
    ("prn", "azimuth", "elevation"), and they come in that order. A table without headings comes as
    it is, so the caller checks its shape. A JSON object ``{"5": [10, 20]}`` is the row 5, 10, 20.
    With `allow_sets`, an array may hold several matrices along its first axis.
    """
    path = Path(path)
    kind = container(path)
    if kind in ("npy", "mat", "mat73"):
        table = _load_array(path, kind)
    else:
        text = read_text(path)
        if (bare := without_comments(text)).lstrip().startswith(("[", "{")):
            headings, rows = _split_json(parse_json(path, bare))
        else:
            headings, rows = _split_text(path, text, columns or ())
        table = _to_numbers(path, headings, rows, columns)
    table = np.atleast_2d(checks.finite_array(str(path), table))
    if table.ndim > 2 + allow_sets or not table.size:
        raise ValueError(
            f"{path} must hold a table of numbers, not an array of shape {table.shape}"
        )
    return table.astype(complex if np.iscomplexobj(table) else float)


def _load_array(path: Path, kind: str) -> np.ndarray:
    if kind == "npy":
        with parsing(path, "a NumPy .npy file"):
            table = np.load(path, mmap_mode="r")
        _check_size(path, table.shape)
        return np.array(table)
    shapes = matlab.mat_variables(path) if kind == "mat" else hdf5.mat73_variables(path)
    if len(shapes) != 1:
        raise ValueError(f"{path} must hold one matrix, not {list(shapes)}: save it by itself")
    [(name, shape)] = shapes.items()
    _check_size(path, shape)
    if kind == "mat":
        return matlab.load_mat_variable(path, name, shape)
    return hdf5.load_mat73_variable(path, name)


def _check_size(path: Path, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_TABLE_VALUES:
        raise ValueError(f"{path} has over {MAX_TABLE_VALUES:,} values: too many for a table")


def _split_text(path: Path, text: str, columns: Sequence[str]) -> tuple[list[str], list[Row]]:
    """Empty columns at the end, such as one for remarks, are dropped unless they are wanted."""

    def is_wanted(heading: str) -> bool:
        return any(_names(heading, name) for name in columns)

    headings, rows = split_text(
        path, text, lambda cell: is_wanted(cell) or cell.lower() in _INDEX_HEADINGS
    )
    width = max((len(row.cells) for row in rows), default=0)
    for heading in headings[width:]:
        problem = f"{path}: the column {heading.strip()!r:.40} is empty"
        if is_wanted(heading):
            raise ValueError(f"{problem}: give every value, even if it is 0")
        if not columns:
            warnings.warn(f"{problem}, and is left out", stacklevel=2)
    return headings[:width], rows


def _names(heading: str, column: str) -> bool:
    return bool(words(heading) & {column, *_SYNONYMS.get(column, ())})


def _split_json(document: Any) -> tuple[list[str], list[Row]]:
    while isinstance(document, dict):
        items = list(document.items())
        tables = [(key, value) for key, value in items if isinstance(value, list | dict)]
        if items and all(re.fullmatch(r"G?\d+", key.strip()) for key, _ in items):
            document = [
                {"prn": key, **value} if isinstance(value, dict) else [key, *_listed(value)]
                for key, value in items
            ]
        elif len(tables) == 1:  # a wrapper, such as TART's {"antenna_positions": [...]}
            document = tables[0][1]
        else:
            return list(document), _transposed([_listed(value) for _, value in items])
    if not any(isinstance(row, list | dict) for row in document):
        document = [document]
    headings = list(document[0]) if all(isinstance(row, dict) for row in document) else []
    return headings, [
        Row(f"row {number}", [row.get(key) for key in headings] if headings else _listed(row))
        for number, row in enumerate(document, 1)
    ]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _transposed(columns: list[list[Any]]) -> list[Row]:
    return [
        Row(f"row {k + 1}", [column[k] for column in columns if k < len(column)])
        for k in range(max(map(len, columns), default=0))
    ]


def _to_numbers(
    path: Path, headings: list[str], rows: list[Row], columns: Sequence[str] | None
) -> np.ndarray:
    if not rows:
        raise ValueError(f"{path} holds no row of numbers")
    width = len(headings or rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise ValueError(
                f"{path}, {row.place}: {len(row.cells)} values where the table has {width} columns"
            )
    chosen = _named_columns(path, headings, columns or ())
    if not chosen:
        has_index = _has_index(headings, rows) or (not columns and _counts(path, headings, rows))
        chosen = [
            k for k in range(has_index, width) if columns or not _is_remark(headings, rows, k)
        ]
    values = [[parse_number(row.cells[k]) for k in chosen] for row in rows]
    for row, numbers in zip(rows, values, strict=True):
        if None in numbers:
            cell = row.cells[chosen[numbers.index(None)]]
            raise ValueError(
                f"{path}, {row.place}: {cell!r:.40} is not a finite number such as 0.5 or 1-2j"
            )
    table = np.array(values)
    return table if columns or not headings else _paired(path, [headings[k] for k in chosen], table)


def _paired(path: Path, headings: list[str], table: np.ndarray) -> np.ndarray:
    """Columns of real and of imaginary parts, in any order, become complex ones."""
    refuse_polar(path, headings)
    real, imag = rail_columns(headings)
    if not (real or imag):
        return table
    if len(real) == len(imag) == len(headings) / 2:
        return table[:, real] + 1j * table[:, imag]
    if imag:
        raise ValueError(
            f"{path} must have a real part for each imaginary part, and no other column; its "
            f"headings are {headings!r:.200}"
        )
    warnings.warn(f"{path} has no imaginary parts, so its values are real", stacklevel=2)
    return table


def _is_remark(headings: list[str], rows: list[Row], column: int) -> bool:
    """Whether a column beside real and imaginary parts holds no number."""
    real, imag = rail_columns(headings)
    is_beside = bool(real and imag) and column not in real + imag
    return is_beside and all(parse_number(row.cells[column]) is None for row in rows)


def _counts(path: Path, headings: list[str], rows: list[Row]) -> bool:
    """Whether the first of several long columns counts or times the rows, whatever its heading."""
    values = [parse_number(row.cells[0]) for row in rows]
    times = [value for value in values if isinstance(value, float)]
    real, imag = rail_columns(headings)
    is_rail = len(real) == len(imag) and 0 in real + imag
    if is_rail or len(times) < len(rows) or not 1 < len(rows[0].cells) < len(rows):
        return False
    if not is_counter(headings[0] if headings else None, times):
        return False
    if not is_counter(headings[0] if headings else None, times[:2]):  # no heading says so
        message = f"the first column of {path} only rises, so it is left out as a counter"
        warnings.warn(message, stacklevel=2)
    return True


def _has_index(headings: list[str], rows: list[Row]) -> bool:
    """Whether the first column only names or counts the rows."""
    if len(headings) < 2 or headings[0].strip().lower() not in _INDEX_HEADINGS:
        return False
    values = [parse_number(row.cells[0]) for row in rows]
    return values in ([None] * len(rows), [*range(len(rows))], [*range(1, len(rows) + 1)])


def _named_columns(path: Path, headings: list[str], columns: Sequence[str]) -> list[int]:
    """Empty if the headings name none of the columns: they may be no more than a title."""
    matches = {
        name: [k for k, heading in enumerate(headings) if _names(heading, name)] for name in columns
    }
    chosen = [k for found in matches.values() for k in found]
    for k in chosen or range(len(headings) if columns else 0):
        if words(headings[k]) & _OTHER_UNITS:
            raise ValueError(
                f"{path} has the heading {headings[k]!r:.40}: give {', '.join(columns)} in metres "
                "or degrees"
            )
    for name, found in matches.items():
        if chosen and len(found) != 1 and (found or name != "up"):  # a flat array needs no "up"
            raise ValueError(
                f"{path} needs one column headed {name!r}, among {', '.join(columns)}; its "
                f"headings are {headings!r:.200}"
            )
    return chosen
