"""Frames between two imperfect radios, in plain NumPy."""

from types import SimpleNamespace

import numpy as np
from gnuradio import quantest as qt

DC_DB, IMAGE_DB, MAX_OFFSET = -12, -20, 0.01


def radio_link(bits, snr_db, frames, shape=(2, 2, 512), faults=(), scale=1.0, seed=0):
    """`shape` is (rx, tx, n). Each antenna's signal has the power `scale`^2.

    `faults` maps names to sizes. The same seed gives the same channel and noise with any faults.
    """
    rng, faults, (rx, tx, n) = np.random.default_rng(seed), dict(faults), shape

    def normal(*size):
        return rng.standard_normal((*size, 2)) @ [1, 1j] / 2**0.5

    def turns(*size):
        return np.exp(2j * np.pi * rng.random(size))

    pilots, channel = (
        np.exp(0.5j * np.pi * (rng.integers(4, size=(tx, n)) + 0.5)),
        normal(frames, rx, tx),
    )
    channel *= scale / np.linalg.norm(channel, axis=2, keepdims=True)
    noise_std, time = scale * 10 ** (-snr_db / 20), np.arange(n) - (n - 1) / 2
    noise = noise_std * normal(frames, rx, n)
    offset = faults.get("offset", 0) * rng.uniform(-1, 1, frames)
    dc, image = (
        scale * faults.get("dc", 0) * turns(frames, rx),
        faults.get("image", 0) * turns(frames, rx),
    )
    tone = turns(frames, rx, 1) * np.exp(2j * np.pi * rng.random((frames, 1, 1)) * time)
    signal = channel @ np.roll(pilots, faults.get("shift", 0), axis=1)
    signal *= np.exp(2j * np.pi * offset[:, None, None] * time)
    noiseless = signal + image[..., None] * signal.conj() + dc[..., None]
    noiseless += scale * faults.get("tone", 0) * tone

    def rails(analog):
        if faults.get("rail"):  # 2 dB and 10 degrees, all on Q
            analog = analog.real + 1.259j * (analog * np.exp(0.1745j)).imag
        return 1j * analog.conj() if faults.get("swap") else analog

    adc = qt.Quantizer.optimal(bits, np.hypot(scale, noise_std) / 2**0.5)
    mixing = (rails(np.array([1, 1j])) * noise_std / 2**0.5).view(float).reshape(2, 2)
    return SimpleNamespace(
        received=adc(rails(noiseless + noise)),
        pilots=pilots,
        adc=adc,
        noise_std=noise_std * faults.get("noise", 1),  # as a user would state it
        channel=channel,
        offset=offset,
        dc=dc,
        image=image,
        noiseless=rails(noiseless),
        rail_covariance=mixing.T @ mixing,
    )


def is_trusted_and_wrong(estimate, channel):
    """For each frame. Wrong is a squared error over six times the reported variance."""
    error, variance = (
        np.sum(abs(x) ** 2, (1, 2)) for x in (estimate.channel - channel, estimate.std)
    )
    return estimate.trusted & (error > 6 * variance)


def trusted_and_wrong(estimate, channel):
    return is_trusted_and_wrong(estimate, channel).mean()
