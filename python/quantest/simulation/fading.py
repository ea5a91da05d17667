"""Random channels: independent, correlated or made of paths, and how they change in time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ..arrays.antenna_array import Array, as_array
from ..core import checks

MAX_PATHS = 64
_SECTOR_DEG = 60  # to either side of north
_RAYS = 20  # in a cluster
_SINUSOIDS = 32  # in a gain that fades
_MOST_VALUES = 1 << 24  # in the responses of the rays


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Real or circular complex white noise of unit power."""
    kind: np.dtype = np.dtype(dtype)
    rail: np.dtype = np.finfo(kind).dtype
    if kind.kind == "f":
        return rng.standard_normal(shape, rail)
    parts = rng.standard_normal((*shape, 2), rail)
    parts *= np.sqrt(0.5)
    return parts.view(kind)[..., 0]


def check_doppler_spread(value: float | None) -> float | None:
    if value is not None and checks.non_negative("doppler_spread", value) > 0.5:
        raise ValueError(
            f"doppler_spread is in cycles a frame, so at most 0.5, not {value!r}: multiply hertz "
            "by the frame's duration"
        )
    return None if value is None else float(value)


@dataclass(frozen=True)
class Scattering:
    """How each transmitter reaches the antennas. See `mimo_channel` for the fields."""

    paths: int = 0
    array: Array | None = None
    angle_spread_deg: float = 0.0

    def __post_init__(self) -> None:
        vars(self).update(
            paths=checks.integer("paths", self.paths, 0, MAX_PATHS),
            array=None if self.array is None else as_array(self.array),
            angle_spread_deg=checks.non_negative("angle_spread_deg", self.angle_spread_deg),
        )
        if self.angle_spread_deg and not (self.paths and self.array):
            raise ValueError("angle_spread_deg widens paths on an array: give paths and the array")
        if self.array and not self.paths:
            raise ValueError("independent coefficients need no array: give paths too, such as 3")

    @property
    def rays(self) -> int:
        return self.paths * (_RAYS if self.angle_spread_deg else 1)


class Fading:
    """Channels (rx, tx * taps) of unit mean power, one for each call.

    With a `doppler_spread` the paths stay, and each gain is a sum of sinusoids with Clarke's
    spectrum. With None, all is drawn anew.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        shape: tuple[int, int, int],
        dtype: np.dtype,
        scattering: Scattering,
    ) -> None:
        """`shape` is (rx, tx, taps)."""
        num_rx, num_tx, taps = self._shape = shape
        self._rng, self._dtype, self._scattering = rng, dtype, scattering
        self.doppler_spread: float | None = None
        self._sinusoids: np.ndarray | None = None
        self._gains_shape: tuple[int, ...] = num_rx, num_tx * taps
        if scattering.paths:
            self._gains_shape = num_tx, 1 if scattering.array else num_rx, scattering.rays
        if scattering.array and (len(scattering.array) != num_rx or dtype.kind != "c"):
            raise ValueError(
                f"an array of {len(scattering.array)} antennas needs as many receivers, and "
                "complex samples: check num_rx and the type"
            )
        if num_tx * num_rx * scattering.rays > _MOST_VALUES:
            raise ValueError(
                f"antennas times rays must be within {_MOST_VALUES:,}: use fewer paths"
            )

    def __call__(self) -> np.ndarray:
        if self.doppler_spread is None:
            self._sinusoids = None
            self._place_paths()
            return self._mix(gaussian(self._rng, self._gains_shape, self._dtype))
        if self._sinusoids is None:
            self._place_paths()
            shape = (*self._gains_shape, _SINUSOIDS)
            self._sinusoids = gaussian(self._rng, shape, complex) / math.sqrt(_SINUSOIDS)
            self._cosines = np.cos(self._rng.uniform(0, math.pi, shape))
        self._sinusoids *= np.exp(2j * math.pi * self.doppler_spread * self._cosines)
        gains = self._sinusoids.sum(-1)
        return self._mix(gains if self._dtype.kind == "c" else math.sqrt(2) * gains.real)

    def _place_paths(self) -> None:
        (_, num_tx, taps), scattering = self._shape, self._scattering
        if not scattering.paths:
            return
        centres, each = (num_tx, scattering.paths), scattering.rays // scattering.paths
        delays = self._rng.uniform(0, taps - 1, centres).repeat(each, 1)
        pulses = np.sinc(np.arange(taps) - delays[..., None])
        self._pulses = pulses / np.sqrt(scattering.rays * np.mean(pulses**2, -1, keepdims=True))
        self._steering = np.ones(1)
        if scattering.array:
            azimuths = self._rng.uniform(-_SECTOR_DEG, _SECTOR_DEG, centres).repeat(each, 1)
            azimuths = self._rng.normal(azimuths, scattering.angle_spread_deg)
            self._steering = scattering.array.steering(azimuths).swapaxes(1, 2)

    def _mix(self, gains: np.ndarray) -> np.ndarray:
        if self._scattering.paths:
            gains = np.concatenate((gains * self._steering) @ self._pulses, axis=-1)
        return gains.astype(self._dtype, copy=False)
