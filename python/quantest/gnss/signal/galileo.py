"""The Galileo E1-B/C signal, less the eleventh of its power that lies 6 MHz from the carrier.

Its codes follow from no rule, and their tables may not be passed on. So they are the user's.
"""

import os
import re
import warnings
from pathlib import Path

import numpy as np

from ...captures.text import read_text
from ...core.files import PathLike, open_output
from .definition import Signal
from .gps import L1CA

HOW_TO_GET_CODES = (
    "save the attachments C7_E1B.txt and C8_E1C.txt of the Galileo OS SIS ICD, a PDF file from "
    "gsc-europa.eu, in a folder, and name it once with --galileo-codes "
    "(gnss.use_galileo_codes in Python)"
)
_LENGTH, _PRNS = 4092, range(1, 37)
_LARGEST_FILE = 1 << 20
_ENTRY = re.compile(r"E1([BC])_+CODE_NO_(\d\d?)\b\W+((?:[0-9A-F]\s*){1023})(?![0-9A-F]{3})", re.A)

Tables = dict[tuple[str, int], np.ndarray]
_tables: Tables = {}


def use_galileo_codes(folder: PathLike, remember: bool = False) -> None:
    """Read the E1-B and E1-C codes from the folder that holds C7_E1B.txt and C8_E1C.txt.

    Those are attachments of the Galileo Open Service Signal-in-Space Interface Control Document.
    With `remember`, later runs find the folder by themselves.
    """
    _tables.update(read_tables(Path(folder)))
    if remember:
        try:
            _memo().parent.mkdir(parents=True, exist_ok=True)
            with open_output(_memo(), "wb") as file:
                file.write(os.fsencode(Path(folder).resolve()))
        except (OSError, ValueError) as error:
            warnings.warn(f"the folder of Galileo's codes is not remembered: {error}", stacklevel=2)


def has_codes() -> bool:
    """Whether they have been given, in this run or in an earlier one."""
    if not _tables and _memo().is_file():
        try:
            use_galileo_codes(os.fsdecode(_memo().read_bytes().rstrip(b"\r\n")))
        except (OSError, ValueError) as error:
            warnings.warn(f"Galileo's codes are no longer there: {error}", stacklevel=2)
    return bool(_tables)


def read_tables(folder: Path) -> Tables:
    """By component, B or C, and PRN. The files' names do not matter: each code has a label."""
    folder = folder.parent if folder.is_file() else folder
    tables = {}
    for path in sorted(folder.glob("[!.]*.[tTcC][xXsS][tTvV]")):
        if path.is_file() and 0 < path.stat().st_size < _LARGEST_FILE:
            for component, number, digits in _ENTRY.findall(read_text(path).upper()):
                bits = np.unpackbits(np.frombuffer(bytes.fromhex(_pad(digits)), np.uint8))
                if 2 * bits.sum() != _LENGTH:  # every true code is balanced
                    raise ValueError(f"{path} is damaged at code {number}: {HOW_TO_GET_CODES}")
                tables[component, int(number)] = 1 - 2 * bits[:_LENGTH].astype(np.float32)
    if missing := [(c, prn) for c in "BC" for prn in _PRNS if (c, prn) not in tables]:
        lack = "the E1-{} code {}".format(*missing[0]) if tables else "Galileo's codes"
        raise ValueError(f"{folder} lacks {lack}: {HOW_TO_GET_CODES}")
    return tables


def _pad(digits: str) -> str:
    return "".join(digits.split()) + "0"


def _memo() -> Path:
    settings = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")  # noqa: PTH111
    return Path(settings, "quantest", "galileo-codes")


def _code(component: str, prn: int) -> np.ndarray:
    if not has_codes():
        raise ValueError(f"Galileo's codes may not be shipped: {HOW_TO_GET_CODES}")
    return _tables[component, prn]


E1 = Signal(
    system="E",
    carrier_hz=L1CA.carrier_hz,
    chip_rate_hz=L1CA.chip_rate_hz,
    code_length=_LENGTH,
    periods_per_bit=1,
    prns=_PRNS,
    code=lambda prn: _code("C", prn),
    subchips=2,
    data_code=lambda prn: _code("B", prn),
    data_gain=-1,
)
