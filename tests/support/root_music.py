"""The simple direction finder for signs on a half-wave line, as a reference."""

import numpy as np


def root_music_deg(signs, sources):
    """Root-MUSIC on the arcsine law. The azimuths rise."""
    products = signs @ signs.conj().T / (2 * signs.shape[1])
    covariance = np.sin(np.pi / 2 * products.real) + 1j * np.sin(np.pi / 2 * products.imag)
    noise = np.linalg.eigh(covariance)[1][:, :-sources]
    lags = range(len(signs) - 1, -len(signs), -1)
    roots = np.roots([np.trace(noise @ noise.conj().T, lag) for lag in lags])
    roots = roots[abs(roots) < 1]
    nearest = roots[np.argsort(-abs(roots))[:sources]]
    return np.sort(np.degrees(np.arcsin(np.angle(nearest) / np.pi)))
