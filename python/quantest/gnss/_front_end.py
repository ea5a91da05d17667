"""An array's receivers: their ADCs, their noise level and their dead channels."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _checks, _kernels
from .._rails import as_samples, rails
from ..likelihood import cell_moments
from ..quantizer import Quantizer, cell_edges, check_quantizer, find_cells
from . import _arguments
from .signal import L1CA

Quantizers = Quantizer | Sequence[Quantizer] | None
MAX_VALUES = 1 << 26  # antennas times samples times rails, in one fit
MAX_DURATION_S = 1.0
_STUCK_SHARE = 0.99  # of an antenna's samples in one cell
_FARTHEST_EDGE = 1e4  # in noise deviations


class Levels(NamedTuple):
    """What a span of samples says about each antenna's ADC."""

    live: np.ndarray
    edges: list[np.ndarray]  # in noise deviations; for unquantized samples, [offsets, deviation]
    information: np.ndarray


class FrontEnd:
    """Turns samples into the kernels' form: `digitize`, `measure` now and then, and `load`.

    Attributes:
        gain_unit: A path's gain, for a gain of one in the kernels.
    """

    def __init__(
        self,
        antennas: int,
        sample_rate: float,
        if_hz: float,
        is_complex: bool,
        quantizer: Quantizers = None,
        noise_std: float | None = None,
    ) -> None:
        self.antennas, self.rails = antennas, 2 if is_complex else 1
        self.sample_rate, self.if_hz = _arguments.sample_rate(sample_rate), _arguments.if_hz(if_hz)
        if not is_complex:
            _arguments.require_real_if(self.sample_rate, self.if_hz)
        self._quantizers = one_each(quantizer, antennas)
        self._shared = quantizer if isinstance(quantizer, Quantizer) else None
        self._noise_is_known = noise_std is not None
        total = 1.0 if noise_std is None else _checks.positive("noise_std", noise_std)
        self.gain_unit = total / math.sqrt(self.rails)

    @property
    def widest_bandwidth_hz(self) -> float:
        """One-sided: the band reaches neither its alias nor, in real samples, its mirror image."""
        if self.rails == 2:
            return self.sample_rate / 2
        return abs(math.remainder(2 * self.if_hz, self.sample_rate)) / 2

    def check_span(self, count: int) -> None:
        least = math.floor(self.sample_rate * L1CA.period_s)
        most = min(
            round(self.sample_rate * MAX_DURATION_S), MAX_VALUES // self.antennas // self.rails
        )
        if not least <= count <= most:
            raise ValueError(
                f"one fit takes {least:,} (a code period) to {most:,} samples from each of "
                f"{self.antennas} antennas, not {count:,}: change the span. The GNSS Array "
                "Estimator block takes a stream of any length"
            )

    def digitize(self, samples: np.ndarray) -> np.ndarray:
        """Cells, or unquantized values, as (antenna, time, rail). Bad data raises ValueError."""
        if self._shared is not None:
            data = find_cells(self._shared, samples)
        elif self._quantizers:
            data = np.stack(
                [find_cells(*pair) for pair in zip(self._quantizers, samples, strict=True)]
            )
        else:
            data = rails(as_samples("samples", _checks.finite_array("samples", samples)))
        return data.reshape(self.antennas, -1, self.rails)

    def measure(self, data: np.ndarray) -> Levels:
        """Without a known noise level, the share of samples in each cell places its edges."""
        if not self._quantizers:
            return self._measure_values(data)
        from scipy.special import ndtri  # slow to import

        live, edges, information = [], [], []
        for quantizer, cells in zip(self._quantizers, data, strict=True):
            counts = np.bincount(cells.ravel(), minlength=quantizer.levels.size)
            shares = (counts + 1 / counts.size) / (cells.size + 1)  # no cell may close up
            if self._noise_is_known:
                cuts = cell_edges(quantizer)[1:-1] / self.gain_unit
                if (
                    np.abs(cuts).min() > _FARTHEST_EDGE
                    or np.diff(cuts).max(initial=0) > _FARTHEST_EDGE
                ):
                    raise ValueError("noise_std is far too small for the quantizer: check its unit")
            else:
                cuts = ndtri(shares[:-1].cumsum())
            edges.append(_distinct_edges(cuts))
            information.append(1 - shares @ cell_moments(edges[-1][:-1], edges[-1][1:])[2])
            live.append(shares.max() < _STUCK_SHARE)
        return Levels(np.array(live), edges, np.maximum(information, 1e-6))

    def load(self, data: np.ndarray, levels: Levels) -> Any:
        unit_holds_signal = not self._noise_is_known
        if self._quantizers:
            return _kernels.ArraySamples(data, levels.edges, levels.information, unit_holds_signal)
        offsets, deviations = levels.edges
        values = ((data - offsets) / deviations).astype(np.float32, copy=False)
        return _kernels.ArraySamples(values, unit_holds_signal)

    def _measure_values(self, data: np.ndarray) -> Levels:
        offsets = np.array([[rail.mean(dtype=float) for rail in row.T] for row in data])[:, None]
        spread = np.sqrt([np.mean((x - mean) ** 2) for x, mean in zip(data, offsets, strict=True)])
        live = spread > 1e-6 * np.abs(offsets).max(axis=(1, 2))
        deviations = np.where(live, self.gain_unit if self._noise_is_known else spread, 1)
        scales = [offsets.astype(data.dtype), deviations[:, None, None].astype(data.dtype)]
        return Levels(live, scales, np.ones(self.antennas))


def antenna_rows(samples: Any, antennas: int) -> np.ndarray:
    rows = np.atleast_2d(_checks.numeric_array("samples", samples))
    if rows.ndim != 2 or len(rows) != antennas:
        raise ValueError(
            f"samples must be (antenna, time) with the array's {antennas} antennas, "
            f"not of shape {rows.shape}"
        )
    return rows


def one_each(quantizer: Quantizers, antennas: int) -> list[Quantizer]:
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


def _distinct_edges(cuts: np.ndarray) -> np.ndarray:
    """Edges from -inf to inf that float32 still tells apart after a signal is subtracted."""
    least = 1e-5 * np.arange(cuts.size)
    apart = np.maximum.accumulate(cuts - least) + least
    return np.concatenate([[-np.inf], apart, [np.inf]], dtype=np.float32)
