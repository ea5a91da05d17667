"""What the Estimate Plot draws and where its axes end, apart from Qt."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .readings import Reading

DEVIATIONS = 2  # the reach of an error bar
_ENU = ("east", "north", "up")
_Y_LABELS = {
    "mse_db": "Mean squared error (dB)",
    "bit_errors": "Bit error rate",
    "enu": "Offset (m)",
    "phase": "Phase (rad)",
    "error": "Error",
}
_COLUMNS = ("value", "std", "truth", "bound")
_LARGEST = 1e100  # beyond this a value counts as infinite


@dataclass(frozen=True)
class Curve:
    """Points in the units of the axes. `x` holds times, or the names of bars.

    Before `Chart.arrange`, the four columns are (point, element). After it they are flat, and on
    the plane `value`, `std` and `truth` are complex, with the horizontal part as the real one.
    """

    label: str
    source: int
    x: np.ndarray
    trusted: np.ndarray
    value: np.ndarray
    std: np.ndarray
    truth: np.ndarray
    bound: np.ndarray

    @classmethod
    def from_readings(cls, label: str, source: int, readings: Sequence[Reading]) -> "Curve":
        times, *columns, trusted = zip(*readings, strict=True)
        width = max(1, *map(len, columns[0]))

        def table(rows: Sequence[np.ndarray]) -> np.ndarray:
            return np.array(
                [
                    row if len(row) == width else np.r_[row, np.full(width - len(row), np.nan)]
                    for row in rows
                ]
            )

        return cls(label, source, np.array(times), np.array(trusted), *map(table, columns))

    def element(self, index: Any, **changes: Any) -> "Curve":
        return replace(self, **{name: getattr(self, name)[index] for name in _COLUMNS}, **changes)


@dataclass
class Chart:
    view: str
    quantity: str
    title: str
    x_label: str
    y_label: str
    y_range: tuple[float, float] | None
    problem: str = ""  # shown while there is nothing to draw

    def __post_init__(self) -> None:
        if self.view == "plane":
            names = ("East (m)", "North (m)") if self.quantity == "enu" else ("Real", "Imaginary")
            self.x_label, self.y_label = names[0], self.y_label or names[1]
        self.y_label = self.y_label or _Y_LABELS.get(self.quantity, "")
        if self.is_logarithmic:
            low, high = np.log10(np.clip(self.y_range or (1e-4, 1), 1e-12, None))
            self.y_range = low, max(high, low + 1)

    @property
    def is_logarithmic(self) -> bool:
        return self.quantity == "bit_errors"

    @property
    def bound_is_a_level(self) -> bool:
        """Otherwise it is a band about the truth."""
        return self.quantity == "mse_db"

    def arrange(self, curve: Curve, by: str, group: Any) -> list[Curve]:
        """A curve for each element of the results, or else all of them as bars."""
        with np.errstate(all="ignore"):
            if self.bound_is_a_level:
                value, bound = 10 * np.log10([curve.value, curve.bound])
                curve = replace(curve, value=value, bound=bound)
            elif self.is_logarithmic:
                curve = replace(curve, value=np.log10(curve.value))
        width = curve.value.shape[1]
        if self.view == "plane" and not np.iscomplexobj(curve.value) and width > 1:
            parts = {name: getattr(curve, name)[:, :2] @ [[1], [1j]] for name in _COLUMNS}
            curve, width = replace(curve, **parts), 1
        elif self.view == "plane":
            curve = replace(curve, std=curve.std * (1 + 1j), bound=curve.bound * (1 + 1j))
        names = _ENU if self.quantity == "enu" else [f"[{index}]" for index in range(width)]
        names = names if width > 1 else [""]
        if self.view == "bars":
            bars = [f"{group}{name}" if by else name.strip("[]") for name in names]
            return [curve.element(-1, x=np.array(bars), trusted=curve.trusted[[-1] * width])]
        stem = curve.label, f"{by.upper()} {group}" if by else ""
        return [
            curve.element(np.s_[:, index], label=" ".join(filter(None, (*stem, name))))
            for index, name in enumerate(names)
        ]

    def y_limits(self, curves: Sequence[Curve]) -> tuple[float, float]:
        """The range that was asked for, widened to hold the truth and the trusted values.

        Doubtful values can be wild, so they count only where there is nothing else to go by.
        """

        def ends(values: list[np.ndarray]) -> list[float]:
            flat = np.concatenate([np.empty(0), *values])
            flat = np.r_[flat.real, flat.imag] if self.view == "plane" else flat
            flat = flat[np.abs(flat) < _LARGEST]
            return [flat.min(), flat.max()] if flat.size else []

        held = ends([curve.value[curve.trusted] for curve in curves])
        if self.y_range is None:
            for sign in (-DEVIATIONS, DEVIATIONS):
                held += ends([(c.value + sign * c.std)[c.trusted] for c in curves])
            held = held or ends([curve.value for curve in curves])
            held += ends([c.bound for c in curves if self.bound_is_a_level])
        held += ends([curve.truth for curve in curves])
        held += [0.0] if self.view != "time" and self.y_range is None else []
        low, high = min(held + list(self.y_range or ()), default=0), max(held, default=0)
        high = max(high, self.y_range[1]) if self.y_range else high
        if self.y_range and (low, high) == self.y_range:
            return low, high
        if high - low <= 1e-9 * (size := max(abs(low), abs(high))) or size < 1 / _LARGEST:
            margin = size / 10 if size >= 1 / _LARGEST else 0.1
            low, high = low - margin, high + margin
        step = 1 if self.is_logarithmic else tick_step(low, high)
        return math.floor(low / step) * step, math.ceil(high / step) * step


def tick_step(low: float, high: float, most: int = 8) -> float:
    """The least 1, 2 or 5 times a power of ten that cuts the range into at most so many parts."""
    least = (high - low) / most
    decade = 10.0 ** math.floor(math.log10(least))
    return next(decade * digit for digit in (1, 2, 5, 10, 20) if decade * digit >= least)
