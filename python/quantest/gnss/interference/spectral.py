"""Treatments in frequency: a fixed filter for steady jammers, and excision for moving ones."""

import math
from dataclasses import replace

import numpy as np

from ... import _kernels
from ..signal.definition import L1CA
from .block import TINY, Band, Block, power_of_two
from .pulses import repetition_s
from .report import Interference, decibels
from .sweeps import SweepModel

_GROUP_HZ = 62.5e3  # bins are pooled so wide for the running median
_TONE_RATIO = 4.0  # over the neighbouring groups
_NOISE_RATIO = 6.0  # over the running median; satellites and pass bands make lower humps
_SKIRT_RATIO = 1.7
_TONE_BINS = 1.0  # the RMS width of a tone in a Hann window is 0.58 bins
_MOST_LINES, _COMB_LINES = 4, 6
_HARMONIC_SHARE = 0.2  # a limiter's third harmonic has a ninth of the power

_SURE_RATIO, _SURE_SHARE = 14.0, 0.02  # noise has 1e-5 of its power in cells so high
_CUT_RATIO, _NEIGHBOUR_RATIO = 7.0, 2.0
_CLOSE = 1.3
_EXAMINED = 1 << 13


class Whitening:
    """Weights each frequency by N / P, where the spectrum P stands out over the noise's N.

    That is the matched filter's weight in coloured noise. The weights are real, so they add no
    delay. N is a running median as wide as the code's main lobe, which follows a pass band's edges.
    """

    def __call__(self, block: Block) -> Block | None:
        density = block.spectrogram(block.frame).mean(axis=0) + np.float32(TINY)
        floor, local = _floors(density, block.band)
        is_peak = (density > _NOISE_RATIO * floor) | (density > _TONE_RATIO * local)
        if not is_peak.any():
            return None
        is_raised = is_peak | (density > _SKIRT_RATIO * floor)
        start = int(np.argmin(is_raised))  # so that no run wraps around
        runs = np.roll(np.cumsum(np.roll(~is_raised, -start)), start)
        runs[~(is_raised & np.isin(runs, runs[is_peak]))] = 0
        weights = np.where(runs, np.minimum(floor / density, 1), np.float32(1))
        excess = np.bincount(runs, (density - floor).clip(0) * block.band.own_side(runs.size))[1:]
        return block.treated(
            _kernels.weight_cells(block.samples, weights),
            float(weights @ block.band.code_spectrum(weights.size)),
            lambda: self._describe(block, density, floor, weights, runs, excess),
        )

    @staticmethod
    def _describe(block: Block, *spectrum: np.ndarray) -> list[Interference]:
        """A sweep or pulses that repeat exactly make a comb of lines, and are reported as one."""
        lines, excess = _describe_lines(block, *spectrum), spectrum[-1]
        if np.count_nonzero(excess > 0.05 * excess.max()) > _COMB_LINES:
            for moving in SweepModel()(block), Excision()(block):
                if moving:
                    cost_db = math.fsum(line.cost_db for line in lines)
                    return [replace(each, cost_db=cost_db) for each in moving.reporters[-1]()]
        return lines


def _floors(density: np.ndarray, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """The running medians over the main lobe's width, and over a few groups."""
    width = power_of_two(density.size * _GROUP_HZ / band.rate, 4, density.size // 8)
    groups = np.sort(density.reshape(-1, width))[:, width // 2]

    def running_median(reach: int) -> np.ndarray:
        reach = min(reach, (groups.size - 1) // 2)
        windows = groups.take(
            np.arange(groups.size)[:, None] + np.r_[-reach : reach + 1], mode="wrap"
        )
        return np.sort(windows)[:, reach]

    wide = running_median(round(L1CA.chip_rate_hz / band.rate * groups.size) + 1)
    at_l1 = np.sort(groups[band.main_lobe(groups.size)])
    wide = np.minimum(wide, 3 * at_l1[at_l1.size // 2])  # a wide hump elsewhere is no pass band
    return np.repeat(wide, width), np.repeat(np.maximum(running_median(2), wide), width)


def _describe_lines(
    block: Block,
    density: np.ndarray,
    floor: np.ndarray,
    weights: np.ndarray,
    runs: np.ndarray,
    excess: np.ndarray,
) -> list[Interference]:
    band, size = block.band, density.size
    code, own_side = band.code_spectrum(size), band.own_side(size)
    quiet = np.where(runs, floor, density)
    cost_db = decibels((weights**2 * density) @ code / ((weights @ code) ** 2 * (quiet @ code)))
    strongest = np.argsort(-excess)[:_MOST_LINES]
    least = (_HARMONIC_SHARE if block.adc.is_coarse else 1e-3) * excess.max()
    strongest = strongest[excess[strongest] > least]
    found = []
    for run in strongest:
        bins = (runs == run + 1) & own_side
        offsets_hz, shares = band.offsets_hz(size)[bins], (density - floor)[bins].clip(0)
        shares *= shares > 1e-3 * shares.max()  # the window's skirts would widen a strong tone
        from_peak_hz = (offsets_hz - offsets_hz[shares.argmax()] + band.rate / 2) % band.rate
        from_peak_hz -= band.rate / 2
        centre_hz = np.average(from_peak_hz, weights=shares)
        spread_hz = math.sqrt(np.average((from_peak_hz - centre_hz) ** 2, weights=shares))
        is_tone = spread_hz < _TONE_BINS * band.rate / size
        share = excess[run] / excess[strongest].sum()
        power_db, adc_db = decibels(excess[run] / quiet[own_side].sum()), 0.0
        if block.adc.is_coarse and block.is_raw:
            is_gaussian = not is_tone or strongest.size > 1
            power_db, adc_db = block.adc.behind(quiet.sum() / density.sum(), is_gaussian)
            power_db += decibels(share)
        line = Interference(
            "tone" if is_tone else "narrowband",
            power_db,
            float(share * max(cost_db + adc_db, 0)),
            frequency_hz=float(offsets_hz[shares.argmax()] + centre_hz),
            bandwidth_hz=math.nan if is_tone else math.sqrt(12) * spread_hz,
        )
        only = (runs == run + 1).astype(np.float32)
        found.append(block.located(line, lambda w=only: _kernels.weight_cells(block.samples, w)))  # type: ignore[misc]
    return found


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
        if not _stands_out(cells, floor, limit):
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
        kept = (weights - lost) @ block.band.code_spectrum(self._size)
        gain = np.zeros(block.count, np.float32)
        gain[self._size // 4 :][: kept.size * self._size // 2] = np.repeat(kept, self._size // 2)
        samples = _kernels.weight_cells(block.samples, weights)
        return block.treated(
            samples,
            gain,
            lambda: [_describe_track(block, samples, cells, is_cut, floor, kept.mean())],
        )


def _noise_and_limit(block: Block, cells: np.ndarray) -> tuple[float, float]:
    """The noise in a cell near L1, from the lowest quartile, and the power at which to cut."""
    from scipy.special import gammaincinv  # slow to import

    near = cells[:, block.band.main_lobe(cells.shape[1])].ravel()
    near = near[:: near.size // 2048 | 1]
    near = near[near > TINY]  # a dropout is not quiet noise
    if not near.size:
        return TINY, math.inf
    antennas, place = len(block.samples), near.size // 4
    floor = float(np.partition(near, place)[place]) * antennas / gammaincinv(antennas, 0.25)
    # A coarse ADC's error comes in spikes, at just the times when it passes the satellites.
    return floor, max(_CUT_RATIO * floor, 1.5 * block.adc.is_coarse)


def _stands_out(cells: np.ndarray, floor: float, limit: float) -> bool:
    return bool(
        (cells * (cells > max(_SURE_RATIO * floor, limit))).sum() > _SURE_SHARE * cells.sum()
    )


def _sparsest_size(block: Block) -> int:
    """The size with the least geometric mean of the cells' power, or 0 if nothing stands out."""
    start = block.core.start
    part = replace(block, samples=block.samples[:, start : start + max(_EXAMINED, 4 * block.frame)])
    probes = (part.spectrogram(size) for size in (16, 128, 1024) if size <= block.frame)
    if not any(_stands_out(cells, *_noise_and_limit(block, cells)) for cells in probes):
        return 0
    sizes = [1 << bits for bits in range(3, block.frame.bit_length())]
    return min(sizes, key=lambda size: np.log(part.spectrogram(size) + np.float32(TINY)).mean())


def _describe_track(
    block: Block, left: np.ndarray, cells: np.ndarray, is_cut: np.ndarray, floor: float, gain: float
) -> Interference:
    band, size = block.band, cells.shape[1]
    code, removed = band.code_spectrum(size), (cells * is_cut).sum(axis=1) / size
    is_on = removed > 0.1 * np.average(removed, weights=removed)
    ridge_hz = band.offsets_hz(size)[cells[is_on].argmax(axis=1)]
    low_hz, high_hz = np.quantile(ridge_hz, [0.02, 0.98])
    noise = (cells * ~is_cut).mean(axis=0) @ code
    cost_db = decibels(max(noise / floor, gain) / max(gain**2, TINY))
    quiet = min(np.average(cells, weights=~is_cut + TINY), floor)
    power_db, adc_db = decibels(removed[is_on].mean() / quiet), 0.0
    if block.adc.is_coarse and block.is_raw and is_on.mean() > 0.8:
        power_db, adc_db = block.adc.behind(quiet / cells.mean(), False)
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
