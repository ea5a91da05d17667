"""From the lines of one RINEX record to an ephemeris."""

import re
from collections.abc import Sequence
from typing import Any

from ..message import layout
from ..orbits.ephemeris import CONSTANTS, Ephemeris
from ..orbits.gps_time import WEEK_S, nearest
from .rinex_fields import RECORD
from .rinex_lines import DATE, DamagedLine, Line, calendar_time, numbers

RECORD_START = re.compile(r"\s*([A-Z]?) ?(\d\d?)\s+" + DATE, re.ASCII)
_LAST_NUMBER = {"G": 32, "J": 10, "E": 36, "C": 63}
_MAY_BE_BLANK = ("l2_codes", "week", "l2p_flag", "accuracy_m", "tgd", "iodc", "sent_s", "fit_hours")
_WHOLE = ("iode", "iodc", "health", "l2_codes", "l2p_flag")
_ANGLES = ("m0", "omega0", "omega", "i0")
_FIELDS = {name: field for fields in layout.EPHEMERIS.values() for name, field in fields.items()}
# Other systems have wider fields, which hold up to so many times as much.
_WIDER = {"iode": 4, "health": 8, "af0": 64, "af1": 4, "af2": 2**16, "tgd": 2, "crs": 2, "crc": 2}
_WIDER |= dict.fromkeys(("cuc", "cus", "cic", "cis"), 2)
_GALILEO_F_NAV = 0b10  # of the data sources: sent on E5a, and silent on E1's health
_GALILEO_E1_HEALTH = 0b111
_QZSS_L1_HEALTH = 0b110000  # the lower bits are for other signals
_GEOSTATIONARY_RAD = 0.3  # BeiDou gives such orbits in tilted axes, and they send no B1C


def read_ephemeris(record: Sequence[Line]) -> Ephemeris | None:
    """None for a system or a message that is not used."""
    first = record[0]
    if not (start := RECORD_START.match(first.text)):
        raise DamagedLine(first, "a record should start, with a satellite and a date")
    letter, number, *date = start.groups()
    if (system := letter or "G") not in CONSTANTS:
        return None
    values = _values(record, start.end(), indent=4 if letter else 3)
    if not _translate(system, values):
        return None
    toc, behind_s = calendar_time(first, date), CONSTANTS[system].behind_gps_s
    impossible = DamagedLine(first, "the record has a value that no satellite sends")
    if not all(_could_be_sent(system, *each) for each in values.items()):
        raise impossible

    del values["week"]  # some writers give it modulo 1024, so the date is the safer guide
    values |= {name: int(values[name]) for name in _WHOLE}
    sent_s = values["sent_s"] if abs(values["sent_s"]) <= 2 * WEEK_S else toc
    values["sent_s"] = nearest(sent_s, WEEK_S, toc) + behind_s
    values["toe"] = nearest(values["toe"], WEEK_S, toc) + behind_s
    values["fit_hours"] = values["fit_hours"] if 4 < values["fit_hours"] <= 146 else 4.0
    ephemeris = Ephemeris(int(number), toc + behind_s, system=system, **values)
    if not (ephemeris.is_plausible and 1 <= ephemeris.prn <= _LAST_NUMBER[system]):
        raise impossible
    return ephemeris


def _values(record: Sequence[Line], first_column: int, indent: int) -> dict[str, Any]:
    """Under the names that GPS has in those places."""
    if len(record) < len(RECORD):
        raise DamagedLine(record[0], f"this record has fewer than {len(RECORD)} lines")
    values = {}
    for line, names in zip(record, RECORD, strict=False):
        found = numbers(line, first_column if line is record[0] else indent)
        for name, value in zip(names, found, strict=False):
            if value is None and name not in _MAY_BE_BLANK:
                raise DamagedLine(line, f"the value of {name} is missing")
            values[name] = value or 0.0
    return values


def _translate(system: str, values: dict[str, Any]) -> bool:
    """Give the fields the meaning that they have in GPS, and say if the record serves L1."""
    if system == "G":
        return True
    sources, health = (int(min(abs(values[name]), 2**16)) for name in ("l2_codes", "health"))
    if system == "E":  # the clock is that of E1 with E5b, whose group delay comes last
        has_no_accuracy = values["accuracy_m"] < 0
        values["health"] = health & _GALILEO_E1_HEALTH | has_no_accuracy
        values |= {"tgd": values["iodc"], "accuracy_m": abs(values["accuracy_m"])}
    elif system == "J":
        values["health"] = health & _QZSS_L1_HEALTH
    # BeiDou's first group delay is that of B1I, which stands in for B1C's.
    values |= dict.fromkeys(("iodc", "l2_codes", "l2p_flag", "fit_hours"), 0)
    if system == "C":
        return bool(values["i0"] > _GEOSTATIONARY_RAD)
    return not (system == "E" and sources & _GALILEO_F_NAV)


def _could_be_sent(system: str, name: str, value: float) -> bool:
    if name in _ANGLES:
        return abs(value) < 7
    if name in ("accuracy_m", "iodc", "l2_codes"):
        return 0 <= value < 1e5
    scale = 1 if system == "G" else _WIDER.get(name, 1)
    if name == "week" or name not in _FIELDS:
        return True
    return abs(value) < 1e9 and _FIELDS[name].holds(value / scale)
