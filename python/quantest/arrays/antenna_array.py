"""An antenna array: where its antennas stand, how they amplify, and the carrier they receive."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.antenna_file import write_antennas
from ..core.files import PathLike
from .array_file import antenna_records, reading_array

MAX_ANTENNAS = 256
SPEED_OF_LIGHT_M_S = 299_792_458.0
SAME_CARRIER = 0.01  # the relative change in frequency that leaves the array as it is
FORMAT, _VERSION = "quantest-calibration", 1
_CARRIERS_HZ = 1e3, 1e15


class Array:
    """Antennas at `positions_m`, a row of (east, north, up) each, with complex `gains`.

    A wave from the unit vector u reaches antenna m as ``gains[m] * exp(2j pi p_m.u / L)``, where L
    is the wavelength of `carrier_hz`. A gain of zero takes an antenna out of use. `gain_std` is
    the gains' relative RMS error, which the deviations of directions then include.

    >>> np.angle(Array.ula(3, 2.4e9).steering(10), deg=True).round().tolist()  # 180 sin(10) a step
    [0.0, 31.0, 63.0]
    """

    def __init__(
        self,
        positions_m: ArrayLike,
        carrier_hz: float,
        gains: ArrayLike | None = None,
        *,
        gain_std: float = 0.0,
    ) -> None:
        positions = checks.real_array("positions_m", positions_m)
        if positions.ndim != 2 or positions.shape[1] != 3:
            raise ValueError(
                "positions_m needs a row of (east, north, up) for each antenna, "
                f"not the shape {positions.shape}"
            )
        count = checks.integer("the number of antennas", len(positions), 1, MAX_ANTENNAS)
        factors = np.ones(count) if gains is None else checks.finite_array("gains", gains)
        if factors.shape != (count,):
            raise ValueError(f"{count} antennas need {count} gains, not the shape {factors.shape}")
        if not factors.any():
            raise ValueError("every gain is zero: leave at least one antenna in use")
        self._wavelength_m, self._carrier_hz = _wavelength_m(carrier_hz), float(carrier_hz)
        if checks.non_negative("gain_std", gain_std) > 1:
            raise ValueError(f"gain_std is relative, from 0 to 1, not {gain_std!r}")
        self._gain_std = float(gain_std)
        self._positions, self._gains = positions, factors.astype(np.complex128)
        self._positions.flags.writeable = self._gains.flags.writeable = False

    @classmethod
    def ula(cls, antennas: int, carrier_hz: float, *, spacing_m: float | None = None) -> Array:
        """A line that runs east from the origin, so that azimuth is the angle from broadside."""
        count = checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        return cls.ura(count, 1, carrier_hz, spacing_m=spacing_m)

    @classmethod
    def ura(
        cls, columns: int, rows: int, carrier_hz: float, *, spacing_m: float | None = None
    ) -> Array:
        """A level grid, by default half a wavelength apart.

        Antennas count east along a row, and rows count north from the origin.
        """
        rows = checks.integer("rows", rows, 1, MAX_ANTENNAS)
        columns = checks.integer("columns", columns, 1, MAX_ANTENNAS)
        if spacing_m is None:
            spacing_m = _wavelength_m(carrier_hz) / 2
        north, east, up = np.indices((rows, columns, 1)).reshape(3, -1)
        grid = np.column_stack([east, north, up])
        return cls(checks.positive("spacing_m", spacing_m) * grid, carrier_hz)

    @classmethod
    def uca(cls, antennas: int, carrier_hz: float, *, radius_m: float | None = None) -> Array:
        """A level ring, clockwise from north. By default neighbours are half a wavelength apart."""
        count = checks.integer("antennas", antennas, 2, MAX_ANTENNAS)
        if radius_m is None:
            radius_m = _wavelength_m(carrier_hz) / (4 * np.sin(np.pi / count))
        bearings = unit_vectors(np.arange(count) * 360 / count, 0)
        return cls(checks.positive("radius_m", radius_m) * bearings, carrier_hz)

    @property
    def positions_m(self) -> np.ndarray:
        return self._positions

    @property
    def carrier_hz(self) -> float:
        return self._carrier_hz

    @property
    def wavelength_m(self) -> float:
        return self._wavelength_m

    @property
    def gains(self) -> np.ndarray:
        return self._gains

    @property
    def gain_std(self) -> float:
        return self._gain_std

    def steering(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> np.ndarray:
        """The response (..., antenna) to a unit wave, gains included. The angles broadcast."""
        lead_m = unit_vectors(azimuth_deg, elevation_deg) @ self._positions.T
        return self._gains * np.exp(2j * np.pi / self._wavelength_m * lead_m)

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load` reads back exactly."""
        header = {"format": FORMAT, "version": _VERSION}
        header |= {"carrier_hz": self._carrier_hz, "gain_std": self._gain_std}
        write_antennas(path, header, antenna_records(self._positions, self._gains))

    @classmethod
    def load(cls, path: PathLike) -> Array:
        """Read a file written by `save` or by ``quantest directions --calibrate``."""
        kind = "calibration, as written by Array.save or `quantest directions --calibrate`"
        with reading_array(path, FORMAT, [_VERSION], kind) as (stored, positions_m, gains):
            return cls(positions_m, stored["carrier_hz"], gains, gain_std=stored["gain_std"])

    def __len__(self) -> int:
        return len(self._positions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def __repr__(self) -> str:
        return f"<Array of {len(self)} antennas at {self._carrier_hz / 1e6:g} MHz>"

    def _values(self) -> tuple[complex, ...]:
        return (self._carrier_hz, self._gain_std, *self._positions.flat, *self._gains)


def as_array(array: object) -> Array:
    """The argument itself, or the Array that a receiver's own array class holds as `_array`."""
    if not isinstance(held := getattr(array, "_array", array), Array):
        raise ValueError(f"array must be an Array, such as Array.ula(8, 2.4e9), not {array!r:.200}")
    return held


def same_size(array: object, antennas: int) -> Array:
    """For an array that takes the place of one with so many antennas."""
    if len(new := as_array(array)) != antennas:
        raise ValueError(f"the array must keep its {antennas} antennas, and not have {len(new)}")
    return new


def unit_vectors(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> np.ndarray:
    """(..., 3) as east, north and up, for an azimuth that runs clockwise from north."""
    azimuth, elevation = np.broadcast_arrays(
        np.radians(checks.real_array("azimuth_deg", azimuth_deg)),
        np.radians(checks.real_array("elevation_deg", elevation_deg)),
    )
    level = np.cos(elevation)
    return np.stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)], axis=-1)


def _wavelength_m(carrier_hz: float) -> float:
    if not _CARRIERS_HZ[0] <= checks.finite("carrier_hz", carrier_hz) <= _CARRIERS_HZ[1]:
        raise ValueError(
            f"carrier_hz must be the radio frequency in hertz, such as 2.4e9, not {carrier_hz!r}"
        )
    return SPEED_OF_LIGHT_M_S / float(carrier_hz)
