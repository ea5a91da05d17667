"""Noise that is correlated in time."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from on_the_air import digitized, error_ratio, filtered_noise, gaussian, shaped_pilots


@pytest.mark.parametrize("pole", [0.6, -0.5, 0.6j])
def test_deviations_are_those_of_least_squares_in_autoregressive_noise(pole):
    rng = np.random.default_rng(0)
    pilots = qt.delay_pilots(lfilter([1, 0.8], 1, gaussian(rng, 1, 1000)), 2)
    noise = lfilter([np.sqrt(1 - abs(pole) ** 2)], [1, -pole], gaussian(rng, 50, 1, 1000))
    e = qt.estimate_channel(pilots[0] + noise, pilots, None, 1.0, None)
    dual = np.linalg.pinv(pilots)
    exact = (dual.T @ toeplitz(pole ** np.arange(1000)) @ dual.conj()).diagonal().real
    np.testing.assert_allclose(np.mean(e.std**2, (0, 1)), exact, rtol=0.05)


@pytest.mark.parametrize("bits", [1, 2, 3])
@pytest.mark.parametrize(("samples_per_symbol", "noise_std"), [(2, 1.0), (3, 0.3)])
def test_shaped_pilots_in_filtered_noise_are_trusted_and_right(bits, samples_per_symbol, noise_std):
    rng, pilots = np.random.default_rng(1), shaped_pilots(2, 128, samples_per_symbol)
    channel = gaussian(rng, 60, 4, 2)
    noise = noise_std * filtered_noise(rng, (60, 4, pilots.shape[1]), samples_per_symbol)
    levels, adc = digitized(channel @ pilots + noise, bits)
    e = qt.estimate_channel(levels, pilots, adc, noise_std if bits == 1 else None)
    assert 0.7 < error_ratio(e, channel) < 1.3 and e.trusted.mean() > 0.9
    assert not e.interferers.any()
    assert not qt.estimate_channel(adc(noise), pilots, adc, noise_std).detected.any()


def test_the_radios_deviations_allow_for_it():
    rng, pilots = np.random.default_rng(2), shaped_pilots(2, 200, 3)
    signal = gaussian(rng, 150, 2, 2) @ pilots + 0.7 * filtered_noise(rng, (150, 2, 600), 3)
    levels, adc = digitized(signal, 2)
    e = qt.estimate_channel(levels, pilots, adc, None, 1.0, "mmse", 3e-3, True, True)
    for name, truth in {
        "frequency_offset": 0,
        "dc_offset": 0,
        "iq_image": 0,
        "noise_std": 0.7,
    }.items():
        errors = (getattr(e, name) - truth) / getattr(e, f"{name}_std")
        assert 0.7 < np.mean(np.abs(errors) ** 2) < 1.35, name


def test_a_tone_is_still_flagged():
    rng, pilots = np.random.default_rng(3), shaped_pilots(1, 256, 3)
    signal = pilots + 0.5 * filtered_noise(rng, (20, 1, 768), 3) + np.exp(0.37j * np.arange(768))
    levels, adc = digitized(signal, 2)
    assert all(
        "tone" in reasons[0] for reasons in qt.estimate_channel(levels, pilots, adc, None).reasons
    )


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_closed_form_for_signs_allows_for_it(is_complex):
    rng, pilots = np.random.default_rng(4), qt.make_pilots("bpsk", 1, 128).real.repeat(4, axis=1)
    signal = 0.5 * pilots + filtered_noise(rng, (300, 1, 512), 4)
    signal = signal if is_complex else 0.5 * pilots + np.sqrt(2) * signal.imag
    e = qt.estimate_onebit(qt.Quantizer([0])(signal), pilots, 1.0)
    assert 0.75 < error_ratio(e, 0.5) < 1.3 and e.trusted.mean() > 0.9
