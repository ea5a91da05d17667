"""Which words of a text file are samples, judged by its headings and its first lines."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..headings import is_counter, rail_columns, refuse_polar

IMAGINARY = re.compile(r"[\d.][ij]\b", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")


class Layout(NamedTuple):
    """`columns` are those to take from each line of `width` words. Without them, take every word.

    Attributes:
        rails: 2 for complex samples.
        has_complex_words: A word such as 1+2j is a whole sample. In a list of these, each line is
            a channel.
        is_whole: The values are integers, so one with a fraction is a slip.
    """

    rails: int
    columns: Sequence[int] = ()
    width: int = 0
    has_complex_words: bool = False
    is_whole: bool = False


def find_layout(
    name: Path, rows: list[list[str]], headings: list[str], is_complex: bool | None
) -> Layout:
    """`is_complex` is the user's word on whether I and Q alternate."""
    words, width = [word for row in rows for word in row], len(rows[0])
    is_binary = all(re.fullmatch(f"[01]{{{len(words[0])}}}", word) for word in words)
    if is_binary and any(re.match("0.", word) for word in words):
        raise ValueError(f"{name} holds binary words: write the values in decimal")
    refuse_polar(name, headings)
    has_complex_words = any(map(IMAGINARY.search, words))
    if has_complex_words and is_complex is False:
        raise ValueError(f"{name} holds complex values: leave the format out")
    fitting = headings if len(headings) == width else []
    counters = _counters(name, rows, fitting, trusts_values=is_complex is None)
    others = [k for k in range(width) if k not in counters]

    if has_complex_words:
        is_tall = len(rows) > width or bool(counters) or width == 1
        return Layout(2, others if is_tall else (), width, has_complex_words)
    named = [text * (k not in counters) for k, text in enumerate(headings)]
    real, imag = rail_columns(named)
    if is_complex is not False and real and len(real) == len(imag):
        columns = [k for pair in zip(real, imag, strict=True) for k in pair]
        layout = Layout(2, columns, max(width, max(columns) + 1))
    elif (
        is_complex is None
        and not imag
        and [named[k].lower() for k in real] == ["real"]
        and len(others) == 1
    ):
        warnings.warn(f"{name} has no imaginary parts, so its samples are real", stacklevel=2)
        layout = Layout(1, others, width)
    elif is_complex is None and fitting and (real or imag):
        raise ValueError(
            f"{name} has {len(real)} column(s) of I and {len(imag)} of Q: add what is missing, or "
            "give --format text-real or text-iq"
        )
    elif is_complex is None and len(others) <= 2:
        layout = Layout(len(others), others, width)
    else:
        if is_complex is None:
            warnings.warn(
                f"{name} is read as one list of real samples. If I and Q alternate, give "
                "--format text-iq; if not, --format text-real",
                stacklevel=2,
            )
        layout = Layout(1 + bool(is_complex), others if counters else (), width)
    if layout.columns:
        words = [row[k] for row in rows for k in layout.columns if k < len(row)]
    return layout._replace(is_whole=_are_integers(words))


def _counters(
    name: Path, rows: list[list[str]], headings: list[str], trusts_values: bool
) -> list[int]:
    """The columns that count or time the lines. At least one column is left for the samples."""
    width, found = len(rows[0]), list[int]()
    real, imag = rail_columns(headings)
    pairs = real + imag if len(real) == len(imag) else []
    is_table = all(len(row) == width for row in rows) and (len(rows) > 1 or bool(headings))
    for k in range(width if headings else int(trusts_values)):
        if not is_table or k in pairs or len(found) + 1 == width:
            continue
        try:
            values = [float(row[k]) for row in rows]
        except ValueError:
            continue
        if is_counter(headings[k] if headings else None, values):
            found.append(k)
    if found and not headings:
        warnings.warn(
            f"the first column of {name} only rises, so it is left out as a counter. If it holds "
            "samples, give --format text-iq or text-real",
            stacklevel=2,
        )
    return found


def _are_integers(words: list[str]) -> bool:
    """Most are written as integers, or every point may be a thousands mark, as in 1.024."""
    dotted = [word for word in words if "." in word or "e" in word.lower()]
    return 2 * len(dotted) < len(words) or (
        len(dotted) < len(words) and all(map(_THOUSANDS.fullmatch, dotted))
    )
