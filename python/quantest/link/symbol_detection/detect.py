"""Soft detection of MIMO symbols from quantized samples."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.cells import ObservedCells, check_dither
from ...core.quantizer import Quantizers, check_quantizers
from ...core.rails import as_samples
from .detector import MAX_PRIOR_LLR, SymbolDetector
from .link_model import LinkModel
from .result import SymbolEstimate


def detect_symbols(
    received: ArrayLike,
    channel: ArrayLike,
    quantizer: Quantizers,
    noise_std: ArrayLike,
    constellation: Any,
    channel_std: ArrayLike | None = None,
    prior_llr: ArrayLike | None = None,
    method: str = "auto",
    *,
    phase: ArrayLike | None = None,
    dc_offset: ArrayLike = 0.0,
    iq_image: ArrayLike = 0.0,
    dither: ArrayLike | None = None,
) -> SymbolEstimate:
    """The posterior of the symbols in ``received = quantizer(channel @ symbols + noise)``.

    A rail whose noiseless value is z falls in the cell [a, b) with the probability
    ``Phi((b - z) / s) - Phi((a - z) / s)``, where s is the deviation of its noise. The product of
    these over the rails is the likelihood of a vector of symbols, one from each transmitter.

    Args:
        received: Levels, (..., rx, n), real or complex. Leading axes are a batch.
        channel: (..., rx, tx).
        quantizer: The ADC, or None for samples fine enough to count as unquantized. A list gives
            one for each antenna.
        noise_std: The RMS of a whole noise sample: one value, or values that broadcast to
            (..., rx).
        constellation: The points, indexed by their label, or a GNU Radio constellation object.
        channel_std: The deviation of each coefficient, as `estimate_channel` gives it. The
            channel's error then counts as further noise.
        prior_llr: A decoder's ``log(P(1) / P(0))`` for each bit, (..., tx, n, bit). It is clipped
            to 1000 either way, so infinity marks a known bit.
        method: ``"exact"`` sums over every vector of symbols, and ``"ep"`` is expectation
            propagation. ``"auto"`` is the first where that is cheap, and else the second.
            ``"bussgang"`` is the linear MMSE baseline.
        phase: The angle in radians by which the channel has turned at each sample, (..., n).
        dc_offset, iq_image: For each antenna. In place of x, the ADC sees
            ``x + iq_image * conj(x) + dc_offset``.
        dither: What was added to the samples ahead of the ADC, (n,) or (rx, n).

    >>> from gnuradio import quantest as qt
    >>> adc, channel = qt.Quantizer.uniform(1, 2), np.array([[1.0], [-0.5]])
    >>> received = adc(channel @ [[1, -1, -1]])
    >>> qt.detect_symbols(received, channel, adc, 0.5, [-1, 1]).llr.ravel().round().tolist()
    [5.0, -5.0, -5.0]
    """
    samples = np.atleast_2d(as_samples("received", received))
    matrix = np.atleast_2d(checks.finite_array("channel", channel))
    *batch, num_rx, length = samples.shape
    num_tx, is_complex = matrix.shape[-1], np.iscomplexobj(samples)
    if matrix.shape[-2] != num_rx or not num_rx * num_tx:
        raise ValueError(
            f"received of shape {samples.shape} does not match channel of shape {matrix.shape}: "
            "they must be (..., rx, n) and (..., rx, tx)"
        )
    if (quantizer := check_quantizers(quantizer, num_rx)) is None:
        checks.finite_array("received", samples)
    detector = SymbolDetector(constellation, method, num_tx, num_rx * (1 + is_complex))
    if not is_complex and (matrix.imag.any() or detector.constellation.points.imag.any()):
        raise ValueError("a complex channel or constellation needs complex samples: pass I + jQ")

    def per_frame(name: str, values: np.ndarray, axes: str, *shape: int) -> np.ndarray:
        try:
            return np.broadcast_to(values, (*batch, *shape)).reshape(math.prod(batch), *shape)
        except ValueError:
            raise ValueError(
                f"{name} of shape {values.shape} does not broadcast to (..., {axes}) = "
                f"{(*batch, *shape)}"
            ) from None

    noise, uncertainty = _check_deviations(noise_std, channel_std)
    link = LinkModel.from_channel(
        per_frame("channel", matrix, "rx, tx", num_rx, num_tx),
        per_frame("channel_std", uncertainty, "rx, tx", num_rx, num_tx),
        per_frame("noise_std", noise, "rx", num_rx),
        per_frame("dc_offset", checks.finite_array("dc_offset", dc_offset), "rx", num_rx),
        per_frame("iq_image", checks.finite_array("iq_image", iq_image), "rx", num_rx),
        is_complex,
    )
    if phase is not None:
        angle = per_frame("phase", checks.real_array("phase", phase), "n", length)
        link = replace(link, phase=angle[:, None])
    prior = None
    if prior_llr is not None:
        shape = (num_tx, length, detector.constellation.bits_per_symbol)
        prior = per_frame("prior_llr", check_prior(prior_llr), "tx, n, bit", *shape)

    frames = samples.reshape(math.prod(batch), num_rx, length)
    observed = ObservedCells(
        frames, quantizer, dither=check_dither(dither, num_rx, length, is_complex)
    )
    posterior = detector.detect(observed, link, prior)

    def unflatten(values: np.ndarray) -> Any:
        values = values.reshape((*batch, *values.shape[1:]))
        return values if values.ndim else values.item()

    return SymbolEstimate(
        llr=unflatten(posterior.llr),
        extrinsic_llr=unflatten(posterior.llr if prior is None else posterior.llr - prior),
        symbols=unflatten(detector.constellation.modulate(posterior.llr > 0)),
        mean=unflatten(posterior.mean),
        std=unflatten(np.sqrt(posterior.variance)),
        poor_fit=unflatten(detector.fits_poorly(observed, link, posterior)),
        method=posterior.method,
    )


def _check_deviations(
    noise_std: ArrayLike | None, channel_std: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray]:
    if noise_std is None:
        raise ValueError("noise_std must be given: estimate_channel can find it from pilots")
    noise = checks.real_array("noise_std", noise_std)
    if (noise <= 0).any():
        raise ValueError("noise_std must be above zero")
    uncertainty = checks.real_array("channel_std", 0.0 if channel_std is None else channel_std)
    if (uncertainty < 0).any():
        raise ValueError("channel_std must be zero or more")
    return noise, uncertainty


def check_prior(prior_llr: ArrayLike) -> np.ndarray:
    prior = checks.numeric_array("prior_llr", prior_llr)
    if np.iscomplexobj(prior) or np.isnan(prior).any():
        raise ValueError("prior_llr must be real and free of NaN: use 0 for an unknown bit")
    return np.clip(prior, -MAX_PRIOR_LLR, MAX_PRIOR_LLR).astype(np.float32)
