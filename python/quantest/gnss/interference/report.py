"""What the stage says about the interference that it treats."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

_MOST_LOGGED = 16
_SAME_HZ, _SAME_DEG = 50e3, 10.0


@dataclass(frozen=True)
class Interference:
    """A jammer or a spur. A field that does not apply, or is not known, is NaN.

    Attributes:
        kind: ``"tone"``, ``"narrowband"``, ``"pulses"``, ``"sweep"`` or ``"broadband"``.
        power_db: Its power over the noise in the sampled band, while it is on.
        cost_db: The C/N0 that it still takes from a satellite after the treatment.
        frequency_hz, bandwidth_hz: Its centre, from L1, and its width within the sampled band.
        period_s: The time from one pulse or sweep to the next.
        duty: The share of the time for which it is in the band.
        azimuth_deg, elevation_deg: Where it comes from, on an array. The azimuth runs from 0 to
            360, unlike all others; only a line's is in (-180, 180].
    """

    kind: str
    power_db: float
    cost_db: float
    _: KW_ONLY
    frequency_hz: float = math.nan
    bandwidth_hz: float = math.nan
    period_s: float = math.nan
    duty: float = math.nan
    azimuth_deg: float = math.nan
    elevation_deg: float = math.nan

    def __str__(self) -> str:
        details = (
            (self.frequency_hz, f"at {self.frequency_hz / 1e6:+.3f} MHz from L1"),
            (self.bandwidth_hz, f"{self.bandwidth_hz / 1e6:.3g} MHz wide"),
            (self.period_s, f"every {self.period_s * 1e6:.4g} us"),
            (self.duty if self.duty < 0.95 else math.nan, f"{100 * self.duty:.2g}% of the time"),
            (self.azimuth_deg, f"from azimuth {self.azimuth_deg:.0f}"),
            (self.elevation_deg, f"elevation {self.elevation_deg:.0f}"),
        )
        known = "".join(f", {text}" for value, text in details if not math.isnan(value))
        return (
            f"{self.kind}, {self.power_db:+.0f} dB over the noise{known}; "
            f"costs {self.cost_db:.1f} dB"
        )


def decibels(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-20))


def as_json(found: Iterable[Interference]) -> list[dict[str, Any]]:
    """JSON has no NaN."""
    return [{k: None if v != v else v for k, v in vars(each).items()} for each in found]


def as_metadata(found: Sequence[Interference]) -> dict[str, Any]:
    """The keys of a PDU. Each vector has an element for each kind, and is absent without any."""
    metadata: dict[str, Any] = {
        "interference": ", ".join(each.kind for each in found),
        "interference_cost_db": math.fsum(each.cost_db for each in found),
    }
    for name in ("power_db", "frequency_hz", "azimuth_deg", "elevation_deg") if found else ():
        metadata[f"interference_{name}"] = np.array([getattr(each, name) for each in found], float)
    return metadata


def without_remnants(found: Iterable[Interference]) -> tuple[Interference, ...]:
    """What a later treatment finds in the direction of a null is the same source again."""
    kept: list[Interference] = []
    for each in found:
        if math.isnan(each.azimuth_deg) or not any(_is_same(old, each) for old in kept):
            kept.append(each)
    return tuple(kept)


class Log:
    """Merges the reports of a long run, in bounded memory."""

    def __init__(self) -> None:
        self._entries: list[tuple[Interference, int]] = []
        self._latest: tuple[Interference, ...] = ()
        self._count = 0

    def add(self, found: tuple[Interference, ...], count: int) -> None:
        """Note what was found in `count` samples."""
        if found is not self._latest:
            self._merge()
        self._latest, self._count = found, self._count + count

    def _merge(self) -> None:
        """A report stands for many spans, so it is merged once, when it is over."""
        earlier, self._entries, count, self._count = self._entries, [], self._count, 0
        for new in self._latest if count else ():
            same = next((entry for entry in earlier if _is_same(entry[0], new)), None)
            if same:
                earlier.remove(same)
            self._entries.append(_merged(*same, new, count) if same else (new, count))
        self._entries = sorted(self._entries + earlier, key=lambda entry: -entry[1])[:_MOST_LOGGED]

    def summary(self) -> tuple[Interference, ...]:
        """Each source's mean figures, the most lasting first."""
        self._merge()
        return tuple(source for source, _ in self._entries)


def _is_same(old: Interference, new: Interference) -> bool:
    turn_deg = (old.azimuth_deg - new.azimuth_deg + 180) % 360 - 180
    has_moved = abs(turn_deg) * math.cos(math.radians(old.elevation_deg)) > _SAME_DEG
    is_line = old.kind in ("tone", "narrowband")
    is_retuned = is_line and abs(old.frequency_hz - new.frequency_hz) > _SAME_HZ
    return old.kind == new.kind and not has_moved and not is_retuned


def _merged(
    old: Interference, before: int, new: Interference, count: int
) -> tuple[Interference, int]:
    fields = {}
    for name, value in vars(new).items():
        if name != "kind" and not math.isnan(value):
            change = value - (start := getattr(old, name))
            if name == "azimuth_deg":
                change = (change + 180) % 360 - 180
            fields[name] = value if math.isnan(start) else start + change * count / (before + count)
    return replace(old, **fields), before + count
