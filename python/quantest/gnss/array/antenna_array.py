"""An antenna array at GPS L1, with its receivers' lags, and the file that stores it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import antenna_array as any_carrier
from ...arrays.array_file import antenna_records, reading_array
from ...arrays.geometry import Geometry
from ...core import checks
from ...core.antenna_file import write_antennas
from ...core.files import PathLike
from ..attitude.rotation import Attitude
from ..signal.definition import Signal
from ..signal.gps import L1CA

_HALF_WAVE_M = L1CA.wavelength_m / 2
FORMAT = "quantest-array"
_VERSIONS = (1, 2, 3)  # 2 adds the lags and 3 the attitude; the lowest that suffices is written
_MAX_LAG_CHIPS = 16.0
_MAX_RADIUS_CHIPS = 0.05  # beyond this the code itself arrives at different times


class Array:
    """Antennas at `positions_m`, a row of (east, north, up) each, with complex `gains`.

    A wave from the unit direction u reaches antenna m as ``gains[m] * exp(2j pi p_m.u / L)``,
    where L is the wavelength of GPS L1. A gain of zero takes an antenna out of use.
    `lags_chips` says how much later than the others each antenna's receiver delivers the code.
    `attitude` is that of the platform when the positions were east, north and up; by default it
    was level and faced north. A fix's heading, pitch and roll are the platform's.

    >>> np.angle(Array.ula(3).steering(30, 0), deg=True).round().tolist()
    [0.0, 90.0, 180.0]
    """

    def __init__(
        self,
        positions_m: ArrayLike,
        gains: ArrayLike | None = None,
        *,
        lags_chips: ArrayLike | None = None,
        attitude: Sequence[float] | None = None,
    ) -> None:
        self._array = any_carrier.Array(positions_m, L1CA.carrier_hz, gains)
        count = len(self._array)
        lags = (
            np.zeros(count) if lags_chips is None else checks.real_array("lags_chips", lags_chips)
        )
        if lags.shape != (count,) or abs(lags).max() > _MAX_LAG_CHIPS:
            raise ValueError(
                f"{count} antennas need {count} lags of up to {_MAX_LAG_CHIPS:g} chips"
            )
        self._lags, lags.flags.writeable = lags, False
        self._attitude = None if attitude is None else _checked_attitude(attitude)

    @classmethod
    def ula(cls, antennas: int, spacing_m: float = _HALF_WAVE_M) -> Array:
        """A line that runs east from the origin, so that azimuth is the angle from broadside."""
        line = any_carrier.Array.ula(antennas, L1CA.carrier_hz, spacing_m=spacing_m)
        return cls(line.positions_m)

    @classmethod
    def ura(cls, columns: int, rows: int, spacing_m: float = _HALF_WAVE_M) -> Array:
        """A level grid. Antennas count east along a row, and rows count north from the origin."""
        grid = any_carrier.Array.ura(columns, rows, L1CA.carrier_hz, spacing_m=spacing_m)
        return cls(grid.positions_m)

    @classmethod
    def uca(cls, antennas: int, radius_m: float | None = None) -> Array:
        """A level ring, clockwise from north. By default neighbours are half a wavelength apart."""
        return cls(any_carrier.Array.uca(antennas, L1CA.carrier_hz, radius_m=radius_m).positions_m)

    @property
    def positions_m(self) -> np.ndarray:
        return self._array.positions_m

    @property
    def gains(self) -> np.ndarray:
        return self._array.gains

    @property
    def lags_chips(self) -> np.ndarray:
        return self._lags

    @property
    def attitude(self) -> Attitude | None:
        return self._attitude

    def steering(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> np.ndarray:
        """The response (..., antenna) to a unit wave, gains included. The angles broadcast."""
        return self._array.steering(azimuth_deg, elevation_deg)

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load` reads back exactly."""
        antennas = antenna_records(self.positions_m, self.gains)
        for antenna in np.flatnonzero(self._lags):
            antennas[antenna]["lag_chips"] = float(self._lags[antenna])
        version = 3 if self._attitude else 2 if self._lags.any() else 1
        header: dict[str, object] = {"format": FORMAT, "version": version}
        if self._attitude:
            angles = self._attitude._asdict().items()
            header["attitude"] = {k: None if math.isnan(v) else v for k, v in angles}
        write_antennas(path, header, antennas)

    @classmethod
    def load(cls, path: PathLike) -> Array:
        """Read a file written by `save` or by ``quantest calibrate``."""
        kind = "array file of version 1 to 3, as written by Array.save or `quantest calibrate`"
        with reading_array(path, FORMAT, _VERSIONS, kind) as (stored, positions, gains):
            lags = [antenna.get("lag_chips", 0) for antenna in stored["antennas"]]
            attitude = None
            if (angles := stored.get("attitude")) is not None:
                attitude = [math.nan if angles[k] is None else angles[k] for k in Attitude._fields]
            return cls(positions, gains, lags_chips=lags, attitude=attitude)

    def __len__(self) -> int:
        return len(self._array)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Array)
            and self._array == other._array
            and np.array_equal(self._lags, other._lags)
            and np.array_equal(self._attitude or (), other._attitude or (), equal_nan=True)
        )

    def __hash__(self) -> int:
        return hash(self._array)

    def __repr__(self) -> str:
        return f"<Array of {len(self)} antennas>"


def _checked_attitude(values: Sequence[float]) -> Attitude:
    try:
        attitude = Attitude(*map(float, () if isinstance(values, str) else values))
        is_valid = all(abs(angle) <= 360 for angle in attitude[:3])
        is_valid &= not any(std < 0 or std > 360 for std in attitude[3:])
    except (TypeError, ValueError, OverflowError):
        is_valid = False
    if not is_valid:
        raise ValueError(f"attitude must be (heading, pitch, roll) in degrees, not {values!r:.200}")
    return attitude


def check_array(array: object) -> Array:
    if not isinstance(array, Array):
        raise ValueError(f"array must be a gnss.Array, such as Array.ula(8), not {array!r}")
    return array


def at_carrier(array: Array, signal: Signal) -> any_carrier.Array:
    return any_carrier.Array(array.positions_m, signal.carrier_hz, array.gains)


def geometry_at(array: Array, signal: Signal) -> Geometry:
    """The array's geometry at the signal's carrier, if it is narrow enough for its code."""
    in_use = array.positions_m[array.gains != 0]
    limit_m = math.ceil(_MAX_RADIUS_CHIPS * signal.chip_m)
    if (radius_m := np.abs(in_use - in_use.mean(axis=0)).max()) > limit_m:
        raise ValueError(
            f"an antenna stands {radius_m:.4g} m from the middle of the array, and the limit "
            f"is {limit_m} m: give the positions in metres"
        )
    return Geometry(at_carrier(array, signal), is_surveyed=array.attitude is None)
