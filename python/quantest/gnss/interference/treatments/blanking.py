"""The treatment in time: finding pulses, and giving them little weight."""

import math
from dataclasses import replace

import numpy as np

from .... import _kernels
from ....core.rails import power
from ..measurement.block import TINY, Block
from ..report import Interference, decibels

_CONTRAST = 4.0  # the power of the pulses that the test is made for, over the noise
_LEAST_CONTRAST = 2.0
_DETECTION_PENALTY, _EDGE_PENALTY = 8.0, 2.5  # in nats, for each change of state
_WINDOW = 16
_COHERENT = 0.5  # the size of the mean lag product that marks a captured 1-bit ADC
_CAPTURED_GAIN = 0.2  # roughly what a coarse ADC passes of a satellite during a pulse
_MOST_DUTY = 0.9
_LEAST_DETECTED_SHARE = 0.2  # of the pulses' time: narrow noise gives a few detections


class Blanking:
    """Weights each pulse by N / P, the noise's power over its own.

    A sample of power p has the log-likelihood ratio (1 - 1 / c) p / N - log c for a pulse of power
    c N. The most likely path through the states "noise" and "pulse" then finds strong pulses to
    the sample, and weak ones if they last. One bit shows no power, so there a pulse is a stretch
    in which each sample predicts the next.
    """

    def __call__(self, block: Block) -> Block | None:
        is_coarse = block.adc.is_coarse
        if is_coarse and not block.is_raw:
            return None  # what a filter leaves of its output peaks where the satellites get through
        envelope = (
            power(block.samples).mean(axis=0) if len(block.samples) > 1 else power(block.samples[0])
        )
        is_on = (
            _pulses_by_coherence(block)
            if block.adc.has_one_bit
            else _pulses_by_power(block, envelope)
        )
        if is_on is None or not 0 < np.count_nonzero(is_on) < _MOST_DUTY * is_on.size:
            return None
        weights = (~is_on).astype(np.float32) if is_coarse else _weights(envelope, is_on)
        return block.treated(
            block.samples * weights, weights, lambda: [_describe(block, envelope, is_on)]
        )


def with_captured_gain(block: Block) -> Block:
    """A raw block whose gain allows for the times when the ADC passes few satellites."""
    if not block.adc.is_coarse:
        return replace(block, gain=block.adc.sensitivity)
    blanked = Blanking()(block)
    if blanked is None:
        return block
    return replace(block, gain=np.maximum(blanked.gain, np.float32(_CAPTURED_GAIN)))


def repetition_s(is_on: np.ndarray, rate: float) -> float:
    """The time from one pulse to the next, or NaN unless it is regular."""
    gaps = np.diff(np.flatnonzero(is_on[1:] & ~is_on[:-1]))
    regular = gaps[abs(gaps - np.median(gaps)) <= 0.1 * np.median(gaps) + 1] if gaps.size else gaps
    return float(regular.mean() / rate) if regular.size > max(0.6 * gaps.size, 1) else math.nan


def _weights(envelope: np.ndarray, is_on: np.ndarray) -> np.ndarray:
    starts = np.flatnonzero(np.append(True, is_on[1:] != is_on[:-1]))
    lengths, is_pulse = np.diff(starts, append=is_on.size), is_on[starts]
    energies = np.add.reduceat(envelope, starts) + np.float32(TINY)
    noise = energies[~is_pulse].sum() / lengths[~is_pulse].sum()
    in_pulses = np.minimum(noise * lengths / energies, 1)
    return np.repeat(np.where(is_pulse, in_pulses, 1).astype(np.float32), lengths)


def _oversampling(block: Block) -> float:
    """At worst the noise is only as wide as the code's main lobe."""
    return max(block.band.rate / (2 * block.band.signal.main_lobe_hz), 1 + block.band.is_real)


def _pulses_by_power(block: Block, envelope: np.ndarray) -> np.ndarray | None:
    core = envelope[block.core]
    windows = core[: core.size // _WINDOW * _WINDOW].reshape(-1, _WINDOW) @ np.ones(_WINDOW, "f")
    windows = windows[windows > TINY]  # a dropout is not quiet noise
    if not windows.size:
        return None
    noise = float(np.partition(windows, windows.size // 8)[windows.size // 8]) / _WINDOW / 0.7
    worst = _oversampling(block)
    peak = float(core.max()) if block.adc.is_coarse else math.inf  # all that it can show of a pulse
    for _ in range(3):
        contrast = min(_CONTRAST, max(0.9 * peak / noise, _LEAST_CONTRAST))
        evidence = envelope * np.float32((1 - 1 / contrast) / noise) - np.float32(
            math.log(contrast)
        )
        is_on = _kernels.find_bursts(evidence, _EDGE_PENALTY * (1 + block.band.is_real))
        quiet = ~is_on & (envelope > TINY)
        before, noise = (
            noise,
            float(envelope @ quiet.astype("f")) / max(np.count_nonzero(quiet), 1) + TINY,
        )
        if abs(noise / before - 1) < 0.25:
            break
    penalty = _DETECTION_PENALTY * worst * contrast / _CONTRAST  # clipped noise has no long tail
    return is_on if _kernels.has_burst(evidence[block.core], penalty) else None


def _pulses_by_coherence(block: Block) -> np.ndarray | None:
    """Where the mean of x[n + k] conj(x[n]) over a window is near to 1 in size, for k = 1 or 2."""
    x = block.samples[0]
    window = np.ones(2 * _WINDOW * (1 + block.band.is_real), np.float32)
    coherence = np.zeros(block.count // 4 - 1, np.float32)

    def smoothed(values: np.ndarray) -> np.ndarray:
        sums = values[: 4 * coherence.size].reshape(-1, 4) @ window[:4]
        return np.convolve(sums, window[::4] / window.size, "same")

    for lag in (1, 2) if block.band.is_real else (1,):
        coherence += power(smoothed(x[lag:] * x[:-lag].conj()))
    coherence /= np.maximum(smoothed(power(x)), 1) ** 2  # an offset makes the two levels unequal
    usual = float(np.partition(coherence, coherence.size // 4)[coherence.size // 4])
    limit = (math.sqrt(usual) + _COHERENT * (1 - math.sqrt(min(usual, 1)))) ** 2 * 0.8
    evidence = (coherence - np.float32(limit)) / np.float32(limit)
    detected, likely = (
        _kernels.find_bursts(evidence, cost) for cost in (_oversampling(block) + 1, 1)
    )
    if np.count_nonzero(detected) <= _LEAST_DETECTED_SHARE * np.count_nonzero(likely):
        return None
    is_on = np.repeat(likely, 4)
    return np.append(is_on, np.zeros(block.count - is_on.size, bool))


def _describe(block: Block, envelope: np.ndarray, is_on: np.ndarray) -> Interference:
    duty, ratio = float(is_on.mean()), envelope[is_on].mean() / max(envelope[~is_on].mean(), TINY)
    during = block.analytic[0] * is_on
    product = np.vdot(during[:-1], during[1:]) / (np.vdot(during, during).real + TINY)
    frequency_hz = block.band.from_carrier_hz(np.angle(product) / (2 * np.pi))
    power_db = decibels(ratio - 1)
    if block.adc.has_one_bit:  # the least that captures it so
        power_db = decibels(1 / max(1 - abs(product), 0.01))
    found = Interference(
        "pulses",
        power_db,
        -decibels(1 - duty + (0 if block.adc.is_coarse else duty / ratio)),
        frequency_hz=float(frequency_hz) if abs(product) > 0.6 else math.nan,
        period_s=repetition_s(is_on, block.band.rate),
        duty=duty,
    )
    return block.located(found, lambda: block.samples * is_on)
