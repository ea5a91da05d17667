"""Text as rows of cells, and cells as numbers, however an editor or a spreadsheet wrote them."""

import cmath
import csv
import re
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple

_REAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_PAIR = re.compile(rf"\(\s*([+-]?{_REAL})\s*,\s*([+-]?{_REAL})\s*\)", re.IGNORECASE)
_UNIT_FIRST = re.compile(rf"j\*?({_REAL})$")
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u200b": None, "\ufeff": None, "°": None})
_LONGEST_NUMBER = 100


class Row(NamedTuple):
    place: str
    cells: list[Any]


def parse_number(cell: Any) -> float | complex | None:
    """The finite value of a cell, or None.

    >>> [parse_number(cell) for cell in ("1 - 2i", "(1-2j)", "1-j2", "(1,-2)", "1-2*I", "G05")]
    [(1-2j), (1-2j), (1-2j), (1-2j), (1-2j), 5.0]
    """
    text = str(cell).strip().lower()
    if len(text) > _LONGEST_NUMBER or "_" in text:
        return None
    text = _PAIR.sub(_as_complex, re.sub(r"^(g|prn) ?(?=\d+$)", "", text))
    text = re.sub(r"\s*([+-])\s*", r"\1", text).replace("+-", "-")
    text = _UNIT_FIRST.sub(r"\1j", re.sub(r"\*?(im|i|j)", "j", text))
    try:
        value = complex(text)
    except ValueError:
        return None
    return (value if "j" in text else value.real) if cmath.isfinite(value) else None


def split_text(path: Path, text: str) -> tuple[list[str], list[Row]]:
    """The headings, if there are any, and the rows. Comments and titles drop out."""
    text = _PAIR.sub(_as_complex, unicodedata.normalize("NFKC", text).translate(_PLAIN))
    lines = {
        number: content
        for number, line in enumerate(text.splitlines(), 1)
        if (content := re.sub(r"(^\s*(#|%|//)|\s(#|//)\s).*", "", line)).strip(' \t,;|"')
    }
    if not lines:
        return [], []
    last = re.sub(r'"[^"]*"', "0", lines[max(lines)]).strip()
    delimiter = next((mark for mark in ";|\t," if mark in last), " ")
    if delimiter == "\t" and re.search(r",\s", last):
        delimiter = ","
    rows = [Row(f"line {number}", _split(path, line, delimiter)) for number, line in lines.items()]
    first = next((k for k, row in enumerate(rows) if _is_data(row.cells)), len(rows))
    titles, rows = rows[:first], rows[first:]
    if rows and delimiter != ",":
        _convert_decimal_commas(path, rows)
    # Spaces inside headings make their count unreliable, and one long cell is a title.
    if titles and rows and len(titles[-1].cells) == len(rows[0].cells):
        return titles[-1].cells, rows
    if titles and rows and delimiter != " " and len(titles[-1].cells) > 1:
        return titles[-1].cells, rows
    return [], rows


def _as_complex(pair: re.Match[str]) -> str:
    return f"{pair[1]}{float(pair[2]):+}j"


def _split(path: Path, line: str, delimiter: str) -> list[str]:
    if delimiter in " \t":  # either may pad columns, and "1 + 2j" is one cell
        line = re.sub(r"(?<=\d) ([+-]) +", r"\1", line.strip())
        line = re.sub(r"\s+" if delimiter == " " else r"\t+", delimiter, line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"{path} is not a table: {error}") from None
    cells = [cell.strip(" \t'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    """Whether a line before the table is its first row: a mistyped one must not pass as a title."""
    if cells == ["", *map(str, range(len(cells) - 1))]:  # how pandas heads a bare matrix
        return False
    numeric = [
        bool(re.match(r"[-+(.\s]*\d", cell) or re.fullmatch(r"[-+]?(j|nan|inf)|[-+]i", cell, re.I))
        for cell in cells
    ]
    return 2 * sum(numeric) >= len(cells) > 0


def _convert_decimal_commas(path: Path, rows: list[Row]) -> None:
    with_comma = next((row for row in rows if any("," in cell for cell in row.cells)), None)
    if with_comma and any(re.search(r"\d\.\d", cell) for row in rows for cell in row.cells):
        raise ValueError(
            f"{path}, {with_comma.place}: a comma in a table of decimal points is ambiguous; "
            "use one decimal mark and one separator throughout"
        )
    for row in rows:
        row.cells[:] = [cell.replace(",", ".") for cell in row.cells]
