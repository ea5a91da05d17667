"""GPS on an array in plain NumPy. It shares only the code's chips with the module."""

from typing import NamedTuple

import numpy as np
from gnuradio.quantest import gnss
from scipy.spatial.transform import Rotation

RATE, BANDWIDTH, CHIP_M = 2.046e6, 1.023e6, 299_792_458 / 1.023e6
WAVELENGTH = 299_792_458 / 1575.42e6
LINE = np.outer(np.arange(8), [WAVELENGTH / 2, 0, 0])


class Wave(NamedTuple):
    gain: complex
    delay: float
    azimuth: float
    elevation: float = 0.0
    doppler: float = 0.0


PAPER = Wave(10 ** (-22.8 / 20), 100.0, -30), Wave(10 ** (-27.8 / 20), 100.3, 62)


def direction(azimuth, elevation):
    a, e = np.radians([azimuth, elevation])
    return np.array([np.sin(a) * np.cos(e), np.cos(a) * np.cos(e), np.sin(e)])


def platform(heading, pitch, roll):
    """The rotation from right, forward and up to east, north and up."""
    return Rotation.from_euler("ZXY", [-heading, pitch, roll], degrees=True)


def degrees_between(first, second):
    return np.degrees(np.arccos(min(direction(*first) @ direction(*second), 1)))


def code_period(prn, rate, delay, bandwidth):
    """One period through an ideal low-pass filter, at unit power."""
    harmonic = np.fft.fftfreq(round(rate / 1000), 1000 / rate).round().astype(int)
    spectrum = np.fft.fft(gnss.ca_code(prn).astype(float))[harmonic % 1023] * np.sinc(
        harmonic / 1023
    )
    spectrum *= np.exp(-2j * np.pi * harmonic * (delay + 0.5) / 1023)
    code = np.fft.ifft(spectrum * (abs(harmonic) <= bandwidth / 1000)).real
    return code / np.sqrt(np.mean(code**2))


def signal(
    waves, periods=1, positions=LINE, rate=RATE, if_hz=0, bandwidth=BANDWIDTH, flips=(), prn=1
):
    """The data bit changes at the start of each code period in `flips`."""
    time = np.arange(round(rate / 1000) * periods) / rate
    total = np.zeros((len(positions), time.size), complex)
    for wave in waves:
        drift = 1023 * wave.doppler / 1575.42e6 * (np.arange(periods) + 0.5)
        code = np.concatenate([code_period(prn, rate, wave.delay - d, bandwidth) for d in drift])
        bits = (-1) ** np.searchsorted(flips, time * 1000 - wave.delay / 1023)
        phases = 2 * np.pi * positions @ direction(wave.azimuth, wave.elevation) / WAVELENGTH
        carrier = np.exp(2j * np.pi * (if_hz + wave.doppler) * time)
        total += np.outer(wave.gain * np.exp(1j * phases), bits * code * carrier)
    return total


def noisy(clean, seed, real=False):
    """With white noise of unit power."""
    random = np.random.default_rng(seed)
    if real:
        return clean.real + random.standard_normal(clean.shape)
    return clean + random.normal(0, np.sqrt(0.5), (*clean.shape, 2)).view(complex)[..., 0]


def rough(wave, chips=0.25, hertz=100.0, prn=1):
    return gnss.Acquisition(prn, wave.doppler + hertz, (wave.delay + chips) % 1023, 40.0)


def errors(paths, waves):
    """(path, 4) errors of delay, Doppler, azimuth and elevation, and their reported deviations."""
    found = np.array([(p.delay_chips, p.doppler_hz, p.azimuth_deg, p.elevation_deg) for p in paths])
    error = found - [(w.delay, w.doppler, w.azimuth, w.elevation) for w in waves]
    error[:, 0], error[:, 2] = (error[:, 0] + 511.5) % 1023 - 511.5, (error[:, 2] + 180) % 360 - 180
    names = "delay_std_chips", "doppler_std_hz", "azimuth_std_deg", "elevation_std_deg"
    return error, np.array([[getattr(p, name) for name in names] for p in paths])


def assert_found(estimate, waves, deviations=4):
    assert estimate.trusted and len(estimate.paths) == len(waves), estimate
    error, std = errors(estimate.paths, waves)
    assert not (np.abs(error) > deviations * std).any(), (error, std)


def paper_trials(quantizer, seeds):
    """Errors and deviations (run, path, 4), and which ended on a wrong peak."""
    clean, array, rows = signal(PAPER), gnss.Array(LINE), []
    for seed in seeds:
        start = rough(PAPER[0], 0.25 * (-1) ** seed, 100 * (-1) ** (seed // 2))
        samples = quantizer(noisy(clean * np.exp(1j * seed), seed))
        found = gnss.estimate_paths(samples, RATE, array, start, 2, quantizer, 1.0, 0, BANDWIDTH)
        rows.append(errors(found.paths, PAPER))
    error, std = np.moveaxis(rows, 1, 0)
    azimuths = np.radians([wave.azimuth for wave in PAPER])
    sines = np.sin(azimuths + np.radians(error[..., 2])) - np.sin(azimuths)
    return error, std, ((abs(error[..., 0]) > 0.5) | (abs(sines) > 0.886 / 8)).any(axis=1)
