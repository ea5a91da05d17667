"""Text as rows of cells, and cells as numbers, however an editor or a spreadsheet wrote them."""

import cmath
import csv
import re
import unicodedata
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

_REAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_PAIR = re.compile(rf"\(\s*([+-]?{_REAL})\s*,\s*([+-]?{_REAL})\s*\)", re.IGNORECASE)
_UNIT_FIRST = re.compile(rf"j\*?({_REAL})$")
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u200b": None, "\ufeff": None, "°": None})
_LONGEST_NUMBER = 100
# A spreadsheet's #DIV/0! or #N/A is a bad cell, and must not pass as a comment.
_COMMENT = re.compile(r"^\s*(#(?![A-Z/0]+[!?]|N/A|##+[,;\t])|%|//|```)")
_TRAILING_COMMENT = re.compile(r"\s(#|//)\s.*")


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
    if re.fullmatch(r"\([\d.]+\)", text):  # a spreadsheet may mean a negative number
        return None
    text = _PAIR.sub(_as_complex, re.sub(r"^(g|prn) ?(?=\d+$)", "", text))
    text = re.sub(r"\s*([+-])\s*", r"\1", text).replace("+-", "-")
    text = _UNIT_FIRST.sub(r"\1j", re.sub(r"\*?(im|i|j)", "j", text))
    try:
        value = complex(text)
    except ValueError:
        return None
    return (value if "j" in text else value.real) if cmath.isfinite(value) else None


def without_comments(text: str) -> str:
    return "\n".join(line for line in text.splitlines() if not _COMMENT.match(line))


def split_text(
    path: Path, text: str, is_heading: Callable[[str], bool]
) -> tuple[list[str], list[Row]]:
    """The headings, if there are any, and the rows.

    Every line above the table that has a cell for each column adds to the headings, be it a row of
    units or a comment, as ``numpy.savetxt`` writes. Other lines there are titles. There are more
    headings than cells where the last columns are empty; between spaces, only `is_heading` can
    tell such headings from a title.
    """
    text = _PAIR.sub(_as_complex, unicodedata.normalize("NFKC", text).translate(_PLAIN))
    last = next(
        (line for line in reversed(without_comments(text).splitlines()) if _has_content(line)), ""
    )
    delimiter = _delimiter(_TRAILING_COMMENT.sub("", last))
    above: list[list[str]] = []
    rows: list[Row] = []
    skipped_tab = None
    for number, line in enumerate(text.splitlines(), 1):
        content, is_comment = _COMMENT.subn("", line)
        if _has_content(content) and not (is_comment and rows):
            cells = _split(path, _TRAILING_COMMENT.sub("", content), delimiter)
            if not (rows or _is_data(cells)):
                above.append(cells)
            elif not is_comment:
                rows.append(Row(f"line {number}", cells))
                if delimiter == "\t" and re.search(r"(^|\t)\t *\S", content):
                    skipped_tab = skipped_tab or rows[-1]
    if not rows:
        return [], []
    if delimiter != ",":
        _convert_decimal_commas(path, rows)
    width = max(len(row.cells) for row in rows)
    fitting = [
        cells
        for cells in above
        if len(cells) == width
        or (len(cells) > width and (delimiter != " " or all(map(is_heading, cells))))
    ]
    if skipped_tab and any(len(cells) > width for cells in fitting):
        raise ValueError(f"{path}, {skipped_tab.place}: a cell is empty: give every value")
    if fitting and delimiter in ",;|":
        rows = [Row(place, cells + [""] * (width - len(cells))) for place, cells in rows]
    return [" ".join(parts) for parts in zip_longest(*fitting, fillvalue="")], rows


def _has_content(line: str) -> bool:
    return bool(line.strip(' \t,;|"'))


def _delimiter(line: str) -> str:
    line = re.sub(r'"[^"]*"', "0", line).strip()
    marks = ";|,\t" if re.search(r",\s", line) else ";|\t,"
    return next((mark for mark in marks if mark in line), " ")


def _as_complex(pair: re.Match[str]) -> str:
    return f"{pair[1]}{float(pair[2]):+}j"


def _split(path: Path, line: str, delimiter: str) -> list[str]:
    if delimiter in " \t":  # either may pad columns, and "1 + 2j" is one cell
        line = re.sub(r"(?<=\d) ([+-]) +", r"\1", line.strip())
        line = re.sub(r" ([(\[][a-zA-Z]+[)\]])", r"\1", line)  # as is "east (m)"
        gap = r"\s+" if delimiter == " " else r"\t+|(?<=\d) +(?=[-+.\d])"
        line = re.sub(gap, delimiter, line)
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
