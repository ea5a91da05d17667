"""Simulated links in plain NumPy, sharing no code with the estimators."""

from types import SimpleNamespace

import numpy as np

# Gray-coded, of unit power, by label.
QPSK = np.array([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j]) / np.sqrt(2)
QAM16 = np.add.outer([-3, -1, 3, 1], [-3j, -1j, 3j, 1j]).ravel() / np.sqrt(10)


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


def label_bits(labels, points):
    """On a new last axis, the most significant first."""
    return labels[..., None] >> np.arange(len(points).bit_length() - 1)[::-1] & 1


def assert_calibrated(llr, bits, tolerance=0.15):
    """Of the bits with a stated chance p of being wrong, about p are."""
    chance, wrong = np.exp(-np.logaddexp(0, np.abs(llr.ravel()))), ((llr > 0) != bits).ravel()
    bins = np.digitize(chance, [1e-3, 1e-2, 0.1, 0.3])
    stated, counted = np.bincount(bins, chance), np.bincount(bins, wrong)
    assert (np.abs(counted - stated) < tolerance * stated + 4 * np.sqrt(stated) + 2).all(), (
        counted,
        stated.round(1),
    )
