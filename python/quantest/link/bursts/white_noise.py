"""The pilots' fit as the equalizer takes it: with noise and interferers that are white in time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.cells import ObservedCells
from ...core.models.pulse_shape import PulseShape
from ...core.models.radio import phase_per_cycle
from ...core.rails import power
from ..symbol_detection.link_fit import LinkFit
from ..symbol_detection.link_model import LinkModel, Residual, phasors

_TINY = 1e-300


def as_white_noise(
    fit: LinkFit, pilots: ObservedCells, regressors: np.ndarray, shape: PulseShape
) -> LinkFit:
    """Noise that a receive filter has confined to the signal's band does as much harm as white
    noise of the same density there. That density is measured on the pilots' residual.

    The deviations become those across the interferers, since errors along them are nulled.
    """
    signal = fit.channel @ regressors
    signal *= phasors(fit.frequency[:, None, None] * phase_per_cycle(pilots.length))
    frames, num_rx, _ = signal.shape
    identity = np.broadcast_to(np.eye(num_rx), (frames, num_rx, num_rx))
    radio = fit.noise_std, fit.dc_offset, fit.iq_image
    link = LinkModel.from_channel(identity, 0 * identity, *radio, True, fit.interference)
    shift, information, _ = Residual.of(pilots, link, signal, np.zeros(signal.shape))
    density = power(np.fft.fft(shift[:, ::2] + 1j * shift[:, 1::2])).sum(1)
    band = shape.spectrum(pilots.length) ** 2
    colour = density @ band / band.sum() / np.maximum(density.mean(1), _TINY)
    noise_std = fit.noise_std * np.sqrt(np.fmax(colour, 1))[:, None]
    if not fit.interference.any():
        return replace(fit, noise_std=noise_std)
    kept = information.reshape(*noise_std.shape, -1).mean(-1) + _TINY
    across = (noise_std**2 / kept)[..., None] / fit.energy[:, None]
    has_interferers = fit.interference.any((1, 2), keepdims=True)
    std = np.where(has_interferers, np.minimum(fit.std, np.sqrt(across)), fit.std)
    channel = _without_leak(fit, (fit.std**2 - std**2).sum((1, 2)))
    return replace(fit, channel=channel, std=std, noise_std=noise_std)


def _without_leak(fit: LinkFit, leak: np.ndarray) -> np.ndarray:
    """Along a strong interferer the channel is mostly its chance match with the pilots.

    That part has the energy `leak`, and is shrunk away. The interferers' columns are orthogonal.
    """
    strengths = power(fit.interference).sum(1)
    directions = fit.interference / np.sqrt(strengths + _TINY)[:, None]
    along = directions.conj().swapaxes(1, 2) @ fit.channel
    leaks = leak[:, None] * strengths / (strengths.sum(1, keepdims=True) + _TINY)
    shares = leaks / np.maximum(power(along).sum(-1), leaks + _TINY)
    return fit.channel - directions @ (shares[..., None] * along)
