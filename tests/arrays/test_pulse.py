"""Waveforms that are no GPS code, at other carriers, through the shared search and fit."""

from typing import NamedTuple

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.arrays.digitizer import ArrayDigitizer
from gnuradio.quantest.arrays.geometry import Geometry
from gnuradio.quantest.arrays.path import report_paths
from gnuradio.quantest.arrays.pulse import PulseSearch

from array_scenes import direction, noisy

COUNT, LENGTH, SIGN = 700, 256, qt.Quantizer.uniform(1, 2)
LINE = qt.Array.ula(8, 2.4e9)
TONES = np.random.default_rng(0).uniform([-0.1, 0], [0.3, 1], (200, 2)).T


def taper(t):
    return np.sin(np.pi / 2 * np.clip(np.minimum(t, LENGTH - 1 - t) / 20, 0, 1)) ** 2


def chirp(t):
    """From -0.4 to 0.4 cycle a sample."""
    return taper(t) * np.exp(0.8j * np.pi * (t - LENGTH / 2) ** 2 / LENGTH)


def multitone(t):
    """Off the middle of the band, and not at unit power."""
    return taper(t) * np.exp(2j * np.pi * (np.outer(t, TONES[0]) + TONES[1])).sum(axis=1) / 5


class Echo(NamedTuple):
    gain: complex
    delay: float
    azimuth: float = 0.0
    elevation: float = 0.0
    frequency: float = 0.0


def received(shape, echoes, array):
    """From the waveform's formula, with no interpolation."""
    time, total = np.arange(COUNT), np.zeros((len(array), COUNT), complex)
    for echo in echoes:
        lead_s = array.positions_m @ direction(echo.azimuth, echo.elevation) / 299_792_458
        cycles = array.carrier_hz * lead_s[:, None] + echo.frequency * time
        total += echo.gain * shape(time - echo.delay) * np.exp(2j * np.pi * cycles)
    return total


def estimate(samples, shape, array, adc=SIGN, **options):
    """Each path's values and their deviations, in the order of an Echo."""
    digitizer = ArrayDigitizer(len(array), True, adc, noise_std=1)
    data = digitizer.digitize(adc(samples) if adc else samples)
    span = digitizer.load(data, digitizer.measure(data), array.gains)
    search = PulseSearch(shape(np.arange(LENGTH)), span, Geometry(array), **options)
    fit, chip = search.find(), 1 / search.model.waveform.chip_rate_hz
    paths = report_paths(search.model, fit) if fit else ()
    values = [
        (p.gain, p.delay_chips * chip, p.azimuth_deg, p.elevation_deg, p.doppler_hz) for p in paths
    ]
    deviations = [
        (
            p.gain_std,
            p.delay_std_chips * chip,
            p.azimuth_std_deg,
            p.elevation_std_deg,
            p.doppler_std_hz,
        )
        for p in paths
    ]
    return np.array(values), np.array(deviations)


def assert_found(values, deviations, echoes):
    assert len(values) == len(echoes)
    assert not (abs(values - echoes) > 4 * deviations).any()


def test_one_bit_antennas_part_a_chirp_from_its_echo_with_honest_deviations():
    echoes = [Echo(10 ** (-8 / 20), 200.3, -10), Echo(1j * 10 ** (-12 / 20), 201.8, 20)]
    clean = received(chirp, echoes, LINE)
    trials = [estimate(noisy(clean, seed), chirp, LINE) for seed in range(100)]
    trials = [trial for trial in trials if len(trial[0]) == 2]
    assert len(trials) >= 98  # noise adds a third path once in 1,000 trials
    scores = [abs(values - echoes)[:, :3] / deviations[:, :3] for values, deviations in trials]
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, 0.2)


@pytest.mark.parametrize("adc", [SIGN, qt.Quantizer.uniform(3, 0.5), None])
def test_paths_far_apart_with_frequency_offsets_on_a_ring(adc):
    ring = qt.Array.uca(7, 77e9)
    echoes = [Echo(0.1, -0.4, 130, 50, 0.011), Echo(-0.2j, 443.5, -60, 25, -0.004)]
    samples = noisy(received(multitone, echoes, ring), 1)
    assert_found(*estimate(samples, multitone, ring, adc, max_frequency_offset=0.02), echoes)


@pytest.mark.parametrize("shape", [chirp, lambda t: taper(t) * np.cos(t * t / 250)])
def test_one_antenna_gives_delays_and_no_direction(shape):
    echoes, antenna = [Echo(-0.9, 31.25), Echo(0.7j, 150.6)], qt.Array.ula(1, 10e6)
    values, deviations = estimate(noisy(received(shape, echoes, antenna), 2), shape, antenna)
    assert_found(values, deviations, echoes)
    assert np.isnan(deviations[:, 2:4]).all() and not deviations[:, 4].any()


def test_the_deviations_without_an_adc_are_the_closed_form_bounds():
    """A variance is 1 / (2 SNR b), where b is the mean square slope of the phase."""
    echo, pulse = Echo(0.5, 100), chirp(np.arange(LENGTH))
    trials = [
        estimate(noisy(received(chirp, [echo], LINE), seed), chirp, LINE, None)[1][0]
        for seed in range(20)
    ]
    snr = abs(echo.gain) ** 2 * np.vdot(pulse, pulse).real * len(LINE)
    by_delay = np.average(
        (2 * np.pi * np.fft.fftfreq(LENGTH)) ** 2, None, abs(np.fft.fft(pulse)) ** 2
    )
    by_azimuth = np.var(np.pi * np.arange(8)) * np.radians(1) ** 2
    expected = (2 * snr * np.array([by_delay, by_azimuth])) ** -0.5
    np.testing.assert_allclose(np.mean(trials, axis=0)[1:3], expected, 0.03)


def test_noise_gives_a_path_at_about_the_stated_rate():
    silence = np.zeros((len(LINE), COUNT))
    found = [estimate(noisy(silence, seed), chirp, LINE, false_alarm=0.1)[0] for seed in range(300)]
    assert 0.05 < np.mean([len(paths) > 0 for paths in found]) < 0.15


@pytest.mark.parametrize(("count", "shape"), [(LENGTH - 1, chirp), (COUNT, np.zeros_like)])
def test_a_waveform_that_is_too_long_or_zero_is_refused(count, shape):
    with pytest.raises(ValueError, match="must fit within"):
        estimate(noisy(np.zeros((8, count)), 0), shape, LINE)
