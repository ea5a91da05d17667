"""An array's receivers: their ADCs, their noise level and their dead channels."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _kernels
from ..core import checks
from ..core.likelihood import cell_moments
from ..core.quantizer import Quantizer, check_quantizer, write_cells
from ..core.quantizer_design import gaussian_thresholds
from ..core.rails import as_samples, rails

Quantizers = Quantizer | Sequence[Quantizer] | None
Rows: TypeAlias = np.ndarray | Sequence[np.ndarray]  # (antenna, time)

STUCK_SHARE = 0.99  # of an antenna's samples in one cell
_MAX_CORRECTED_LEVELS = 64  # a finer ADC only adds a little white noise, unless it clips
_FEW_LEVELS = 8  # are quicker to count one by one
_MAX_DEVIATIONS = 1e4  # in noise deviations


class AdcStatistics(NamedTuple):
    """What a span of samples says about each antenna's ADC."""

    live: np.ndarray
    information: np.ndarray  # in a sample, against an unquantized one
    tables: np.ndarray  # those of the kernels' ArraySamples

    def usable(self, gains: np.ndarray) -> np.ndarray:
        """The gains, with zero for each antenna that is stuck."""
        if not gains[self.live].any():
            raise ValueError("every antenna is stuck at one level: check the gain and the format")
        return gains * self.live


class ArraySpan(NamedTuple):
    """A span of samples, and how a wave shows in it.

    Attributes:
        data: Cells or values, (antenna, time, rail).
        loaded: The kernels' view of them.
        gains: Zero for each antenna that is out of use.
        information: That of each antenna's sample, against an unquantized one.
        gain_unit: A path's gain, for a gain of one in the kernels.
        whitener: The matrix that has multiplied the samples, and so every steering vector.
        found: The interference that was taken out of them.
    """

    data: np.ndarray
    loaded: _kernels.ArraySamples
    gains: np.ndarray
    information: np.ndarray
    gain_unit: float
    whitener: np.ndarray | None = None
    found: tuple[Any, ...] = ()

    @property
    def length(self) -> int:
        return self.data.shape[1]

    def part(self, first: int, count: int) -> "ArraySpan":
        """A view of so many samples."""
        if count == self.length:
            return self
        data, loaded = self.data[:, first : first + count], self.loaded.part(first, count)
        return ArraySpan(data, loaded, *self[2:])

    @property
    def samples(self) -> np.ndarray:
        """(antenna, time), to search in. Cells rise with the voltage, whatever their levels are."""
        values = np.ascontiguousarray(self.data, np.float32)
        return values.view(np.complex64 if values.shape[2] == 2 else np.float32)[..., 0]


class ArrayDigitizer:
    """Turns samples into the kernels' form: `digitize`, `measure` now and then, and `load`."""

    def __init__(
        self,
        antennas: int,
        is_complex: bool,
        quantizer: Quantizers = None,
        noise_std: float | None = None,
    ) -> None:
        self.antennas, self.rails = antennas, 2 if is_complex else 1
        self.quantizers = per_antenna(quantizer, antennas)
        self._antennas_by_adc: dict[Quantizer, list[int]] = {}
        for m, each in enumerate(self.quantizers):
            self._antennas_by_adc.setdefault(each, []).append(m)
        self.noise_is_known = noise_std is not None
        total = 1.0 if noise_std is None else checks.positive("noise_std", noise_std)
        self.gain_unit = total / math.sqrt(self.rails)
        gaps = (np.diff(each.thresholds).min(initial=math.inf) for each in self._antennas_by_adc)
        if self.noise_is_known and any(
            _MAX_DEVIATIONS * self.gain_unit < gap < math.inf for gap in gaps
        ):
            raise ValueError("noise_std is far below the quantizer's step: check its unit")

    def digitize(self, samples: Rows) -> np.ndarray:
        """Cells, or unquantized values, as (antenna, time, rail). Bad data raises ValueError."""
        shape = self.antennas, len(samples[0]), self.rails
        if self.quantizers:
            cells = np.empty(shape, np.uint16)
            for quantizer, row, out in zip(self.quantizers, samples, cells, strict=True):
                write_cells(quantizer, row, out)
            return cells
        with np.errstate(over="ignore"):
            values = np.array([rails(as_samples("samples", row)) for row in samples], np.float32)
        checks.finite_array("samples", values)
        return values.reshape(shape)

    def measure(self, data: np.ndarray) -> AdcStatistics:
        """Without a known noise level, edge k is Phi^-1(the share of samples in cells below k)."""
        if not self.quantizers:
            return self._measure_values(data)
        size = max(each.levels.size for each in self._antennas_by_adc)
        tables = np.zeros((self.antennas, 3, 1 << (size - 1).bit_length()), np.float32)
        live, information = np.empty(self.antennas, bool), np.empty(self.antennas)
        for quantizer, rows in self._antennas_by_adc.items():
            cells = quantizer.levels.size
            counts = np.array([_count_cells(data[m], cells) for m in rows])
            shares = (counts + 1 / cells) / (data[0].size + 1)  # no cell may close up
            if self.noise_is_known:
                cuts = np.tile(quantizer.thresholds / self.gain_unit, (len(rows), 1))
            else:
                cuts = np.array([gaussian_thresholds(each) for each in shares])
            edges = distinct_edges(cuts)
            _, mean, variance = cell_moments(edges[:, :-1], edges[:, 1:])
            tables[rows, :, :cells] = np.stack([edges[:, :-1], edges[:, 1:], mean], axis=1)
            live[rows] = shares.max(axis=1) < STUCK_SHARE
            information[rows] = 1 - np.sum(shares * variance, axis=1)
        return AdcStatistics(live, np.maximum(information, 1e-6), tables)

    def load(self, data: np.ndarray, levels: AdcStatistics, gains: np.ndarray) -> ArraySpan:
        holds_signal = not self.noise_is_known
        loaded = _kernels.ArraySamples(data, levels.tables, levels.information, holds_signal)
        return ArraySpan(data, loaded, gains, levels.information, self.gain_unit)

    def scores(self, data: np.ndarray, levels: AdcStatistics) -> np.ndarray:
        """The noise's mean given each cell, as (antenna, time), with unit variance on a rail."""
        scores = np.empty(data.shape, np.float32)
        for row, table, information, out in zip(
            data, levels.tables, levels.information, scores, strict=True
        ):
            if self.quantizers:
                (table[2] / np.float32(math.sqrt(information))).take(row, out=out, mode="wrap")
            else:
                np.multiply(row, table[2], out=out)
        samples: np.ndarray = scores.view(np.complex64 if self.rails == 2 else np.float32)[..., 0]
        samples -= samples.mean(axis=1, keepdims=True)
        return samples

    def _measure_values(self, data: np.ndarray) -> AdcStatistics:
        offsets = np.array([[rail.mean(dtype=float) for rail in row.T] for row in data])
        spread = np.sqrt([np.mean((x - mean) ** 2) for x, mean in zip(data, offsets, strict=True)])
        live = spread > 1e-6 * np.abs(offsets).max(axis=1)
        if self.noise_is_known and spread.max() > _MAX_DEVIATIONS * self.gain_unit:
            raise ValueError("noise_std is far too small for these samples: check its unit")
        units = np.where(live, self.gain_unit if self.noise_is_known else spread, 1)
        tables = np.column_stack([offsets[:, 0], offsets[:, -1], 1 / units.clip(1e-37)])
        return AdcStatistics(live, np.ones(self.antennas), tables.astype(np.float32))


def _count_cells(cells: np.ndarray, levels: int) -> np.ndarray:
    if levels > _FEW_LEVELS:
        return np.bincount(cells.ravel(), minlength=levels)
    counts = [np.count_nonzero(cells == cell) for cell in range(1, levels)]
    return np.array([cells.size - sum(counts), *counts])


def antenna_rows(samples: Any, antennas: int) -> np.ndarray:
    rows = np.atleast_2d(checks.numeric_array("samples", samples))
    if rows.ndim != 2 or len(rows) != antennas:
        raise ValueError(
            f"samples must be (antenna, time) with the array's {antennas} antennas, "
            f"not of shape {rows.shape}"
        )
    return rows


def per_antenna(quantizer: Quantizers, antennas: int) -> list[Quantizer]:
    """A quantizer for each antenna, or none at all."""
    if quantizer is None:
        return []
    if not isinstance(quantizer, list | tuple | np.ndarray):
        return [check_quantizer(quantizer)] * antennas
    if len(quantizer) != antennas:
        raise ValueError(
            f"give one quantizer, or one for each of the {antennas} antennas, not {len(quantizer)}"
        )
    return [check_quantizer(each) for each in quantizer]


def coarse_kernel(quantizer: Quantizer | None) -> _kernels.Quantizer | None:
    """The ADC for the Van Vleck correction, which leaves a fine one out."""
    return (
        quantizer._kernel if quantizer and quantizer.levels.size <= _MAX_CORRECTED_LEVELS else None
    )


def distinct_edges(cuts: np.ndarray) -> np.ndarray:
    """Edges from -inf to inf that float32 still tells apart after a signal is subtracted."""
    cuts = cuts.clip(-_MAX_DEVIATIONS, _MAX_DEVIATIONS)
    least = np.cumsum(1e-6 * (10 + np.abs(cuts)), axis=-1) - 1e-5
    apart = np.maximum.accumulate(cuts - least, axis=-1) + least
    end = np.full((*cuts.shape[:-1], 1), np.inf)
    return np.concatenate([-end, apart, end], axis=-1, dtype=np.float32)
