"""Channels with structure, simulated without the package's own generators."""

import numpy as np
from gnuradio import quantest as qt


def white(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def paths_on_a_line(rng, shape, paths, spread_deg=0):
    """(frame, rx, tx), for antennas half a wavelength apart."""
    frames, num_rx, num_tx = shape
    angles = rng.uniform(-60, 60, (frames, num_tx, paths)).repeat(30 if spread_deg else 1, -1)
    sines = np.sin(np.radians(rng.normal(angles, spread_deg)))
    waves = np.exp(1j * np.pi * sines[..., None] * np.arange(num_rx))
    return np.einsum("ftp,ftpa->fat", white(rng, *sines.shape), waves) / np.sqrt(sines.shape[-1])


def clarke(rng, shape, doppler):
    """(..., frame, rx, tx), with this largest Doppler shift in cycles a frame."""
    *runs, frames, num_rx, num_tx = shape
    rays = (*runs, 1, num_rx, num_tx, 24)
    cycles = doppler * np.cos(rng.uniform(0, np.pi, rays)) * np.arange(frames)[:, None, None, None]
    return (white(rng, *rays) * np.exp(2j * np.pi * cycles)).sum(-1) / np.sqrt(24)


def observe(rng, channel, bits=1, snr_db=5, pilots=None, added=0):
    """The first four arguments of `estimate_channel`. The SNR is that of all signals together."""
    pilots = qt.make_pilots("qpsk", channel.shape[-1], 32) if pilots is None else pilots
    signal = channel @ pilots
    noise_std = signal.std() * 10 ** (-snr_db / 20)
    analog = signal + added + noise_std * white(rng, *signal.shape)
    adc = qt.Quantizer.optimal(bits, analog.real.std())
    return adc(analog), pilots, adc, noise_std


def compare(channel, link, prior=1.0, plain=1.0, tracking=False, **options):
    """The gain in dB over the `plain` prior, squared errors over variances, and the estimate."""
    before = qt.estimate_channel(*link, plain, **options)
    found = qt.estimate_channel(*link, prior, tracking=tracking, **options)
    errors = [np.mean(np.abs(each.channel - channel) ** 2) for each in (before, found)]
    return 10 * np.log10(errors[0] / errors[1]), errors[1] / np.mean(found.std**2), found
