"""From an estimator's PDU to the numbers that the Estimate Plot draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pmt

QUANTITIES = ("value", "real", "imag", "phase", "error", "enu", "mse_db", "bit_errors")
_VECTOR = "vector"
_MOST_ELEMENTS = 256
_WGS84_AXIS_RATIO_SQUARED = 1 - 6.69437999014e-3

Key = str | Callable[["Pdu"], Any]


class Pdu:
    """Reads like a dict of the metadata, with the PDU's vector under "vector"."""

    def __init__(self, message: Any) -> None:
        if not (pmt.is_pair(message) and pmt.is_dict(pmt.car(message))):
            raise ValueError("it is not a PDU")
        self._message, self._metadata = message, pmt.car(message)

    def get(self, key: str, default: Any = None) -> Any:
        if key == _VECTOR:
            return pmt.to_python(pmt.cdr(self._message))
        value = pmt.dict_ref(self._metadata, pmt.intern(key), pmt.PMT_NIL)
        return default if pmt.is_null(value) else pmt.to_python(value)

    def holds_bits(self) -> bool:
        """Whether the vector is soft bits, or the bytes of a packet."""
        return pmt.is_u8vector(pmt.cdr(self._message)) or self.get("bit_error_rate") is not None

    def __getitem__(self, key: str) -> Any:
        if (value := self.get(key)) is None:
            names = pmt.dict_keys(self._metadata)
            keys = ", ".join(sorted(str(pmt.nth(k, names)) for k in range(pmt.length(names))))
            raise ValueError(f"it has no key {key!r}, only {keys or 'its vector'}")
        return value


class Reading(NamedTuple):
    """The arrays have one length, which is zero for a spoiled result. NaN is unknown."""

    time: float
    value: np.ndarray
    std: np.ndarray  # of a real value, or of each part of a complex one
    truth: np.ndarray
    bound: np.ndarray  # a variance
    trusted: bool

    @classmethod
    def gap(cls, time: float) -> "Reading":
        nothing = np.empty(0)
        return cls(time, nothing, nothing, nothing, nothing, False)

    @classmethod
    def mean(cls, readings: Sequence["Reading"]) -> "Reading":
        """Of independent results. It is trusted if most of them are."""
        last = readings[-1]
        if len(readings) == 1:
            return last
        size = max(reading.value.size for reading in readings)
        _, value, std, truth, bound, trusted = zip(
            *(reading for reading in readings if reading.value.size == size), strict=True
        )
        return cls(
            last.time,
            np.mean(value, 0),
            np.linalg.norm(std, axis=0) / len(std),
            np.mean(truth, 0),
            np.mean(bound, 0),
            2 * sum(trusted) > len(readings),
        )


@dataclass
class Reader:
    """See `estimate_plot` for the settings. With `keeps_complex`, "value" is not a magnitude."""

    quantity: str
    element: int | None
    scale: float
    keeps_complex: bool
    truth: Any = None
    bound: Any = None
    _origin: np.ndarray | None = None

    def read(self, pdu: Pdu, key: Key, group: Any, time: float) -> Reading:
        if pdu.get("spoiled"):
            return Reading.gap(time)
        value, std = self._value_and_std(pdu, key)
        if value.size <= (self.element or 0):
            return Reading.gap(time)

        def like_value(name: str, numbers: Any) -> np.ndarray:
            numbers = numbers(pdu) if callable(numbers) else numbers
            numbers = numbers.get(group) if isinstance(numbers, dict) else numbers
            numbers = np.ravel(np.nan if numbers is None else numbers) * 1.0
            if numbers.size not in (1, value.size):
                raise ValueError(f"it holds {value.size} values, but {name} has {numbers.size}")
            return np.broadcast_to(numbers, value.shape)

        columns = [
            value,
            like_value("its deviation", std),
            like_value("truth", self.truth),
            like_value("bound", self.bound),
        ]
        if self.quantity == "enu":
            columns[0], columns[2] = self._east_north_up(value, columns[2])
        if self.element is not None:
            columns = [column[self.element, None] for column in columns]
        value, std, truth, bound = (part[:_MOST_ELEMENTS] for part in self._derive(*columns))
        scale = self.scale**2 if self.quantity == "mse_db" else self.scale
        trusted, bound = bool(pdu.get("trusted", True)), bound * self.scale**2
        return Reading(time, value * scale, std * abs(scale), truth * scale, bound, trusted)

    def _value_and_std(self, pdu: Pdu, key: Key) -> tuple[np.ndarray, Any]:
        if callable(key):
            result = key(pdu)
            value, std = result if isinstance(result, tuple) else (result, None)
        elif self.quantity == "enu":
            value, std = pdu[key or "ecef_m"], pdu.get("enu_std_m")
        elif key in ("", _VECTOR):
            value, std = pdu[_VECTOR], pdu.get("std")
        else:
            name, _, unit = key.rpartition("_")
            value, std = pdu[key], pdu.get(f"{key}_std", pdu.get(f"{name}_std_{unit}"))
        return np.ravel(() if value is None else value) * 1.0, std

    def _derive(
        self, value: np.ndarray, std: np.ndarray, truth: np.ndarray, bound: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        unknown = np.full(1, np.nan)
        if self.quantity == "mse_db":  # in decibels only after averaging
            return np.mean(abs(value - truth) ** 2)[None], unknown, unknown, np.mean(bound)[None]
        if self.quantity == "bit_errors":
            rate = np.mean((value.real > 0) != (truth.real > 0))[None]
            return rate + 0 * value.real.sum() + 0 * truth.real.sum(), unknown, unknown, unknown
        if self.quantity == "error":
            value, truth = value - truth, np.zeros(truth.shape)
        if np.iscomplexobj(value):  # deviations and bounds are of both parts together
            std, bound = std / np.sqrt(2), bound / 2
        if self.quantity == "phase":
            return np.angle(value), std / abs(value), np.angle(truth), bound / abs(truth) ** 2
        if self.quantity in ("real", "imag"):
            return getattr(value, self.quantity), std, getattr(truth, self.quantity), bound
        if np.iscomplexobj(value) and not self.keeps_complex:
            return abs(value), std, abs(truth), bound
        return value, std, truth if self.keeps_complex else truth.real, bound

    def _east_north_up(self, ecef: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A position and the truth, as seen from the truth or else from the first position."""
        if ecef.size != 3:
            raise ValueError(f"a position has three ECEF coordinates, not {ecef.size}")
        if np.isfinite(truth).all():
            self._origin = truth
        elif self._origin is None or not np.isfinite(self._origin).all():
            self._origin = ecef
        x, y, z = self._origin
        up = np.array([x, y, z / _WGS84_AXIS_RATIO_SQUARED])  # the ellipsoid's normal
        east = np.array([-np.sin(np.arctan2(y, x)), np.cos(np.arctan2(y, x)), 0])
        up /= np.linalg.norm(up)
        return np.array([east, np.cross(up, east), up]) @ (ecef - self._origin), 0 * truth
