"""Each antenna's DC offset and noise level, fitted beside a signal that may be far above them."""

import math

import numpy as np

from ... import _kernels
from ...core.cells import ObservedCells
from ...core.likelihood import cell_moments
from ...core.quantizer import Quantizer, each_quantizer
from ...core.rails import rails
from ..digitizer import ArrayDigitizer, ArraySpan, coarse_kernel, distinct_edges

_LEAST_NOISE = 1e-4  # of the samples' RMS: the spline and float32 are no better
_LEAST_SHARE = 0.5  # of the median noise level, so that a dead antenna cannot outweigh the rest
_TOLERANCE = 0.02  # of the noise level
_NEAR = 0.5  # deviations of an estimate
_MAX_STEPS = 8
_MOST_CELLS = 1 << 15  # of a rail: half of the kernels' largest table


class Receivers:
    """The samples of an array, with `offsets` (antenna, rail) and `rail_std` (antenna,).

    Where the ADC hides the noise level, as at 1 bit, `has_scale` is false and gains are relative
    to the noise.
    """

    def __init__(self, rows: np.ndarray, digitizer: ArrayDigitizer, gains: np.ndarray) -> None:
        self._digitizer, self._data = digitizer, digitizer.digitize(rows)
        self._gains = digitizer.measure(self._data).usable(gains)
        self._in_use = self._gains != 0
        adcs = each_quantizer(digitizer.quantizers or None, len(rows))
        cells = [ObservedCells(*pair) for pair in zip(rows, adcs, strict=True)]
        inputs = np.array(list(map(self._gaussian_input, cells, adcs)))
        offsets, deviations, has_scale = inputs.transpose(2, 0, 1)

        self._fits_noise = has_scale.all(axis=1) & (not digitizer.noise_is_known)
        self.has_scale = digitizer.noise_is_known or bool(has_scale[self._in_use].all())
        self.rail_std = np.sqrt(np.mean(deviations**2, axis=1))
        if digitizer.noise_is_known:
            self.rail_std[:] = digitizer.gain_unit
        # Signs give the offset only in deviations, from the one threshold.
        cuts = np.array([[adc.thresholds[0] if adc else 0.0] for adc in adcs])
        is_sign = np.array([[adc is not None and adc.levels.size == 2] for adc in adcs])
        self.offsets = np.where(is_sign, cuts + (offsets - cuts) * self.rail_std[:, None], offsets)
        self._unit = float(np.median(self.rail_std[self._in_use]))
        if digitizer.quantizers:
            bounds = np.array([each.bounds() for each in cells], np.float32)
            self._lower, self._upper = bounds.swapaxes(0, 1).reshape(2, *self._data.shape)
        self.rail_std = self._floored(self.rail_std)
        self.span = self._load()

    @property
    def noise_std(self) -> float | None:
        """The RMS over the antennas, of both rails together."""
        power = np.mean(self.rail_std[self._in_use] ** 2) * self._digitizer.rails
        return math.sqrt(power) if self.has_scale else None

    def e_step(self, signal: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The noise's mean in each cell, (antenna, time, rail), and each antenna's information.

        Both are in deviations. `signal` is complex, (antenna, time), in those of `span`.
        """
        mean, curvature = self._moments(signal)
        return mean, np.maximum(curvature.mean(axis=(1, 2), dtype=float), 1e-6)

    def refit(self, signal: np.ndarray) -> bool:
        """Move toward the likelihood's peak under this signal, unless that is near already."""
        has_moved = False
        for _ in range(_MAX_STEPS):
            shifts, growth, is_near = self._scoring_step(signal)
            before = self.rail_std
            rail_std = self._floored(before * growth)
            if is_near or _is_small(shifts[self._in_use], np.log(rail_std / before)[self._in_use]):
                break
            self.offsets, self.rail_std = self.offsets + shifts * before[:, None], rail_std
            has_moved = True
            if self.has_scale:
                signal = signal * (before / rail_std).astype(np.float32)[:, None]
        if has_moved:
            self.span = self._load()
        return has_moved

    def _load(self) -> ArraySpan:
        """The samples as the kernels take them, at the present offsets and noise levels."""
        data, information = self._data, self.e_step(None)[1]
        if self._digitizer.quantizers:
            data, tables = self._cell_tables()
        else:
            tables = np.column_stack([self.offsets[:, [0, -1]], 1 / self.rail_std])
        loaded = _kernels.ArraySamples(data, tables.astype(np.float32), information, False)
        if not self.has_scale:
            return ArraySpan(data, loaded, self._gains, information, self._digitizer.gain_unit)
        gains = self._gains * (self._unit / self.rail_std)
        return ArraySpan(data, loaded, gains, information, self._unit)

    def _gaussian_input(self, cells: ObservedCells, adc: Quantizer | None) -> np.ndarray:
        """The offset, the deviation and whether the ADC shows it, for each rail."""
        values = rails(cells.midpoints()).reshape(-1, cells.rails).T.astype(float, order="C")
        variances = np.diag(values.var(axis=1) + 1e-30)
        adcs = [coarse_kernel(adc)] * cells.rails
        return _kernels.van_vleck(adcs, values.mean(axis=1)[None], variances[None])[1][0, :, :3]

    def _moments(self, signal: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the noise in each cell, and one less its variance."""
        std = self.rail_std.astype(np.float32)[:, None, None]
        centre = self.offsets.astype(np.float32)[:, None] / std
        if signal is not None:
            centre = centre + as_rails(signal, self._digitizer.rails)
        if not self._digitizer.quantizers:
            return self._data / std - centre, np.ones_like(std)
        _, mean, variance = cell_moments(self._lower / std - centre, self._upper / std - centre)
        return mean, 1 - variance

    def _scoring_step(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """The offsets' shifts, the noise's growth, and whether both are within their errors.

        One is added to each information, so that cells which show no noise move nothing.
        """
        noise, curvature = self._moments(signal)
        information = np.broadcast_to(curvature, noise.shape).sum(axis=(1, 2), dtype=float) + 1
        shifts = np.einsum("mtr->mr", noise) * (noise.shape[2] / information[:, None])
        scores = (noise**2 - curvature).reshape(len(noise), -1)  # of the log of the noise level
        total, squares = scores.sum(axis=1, dtype=float), np.einsum("mt,mt->m", scores, scores) + 1
        # The first is exact for a fine ADC, and the second, Berndt's, is quick for a coarse one.
        exact, quick = np.log1p(total / information) / 2, (total / squares).clip(-0.7, 0.7)
        steps = np.where(abs(exact) > abs(quick), exact, quick) * self._fits_noise
        sizes = np.column_stack([shifts**2 * information[:, None], steps**2 * squares])
        return shifts.clip(-1, 1), np.exp(steps), bool(sizes[self._in_use].mean() < _NEAR**2)

    def _floored(self, rail_std: np.ndarray) -> np.ndarray:
        least = max(_LEAST_SHARE * np.median(rail_std[self._in_use]), _LEAST_NOISE * self._unit)
        return np.where(self._fits_noise | ~self._in_use, np.maximum(rail_std, least), rail_std)

    def _cell_tables(self) -> tuple[np.ndarray, np.ndarray]:
        """I and Q have their own offsets, so Q's cells follow I's in each table.

        The cells of a 16-bit ADC are taken in pairs, so that both still fit.
        """
        adcs = self._digitizer.quantizers
        merged = np.array([1 + (adc.levels.size > _MOST_CELLS) for adc in adcs], np.uint16)
        half = min(1 << (max(adc.levels.size for adc in adcs) - 1).bit_length(), _MOST_CELLS)
        tables = np.zeros((len(self.offsets), 3, 2, half), np.float32)
        for (antenna, rail), offset in np.ndenumerate(self.offsets):
            cuts = adcs[antenna].thresholds[merged[antenna] - 1 :: merged[antenna]]
            edges = distinct_edges((cuts - offset) / self.rail_std[antenna])
            mean = cell_moments(edges[:-1], edges[1:])[1]
            tables[antenna, :, rail, : mean.size] = edges[:-1], edges[1:], mean
        cells = self._data // merged[:, None, None] if merged.max() > 1 else self._data
        firsts = np.array([0, half], np.uint16)[: self._digitizer.rails]
        return cells + firsts, tables.reshape(len(tables), 3, -1)


def as_rails(signal: np.ndarray, count: int) -> np.ndarray:
    """(antenna, time, rail), with I alone if `count` is 1."""
    return rails(signal).reshape(*signal.shape, 2)[..., :count]


def _is_small(*changes: np.ndarray) -> bool:
    return all(np.mean(change**2) < _TOLERANCE**2 for change in changes)
