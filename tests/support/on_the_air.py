"""Pilots beside interferers, and shaped pilots in filtered noise."""

import numpy as np
from gnuradio import quantest as qt
from gnuradio.filter import firdes
from scipy.signal import fftconvolve


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def digitized(signal, bits):
    """Levels and their ADC, which suits the signal's power. Zero bits is no ADC."""
    if not bits:
        return signal, None
    adc = qt.Quantizer.optimal(bits, np.std(signal.real))
    return adc(signal), adc


def beside_interferers(rng, pilots, shape, noise_std, powers):
    """The analog samples, the channels and the interferers' channels, for (frames, rx)."""
    channel = gaussian(rng, *shape, len(pilots))
    factors = gaussian(rng, *shape, len(powers)) * np.sqrt(powers)
    length = pilots.shape[1]
    interference = factors @ gaussian(rng, shape[0], len(powers), length)
    return (
        channel @ pilots + interference + noise_std * gaussian(rng, *shape, length),
        channel,
        factors,
    )


def filtered(signal, samples_per_symbol):
    """Through GNU Radio's root raised cosine, at unit noise gain."""
    taps = firdes.root_raised_cosine(1, samples_per_symbol, 1, 0.35, 11 * samples_per_symbol)
    taps = np.reshape(taps / np.linalg.norm(taps), (1,) * (signal.ndim - 1) + (-1,))
    return fftconvolve(signal, taps, "same", axes=-1)


def shaped_pilots(num_tx, symbols, samples_per_symbol):
    pulses = np.zeros((num_tx, symbols * samples_per_symbol), complex)
    pulses[:, ::samples_per_symbol] = qt.make_pilots("qpsk", num_tx, symbols)
    pilots = filtered(filtered(pulses, samples_per_symbol), samples_per_symbol)
    return pilots / np.sqrt(np.mean(np.abs(pilots) ** 2))


def filtered_noise(rng, shape, samples_per_symbol):
    edge = 6 * samples_per_symbol
    white = gaussian(rng, *shape[:-1], shape[-1] + 2 * edge)
    return filtered(white, samples_per_symbol)[..., edge:-edge]


def error_ratio(estimate, channel):
    """The mean squared error over the stated variance."""
    return np.mean(np.abs((estimate.channel - channel) / estimate.std) ** 2)
