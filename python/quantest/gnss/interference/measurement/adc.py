"""The ADC behind a block of samples, and what it does to a jammer and to the noise."""

import math
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....core.adc_finder import COARSE_LEVELS, find_levels
from ....core.quantizer import Quantizer, cell_edges

_EXAMINED = 4096  # values, to find the levels in use
_LEAST_CLIPPED = 1e-3  # the share of the values at one extreme that shows clipping
_POWERS_DB = np.append(-30.0, np.arange(-10, 37, 2))
_NODES = (np.arange(96) + 0.5) / 96


class PreAdcPower(NamedTuple):
    """A jammer's power over the noise before the ADC, and the SNR that it costs in the ADC."""

    power_db: float
    cost_db: float


class Adc:
    """What is known of the ADC that made the first antenna's `values`, which are (time, rail).

    Without a `quantizer` it is read off the values. A few distinct values are levels, with a
    threshold midway between each two. Many are exact, except at an extreme where they pile up.
    The block's samples are (values - offset) / unit.
    """

    def __init__(
        self, values: np.ndarray, quantizer: Quantizer | None, offset: complex, unit: float
    ) -> None:
        self._values, self._given, self.offset, self.unit = values, quantizer, offset, unit

    @cached_property
    def levels(self) -> np.ndarray | None:
        """Those in use, if they are so few that the ADC's error depends on the jammer's phase."""
        flat = self._values.ravel()
        levels = find_levels([flat[:: flat.size // _EXAMINED | 1]])
        return levels if levels is not None and levels.size >= 2 else None

    @property
    def is_coarse(self) -> bool:
        return self.levels is not None

    @property
    def has_one_bit(self) -> bool:
        return self.levels is not None and self.levels.size == 2

    @cached_property
    def clipped(self) -> tuple[np.ndarray, np.ndarray]:
        """Masks (rail, time) of the values at the lowest and the highest level of a fine ADC."""
        low, high = (np.equal(extreme, self._values.T) for extreme in self._extremes)
        least = _LEAST_CLIPPED * self._values.size + 2
        return low & (np.count_nonzero(low) > least), high & (np.count_nonzero(high) > least)

    @cached_property
    def sensitivity(self) -> np.ndarray | float:
        """The gain for a weak signal in each sample: a clipped rail passes none."""
        if self.is_coarse or not (lost := self.clipped[0] | self.clipped[1]).any():
            return 1.0
        return 1 - np.add.reduce(np.ascontiguousarray(lost), dtype=np.float32) / len(lost)

    @cached_property
    def edges(self) -> list[float]:
        """Of a coarse ADC's cells, from the lowest in use to the highest."""
        assert self.levels is not None
        if self._given is None:
            return [-math.inf, *(self.levels[:-1] / 2 + self.levels[1:] / 2).tolist(), math.inf]
        edges = cell_edges(self._given)
        low, high = edges.searchsorted(self._extremes)
        return edges[low - 1 : high + 1].tolist()

    def small_signal_gain(self, amplitudes: np.ndarray, noise: float) -> float:
        """The mean slope of a coarse ADC's output under carriers of these amplitudes, in noise.

        Both are in the block's units. The noise is that on a rail.
        """
        assert self.levels is not None
        cuts, levels = np.array(self.edges[1:-1]), self.levels
        if self._given:
            cuts, levels = self._given.thresholds, Quantizer(self._given.thresholds).levels
        offset = (self.offset.real + self.offset.imag) / self._values.shape[1]
        cuts, steps = (cuts - offset) / self.unit, np.diff(levels) / self.unit
        noise = max(noise, 0.05 * amplitudes.max())  # so that the nodes resolve each threshold
        excess = (np.outer(amplitudes, np.cos(np.pi * _NODES))[..., None] - cuts) / noise
        return float((np.exp(-(excess**2) / 2) @ steps).mean()) / (noise * math.sqrt(2 * math.pi))

    def before_adc(self, floor: float, is_gaussian: bool) -> PreAdcPower:
        """Explain a coarse ADC's output of which the share `floor` is not due to the jammer."""
        floors, costs_db = self._response(is_gaussian)
        power_db = float(np.interp(-floor, -floors, _POWERS_DB))
        return PreAdcPower(power_db, float(np.interp(power_db, _POWERS_DB, costs_db)))

    def input_correlation(self, output: np.ndarray) -> np.ndarray:
        """Undo what a coarse ADC does to the correlation of two Gaussian inputs."""
        shares = 1 / (1 + 10 ** (-_POWERS_DB / 10))
        seen = 1 - self._response(True)[0]
        return np.sign(output) * np.interp(abs(output), [0, *seen, 1], [0, *shares, 1])

    @property
    def clean_efficiency(self) -> float:
        """That of an ADC with as many levels, at its best gain and without a jammer."""
        return 1.0 if self.levels is None else _best_efficiency(self.levels.size)

    @cached_property
    def _extremes(self) -> tuple[float, float]:
        return self._values.min(), self._values.max()

    def _response(self, is_gaussian: bool) -> tuple[np.ndarray, np.ndarray]:
        """The floor and the cost at each jammer power, with the gain that gives this output."""
        assert self.levels is not None
        step = float(np.diff(self.levels).min())
        levels = (self.levels - self.levels[[0, -1]].mean()) / step
        seen = np.var(self._values[:_EXAMINED] / step, dtype=float)
        outputs, floors, efficiencies = _responses(tuple(levels.round(2).tolist()), is_gaussian)
        place = [np.interp(seen, row, np.arange(row.size)) for row in outputs]
        floor, efficiency = (
            np.array(
                [
                    np.interp(at, np.arange(row.size), row)
                    for at, row in zip(place, table, strict=True)
                ]
            )
            for table in (floors, efficiencies)
        )
        costs_db = 10 * np.log10(self.clean_efficiency / np.maximum(efficiency, 1e-6))
        return np.minimum.accumulate(floor), np.maximum(costs_db, 0)


@lru_cache(maxsize=COARSE_LEVELS)
def _best_efficiency(levels: int) -> float:
    return Quantizer.optimal(math.ceil(math.log2(levels))).efficiency()


@lru_cache(maxsize=16)
def _responses(levels: tuple[float, ...], is_gaussian: bool) -> tuple[np.ndarray, ...]:
    """The output's power, its floor and the efficiency of a linear receiver, as (power, gain).

    With the jammer at j, the output has the mean m(j) and the variance v(j). A filter can take out
    m(j) and all its harmonics. That leaves the noise E v(j), and the gain E m'(j) for a satellite.
    """
    from scipy.special import ndtr, ndtri  # slow to import

    values = np.array(levels)
    jammer = ndtri(_NODES) if is_gaussian else math.sqrt(2) * np.cos(np.pi * _NODES)
    total = values[-1] * np.geomspace(0.2, 3, 12 if values.size > 2 else 1)[:, None]
    noise = total / np.sqrt(1 + 10 ** (_POWERS_DB / 10))[:, None, None]
    voltage = jammer * np.sqrt(total**2 - noise**2)
    mean, square = np.full_like(voltage, values[0]), np.full_like(voltage, values[0] ** 2)
    slope = np.zeros_like(voltage)
    for below, above in pairwise(values):
        excess = (voltage - (below + above) / 2) / noise
        chance = ndtr(excess)
        mean += (above - below) * chance
        square += (above**2 - below**2) * chance
        slope += (above - below) * np.exp(-(excess**2) / 2) / math.sqrt(2 * math.pi)
    outputs, floors = square.mean(axis=2), (square - mean**2).mean(axis=2) + 1e-12
    return outputs, floors / outputs, slope.mean(axis=2) ** 2 / floors
