"""MIMO channel estimation from quantized pilots."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.cells import ObservedCells, check_dither
from ...core.models.pilots import as_pilots
from ...core.models.radio import Radio
from ...core.quantizer import Quantizers, check_quantizers
from ...core.rails import as_samples
from .bound import BoundFinder
from .model import METHODS, ChannelModel
from .priors.model import Prior, channel_model
from .priors.tracking import tracked_groups
from .result import ChannelEstimate

__all__ = ["METHODS", "ChannelModel", "estimate_channel"]


def estimate_channel(
    received: ArrayLike,
    pilots: ArrayLike,
    quantizer: Quantizers,
    noise_std: ArrayLike | None,
    prior: Prior = 1.0,
    method: str = "mmse",
    max_frequency_offset: float = 0.0,
    dc_offset: bool = False,
    iq_imbalance: bool = False,
    skip: int = 0,
    *,
    max_iterations: int | None = None,
    dither: ArrayLike | None = None,
    tracking: bool = False,
) -> ChannelEstimate:
    """Estimate H from ``received = quantizer(x + iq_image * conj(x) + dc_offset + noise)``.

    At sample k of the n that are fitted, ``x = H @ pilots * exp(2j pi f (k - (n - 1) / 2))``.
    The frequency offset f, the DC offset and the image are zero unless they are asked for.

    Args:
        received: Levels, (..., rx, n), real or complex. Leading axes are a batch.
        pilots: (tx, n), or (..., tx, n) if they differ from frame to frame. For a multipath
            channel, pass `delay_pilots`.
        quantizer: The ADC, or None for samples that are fine enough to count as unquantized. A
            list gives one for each antenna.
        noise_std: The RMS of a whole noise sample: one value, or values that broadcast to
            (..., rx). None estimates one level for each frame.
        prior: H is zero-mean Gaussian with this variance E|h|^2, these variances for each
            transmitter, this (tx, tx) covariance E[h_i conj(h_j)] within a row, or this
            covariance of vec(H), which stacks the columns. ``"auto"`` takes the variance from
            each antenna's received power. None gives maximum likelihood. A `GaussianPrior` has a
            mean and a receive covariance, and a `PathPrior` learns a few paths on an array.
        method: ``"mmse"`` is the posterior mean, by expectation propagation. ``"map"`` is the
            posterior's peak by Newton's method, and ``"em"`` the same peak by the paper's
            iteration. ``"bussgang"`` and ``"ls"`` are linear baselines; their `std` includes
            their distance from the posterior mean, and so their bias.
        max_frequency_offset: Fit an offset of up to so many cycles a sample, for each frame.
        dc_offset: Fit a DC offset for each antenna.
        iq_imbalance: Fit the image that unequal I and Q rails cause, for each antenna.
        skip: Leave out this many samples at the start of each frame.
        max_iterations: Stop early, with ``converged`` false.
        dither: A known signal that was added ahead of the ADC, (n,) or (rx, n).
        tracking: The batch's last axis is time, and the earlier frames are each frame's prior. How
            fast the channel fades is learnt from them.

    >>> from gnuradio import quantest as qt
    >>> pilots, adc = qt.make_pilots("bpsk", 2, 4000), qt.Quantizer.uniform(1, 2)
    >>> noise = np.random.default_rng(0).standard_normal((1, 4000))
    >>> estimate = qt.estimate_channel(adc([[0.8, -0.3]] @ pilots + noise), pilots, adc, 1.0)
    >>> estimate.channel.round(1).tolist(), estimate.std.round(2).tolist()
    ([[0.8, -0.3]], [[0.02, 0.02]])
    """
    samples, pilots = np.atleast_2d(as_samples("received", received)), as_pilots(pilots, True)
    *batch, num_rx, length = samples.shape
    if length != pilots.shape[-1] or not num_rx:
        raise ValueError(
            f"received of shape {samples.shape} does not match pilots of shape {pilots.shape}: "
            "they must be (..., rx, n) and (tx, n), with time on the last axis"
        )
    skip = checks.integer("skip", skip, 0, length - 1)
    radio = Radio(max_frequency_offset, dc_offset, iq_imbalance)
    frames, pilots = samples.reshape(-1, num_rx, length)[..., skip:], pilots[..., skip:]
    quantizer = check_quantizers(quantizer, num_rx)
    dither = check_dither(dither, num_rx, length, np.iscomplexobj(samples))
    dither = None if dither is None else dither[:, skip:]

    values: dict[str, np.ndarray] = {}
    groups = _frames_by_pilots(pilots, tuple(batch))
    for own_pilots, which, tracker in tracked_groups(groups, batch, tracking):
        model = channel_model(
            own_pilots,
            quantizer,
            prior,
            method,
            num_rx,
            np.iscomplexobj(samples),
            max_iterations=max_iterations,
            radio=radio,
            dither=dither,
            tracker=tracker,
        )
        noise = own_noise = model.check_noise(noise_std, (*batch, num_rx))
        if noise is not None:
            own_noise = np.broadcast_to(noise, (*batch, num_rx)).reshape(-1, num_rx)[which]
        outcome = model.estimate(frames[which], own_noise)
        if outcome.invalid_level.any():
            ObservedCells(frames, quantizer).check("received")  # this raises, naming the value
        for field in fields(ChannelEstimate):
            part = getattr(outcome.estimate, field.name)
            if field.name not in values:
                values[field.name] = np.empty((len(frames), *part.shape[1:]), part.dtype)
            values[field.name][which] = part

    result = {name: _unflatten(flat, batch) for name, flat in values.items()}
    if noise is not None and noise.ndim:
        result["noise_std"] = noise
    return ChannelEstimate(
        **result, _find_bounds=BoundFinder(pilots, quantizer, radio, noise, dither=dither)
    )


def _frames_by_pilots(
    pilots: np.ndarray, batch: tuple[int, ...]
) -> list[tuple[np.ndarray, slice | np.ndarray]]:
    """Each distinct set of pilots, with the frames of the flattened batch that carry it."""
    sets = pilots.reshape(-1, *pilots.shape[-2:])
    try:
        index = np.broadcast_to(np.arange(len(sets)).reshape(pilots.shape[:-2]), batch).ravel()
    except ValueError:
        raise ValueError(
            f"pilots for frames of shape {pilots.shape[:-2]} do not broadcast to the batch of "
            f"shape {batch} in received: give (tx, n), or (..., tx, n) with a set for each frame"
        ) from None
    if len(sets) == 1 or not index.size:
        return [(sets[0], slice(None))]
    frames: dict[bytes, list[int]] = {}
    for frame, own in enumerate(index):
        frames.setdefault(sets[own].tobytes(), []).append(frame)
    return [(sets[index[which[0]]], np.array(which)) for which in frames.values()]


def _unflatten(values: np.ndarray, batch: list[int]) -> Any:
    values = values.reshape((*batch, *values.shape[1:]))
    return values if values.ndim else values.item()
