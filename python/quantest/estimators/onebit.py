"""The closed-form channel estimate from signs: counting, then the inverse error function."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..core import checks
from ..core.information import batches, distinct_columns
from ..core.likelihood import cell_mean
from ..core.models import real_form
from ..core.models.pilots import as_pilots
from ..core.quantizer import Quantizer
from ..core.rails import as_samples, rails
from .channel.model import ChannelModel
from .channel.reasons import Cause
from .channel.result import ChannelEstimate, flags

_ROUNDING = 1e-5  # relative; levels or pilots that differ by less are the same
_SIGN = Quantizer([0], [-1, 1])


def estimate_onebit(
    received: ArrayLike,
    pilots: ArrayLike,
    noise_std: float,
    *,
    packed: bool = False,
    score_tests: bool | None = None,
) -> ChannelEstimate:
    """The maximum-likelihood channel from 1-bit samples with a zero threshold, in closed form.

    Pilot vectors that are equal up to their sign form a group, which sees one projection f of the
    channel. If a share p of its signs agree with the pilots, then f = s sqrt(2) erfinv(2 p - 1),
    where s is the noise on a rail. That fixes the channel if there are as many groups as real
    unknowns: BPSK on one or two taps or transmitters, QPSK on one tap, or Hadamard pilots.

    Args:
        received: (..., rx, n), each value plus or minus one level, such as -1 and 1.
        pilots: (tx, n). For two taps, pass ``delay_pilots(pilots, 2)``; the first sample, which
            only one tap reaches, is left out.
        noise_std: The RMS noise before the ADC. Signs show only the channel over the noise.
        packed: `received` holds bytes as from ``numpy.packbits``, 1 for positive. The bits
            alternate between I and Q if the pilots have a complex type.
        score_tests: Run all the tests of `estimate_channel`, which take far longer than the
            counting. Counts alone show missing pilots, a drift and a DC offset, but no tone, image
            or correlated noise. The default is true, unless the signs are packed.

    Where all signs of a group agree, the likelihood has no maximum: half a sample is then counted
    against them, and the result is `saturated`.

    >>> e = estimate_onebit([1, -1, 1, 1], [1, -1, 1, -1], noise_std=1.0)
    >>> round(e.channel.item(), 4), round(e.std.item(), 4)
    (0.6745, 0.6813)
    """
    noise_std = checks.positive("noise_std", noise_std)
    pilots = as_pilots(pilots)
    received = np.atleast_2d(checks.numeric_array("received", received))
    is_complex = np.iscomplexobj(pilots if packed else received)
    counter = SignCounter(pilots, is_complex, not packed if score_tests is None else score_tests)
    length = counter.row_bytes if packed else pilots.shape[1]
    if received.shape[-1] != length:
        raise ValueError(
            f"received must have the shape (..., rx, {length}) to go with {pilots.shape[1]} "
            f"{'complex' if is_complex else 'real'} pilot samples, not {received.shape}"
        )
    if packed:
        if received.dtype not in (np.uint8, np.int8):
            raise ValueError(f"packed signs must be of type uint8, not {received.dtype}")
        return counter.estimate(received.view(np.uint8), noise_std)

    signs, valid = pack_signs(received)
    if not valid.all():
        row = rails(as_samples("received", received[~valid][0]))
        raise ValueError(
            f"1-bit samples are plus or minus one level, but these hold {np.unique(row)[:6]}: "
            "quantize them with Quantizer([0]), or use estimate_channel for more bits"
        )
    return counter.estimate(signs, noise_std)


def pack_signs(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The packed signs of each row, and whether it holds only plus and minus one level."""
    values = rails(as_samples("received", samples))
    magnitudes = np.abs(values)
    least, most = magnitudes.min(-1), magnitudes.max(-1)
    return np.packbits(values > 0, axis=-1), least > most * (1 - _ROUNDING)


class SignCounter:
    """The closed form for one set of checked pilots."""

    def __init__(self, pilots: np.ndarray, is_complex: bool, score_tests: bool) -> None:
        if not is_complex:
            if pilots.imag.any():
                raise ValueError("complex pilots need complex samples: pass both I and Q")
            pilots = pilots.real
        self._rails = 2 if is_complex else 1
        self.row_bytes = -(-self._rails * pilots.shape[1] // 8)
        directions, groups, flipped = _group(
            real_form.regressors(pilots, is_complex).T, self._rails
        )
        projection, variance = _tables(np.bincount(groups[groups >= 0]))
        self._kernel = _kernels.SignPlan(
            self._rails, groups, flipped, projection, variance, np.linalg.inv(directions.T)
        )
        self._length, self._score_tests = pilots.shape[1], score_tests
        self._tester = lru_cache(1)(
            lambda num_rx: ChannelModel(pilots, _SIGN, None, "map", num_rx, is_complex)
        )

    def estimate(self, signs: np.ndarray, noise_std: float) -> ChannelEstimate:
        """From packed signs, (..., rx, row_bytes)."""
        batch = signs.shape[:-2]
        frames = signs.reshape(np.prod(batch, dtype=int), *signs.shape[-2:])
        channel, std, causes = self._kernel.estimate(frames, noise_std / np.sqrt(self._rails))
        if self._score_tests and frames.size:
            tested, widening = self._test(self._tester(frames.shape[1]), frames)
            causes, std = causes & np.uint32(Cause.SATURATED) | tested, std * widening
        shape = (*batch, *std.shape[1:])
        return ChannelEstimate(
            channel=channel.view(complex if self._rails == 2 else float).reshape(shape),
            std=std.reshape(shape),
            noise_std=np.broadcast_to(noise_std, batch)[()],
            noise_std_std=np.broadcast_to(0.0, batch)[()],
            iterations=np.broadcast_to(0, batch)[()],
            **flags(causes.reshape(batch)[()]),
        )

    def _test(self, tester: ChannelModel, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The general estimator's causes, and the factor by which coloured noise widens each `std`.

        Only channel / noise_std matters to either.
        """
        causes, widening = [], []
        for part in batches(len(frames), 8 * frames[0].size):
            bits = np.unpackbits(frames[part], axis=-1, count=self._rails * self._length)
            levels = (2 * bits.view(np.int8) - 1).astype(np.float32)
            samples = levels.view(np.complex64) if self._rails == 2 else levels
            outcome = tester.estimate(samples, np.ones(1))
            # Beside an interferer, the closed form is in units of that and the noise together.
            interfered = np.uint32(Cause.NOISE) * (outcome.estimate.interferers > 0)
            causes.append(outcome.estimate.causes | interfered)
            widening.append(np.sqrt(outcome.inflation)[..., None])
        return np.concatenate(causes) & ~np.uint32(Cause.UNCONVERGED), np.concatenate(widening)


def _group(design: np.ndarray, rails: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The groups' directions; and each sign's group (or -1) and whether it sees its negative."""
    unknowns, count = design.shape
    keys = np.rint(design / (_ROUNDING * np.abs(design).max() or 1.0)).astype(np.int32)
    leading = np.sign(keys[(keys != 0).argmax(0), np.arange(count)])
    keys *= leading
    # delay_pilots begins with samples that not every tap has reached.
    partial = np.arange(count) < unknowns - rails
    partial &= np.count_nonzero(keys, 0) < np.count_nonzero(keys[:, -1])
    for used in (leading != 0, (leading != 0) & ~partial):
        first, index = distinct_columns(keys[:, used])
        if len(first) <= unknowns:
            break
    else:
        raise ValueError(
            "these pilots have no closed form, which takes BPSK on one or two taps or "
            "transmitters, QPSK on one tap, or Hadamard pilots: use estimate_channel"
        )
    directions = (design * leading)[:, used][:, first]
    if not real_form.has_full_rank(directions):
        raise ValueError(
            "the rows of the pilots are linearly dependent, so the channel is not determined: use "
            "different pilots, or estimate_channel with a prior"
        )
    groups = np.full(count, -1, np.int32)
    groups[used] = index
    return directions, groups, leading < 0


def _tables(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group after group, the projection and its variance for each count of disagreements."""
    from scipy.special import ndtri  # slow to import

    size = np.repeat(sizes, sizes + 1)
    disagree = np.concatenate([np.arange(each + 1) for each in sizes]) / size
    half_sample = 0.5 / (size + 1)
    projection = -ndtri(np.clip(disagree, half_sample, 1 - half_sample))
    # A sign's information is the product of the mean noise on either side of the threshold.
    return projection, 1 / (size * cell_mean(projection, np.inf) * cell_mean(-projection, np.inf))
