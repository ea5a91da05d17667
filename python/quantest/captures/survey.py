"""What the samples of a capture say about its ADC, its gain and its format.

The figures take the ADC's input to be Gaussian, as it is where noise or many signals dominate.
"""

import math
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy.special import ndtri

from ..core.quantizer import Quantizer
from ..core.quantizer_design import best_scale, efficiency
from ..core.rails import rails
from .capture import Capture

FEW_LEVELS = 16
_MOST_SAMPLES = 1 << 21
_SPANS = 16
_LEAST_TO_JUDGE = 1000
_WORTH_DB = 0.1
_NOTABLE_OFFSET = 0.1
_NOTABLE_CLIPPING = 0.01


@dataclass(frozen=True)
class Survey:
    """Of one channel, or of several pooled.

    Attributes:
        levels, counts: The histogram of the finite values of I and Q together.
        unusable: How many values are NaN or infinite.
        rms: Of a whole sample, in the file's units.
        offsets: The median of each rail before the ADC, in rail standard deviations.
        imbalance_db: The power of I over that of Q, or of the even real samples over the odd ones.
        quantizer: None where the values are constant, too few or not quantized.
        is_in_order: The samples' correlation confirms the order of four levels.
    """

    levels: np.ndarray
    counts: np.ndarray
    unusable: int
    rms: float
    offsets: tuple[float, ...]
    imbalance_db: float
    quantizer: Quantizer | None
    is_in_order: bool

    @property
    def shares(self) -> np.ndarray:
        return self.counts / self.counts.sum()

    @property
    def outer_share(self) -> float:
        """At the lowest and the highest value: the clipped share of an ADC with many levels."""
        return float(1 - self.shares[1:-1].sum())

    @property
    def loss_db(self) -> float | None:
        return _loss_db(self.quantizer.thresholds) if self.quantizer else None


def excerpts(capture: Capture) -> np.ndarray:
    """(channel, span, time): all of a short capture, or spans spread evenly through a long one.

    Of a long pipe, it is the first samples.
    """
    count = _MOST_SAMPLES // capture.channels
    if capture.available(0, count + 1) <= count or capture._pipe:
        return capture.read(0, count)[:, None]
    count = count // _SPANS // 2 * 2
    starts = np.linspace(0, (capture.length - count) // 2, _SPANS).astype(int) * 2
    return np.stack([capture.read(start, count) for start in starts], axis=1)


def survey(samples: np.ndarray) -> Survey:
    values = rails(samples.ravel())
    finite = values[np.isfinite(values)]
    levels, counts = np.unique(finite, return_counts=True)
    try:
        quantizer = Quantizer.fit(finite)
    except ValueError:
        quantizer = None
    rail_count = 1 + np.iscomplexobj(samples)
    with np.errstate(all="ignore"):  # a wrong format gives any float
        rms = np.sqrt(rail_count * np.square(finite, dtype=float).sum() / max(finite.size, 1))
        even, odd = (np.square(values[k::2], dtype=float).sum() for k in (0, 1))
        imbalance_db = 10 * np.log10(even / odd)
        offsets = tuple(_offset(values[k::rail_count]) for k in range(rail_count))
    unusable = values.size - finite.size
    is_in_order = levels.size == 4 and _is_in_order(np.searchsorted(levels, finite), rail_count)
    return Survey(
        levels + 0.0, counts, unusable, float(rms), offsets, imbalance_db, quantizer, is_in_order
    )


def advise(found: Survey, with_gain: bool = True) -> list[str]:
    """What looks wrong with one channel, and what to do about it."""
    if warning := format_warning(found):
        return [warning]
    if found.counts.sum() < _LEAST_TO_JUDGE:
        return []
    advice = []
    if with_gain and (gain := _gain_advice(found)):
        advice.append(gain)
    if max(map(abs, found.offsets)) > _NOTABLE_OFFSET + 4 / math.sqrt(found.counts.sum()):
        advice.append(
            "there is a DC offset: remove it in the radio, or estimate with the thresholds that "
            "Quantizer.fit finds"
        )
    return advice


def _offset(rail: np.ndarray) -> float:
    return float(ndtri(((rail > 0).mean() + (rail >= 0).mean()) / 2))


def _is_in_order(cells: np.ndarray, rail_count: int) -> bool:
    """A receiver's filter correlates the samples, and a wrong order of the levels hides that."""
    shares, lags = np.bincount(cells) / cells.size, rail_count * np.arange(1, 5)
    pairs = [np.bincount(4 * cells[k:] + cells[:-k], minlength=16).reshape(4, 4) for k in lags]
    orders = np.array(list(permutations(range(4))), float)  # the first is the given one
    orders -= (orders @ shares)[:, None]
    covariances = np.einsum("oi,kij,oj->ok", orders, pairs, orders) / cells.size
    strengths = ((covariances / (orders**2 @ shares)[:, None]) ** 2).sum(axis=1)
    return bool(strengths[0] > max(0.9 * strengths.max(), 400 / cells.size))


def _loss_db(thresholds: np.ndarray) -> float:
    return max(-10 * math.log10(efficiency(thresholds)), 0.0)


def format_warning(found: Survey) -> str | None:
    sizes = np.abs(found.levels[found.levels != 0], dtype=float)
    if found.unusable:
        return "some values are NaN or infinite: the file is damaged, or does not hold floats"
    if found.levels.size == 1:
        return "every value is the same: check the antenna, the gain and the format"
    if sizes.max() > 1e20 or np.median(sizes) < 1e-20:
        return "the values are absurd, so the format looks wrong: try ci16, ci8 or cu8"
    if found.counts.sum() < _LEAST_TO_JUDGE:
        return None
    if abs(found.imbalance_db) > 6:
        return (
            "alternate values (I and Q) differ greatly in power, so the format looks wrong: try "
            "wider values (ci16 for ci8), or check the channel count"
        )
    if found.levels.size <= FEW_LEVELS and _is_lopsided(found) and not found.is_in_order:
        return "the histogram is lopsided, so the format looks wrong: try another --mapping"
    return _wide_format_warning(found) if sizes.max() >= 127 else None


def _is_lopsided(found: Survey) -> bool:
    """An offset shifts an ADC's thresholds, but leaves their spacing symmetric."""
    if found.quantizer is None or found.counts.min() < 50:
        return False
    widths = np.diff(found.quantizer.thresholds)
    return bool((widths > 1.6 * widths[::-1]).any())


def _wide_format_warning(found: Survey) -> str | None:
    """Misread integers fill their whole range, in ways that no radio signal does."""
    if found.levels.size < 4:
        return None
    eighths = np.histogram(found.levels.astype(float), 8, weights=found.shares)[0]
    if eighths[3:5].sum() < 0.02 and found.outer_share < 0.9:
        return (
            "the values crowd both ends of their range, so the format looks wrong: try unsigned "
            "for signed (cu8 for ci8), or the reverse"
        )
    is_flat = eighths.min() > 0.1 and eighths.max() < 0.15
    zigzag = np.abs(np.diff(found.shares[1:-1])).sum() - 2 * found.shares[1:-1].max()
    # A real ADC's uneven steps are jagged too, but then the ends of the range are nearly empty.
    if is_flat or (found.counts.mean() > 100 and zigzag > 0.25 and eighths[[0, -1]].sum() > 0.04):
        return (
            "the histogram is flat or jagged, so the format looks wrong: try the other byte order "
            "(ci16_be), or packed values (ci2, ri1)"
        )
    if any(_has_quiet_low_half(found, 2**bits) for bits in (8, 16)):
        return (
            "each value looks like two narrower ones, so the format looks wrong: try ci8 for ci16"
        )
    return None


def _has_quiet_low_half(found: Survey, modulus: int) -> bool:
    """The low bits of large values should be spread evenly, not be small numbers themselves."""
    large = np.abs(found.levels) >= modulus / 2
    if large.sum() < FEW_LEVELS // 2 or found.levels.size < FEW_LEVELS:
        return False
    low = (found.levels[large].astype(float) / modulus + 0.5) % 1 - 0.5
    spread = math.sqrt(np.average(low**2, weights=found.counts[large]))
    return bool(found.shares[large].sum() > 0.5 and 0 < spread < 0.15)


def _gain_advice(found: Survey) -> str | None:
    if found.quantizer is None or found.levels.size == 2:
        return None
    thresholds = found.quantizer.thresholds
    if found.levels.size > FEW_LEVELS and found.outer_share < _NOTABLE_CLIPPING:
        return None
    scale = best_scale(thresholds)
    saving_db = _loss_db(thresholds) - _loss_db(scale * thresholds)
    if saving_db < _WORTH_DB and found.levels.size <= FEW_LEVELS:
        return None
    fault, action = ("high", "lower") if scale > 1 else ("low", "raise")
    return (
        f"the gain is too {fault}: {action} it by about {abs(20 * math.log10(scale)):.0f} dB, to "
        f"win back {saving_db:.2f} dB"
        + (
            "; or the --mapping is wrong"
            if found.levels.size == 4 and found.outer_share > 0.5 and not found.is_in_order
            else ""
        )
    )
