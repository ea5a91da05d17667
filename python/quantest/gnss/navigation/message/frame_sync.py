"""Finding the subframes in one satellite's data bits."""

from typing import NamedTuple

from ..orbits.gps_time import WEEK_S
from . import layout
from .words import (
    DATA_BITS,
    PREAMBLE,
    SUBFRAME_BITS,
    SUBFRAME_S,
    WORD_BITS,
    WORDS,
    check_parity,
    is_inverted,
)

_HEADER_WORDS = 2  # the telemetry word and the handover word
_HEADER_BITS = _HEADER_WORDS * WORD_BITS
_PREAMBLES = PREAMBLE, PREAMBLE ^ 0xFF
_KEPT_BITS = SUBFRAME_BITS + _HEADER_BITS
_SUBFRAMES_A_WEEK = WEEK_S // SUBFRAME_S
_BITS_A_WEEK = _SUBFRAMES_A_WEEK * SUBFRAME_BITS


class Subframe(NamedTuple):
    """240 data bits that passed the parity checks, and the second of the week at their start."""

    data: int
    start_s: int


class FrameSync:
    """Takes an unbroken run of bits, in either polarity.

    Data can look like the two words that head a subframe, parity included. So the time is only
    taken from two such headers that lie a subframe apart and count up by one.

    Attributes:
        bit_of_week: The number of the next bit since the start of the week, or None until known.
        inverted: Whether the bits of the last header were inverted, or None until known.
        lacks_header: Whether the last bit should have ended the next header, but did not.
    """

    def __init__(self) -> None:
        self.lacks_header = False
        self.bit_of_week: int | None = None
        self.inverted: bool | None = None
        self._bits = self._count = 0

    def push(self, bit: bool) -> Subframe | None:
        """Take a bit, and return the subframe that it completes or confirms."""
        self._bits = (self._bits << 1 | bit) & (1 << _KEPT_BITS) - 1
        self._count += 1
        if self.bit_of_week is not None:
            self.bit_of_week = (self.bit_of_week + 1) % _BITS_A_WEEK
            self.lacks_header = self.bit_of_week % SUBFRAME_BITS == _HEADER_BITS

        has_preamble = self._bits >> (_HEADER_BITS - 8) & 0xFF in _PREAMBLES  # seldom
        if has_preamble and (newer := self._header(_HEADER_BITS)) is not None:
            position = newer * SUBFRAME_BITS + _HEADER_BITS
            is_news = position != self.bit_of_week
            if not is_news or self._header(_KEPT_BITS) == (newer - 1) % _SUBFRAMES_A_WEEK:
                self.bit_of_week, self.inverted = position, is_inverted(self._bits, _HEADER_WORDS)
                self.lacks_header = False
                return self._subframe(_KEPT_BITS) if is_news else None
        if self.bit_of_week is not None and self.bit_of_week % SUBFRAME_BITS == 0:
            return self._subframe(SUBFRAME_BITS)
        return None

    def _header(self, age: int) -> int | None:
        """The number in the week of a subframe that began so many bits ago, if one did."""
        if self._count < age or self._bits >> (age - 8) & 0xFF not in _PREAMBLES:
            return None
        if (data := self._data(age, _HEADER_WORDS)) is None:
            return None
        header = layout.unpack(layout.HEADER, data << DATA_BITS * (WORDS - _HEADER_WORDS))
        number = int(header["next_count"] - 1) % _SUBFRAMES_A_WEEK
        is_valid = header["next_count"] < _SUBFRAMES_A_WEEK and header["subframe"] == number % 5 + 1
        return number if is_valid else None

    def _subframe(self, age: int) -> Subframe | None:
        number, data = self._header(age), self._data(age, WORDS)
        return None if number is None or data is None else Subframe(data, number * SUBFRAME_S)

    def _data(self, age: int, words: int) -> int | None:
        length = words * WORD_BITS
        return check_parity(self._bits >> (age - length) & (1 << length) - 1, words)
