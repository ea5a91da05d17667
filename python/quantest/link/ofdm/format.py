"""What an OFDM receiver knows before a frame arrives."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from ...core import checks
from ..symbol_detection.constellation import Constellation

MAX_FFT_LENGTH = 8192
MAX_PREAMBLE_LENGTH = 1 << 15
MAX_TRANSMITTERS = 8


class Format:
    """The layout of an OFDM frame: a preamble, then symbols that each begin with a cyclic prefix.

    A symbol's samples are ``np.fft.ifft(tones)``. Carriers are FFT bins, negative or not. The
    carriers and the pilot symbols may also be a list with an entry for each symbol, which repeats.

    Args:
        data_carriers: The bins that carry constellation points, in the order of the results.
        pilot_carriers: The bins that carry known values. There may be none.
        pilot_symbols: Those values: (pilot,), (symbol, pilot) or (tx, symbol, pilot).
        preamble: Known time samples, (tx, n) or (n,), in the same units as the symbols.
        constellation: Points indexed by their label, or a GNU Radio constellation object.
    """

    def __init__(
        self,
        fft_length: int,
        cp_length: int,
        data_carriers: Any,
        pilot_carriers: Any,
        pilot_symbols: Any,
        preamble: ArrayLike,
        constellation: Any,
    ) -> None:
        self.fft_length = checks.integer("fft_length", fft_length, 4, MAX_FFT_LENGTH)
        self.cp_length = checks.integer("cp_length", cp_length, 0, self.fft_length)
        self.preamble = _as_preamble(preamble)
        self.constellation = Constellation(constellation).points
        self.data_carriers = as_bins("data_carriers", data_carriers, self.fft_length)
        self.pilot_carriers = as_bins("pilot_carriers", pilot_carriers, self.fft_length)
        self.pilot_symbols = self._as_pilot_symbols(pilot_symbols)
        self._check_carriers()

        self._model = _kernels.OfdmModel(
            self.fft_length,
            self.cp_length,
            self._to_kernel_units(self.preamble * math.sqrt(self.fft_length)),  # a unitary DFT
            self.data_carriers,
            self.pilot_carriers,
            [self._to_kernel_units(values).ravel().tolist() for values in self.pilot_symbols],
        )

    def __repr__(self) -> str:
        return (
            f"<Format: {self.cp_length} + {self.fft_length} samples a symbol, "
            f"{len(self.data_carriers[0])} data carriers, {len(self.constellation)} points, "
            f"preamble {self.preamble.shape}>"
        )

    def _to_kernel_units(self, values: np.ndarray) -> np.ndarray:
        """The units in which the constellation has unit power."""
        return (values / np.sqrt(np.mean(np.abs(self.constellation) ** 2))).astype(np.complex64)

    def _as_pilot_symbols(self, symbols: Any) -> list[np.ndarray]:
        """For each symbol, (tx, pilot)."""
        transmitters = len(self.preamble)
        rows = [checks.finite_array("pilot_symbols", r) for r in _rows("pilot_symbols", symbols)]
        if all(row.ndim == 1 for row in rows):
            return [np.tile(row.astype(complex), (transmitters, 1)) for row in rows]
        values = checks.finite_array("pilot_symbols", symbols).astype(complex)
        if values.ndim != 3 or len(values) != transmitters or not values.shape[1]:
            raise ValueError(
                "pilot_symbols must have the shape (pilot,), (symbol, pilot) or "
                f"({transmitters}, symbol, pilot), not {values.shape}"
            )
        return list(values.swapaxes(0, 1))

    def _check_carriers(self) -> None:
        if not all(self.data_carriers):
            raise ValueError("data_carriers must give every symbol one carrier or more")
        for data, pilots in _pairs(self.data_carriers, self.pilot_carriers):
            if len({*data, *pilots}) < len(data) + len(pilots):
                raise ValueError("a bin occurs twice in data_carriers and pilot_carriers: drop one")
        for pilots, values in _pairs(self.pilot_carriers, self.pilot_symbols):
            if len(pilots) != values.shape[1]:
                raise ValueError(
                    f"{len(pilots)} pilot_carriers need as many pilot_symbols, "
                    f"not {values.shape[1]}"
                )


def as_bins(name: str, carriers: Any, size: int) -> list[list[int]]:
    """For each symbol, its carriers as bins from 0 up of an FFT of this size."""
    rows = [checks.real_array(name, row) for row in _rows(name, carriers)]
    if any(r.ndim != 1 or ((r % 1 != 0) | (r < -size) | (r >= size)).any() for r in rows):
        raise ValueError(f"{name} must list whole FFT bins from {-size} to {size - 1}")
    return [(row % size).astype(int).tolist() for row in rows]


def _rows(name: str, values: Any) -> list[Any]:
    """A list for each symbol, from either that or one flat list."""
    if not np.iterable(values) or isinstance(values, str):
        raise ValueError(f"{name} must be a list, or a list of lists, not {values!r}")
    items = list(values)
    return items if items and all(map(np.iterable, items)) else [items]


def _pairs(first: list[Any], second: list[Any]) -> list[tuple[Any, Any]]:
    """The entries of two repeating lists that ever meet."""
    period = math.lcm(len(first), len(second))
    if period > 1 << 16:
        raise ValueError("the carriers and pilot_symbols must repeat within 65,536 symbols")
    return [(first[m % len(first)], second[m % len(second)]) for m in range(period)]


def _as_preamble(preamble: ArrayLike) -> np.ndarray:
    rows = np.atleast_2d(checks.finite_array("preamble", preamble)).astype(complex)
    if rows.ndim != 2 or len(rows) > MAX_TRANSMITTERS or rows.shape[1] > MAX_PREAMBLE_LENGTH:
        raise ValueError(
            f"preamble must have the shape (tx, n), with up to {MAX_TRANSMITTERS} transmitters "
            f"and {MAX_PREAMBLE_LENGTH:,} samples, not {rows.shape}"
        )
    if not rows.size or not rows.any(axis=1).all():
        raise ValueError("preamble must hold a signal from every transmitter, not just zeros")
    return rows
