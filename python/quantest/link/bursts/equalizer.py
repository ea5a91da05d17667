"""Soft detection behind a channel with memory. The method is in lib/link/bursts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ... import _kernels
from ...core.cells import ObservedCells
from ..symbol_detection.constellation import Constellation

MAX_WINDOW = 256  # transmitters times taps: the cost of a symbol grows with its square
_GROUP, _SEGMENT_LIMITS = 16, (8, 96)  # see lib/link/bursts/segments.h
# Outer taps count as noise, up to this share of it: a loss of 0.13 dB, or 0.6 dB in a rough pass.
_MOST_LEFT_OUT, _MOST_LEFT_OUT_ROUGHLY = 0.03, 0.15
_LEAST_NOISE = 1e-4  # of a rail's power, for single precision


@dataclass(frozen=True)
class ConvolutionalLink:
    """What the rails of the ADCs see in the time of one symbol, for a batch of frames.

    The rails run over the antennas, then over their samples in that time, then over I and Q.
    Rail r at the time n is

        matrix[r] @ rails(turned[t, n - k] for each t and k) + interference[r] @ rails(u[n])
        + offset[r] + noise

    where ``turned = symbols * exp(1j * phase)``, and u is white and Gaussian with unit power.

    Attributes:
        matrix: (frame, segment, rail, 2 * tx * taps), in the order of `delay_pilots`. There is
            one matrix, or one for each of `segment_edges`.
        offset, noise_variance: (frame, rail).
        phase: (frame, 1 or tx, n) in radians, or None for zeros.
        interference: (frame, rail, 2 * rank), or None.
    """

    matrix: np.ndarray
    taps: int
    offset: np.ndarray
    noise_variance: np.ndarray
    phase: np.ndarray | None = None
    interference: np.ndarray | None = None

    def __getitem__(self, frames: np.ndarray | slice) -> ConvolutionalLink:
        arrays: dict[str, Any] = {
            k: v[frames] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, **arrays)


class Equalized(NamedTuple):
    """The first five are (frame, tx, n), and `llr` has a last axis of bits.

    Attributes:
        extrinsic_mean, extrinsic_variance: What the samples and the other symbols say of a
            symbol: an observation of it, and that observation's E|error|^2.
        score, information: (frame, rail, time). The slope and the negative curvature of the
            log-likelihood in one rail's offset at one time, with the symbols unknown. The offset
            is taken times `per_unit`, (frame,), so that single precision holds them.
        gradient: Of each segment's log-likelihood, in the shape of its matrix.
        sites: Where the kernel left off.
    """

    llr: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    extrinsic_mean: np.ndarray
    extrinsic_variance: np.ndarray
    score: np.ndarray
    information: np.ndarray
    gradient: np.ndarray
    sites: np.ndarray
    per_unit: np.ndarray


def segment_edges(count: int) -> np.ndarray:
    """The first symbol of each segment, then `count`. They fill whole groups where they can."""
    shortest, longest = _SEGMENT_LIMITS
    segments = _GROUP * math.ceil(count / (_GROUP * longest))
    length = max(math.ceil(count / segments), shortest)
    return np.minimum(np.arange(0, count + length, length), count)


class Equalizer:
    def __init__(self, constellation: Constellation) -> None:
        self.constellation = constellation
        points = constellation.points / np.float32(constellation.rms)
        self._kernel = _kernels.Equalizer(points, constellation.bits_per_symbol)

    def detect(
        self,
        observed: ObservedCells | tuple[np.ndarray, np.ndarray],
        link: ConvolutionalLink,
        count: int,
        before: np.ndarray | None = None,
        sweeps: int = 8,
        *,
        steps: tuple[float, float] = (0.5, 0.8),
        linear: bool = False,
        scores: bool = True,
        earlier: Equalized | None = None,
        rough: bool = False,
    ) -> Equalized:
        """The posterior of `count` symbols. Those after them are taken to be Gaussian.

        Args:
            observed: Complex samples, (frame, rx, time), from the first symbol's first tap on; or
                their `bounds`. They may be missing.
            before: The known symbols ahead, already turned, (frame, tx, taps - 1).
            steps: The damping of the symbols' updates, and of the rails'.
            linear: Leave the constellation out until the end. The extrinsic means then merely
                turn with an error in the phase.
            scores: False leaves the scores, gradient and sites empty, and saves about a sweep.
            earlier: A pass with scores over the same samples, from which this one goes on.
            rough: Model fewer taps, where only the carrier's phase is wanted.
        """
        lower, upper = observed.bounds() if isinstance(observed, ObservedCells) else observed
        (frames, _, num_rails, columns), rms = link.matrix.shape, self.constellation.rms
        num_tx, num_rx = columns // (2 * link.taps), lower.shape[1]
        interference = link.interference
        if interference is None:
            interference = np.zeros((frames, num_rails, 0))
        weights = np.concatenate([link.matrix[:, 0] * rms, interference], -1, dtype=float)
        power = (weights**2).sum(-1) / 2
        noise = np.maximum(link.noise_variance, _LEAST_NOISE * power)
        per_unit = (power + noise).max(1, initial=1e-100).astype(float) ** -0.5
        if earlier:  # its sites are in these units
            per_unit = earlier.per_unit
        phase = np.zeros(1) if link.phase is None else link.phase
        phase = phase - 2 * np.pi * np.rint(phase / (2 * np.pi))

        def scaled(values: np.ndarray, factor: np.ndarray) -> np.ndarray:
            factors = factor.reshape(-1, *[1] * (values.ndim - 1))
            return np.multiply(values, factors, out=np.empty(values.shape, np.float32))

        shape = frames, num_rx, -1, num_rails // num_rx
        llr, mean, variance, extrinsic, precision, score, information, gradient, sites = (
            self._kernel.detect(
                (lower.reshape(shape), upper.reshape(shape), per_unit),
                (
                    scaled(link.matrix, per_unit * rms).reshape(
                        frames, -1, num_rails, num_tx, link.taps, 2
                    ),
                    scaled(interference, per_unit),
                    scaled(link.offset, per_unit),
                    scaled(np.maximum(noise, 1e-12 / per_unit[:, None] ** 2), per_unit**2),
                    np.ascontiguousarray(
                        np.broadcast_to(phase, (frames, num_tx, count)), np.float32
                    ),
                ),
                None if before is None else np.ascontiguousarray(before / rms, np.complex64),
                earlier.sites if earlier else None,
                int(segment_edges(count)[1]),
                _MOST_LEFT_OUT_ROUGHLY if rough else _MOST_LEFT_OUT,
                (sweeps, 0.0 if linear else steps[0], steps[1]),
                scores,
            )
        )
        return Equalized(
            llr,
            mean * rms,
            variance * rms**2,
            extrinsic * rms,
            2 * rms**2 / precision,
            score,
            information,
            gradient.reshape(*gradient.shape[:3], columns) * (rms * per_unit[:, None, None, None]),
            sites,
            per_unit,
        )
