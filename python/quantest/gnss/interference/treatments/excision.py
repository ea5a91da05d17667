"""The treatment in time and frequency, for a jammer that moves."""

import math
from dataclasses import replace

import numpy as np

from .... import _kernels
from ....core.statistics import gamma_threshold
from ..measurement.block import TINY, Block
from ..report import Interference, decibels
from .blanking import repetition_s

# The rates at which a cell of one antenna's noise is taken for a jammer, is cut, and is cut if it
# lies beside one that is. The mean over several antennas crosses the same limits less often.
_DETECTION_FALSE_ALARM, _CUT_FALSE_ALARM, _NEIGHBOUR_FALSE_ALARM = 8.3e-7, 9.1e-4, 0.135
_DETECTION_RATIO = gamma_threshold(_DETECTION_FALSE_ALARM, 1.0)
_CUT_RATIO = gamma_threshold(_CUT_FALSE_ALARM, 1.0)
_NEIGHBOUR_RATIO = gamma_threshold(_NEIGHBOUR_FALSE_ALARM, 1.0)
_LEAST_SHARE = 0.02  # of the block's power, in the cells that are taken for a jammer
_CLOSE = 1.3  # cells within this factor of the limit measure the density there
_EXAMINED = 1 << 13


class Excision:
    """Drops the cells of a short-time Fourier transform that stand out over the noise.

    The frames have the length at which the interference is sparsest in the first block.
    """

    def __init__(self) -> None:
        self._size = 0

    def __call__(self, block: Block) -> Block | None:
        self._size = min(self._size, block.frame) or _sparsest_size(block)
        if not self._size:
            return None
        cells = block.spectrogram(self._size)
        floor, limit = _noise_and_limit(block, cells)
        if not _has_jammer(cells, floor, limit):
            return None
        is_cut = cells > limit
        is_near = np.roll(is_cut, 1, axis=1) | np.roll(is_cut, -1, axis=1)
        is_near[1:] |= is_cut[:-1]
        is_near[:-1] |= is_cut[1:]
        ratios = cells * np.where(
            is_near, np.float32(_CUT_RATIO / _NEIGHBOUR_RATIO / limit), np.float32(1 / limit)
        )
        is_cut = ratios > 1
        weights = (~is_cut).astype(np.float32)
        # A satellite pushes cells over the limit, so it loses more than is cut (Stein's lemma).
        is_close = (ratios > 1 / _CLOSE) & (ratios < _CLOSE)
        lost = is_close * np.float32(1 / (2 * math.log(_CLOSE) * len(block.samples)))
        kept = (weights - lost) @ block.band.bins(self._size).code_spectrum
        gain = np.zeros(block.count, np.float32)
        gain[self._size // 4 :][: kept.size * self._size // 2] = np.repeat(kept, self._size // 2)
        samples = _kernels.weight_cells(block.samples, weights)
        return block.treated(
            samples,
            gain,
            lambda: [_describe_track(block, samples, cells, is_cut, floor, kept.mean())],
        )


def _noise_and_limit(block: Block, cells: np.ndarray) -> tuple[float, float]:
    """The noise in a cell of the main lobe, from the lowest quartile, and where to cut."""
    near = cells[:, block.band.bins(cells.shape[1]).main_lobe].ravel()
    near = near[:: near.size // 2048 | 1]
    near = near[near > TINY]  # a dropout is not quiet noise
    if not near.size:
        return TINY, math.inf
    antennas, place = len(block.samples), near.size // 4
    floor = float(np.partition(near, place)[place]) * antennas / gamma_threshold(0.75, antennas)
    # A coarse ADC's error comes in spikes, at just the times when it passes the satellites.
    return floor, max(_CUT_RATIO * floor, 1.5 * block.adc.is_coarse)


def _has_jammer(cells: np.ndarray, floor: float, limit: float) -> bool:
    return bool(
        (cells * (cells > max(_DETECTION_RATIO * floor, limit))).sum() > _LEAST_SHARE * cells.sum()
    )


def _sparsest_size(block: Block) -> int:
    """The size with the least geometric mean of the cells' power, or 0 if nothing stands out."""
    start = block.core.start
    part = replace(block, samples=block.samples[:, start : start + max(_EXAMINED, 4 * block.frame)])
    probes = (part.spectrogram(size) for size in (16, 128, 1024) if size <= block.frame)
    if not any(_has_jammer(cells, *_noise_and_limit(block, cells)) for cells in probes):
        return 0
    sizes = [1 << bits for bits in range(3, block.frame.bit_length())]
    return min(sizes, key=lambda size: np.log(part.spectrogram(size) + np.float32(TINY)).mean())


def _describe_track(
    block: Block, left: np.ndarray, cells: np.ndarray, is_cut: np.ndarray, floor: float, gain: float
) -> Interference:
    band, size = block.band, cells.shape[1]
    code, removed = band.bins(size).code_spectrum, (cells * is_cut).sum(axis=1) / size
    is_on = removed > 0.1 * np.average(removed, weights=removed)
    ridge_hz = band.bins(size).offsets_hz[cells[is_on].argmax(axis=1)]
    low_hz, high_hz = np.quantile(ridge_hz, [0.02, 0.98])
    noise = (cells * ~is_cut).mean(axis=0) @ code
    cost_db = decibels(max(noise / floor, gain) / max(gain**2, TINY))
    quiet = min(np.average(cells, weights=~is_cut + TINY), floor)
    power_db, adc_db = decibels(removed[is_on].mean() / quiet), 0.0
    if block.adc.is_coarse and block.is_raw and is_on.mean() > 0.8:
        power_db, adc_db = block.adc.before_adc(quiet / cells.mean(), False)
    is_narrow = np.median(is_cut[is_on].mean(axis=1)) < 0.7
    has_moved = is_narrow and high_hz - low_hz > 2.5 * band.rate / size
    found = Interference(
        "sweep" if has_moved else "pulses" if is_on.mean() < 0.9 else "narrowband",
        power_db,
        max(cost_db + adc_db, 0),
        frequency_hz=float(low_hz + high_hz) / 2,
        bandwidth_hz=float(high_hz - low_hz) if has_moved else math.nan,
        period_s=math.nan if has_moved else repetition_s(is_on, 2 * band.rate / size),
        duty=float(is_on.mean()),
    )
    return block.located(found, lambda: block.samples - left)
