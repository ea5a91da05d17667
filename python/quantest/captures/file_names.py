"""What recording programs write into the names of their files."""

import re
from datetime import datetime, timezone
from pathlib import Path
from typing import NamedTuple

_DATE, _TIME = r"(?P<Y>\d{4})(?P<M>\d\d)(?P<D>\d\d)", r"(?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d)"
_LOCAL_TIME = r"(?P<h>\d\d)-(?P<m>\d\d)-(?P<s>\d\d)"
_FREQUENCY = r"(?P<frequency>\d{1,12}(?:\.\d+)?)(?P<prefix>[kM]?)"
_GQRX = re.compile(rf"gqrx_{_DATE}_{_TIME}_{_FREQUENCY}_(?P<rate>\d{{1,10}})_fc")
_SDR_PLUS_PLUS = re.compile(
    rf"baseband_{_FREQUENCY}Hz_{_LOCAL_TIME}_(?P<D>\d\d)-(?P<M>\d\d)-(?P<Y>\d{{4}})"
)
_RTL_433 = re.compile(
    r"_(?P<frequency>\d{1,5}(?:\.\d+)?)(?P<prefix>M)_(?P<rate>\d{1,7}(?:\.\d+)?)(?P<kilo>k)$"
)
_SDRANGEL = re.compile(
    r"(?P<Y>\d{4})-(?P<M>\d\d)-(?P<D>\d\d)T(?P<h>\d\d)_(?P<m>\d\d)_(?P<s>\d\d)_(?P<ms>\d{3})"
)
_PATTERNS = (
    _GQRX,
    _SDR_PLUS_PLUS,
    re.compile(rf"_{_DATE}_{_TIME}Z_{_FREQUENCY}Hz"),  # SDR#, and likewise HDSDR and SDRuno
    re.compile(rf"^{_LOCAL_TIME}_{_FREQUENCY}Hz"),  # later SDR#, which puts the date in the folder
    _RTL_433,
    _SDRANGEL,
)
_SCALES = {"": 1, "k": 10**3, "M": 10**6}


class NamedFacts(NamedTuple):
    datatype: str | None = None
    sample_rate: float | None = None
    frequency_hz: float | None = None
    time_ns: int | None = None
    is_utc: bool = False  # otherwise the time rests on this computer's zone


def facts_in_name(path: Path) -> NamedFacts:
    """Nothing, unless the name has the pattern of a known program.

    >>> facts_in_name(Path("g001_433.92M_250k.cu8"))[1:3]
    (250000.0, 433920000.0)
    """
    match = next(filter(None, (pattern.search(path.stem) for pattern in _PATTERNS)), None)
    if match is None:
        return NamedFacts()
    fields = match.groupdict()
    return NamedFacts(
        "cf32" if match.re is _GQRX and path.suffix == ".raw" else None,
        _hertz(fields.get("rate", "0"), fields.get("kilo", "")),
        _hertz(fields.get("frequency", "0"), fields.get("prefix", "")),
        _time_ns(fields, is_local=match.re is _SDR_PLUS_PLUS) if "Y" in fields else None,
        "Y" in fields and match.re is not _SDR_PLUS_PLUS,
    )


def _hertz(number: str, prefix: str) -> float | None:
    return round(float(number) * _SCALES[prefix], 3) or None


def _time_ns(fields: dict[str, str], is_local: bool) -> int | None:
    year, month, day, hour, minute, second = (int(fields[key]) for key in "YMDhms")
    try:
        zone = None if is_local else timezone.utc
        seconds = datetime(year, month, day, hour, minute, second, tzinfo=zone).timestamp()
    except (ValueError, OverflowError):
        return None
    return int(seconds) * 10**9 + int(fields.get("ms", 0)) * 10**6 if seconds >= 0 else None
