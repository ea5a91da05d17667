"""The treatment in frequency: a fixed filter for steady jammers."""

import math
from dataclasses import replace

import numpy as np

from .... import _kernels
from ..measurement.band import Band
from ..measurement.block import TINY, Block, power_of_two
from ..report import Interference, decibels
from .excision import Excision
from .sweep_model import SweepModel

_GROUP_HZ = 62.5e3  # bins are pooled so wide for the running median
# A peak's height over the neighbouring groups, and over the running median. No false-alarm rate
# sets them: a mean of 31 frames or more of noise stays far lower. They clear the humps of
# satellites and pass bands, and the trial is test_the_clean_recordings_are_left_alone.
_TONE_RATIO, _NOISE_RATIO = 4.0, 6.0
_SKIRT_RATIO = 1.7
_TONE_BINS = 1.0  # the RMS width of a tone in a Hann window is 0.58 bins
_MOST_LINES, _COMB_LINES = 4, 6
_HARMONIC_SHARE = 0.2  # a limiter's third harmonic has a ninth of the power


class Whitening:
    """Weights each frequency by N / P, where the spectrum P stands out over the noise's N.

    That is the matched filter's weight in coloured noise. The weights are real, so they add no
    delay. N is a running median as wide as the code's main lobe, which follows a pass band's edges.
    """

    def __call__(self, block: Block) -> Block | None:
        density = _kernels.spectrogram(block.samples, block.frame, averaged=True) + np.float32(TINY)
        floor, local = _floors(density, block.band)
        is_peak = (density > _NOISE_RATIO * floor) | (density > _TONE_RATIO * local)
        if not is_peak.any():
            return None
        is_raised = is_peak | (density > _SKIRT_RATIO * floor)
        start = int(np.argmin(is_raised))  # so that no run wraps around
        runs = np.roll(np.cumsum(np.roll(~is_raised, -start)), start)
        runs[~(is_raised & np.isin(runs, runs[is_peak]))] = 0
        weights = np.where(runs, np.minimum(floor / density, 1), np.float32(1))
        excess = np.bincount(runs, (density - floor).clip(0) * block.band.bins(runs.size).own_side)[
            1:
        ]
        return block.treated(
            _kernels.weight_cells(block.samples, weights),
            float(weights @ block.band.bins(weights.size).code_spectrum),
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

    wide = running_median(round(band.signal.main_lobe_hz / band.rate * groups.size) + 1)
    in_lobe = np.sort(groups[band.bins(groups.size).main_lobe])
    wide = np.minimum(wide, 3 * in_lobe[in_lobe.size // 2])  # a wide hump elsewhere is no pass band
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
    code, own_side = band.bins(size).code_spectrum, band.bins(size).own_side
    quiet = np.where(runs, floor, density)
    cost_db = decibels((weights**2 * density) @ code / ((weights @ code) ** 2 * (quiet @ code)))
    strongest = np.argsort(-excess)[:_MOST_LINES]
    least = (_HARMONIC_SHARE if block.adc.is_coarse else 1e-3) * excess.max()
    strongest = strongest[excess[strongest] > least]
    found = []
    for run in strongest:
        bins = (runs == run + 1) & own_side
        offsets_hz, shares = band.bins(size).offsets_hz[bins], (density - floor)[bins].clip(0)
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
            power_db, adc_db = block.adc.before_adc(quiet.sum() / density.sum(), is_gaussian)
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
