"""The treatment in space: nulls toward the jammers."""

import math
from dataclasses import replace

import numpy as np

from .... import _kernels
from ....core.rails import power
from ..measurement.block import TINY, Block
from ..measurement.directions import find_directions
from ..measurement.satellites import is_satellite
from ..report import Interference, decibels

_FALSE_ALARM = 1e-6  # that a direction of white noise is nulled in a block
# Antennas differ in their noise by more than its estimates scatter, so an eigenvalue must also be
# so many times the noise's: to count as a jammer, and to be nulled once there is one. A coarse
# ADC's harmonics are nulled from lower down. These are margins, which test_nulling.py tries.
_JAMMER_RATIO, _NULLED_RATIO, _HARMONIC_RATIO = 3.0, 2.0, 1.5
_LEAST_POWER = 0.25  # of a jammer on one antenna, over the noise
_SPLIT_RATIO = 8.0  # up to here, two channels are more likely one antenna through a splitter
_WHITENER_TOLERANCE = 0.03  # the share of further noise at which a whitener is renewed
_MOST_REPORTS, _DESCRIBED_SAMPLES = 8, 1 << 16
_OCCUPIED_SHARE, _NARROW_SHARE, _TONE_BINS = 0.7, 0.1, 3


class Nulling:
    """Multiplies the samples by W = (R / N)^(-1/2), for their covariance R and the noise N.

    Only eigenvalues that stand out count, so W leaves the other directions alone. A path with the
    steering vector a becomes W a, and correlating with that gives a^H R^-1 x, the MVDR beam
    (Capon, Proc. IEEE 57, 1969).
    """

    def __init__(self) -> None:
        self._whitener: np.ndarray | None = None

    def __call__(self, block: Block) -> Block | None:
        samples = block.analytic
        covariance = _covariance(samples[:, block.core])
        scales = np.sqrt(covariance.diagonal().real)
        live = np.flatnonzero(scales > 1e-3 * scales.max())
        if live.size < 2:
            return None
        # Antennas may differ in gain, which the eigenvalues of their correlation do not show.
        correlation = (covariance / np.outer(scales, scales).clip(TINY))[np.ix_(live, live)]
        spread = np.linalg.eigvalsh(correlation)
        is_split = live.size == 2 and spread[1] < _SPLIT_RATIO * spread[0]
        if not _count_jammers(spread) or (is_split and block.geometry is None):
            return None
        values, vectors = np.linalg.eigh(covariance[np.ix_(live, live)])
        noise = _noise(values)
        ratio = _HARMONIC_RATIO if block.adc.is_coarse else _NULLED_RATIO
        is_nulled = values > max(ratio, _eigenvalue_threshold(live.size, block.count)) * noise
        if self._whitener is None and is_satellite(block, vectors[:, -1].conj() @ samples[live]):
            return None
        whitener = np.eye(len(samples), dtype=complex)
        cuts = np.where(is_nulled, 1 - np.sqrt(noise / values.clip(TINY)), 0)
        whitener[np.ix_(live, live)] -= (vectors * cuts) @ vectors.conj().T
        if self._whitener is None or not _is_equivalent(self._whitener, whitener, covariance):
            self._whitener = whitener
        whitener, output = self._whitener, self._whitener.astype(np.complex64) @ samples
        if block.band.is_real:
            output.imag = 0
        gain = float(np.linalg.norm(whitener)) / len(whitener) ** 0.5
        treated = block.treated(output, gain, lambda: _describe(block, covariance, live, gain))
        return replace(treated, whitener=whitener)


def _covariance(samples: np.ndarray) -> np.ndarray:
    """Summed in pieces: single precision would lose the noise under a strong jammer."""
    total = np.zeros((len(samples),) * 2, complex)
    for start in range(0, samples.shape[1], 1024):
        piece = samples[:, start : start + 1024]
        total += piece @ piece.conj().T
    return total / samples.shape[1]


def _eigenvalue_threshold(antennas: int, count: int) -> float:
    """The largest singular value of unit noise, (antennas, count), exceeds the sum of the two
    sizes' roots by t with a probability below exp(-t^2). This is that limit for the covariance.
    """
    return (1 + (math.sqrt(antennas) + math.sqrt(-math.log(_FALSE_ALARM))) / math.sqrt(count)) ** 2


def _noise(values: np.ndarray) -> float:
    """The mean of the rising eigenvalues that lie near to the lowest quarter of them."""
    low = max(values[(values.size - 1) // 4], 1e-7 * values[-1], TINY)
    return max(float(values[values < 2 * low].mean()), low / 2)


def _count_jammers(values: np.ndarray) -> int:
    limit = max(_JAMMER_RATIO, 1 + _LEAST_POWER * values.size)
    return int(np.count_nonzero(values > limit * _noise(values)))


def _is_equivalent(old: np.ndarray, new: np.ndarray, covariance: np.ndarray) -> bool:
    noises = [np.vdot(each, each @ covariance).real for each in (old, new)]
    sizes = [np.vdot(each, each).real for each in (old, new)]
    return bool(
        abs(noises[0] / noises[1] - 1) < _WHITENER_TOLERANCE
        and abs(sizes[0] / sizes[1] - 1) < _WHITENER_TOLERANCE
    )


def _before_adc(block: Block, covariance: np.ndarray) -> np.ndarray:
    """Undo a coarse ADC, whose harmonics would pass for jammers from other directions."""
    scales = np.sqrt(covariance.diagonal().real)
    correlation, undo = covariance / np.outer(scales, scales), block.adc.input_correlation
    # In real samples the imaginary part comes from a Hilbert transform after the ADC.
    weak = np.array(1e-3)
    imaginary = (
        correlation.imag * undo(weak) / weak if block.band.is_real else undo(correlation.imag)
    )
    return undo(correlation.real) + 1j * imaginary


def _describe(
    block: Block, covariance: np.ndarray, live: np.ndarray, gain: float
) -> list[Interference]:
    seen = covariance[np.ix_(live, live)]
    is_undone = block.adc.is_coarse and block.is_raw
    values, vectors = np.linalg.eigh(_before_adc(block, seen) if is_undone else seen)
    count = _count_jammers(values)
    if block.adc.is_coarse:  # what is left of the harmonics
        count = int(
            np.count_nonzero(values > max(0.05 * values[-1], _NULLED_RATIO * _noise(values)))
        )
    count = min(max(count, 1), live.size - 1, _MOST_REPORTS)
    noise = max(values[:-count].mean(), 1e-7 * values[-1], 2e-4 * is_undone)
    subspace = np.zeros((len(covariance), count), complex)
    subspace[live] = vectors[:, -count:]
    excess, directions = (
        (values[-count:] - noise).clip(TINY),
        find_directions(block.geometry, subspace),
    )
    powers, beams = excess[::-1] / live.size, subspace[live, ::-1].conj().T
    if block.geometry and all(directions):
        steering = np.array([block.geometry.array.steering(**at) for at in directions]).T
        beams = np.linalg.pinv(steering[live])
        mixing = beams @ subspace[live]
        powers = power(mixing) @ excess * power(steering[live]).mean(axis=0)
    cost_db = -2 * decibels(gain)
    if is_undone:
        share = powers.sum() / (powers.sum() + noise)
        efficiency = (1e-3 / block.adc.input_correlation(np.array(1e-3))) * (1 - share)
        floor = _noise(np.linalg.eigvalsh(seen)) / seen.diagonal().real.mean()
        cost_db += max(decibels(block.adc.clean_efficiency * floor / efficiency), 0)
    waves = beams.astype(np.complex64) @ block.analytic[live, :_DESCRIBED_SAMPLES]
    found = [
        replace(_classified(block, wave, decibels(p / noise), cost_db / count), **at)
        for wave, p, at in zip(waves, powers, directions, strict=True)
    ]
    return sorted(found, key=lambda each: -each.power_db)


def _classified(block: Block, wave: np.ndarray, power_db: float, cost_db: float) -> Interference:
    """A null takes out any kind of jammer. The spectrum in its beam tells which it was."""
    spectrum = _kernels.spectrogram(wave[None], block.frame, averaged=True)
    bins = np.argsort(-spectrum)
    bins = bins[: 1 + np.searchsorted(spectrum[bins].cumsum(), _OCCUPIED_SHARE * spectrum.sum())]
    if bins.size > _NARROW_SHARE * spectrum.size:
        return Interference("broadband", power_db, cost_db)
    centre_hz = float(
        np.average(block.band.bins(block.frame).offsets_hz[bins], weights=spectrum[bins])
    )
    if bins.size <= _TONE_BINS:
        return Interference("tone", power_db, cost_db, frequency_hz=centre_hz)
    width_hz = bins.size / spectrum.size * block.band.rate
    return Interference(
        "narrowband", power_db, cost_db, frequency_hz=centre_hz, bandwidth_hz=width_hz
    )
