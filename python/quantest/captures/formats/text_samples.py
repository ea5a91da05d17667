"""Samples as text, from test benches, spreadsheets and NumPy: a list, or a sample on each line.

Opening parses the whole file once, to check it and to note where each block begins. A read parses
the blocks that it needs again, so the samples are never all in memory.
"""

import re
import warnings
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from ..capture import Capture
from ..headings import rail_columns
from ..readers import MAX_CHANNELS
from ..text import encoding_of
from .text_layout import IMAGINARY, find_layout

FORMATS = {"text-real": False, "text-iq": True}  # whether the values alternate between I and Q
_BLOCK_CHARACTERS = 1 << 18
_LARGEST = 2**24  # single precision holds every integer up to here
_LARGEST_FLOAT = float(np.finfo(np.float32).max)
_COMMENT = re.compile(r"(?:#(?![A-Z/0]+[!?]|N/A|##)|//|```|^[ \t]*(?:%|--(?!\d))).*", re.M)
_STARTS_AS_NUMBER = re.compile(r"[\s\"'(\[{,;]*[-+\u2212\u2013\uff0d]?\.?\d")
_EMPTY_CELL = re.compile(r"^[ \t\"]*[,;].*\d|[,;][ \t\"]*[,;][ \t\"]*[-+]?\d", re.M)
_SEPARATORS = str.maketrans(
    dict.fromkeys(",;|\"'()[]{}\0\x1a\ufeff\u200b", " ") | dict.fromkeys("\u2212\u2013\uff0d", "-")
)
_PANDAS_HEADINGS = re.compile(r",0(,1(,2(,3[,\d]*)?)?)?\s*")  # of an index and unnamed columns
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) ([+-]) +(?=[\d.][\d.eE+-]*[ijIJ])")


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
    return Capture(reader, (path,), f"text, {kind}")


class _TextReader:
    def __init__(self, path: Path, is_complex: bool | None) -> None:
        self._name, self._path, self._is_told = path, path.absolute(), is_complex is not None
        with path.open("rb") as file:
            self._encoding = encoding_of(file.read(4))
        with self._open() as file:
            first, headings = self._skip_titles(file)
            rows = _rows(_COMMENT.sub("", next(self._texts(file, first))[1]))
            self._layout = layout = find_layout(path, rows, headings, is_complex)
            self._is_planar = layout.has_complex_words and not layout.columns
            self._blocks, self._starts = [], [0]  # the latter count values
            line_lengths = Counter[int]()
            for block, text in self._texts(file, first):
                self._blocks.append(block)
                self._starts.append(self._starts[-1] + self._parse(text, block.line).size)
                if self._is_planar:
                    self._count_words(text, block.line, line_lengths)
        per_sample = 1 if layout.has_complex_words else layout.rails
        is_paired = layout.rails == 2 and len(layout.columns) % per_sample == 0
        self.channels = len(line_lengths) or max(is_paired * len(layout.columns) // per_sample, 1)
        if len(set(line_lengths.values())) > 1:
            raise ValueError(f"the lines of {path} differ in length, so they are not its channels")
        self.length, spare = divmod(self._starts[-1], layout.rails * self.channels)
        self.dtype = np.dtype(np.complex64 if layout.rails == 2 else np.float32)
        if spare:
            warnings.warn(f"{path} ends with an I that has no Q, which is left out", stacklevel=2)

    def fill(self, start: int, out: np.ndarray) -> None:
        if self._is_planar:
            for channel, row in enumerate(out):
                row[:] = self._samples(channel * self.length + start, row.size)
        else:
            out[:] = self._samples(start * self.channels, out.size).reshape(-1, self.channels).T

    def _samples(self, first: int, count: int) -> np.ndarray:
        """In the order of the file."""
        samples, first = np.empty(count, self.dtype), first * self._layout.rails
        wanted, index = samples.view(np.float32), bisect_right(self._starts, first) - 1
        skip = first - self._starts[index]
        with self._open() as file:
            for block, text in self._texts(file, self._blocks[index]):
                values = self._parse(text, block.line)[skip : skip + wanted.size]
                wanted[: values.size] = values
                wanted, skip = wanted[values.size :], 0
                if not wanted.size:
                    return samples
        raise ValueError(f"{self._name} has shrunk since it was opened: open it again")

    def _count_words(self, text: str, first_line: int, lengths: Counter[int]) -> None:
        for number, line in enumerate(_COMMENT.sub("", text).split("\n"), first_line):
            for row in _rows(line):
                lengths[number] += len(row)
        if len(lengths) > MAX_CHANNELS:
            raise ValueError(f"{self._name} has over {MAX_CHANNELS} long lines: save it as .npy")

    def _open(self) -> TextIO:
        return self._path.open(encoding=self._encoding, errors="replace")

    def _skip_titles(self, file: TextIO) -> tuple[_Block, list[str]]:
        """Where the numbers begin, and the cells of the last line of words before them."""
        headings: list[str] = []
        for number in range(1, 1000):
            position, line = file.tell(), file.readline(_BLOCK_CHARACTERS).lstrip("\ufeff")
            if _PANDAS_HEADINGS.fullmatch(line):
                headings = line.strip().split(",")
                continue
            # Below the headings of I and Q, a line with a bad first value is no title.
            is_row = all(rail_columns(headings)) and re.search(r"\d", _COMMENT.sub("", line))
            if is_row or _STARTS_AS_NUMBER.match(line):
                return _Block(position, "", number), headings
            words = re.sub(r"^\s*(#|//|%|--)", "", line).strip().rstrip(",;")
            cells = re.split(r"[,;\t|]" if re.search(r"[,;\t|]", words) else r" +(?![(\[])", words)
            headings = cells if re.search("[a-zA-Z]", words) else headings
        raise ValueError(f"{self._name} holds no samples: its first lines have no numbers")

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
        has_other_separator = ";" in text or (
            "," in text and not self._is_told and re.search(r"\d[ \t]+[-+]?\d", text)
        )
        if has_other_separator and re.search(r"\d,\d", text):
            raise ValueError("commas beside other separators are ambiguous: use decimal points")
        if "(" in text and re.search(r"\(\s*[\d.]+\s*\)", text):
            raise ValueError("a value in brackets may be negative: write it with its sign")
        rows, layout = _rows(text), self._layout
        if not layout.columns:
            words = [word for row in rows for word in row]
        elif all(len(row) == layout.width for row in rows):
            words = [row[column] for row in rows for column in layout.columns]
        else:
            raise ValueError(
                f"it does not have {layout.width} value(s), as the file's start suggests. For a "
                "plain list, give --format text-real or text-iq"
            )
        if layout.has_complex_words:
            return np.array([_complex(word) for word in words], np.complex64).view(np.float32)
        try:
            values = np.array(words, float)
        except ValueError as error:
            word = str(error).rpartition(": ")[2]
            kind = "integer" if layout.is_whole else "number"
            raise ValueError(f"{word:.40} is not a decimal {kind}") from None
        if layout.is_whole:
            is_good = (np.abs(values) <= _LARGEST) & (values == np.rint(values))
            problem = f"is not an integer within {_LARGEST:,} of zero, as the others are"
        else:
            is_good, problem = np.abs(values) <= _LARGEST_FLOAT, "is not finite in single precision"
        if not is_good.all():
            raise ValueError(f"{words[is_good.argmin()]:.40} {problem}: mend it, or save as .npy")
        return values


def _complex(word: str) -> complex:
    with suppress(ValueError, OverflowError):
        # Old versions of NumPy write 1+-2j.
        value = complex(word.lower().replace("+-", "-").replace("i", "j"))
        if abs(value) <= _LARGEST_FLOAT:
            return value
    raise ValueError(f"{word!r:.60} is not a finite number such as 1-2j")


def _rows(text: str) -> list[list[str]]:
    text = text.translate(_SEPARATORS)
    if (" + " in text or " - " in text) and IMAGINARY.search(text):
        text = _SPACED_COMPLEX.sub(r"\1", text)
    return list(filter(None, map(str.split, text.split("\n"))))
