"""An antenna array: where its antennas stand and how they amplify."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.files import PathLike, atomic_output
from ..signal.definition import L1CA

MAX_ANTENNAS = 256
WAVENUMBER = 2 * np.pi / L1CA.wavelength_m
_HALF_WAVE_M = L1CA.wavelength_m / 2
FORMAT = "quantest-array"
_VERSIONS = (1, 2)  # 2 adds the lags, and is written only if there are any
_MAX_LAG_CHIPS = 16.0
_MAX_FILE_BYTES = 1 << 20


class Array:
    """Antennas at `positions_m`, a row of (east, north, up) each, with complex `gains`.

    A wave from the unit direction u reaches antenna m as ``gains[m] * exp(2j pi p_m.u / L)``,
    where L is the wavelength of GPS L1. A gain of zero takes an antenna out of use.
    `lags_chips` says how much later than the others each antenna's receiver delivers the code.

    >>> np.angle(Array.ula(3).steering(30, 0), deg=True).round().tolist()
    [0.0, 90.0, 180.0]
    """

    def __init__(
        self,
        positions_m: ArrayLike,
        gains: ArrayLike | None = None,
        *,
        lags_chips: ArrayLike | None = None,
    ) -> None:
        positions = checks.real_array("positions_m", positions_m)
        if positions.ndim != 2 or positions.shape[1] != 3:
            raise ValueError(
                "positions_m needs a row of (east, north, up) for each antenna, "
                f"not the shape {positions.shape}"
            )
        count = _antenna_count("the number of antennas", len(positions))
        factors = np.ones(count) if gains is None else checks.finite_array("gains", gains)
        if factors.shape != (count,):
            raise ValueError(f"{count} antennas need {count} gains, not the shape {factors.shape}")
        if not factors.any():
            raise ValueError("every gain is zero: leave at least one antenna in use")
        lags = (
            np.zeros(count) if lags_chips is None else checks.real_array("lags_chips", lags_chips)
        )
        if lags.shape != (count,) or abs(lags).max() > _MAX_LAG_CHIPS:
            raise ValueError(
                f"{count} antennas need {count} lags of up to {_MAX_LAG_CHIPS:g} chips"
            )
        self._positions, self._gains, self._lags = positions, factors.astype(np.complex128), lags
        for values in (self._positions, self._gains, self._lags):
            values.flags.writeable = False

    @classmethod
    def ula(cls, antennas: int, spacing_m: float = _HALF_WAVE_M) -> Array:
        """A line that runs east from the origin, so that azimuth is the angle from broadside."""
        return cls.ura(_antenna_count("antennas", antennas), 1, spacing_m)

    @classmethod
    def ura(cls, columns: int, rows: int, spacing_m: float = _HALF_WAVE_M) -> Array:
        """A level grid. Antennas count east along a row, and rows count north from the origin."""
        shape = _antenna_count("rows", rows), _antenna_count("columns", columns)
        north, east = np.indices(shape).reshape(2, -1) * checks.positive("spacing_m", spacing_m)
        return cls(np.column_stack([east, north, np.zeros_like(east)]))

    @classmethod
    def uca(cls, antennas: int, radius_m: float | None = None) -> Array:
        """A level ring, clockwise from north. By default neighbours are half a wavelength apart."""
        count = checks.integer("antennas", antennas, 2, MAX_ANTENNAS)
        if radius_m is None:
            radius_m = _HALF_WAVE_M / (2 * np.sin(np.pi / count))
        bearings = unit_vectors(np.arange(count) * 360 / count, 0)
        return cls(checks.positive("radius_m", radius_m) * bearings)

    @property
    def positions_m(self) -> np.ndarray:
        return self._positions

    @property
    def gains(self) -> np.ndarray:
        return self._gains

    @property
    def lags_chips(self) -> np.ndarray:
        return self._lags

    def steering(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> np.ndarray:
        """The response (..., antenna) to a unit wave, gains included. The angles broadcast."""
        lead_m = unit_vectors(azimuth_deg, elevation_deg) @ self._positions.T
        return self._gains * np.exp(1j * WAVENUMBER * lead_m)

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load` reads back exactly."""
        antennas = [
            {"position_m": position.tolist(), "gain": [gain.real, gain.imag]}
            | ({"lag_chips": lag} if lag else {})
            for position, gain, lag in zip(
                self._positions, self._gains.tolist(), self._lags.tolist(), strict=True
            )
        ]
        header = f'"format": "{FORMAT}", "version": {_VERSIONS[bool(self._lags.any())]}'
        rows = ",\n  ".join(map(json.dumps, antennas))
        with atomic_output(path) as scratch:
            scratch.write_text(f'{{{header}, "antennas": [\n  {rows}\n]}}\n', encoding="utf-8")

    @classmethod
    def load(cls, path: PathLike) -> Array:
        """Read a file written by `save` or by ``quantest calibrate``."""
        with Path(path).open("rb") as file:
            text = file.read(_MAX_FILE_BYTES)
        try:
            stored = json.loads(text)
            if stored["format"] != FORMAT:
                raise ValueError(f"its format is {stored['format']!r}")
            if stored["version"] not in _VERSIONS:
                raise ValueError(f"it has version {stored['version']!r}; upgrade gr-quantest")
            antennas = stored["antennas"]
            gains = checks.real_array("gain", [antenna["gain"] for antenna in antennas])
            if gains.shape[1:] != (2,):
                raise ValueError("each gain must be [real, imaginary]")
            positions = [antenna["position_m"] for antenna in antennas]
            lags = [antenna.get("lag_chips", 0) for antenna in antennas]
            return cls(positions, gains @ [1, 1j], lags_chips=lags)
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(
                f"{path} is no array file of version 1 or 2, as written by Array.save or "
                f"`quantest calibrate`: {reason}"
            ) from None

    def __len__(self) -> int:
        return len(self._positions)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Array)
            and np.array_equal(self._positions, other._positions)
            and np.array_equal(self._gains, other._gains)
            and np.array_equal(self._lags, other._lags)
        )

    def __hash__(self) -> int:
        return hash((*self._positions.flat, *self._gains))

    def __repr__(self) -> str:
        return f"<Array of {len(self)} antennas>"


def check_array(array: object) -> Array:
    if not isinstance(array, Array):
        raise ValueError(f"array must be a gnss.Array, such as Array.ula(8), not {array!r}")
    return array


def unit_vectors(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> np.ndarray:
    """(..., 3) as east, north and up, for an azimuth that runs clockwise from north."""
    azimuth, elevation = np.broadcast_arrays(
        np.radians(checks.real_array("azimuth_deg", azimuth_deg)),
        np.radians(checks.real_array("elevation_deg", elevation_deg)),
    )
    level = np.cos(elevation)
    return np.stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)], axis=-1)


def _antenna_count(name: str, value: int) -> int:
    return checks.integer(name, value, 1, MAX_ANTENNAS)
