"""What the pilots' fit leaves unexplained: the noise's colour, and paths outside the taps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.cells import ObservedCells
from ...core.models.pulse_shape import PulseShape
from ...core.models.radio import phase_per_cycle
from ...core.rails import power
from ...core.statistics import gamma_threshold
from ..symbol_detection.link_fit import LinkFit
from ..symbol_detection.link_model import LinkModel, Residual, phasors

_UNCOVERED_FALSE_ALARM = 1e-4  # for a frame
_MOST_UNCOVERED = 0.02  # of a transmitter's power, in one path
_TINY = 1e-300


class PilotResidual:
    """The spectrum of the scores of a batch of frames, (frame, rx, frequency)."""

    def __init__(
        self, fit: LinkFit, pilots: ObservedCells, regressors: np.ndarray, shape: PulseShape
    ) -> None:
        self._fit, self._regressors, self._shape = fit, regressors, shape
        carrier = phasors(fit.frequency[:, None, None] * phase_per_cycle(pilots.length))
        signal = fit.channel @ regressors * carrier
        frames, num_rx, _ = signal.shape
        identity = np.broadcast_to(np.eye(num_rx), (frames, num_rx, num_rx))
        radio = fit.noise_std, fit.dc_offset, fit.iq_image
        link = LinkModel.from_channel(identity, 0 * identity, *radio, True, fit.interference)
        shift, information, _ = Residual.of(pilots, link, signal, np.zeros(signal.shape))
        self._spectrum = np.fft.fft((shift[:, ::2] + 1j * shift[:, 1::2]) * carrier.conj())
        self._kept = information.reshape(frames, num_rx, -1).mean(-1) + _TINY  # by the ADC

    def fit_for_white_noise(self) -> LinkFit:
        """The fit as the equalizer takes it, with noise and interferers that are white in time.

        Noise that a receive filter has confined to the signal's band does as much harm as white
        noise of the same density there. The deviations become those across the interferers, since
        errors along them are nulled.
        """
        fit, density = self._fit, power(self._spectrum).sum(1)
        band = self._shape.spectrum(density.shape[1]) ** 2
        colour = density @ band / band.sum() / np.maximum(density.mean(1), _TINY)
        noise_std = fit.noise_std * np.sqrt(np.fmax(colour, 1))[:, None]
        if not fit.interference.any():
            return replace(fit, noise_std=noise_std)
        across = (noise_std**2 / self._kept)[..., None] / fit.energy[:, None]
        has_interferers = fit.interference.any((1, 2), keepdims=True)
        std = np.where(has_interferers, np.minimum(fit.std, np.sqrt(across)), fit.std)
        channel = _without_leak(fit, (fit.std**2 - std**2).sum((1, 2)))
        return replace(fit, channel=channel, std=std, noise_std=noise_std)

    def has_uncovered_path(self) -> np.ndarray:
        """By the score test at each delay of each transmitter's pilots, (frame, tx)."""
        fit, shape, (frames, num_rx, length) = self._fit, self._shape, self._spectrum.shape
        by_transmitter = self._regressors.reshape(-1, len(shape.basis), length)
        sent = np.fft.fft(shape.middle_path @ by_transmitter)
        matched = power(np.fft.ifft(self._spectrum[:, :, None] * sent.conj()))
        summed = matched.sum(1)
        # The antennas' residuals may be alike, so they count as one.
        threshold = gamma_threshold(_UNCOVERED_FALSE_ALARM / sent.size, 1.0)
        is_there = summed.max(-1) > threshold * summed.mean(-1)
        step = fit.noise_std**2 / (2 * self._kept**2)  # from a score to Newton's step, squared
        echo = (matched * step[..., None, None]).sum(1).max(-1) / power(sent).mean(-1)
        covered = power(fit.channel) * fit.energy[:, None]
        covered = covered.reshape(frames, num_rx, len(sent), -1).sum((1, 3))
        return is_there & (echo > _MOST_UNCOVERED * covered)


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
