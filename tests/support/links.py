"""Simulated links in plain NumPy, sharing no code with the estimators."""

from types import SimpleNamespace

import numpy as np


def normal(rng, shape, is_complex):
    if is_complex:
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return rng.standard_normal(shape)


def quantize(values, quantizer):
    if np.iscomplexobj(values):
        return quantize(values.real, quantizer) + 1j * quantize(values.imag, quantizer)
    return quantizer.levels[np.digitize(values, quantizer.thresholds)]


def link(pilots, quantizer, noise_std, shape, is_complex=False, seed=0):
    """Channels of unit power, (*shape, tx), and what is received over them, (*shape, n)."""
    rng = np.random.default_rng(seed)
    channel = normal(rng, (*shape, len(pilots)), is_complex)
    analog = channel @ pilots + noise_std * normal(rng, (*shape, pilots.shape[1]), is_complex)
    return SimpleNamespace(channel=channel, analog=analog, received=quantize(analog, quantizer))


def as_streams(frames):
    """(antenna, time) in single precision, for (frame, antenna, time)."""
    return np.concatenate(frames, axis=-1).astype("F" if np.iscomplexobj(frames) else "f")


def error_db(estimate, truth):
    return 10 * np.log10(np.mean(np.abs(estimate - truth) ** 2))
