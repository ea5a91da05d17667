"""Integers as text, as FPGA test benches write them: a list, or an I and a Q on each line.

Opening parses the whole file once, to check it and to note where each block begins. A read parses
the blocks that it needs again, so the samples are never all in memory.
"""

import re
import warnings
from bisect import bisect_right
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from ..capture import Capture
from ..text import encoding_of

FORMATS = {"text-real": False, "text-iq": True}  # whether the values alternate between I and Q
_BLOCK_CHARACTERS = 1 << 18
_LARGEST = 2**24  # single precision holds every integer up to here
_COMMENT = re.compile(r"(?:#(?![A-Z/0]+[!?]|N/A|##)|//|```|^[ \t]*(?:%|--(?!\d))).*", re.M)
_STARTS_AS_NUMBER = re.compile(r"[\s\"'(\[{,;]*[-+\u2212\u2013\uff0d]?\d")
_EMPTY_CELL = re.compile(r"^[ \t\"]*[,;].*\d|[,;][ \t\"]*[,;][ \t\"]*[-+]?\d", re.M)
_SEPARATORS = str.maketrans(
    dict.fromkeys(",;|\"'()[]{}\0\x1a\ufeff\u200b", " ") | dict.fromkeys("\u2212\u2013\uff0d", "-")
)
_COUNTERS = {"time", "t", "index", "n", "sample", "cycle"}
_PROSE = {"and", "of", "from", "then", "samples"}  # of a title that mentions I and Q
_RAILS = ({"i", "re", "real"}, {"q", "im", "imag"})


class _Block(NamedTuple):
    position: int  # as `tell` gives it
    carry: str  # the start of a line or a number that the block before left unfinished
    line: int


def is_text(head: bytes) -> bool:
    """Whether a file begins with lines of text, the last of them numbers."""
    text = head.decode(encoding_of(head), "ignore")
    words = _COMMENT.sub("", text[len(text) // 2 :]).translate(_SEPARATORS).split()[1:-1]
    is_printable = not re.search(r"[\0-\x08\x0e-\x19\x1b-\x1f]", text)
    return is_printable and len(words) > 2 and all(map(_STARTS_AS_NUMBER.match, words))


def open_text(path: Path, format: str | None) -> Capture:
    reader = _TextReader(path, FORMATS.get(format or ""))
    kind = "I and Q" if reader.dtype.kind == "c" else "real"
    return Capture(reader, (path,), f"integers as text, {kind}")


class _TextReader:
    channels = 1

    def __init__(self, path: Path, is_complex: bool | None) -> None:
        self._name, self._path = path, path.absolute()
        with path.open("rb") as file:
            self._encoding = encoding_of(file.read(4))
        with self._open() as file:
            first, headings = self._skip_titles(file)
            self._choose_columns(next(self._texts(file, first))[1], headings, is_complex)
            self._blocks, self._starts = [], [0]  # the latter count values
            for block, text in self._texts(file, first):
                self._blocks.append(block)
                self._starts.append(self._starts[-1] + self._parse(text, block.line).size)
        self.length, spare = divmod(self._starts[-1], self._rails)
        self.dtype = np.dtype(np.complex64 if self._rails == 2 else np.float32)
        if spare:
            warnings.warn(f"{path} ends with an I that has no Q, which is left out", stacklevel=2)

    def fill(self, start: int, out: np.ndarray) -> None:
        wanted = out[0].view(np.float32)
        index = bisect_right(self._starts, start * self._rails) - 1
        skip = start * self._rails - self._starts[index]
        with self._open() as file:
            for block, text in self._texts(file, self._blocks[index]):
                values = self._parse(text, block.line)[skip : skip + wanted.size]
                wanted[: values.size] = values
                wanted, skip = wanted[values.size :], 0
                if not wanted.size:
                    return
        raise ValueError(f"{self._name} has shrunk since it was opened: open it again")

    def _open(self) -> TextIO:
        return self._path.open(encoding=self._encoding, errors="replace")

    def _skip_titles(self, file: TextIO) -> tuple[_Block, list[str]]:
        """Where the numbers begin, and the cells of the last line of words before them."""
        headings: list[str] = []
        for number in range(1, 1000):
            position, line = file.tell(), file.readline(_BLOCK_CHARACTERS).lstrip("\ufeff")
            # Below the headings of I and Q, a line with a bad first value is no title.
            is_row = all(_named_columns(headings)) and re.search(r"\d", _COMMENT.sub("", line))
            if is_row or _STARTS_AS_NUMBER.match(line):
                return _Block(position, "", number), headings
            words = re.sub(r"^\s*(#|//|%|--)", "", line).lower()
            cells = re.split(r"[,;\t|]" if re.search(r"[,;\t|]", words) else " +", words.strip())
            headings = cells if re.search("[a-z]", words) else headings
        raise ValueError(f"{self._name} holds no samples: its first lines have no integers")

    def _choose_columns(self, text: str, headings: list[str], is_complex: bool | None) -> None:
        rows = _rows(_COMMENT.sub("", text))
        width = len(rows[0])
        values = [word for row in rows for word in row]
        is_binary = all(re.fullmatch(f"[01]{{{len(values[0])}}}", word) for word in values)
        if is_binary and any(re.match("0.", word) for word in values):
            raise ValueError(f"{self._name} holds binary words: write the values in decimal")
        named = _named_columns(headings)
        self._width: int | None = width  # of every line, where that matters
        self._columns = [0, 1][:width]
        if is_complex is not False and all(len(columns) == 1 for columns in named):
            self._columns, is_complex = [columns[0] for columns in named], True
            self._width = max(width, max(self._columns) + 1)
        elif is_complex is None and width == 2:
            is_complex = True
            if len(headings) == 2 and _words(headings[0]) & _COUNTERS:
                self._columns, is_complex = [1], False
        elif is_complex is not None or width > 2:
            self._width = None
            if is_complex is None:
                warnings.warn(
                    f"{self._name} is read as one list of real samples. If I and Q alternate, "
                    "give --format text-iq; if not, --format text-real",
                    stacklevel=2,
                )
        self._rails = 2 if is_complex else 1

    def _texts(self, file: TextIO, block: _Block) -> Iterator[tuple[_Block, str]]:
        """Blocks that end with a line, or with a number where a line is longer than a block."""
        file.seek(block.position)
        while fresh := file.read(_BLOCK_CHARACTERS):
            text = block.carry + fresh
            cut = len(text)
            if len(fresh) == _BLOCK_CHARACTERS:
                cut = text.rfind("\n") + 1 or max(map(text.rfind, ",; \t")) + 1 or cut
            yield block, text[:cut]
            block = _Block(file.tell(), text[cut:], block.line + text.count("\n", 0, cut))
        if block.carry:
            yield block, block.carry

    def _parse(self, text: str, first_line: int) -> np.ndarray:
        text = _COMMENT.sub("", text)
        try:
            return self._values(text)
        except ValueError as error:
            problem, number = error, first_line
        for number, line in enumerate(text.split("\n"), first_line):  # noqa: B007
            try:
                self._values(line)
            except ValueError as error:
                problem = error
                break
        raise ValueError(f"{self._name}, line {number}: {problem}")

    def _values(self, text: str) -> np.ndarray:
        if _EMPTY_CELL.search(text):
            raise ValueError("a value is missing between two separators")
        if ";" in text and re.search(r"\d,\d", text):
            raise ValueError("commas beside semicolons are ambiguous: write plain integers")
        if "(" in text and re.search(r"\(\s*[\d.]+\s*\)", text):
            raise ValueError("a value in brackets may be negative: write it with its sign")
        rows = _rows(text)
        if self._width is None:
            words = [word for row in rows for word in row]
        elif all(len(row) == self._width for row in rows):
            words = [row[column] for row in rows for column in self._columns]
        else:
            raise ValueError(
                f"it does not have {self._width} value(s), as the file's start suggests. For a "
                "plain list, give --format text-real or text-iq"
            )
        try:
            values = np.array(words, float)
        except ValueError as error:
            word = str(error).rpartition(": ")[2]
            raise ValueError(f"{word:.40} is not a decimal integer") from None
        if (is_bad := ~((np.abs(values) <= _LARGEST) & (values == np.rint(values)))).any():
            raise ValueError(
                f"{words[is_bad.argmax()]:.40} is not an integer within {_LARGEST:,} of zero: "
                "save other values as .npy"
            )
        return values


def _words(heading: str) -> set[str]:
    return set(re.findall("[a-z]+", heading))


def _named_columns(headings: list[str]) -> list[list[int]]:
    """The columns that are headed as I, and those headed as Q."""
    rails = [[k for k, text in enumerate(headings) if _words(text) & rail] for rail in _RAILS]
    is_prose = rails[0] == rails[1] or any(_words(text) & _PROSE for text in headings)
    return [[], []] if is_prose else rails


def _rows(text: str) -> list[list[str]]:
    return list(filter(None, map(str.split, text.translate(_SEPARATORS).split("\n"))))
