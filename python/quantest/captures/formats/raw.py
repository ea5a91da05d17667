"""Files of bare samples, whose layout the user states."""

import math
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from pathlib import Path

import numpy as np

from ...core import checks
from ..capture import Capture
from ..packing import Fields, Packing, Words, code_levels
from ..pipe import Pipe
from ..readers import (
    MAX_CHANNELS,
    Extent,
    FileReader,
    Reader,
    Rewired,
    file_size,
    planar_reader,
    warn_truncated,
)

MAPPINGS = {
    "twos-complement": "TCA",
    "offset-binary": "OBA",
    "sign-magnitude": "SMA",
    "magnitude-sign": "MSA",
    "gray": "OGA",
}
_DATATYPE = re.compile(r"([cr])(f(?:16|32|64)|[iu](?:1|2|4|8|16|32|64))(_le|_be)?")


@dataclass(frozen=True)
class RawFormat:
    """The layout of a file of bare samples.

    Attributes:
        datatype: c (I, Q pairs) or r (real); then f (float), i (signed) or u (unsigned); then the
            bits of a value; then _be if it is big-endian: "cf32", "ci16_be", "cu8", "ri2".
            Values of 1, 2 and 4 bits are packed into bytes, and come out as odd integers.
        channels: How many channels the file holds.
        planar: One whole channel follows another. By default they alternate sample by sample.
        header_bytes: Bytes to skip at the start.
        swap_iq: Q is stored before I.
        negate_q: The file holds I - jQ.
        bit_order: Whether a byte's earliest packed value is in its top ("msb") or low ("lsb") bits.
        mapping: The value of each packed code, from code 0 up, or one of "twos-complement" (the
            default for i), "offset-binary" (for u), "sign-magnitude", "magnitude-sign", "gray".

    >>> print(RawFormat("ri2", bit_order="lsb", mapping=[-1, 1, -3, 3]))
    ri2, bit_order=lsb, mapping=(-1.0, 1.0, -3.0, 3.0)
    """

    datatype: str
    _: KW_ONLY
    channels: int = 1
    planar: bool = False
    header_bytes: int = 0
    swap_iq: bool = False
    negate_q: bool = False
    bit_order: str = "msb"
    mapping: str | Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.datatype, str) or not _DATATYPE.fullmatch(self.datatype):
            raise ValueError(
                f"datatype must be like cf32, ci16_be, cu8 or ri2, not {self.datatype!r}; a preset "
                "cannot stand in for it"
            )
        for name, least, most in ("channels", 1, MAX_CHANNELS), ("header_bytes", 0, 2**53):
            object.__setattr__(self, name, checks.integer(name, getattr(self, name), least, most))
        if self.bit_order not in ("msb", "lsb"):
            raise ValueError(f"bit_order must be 'msb' or 'lsb', not {self.bit_order!r}")
        if self._rails == 1 and (self.swap_iq or self.negate_q):
            raise ValueError(f"{self.datatype} is real, so it has no Q to swap or negate")
        if self._bits >= 8 and (self.mapping is not None or self.bit_order != "msb"):
            raise ValueError(f"mapping and bit_order are for 1, 2 or 4 bits, not {self.datatype}")
        if self._bits < 8:
            levels = self._levels()
            if not isinstance(self.mapping, str | None):
                object.__setattr__(self, "mapping", tuple(levels.tolist()))

    def __str__(self) -> str:
        changed = [f.name for f in fields(self)[1:] if getattr(self, f.name) != f.default]
        return ", ".join([self.datatype, *(f"{name}={getattr(self, name)}" for name in changed)])

    @property
    def _rails(self) -> int:
        return 2 if self.datatype[0] == "c" else 1

    @property
    def _bits(self) -> int:
        return int(self.datatype[2:].partition("_")[0])

    def _levels(self) -> np.ndarray:
        if self.mapping is None:
            return code_levels("TCA" if self.datatype[1] == "i" else "OBA", self._bits)
        if isinstance(self.mapping, str):
            if self.mapping in MAPPINGS:
                return code_levels(MAPPINGS[self.mapping], self._bits)
        elif (levels := checks.real_array("mapping", self.mapping)).shape == (2**self._bits,):
            return levels
        raise ValueError(
            f"mapping must list the values of the {2**self._bits} codes of {self.datatype}, or be "
            f"one of {', '.join(MAPPINGS)}; not {self.mapping!r}"
        )


PRESETS = {
    "bladerf": RawFormat("ci16"),
    "gnuradio": RawFormat("cf32"),
    "gps-sdr-sim-1bit": RawFormat("cu1"),
    "hackrf": RawFormat("ci8"),
    "ifen-sx3": RawFormat("ri2", bit_order="lsb"),
    "ntlab": RawFormat("ri2", channels=4, mapping=(-1, 1, -3, 3)),
    "pocketsdr-i": RawFormat("ri8"),
    "pocketsdr-iq": RawFormat("ci8", negate_q=True),
    "rtl-sdr": RawFormat("cu8"),
    "usrp": RawFormat("ci16"),
}
# Other programs' names for the types. They serve as extensions too.
_ALIASES = {
    "cfile": "cf32",
    "fc32": "cf32",
    "fc64": "cf64",
    "cs8": "ci8",
    "sc8": "ci8",
    "cs16": "ci16",
    "sc16": "ci16",
    "cs32": "ci32",
    "f32": "rf32",
    "f64": "rf64",
    "i8": "ri8",
    "s8": "ri8",
    "u8": "ru8",
    "i16": "ri16",
    "s16": "ri16",
    "u16": "ru16",
}


def named_format(name: str) -> RawFormat:
    name = name.strip().lower()
    if name in PRESETS:
        return PRESETS[name]
    if not _DATATYPE.fullmatch(datatype := _ALIASES.get(name, name)):
        raise ValueError(
            f"unknown format {name!r}: give a type such as cf32, ci16, ci16_be, ci8, cu8, ri8 or "
            f"ri2, or one of the presets {', '.join(PRESETS)}"
        )
    return RawFormat(datatype)


def format_of_extension(path: Path) -> RawFormat | None:
    """Packed types are never guessed, since an extension gives neither bit order nor mapping."""
    name = path.suffix[1:].lower()
    if name not in _ALIASES and not _DATATYPE.fullmatch(name):
        return None
    return layout if (layout := named_format(name))._bits >= 8 else None


def open_raw(path: Path, layout: RawFormat) -> Capture:
    size = file_size(path) - layout.header_bytes
    if size < 0:
        raise ValueError(f"{path} is shorter than its header of {layout.header_bytes:,} bytes")
    return Capture(
        raw_reader(Extent(path, layout.header_bytes, size), layout), (path,), f"raw {layout}"
    )


def pipe_raw(pipe: Pipe, layout: RawFormat) -> Capture:
    pipe.skip_header(layout.header_bytes)
    return Capture(raw_reader(pipe, layout), (pipe.path,), f"raw {layout}")


def raw_reader(extent: Extent | Pipe, layout: RawFormat) -> Reader:
    """The samples in a stretch of a file, which begins after any header."""
    reader: Reader
    if layout.planar and layout.channels > 1:
        if isinstance(extent, Pipe):
            raise ValueError(
                "planar channels cannot come through a pipe: save them to a file first"
            )
        packing = raw_packing(replace(layout, channels=1))
        if extent.size % (layout.channels * packing.record_bytes):
            raise ValueError(
                f"{extent.path} does not divide into {layout.channels} planar channels of "
                f"{layout.datatype}: it is truncated, or the format or the header size is wrong"
            )
        reader = planar_reader(extent, packing, layout.channels)
    else:
        reader = FileReader(extent, raw_packing(layout))
        if isinstance(extent, Extent):
            warn_truncated(extent.path, extent.size * 8 % sample_bits(layout) // 8)
    return Rewired(reader, layout.swap_iq, False, layout.negate_q)


def sample_bits(layout: RawFormat) -> int:
    """The size of one sample of all the channels."""
    return layout._bits * layout._rails * layout.channels


def raw_packing(layout: RawFormat) -> Packing:
    bits = layout._bits
    if bits >= 8:
        order = ">" if layout.datatype.endswith("_be") else "<"
        value = np.dtype(f"{order}{layout.datatype[1]}{bits // 8}")
        centre = (2**bits - 1) / 2 if value.kind == "u" else 0.0
        return Words(value, layout.channels, layout._rails, centre)
    record_bits = math.lcm(sample_bits(layout), 8)
    first_bits = np.arange(0, record_bits, bits).reshape(-1, 8 // bits)
    if layout.bit_order == "lsb":
        first_bits = first_bits[:, ::-1]
    first_bits = first_bits.reshape(-1, layout.channels, layout._rails).swapaxes(0, 1)
    return Fields(np.arange(record_bits // 8), first_bits, layout._levels())
