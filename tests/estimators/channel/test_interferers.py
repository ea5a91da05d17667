"""Unknown signals that the antennas have in common."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.estimators.channel.model import ChannelModel

from on_the_air import (
    beside_interferers,
    digitized,
    error_ratio,
    filtered_noise,
    gaussian,
    shaped_pilots,
)

PILOTS = qt.make_pilots("qpsk", 2, 128)


def test_unquantized_samples_give_probabilistic_pca():
    """Tipping and Bishop's closed form, on the residual of least squares."""
    pilots = qt.make_pilots("qpsk", 2, 2000)
    signal, _, _ = beside_interferers(np.random.default_rng(0), pilots, (1, 6), 0.5, [4, 1])
    residual = signal[0] - signal[0] @ np.linalg.pinv(pilots) @ pilots
    values, vectors = np.linalg.eigh(residual @ residual.conj().T / 1998)
    noise = values[:4].mean()
    outcome = ChannelModel(pilots, None, None, "map", 6, True).estimate(signal, None)
    e, factors = outcome.estimate, outcome.interference[0]
    assert e.interferers == 2 and e.trusted
    assert e.noise_std == pytest.approx(np.sqrt(noise), rel=2e-3)
    np.testing.assert_allclose(
        e.interferer_power[0], [*(values[:3:-1] - noise) / 6, 0, 0, 0], rtol=5e-3
    )
    expected = (vectors[:, 4:] * (values[4:] - noise)) @ vectors[:, 4:].conj().T
    np.testing.assert_allclose(factors @ factors.conj().T, expected, atol=0.03)
    np.testing.assert_allclose(
        e.std[0, :, 0] ** 2, (expected.diagonal().real + noise) / 2000, rtol=0.03
    )


@pytest.mark.parametrize(
    ("bits", "noise_std", "powers"),
    [(1, 0.6, [3]), (2, 0.3, [1]), (2, None, [10]), (3, None, [4, 2, 1]), (3, 0.3, [100])],
)
def test_interferers_are_counted_and_the_deviations_hold(bits, noise_std, powers):
    rng = np.random.default_rng(1)
    signal, channel, factors = beside_interferers(rng, PILOTS, (30, 8), noise_std or 0.3, powers)
    levels, adc = digitized(signal, bits)
    e = qt.estimate_channel(levels, PILOTS, adc, noise_std)
    assert np.mean(e.interferers == len(powers)) > 0.9 and e.trusted.mean() >= 0.9
    assert 0.7 < error_ratio(e, channel) < 1.4
    power = np.sum(np.abs(factors) ** 2, (1, 2)) / 8
    # Signs show a size only by its distance from the noise, and the fit errs on the low side.
    least = 0.75 if bits == 1 else 0.85
    assert least < np.median(e.interferer_power.sum(1) / power) < 1.15
    assert np.mean(e.noise_std) == pytest.approx(noise_std or 0.3, rel=0.1)


def test_a_real_radios_faults_are_fitted_beside_an_interferer():
    rng, offset = np.random.default_rng(2), 2e-3
    turned = PILOTS * np.exp(2j * np.pi * offset * (np.arange(128) - 63.5))
    signal, channel, _ = beside_interferers(rng, turned, (40, 4), 0, [2])
    signal += 0.1j * signal.conj() + 0.4 + 0.3 * gaussian(rng, *signal.shape)
    levels, adc = digitized(signal, 3)
    e = qt.estimate_channel(levels, PILOTS, adc, None, 1.0, "mmse", 5e-3, True, True)
    assert np.mean(e.interferers == 1) > 0.9 and e.trusted.mean() >= 0.9
    assert 0.7 < error_ratio(e, channel) < 1.4
    assert 0.5 < np.mean(((e.frequency_offset - offset) / e.frequency_offset_std) ** 2) < 2
    assert 0.5 < np.mean(np.abs((e.dc_offset - 0.4) / e.dc_offset_std) ** 2) < 1.6
    assert 0.3 < np.mean(np.abs((e.iq_image - 0.1j) / e.iq_image_std) ** 2) < 1.6


def test_real_samples_have_interferers_too():
    rng, pilots = np.random.default_rng(3), qt.make_pilots("bpsk", 2, 256).real
    signal, channel, _ = beside_interferers(rng, pilots, (30, 6), 0.4, [3])
    levels, adc = digitized(np.sqrt(2) * signal.real, 3)  # a complex interferer is two real ones
    e = qt.estimate_channel(levels, pilots, adc, 0.4)
    assert np.mean(e.interferers == 2) > 0.9
    assert 0.7 < error_ratio(e, np.sqrt(2) * channel.real) < 1.4


def test_an_interferer_behind_the_receive_filter_widens_the_deviations_more():
    rng, pilots = np.random.default_rng(4), shaped_pilots(1, 128, 3)
    channel, shape = gaussian(rng, 60, 4, 1), (60, 4, 384)
    interference = gaussian(rng, 60, 4, 1) * filtered_noise(rng, (60, 1, 384), 3)
    levels, adc = digitized(
        channel @ pilots + interference + 0.3 * filtered_noise(rng, shape, 3), 3
    )
    e = qt.estimate_channel(levels, pilots, adc, None)
    assert np.mean(e.interferers == 1) > 0.9 and 0.7 < error_ratio(e, channel) < 1.4


def test_an_interferer_on_one_antenna_widens_its_deviations():
    rng = np.random.default_rng(5)
    signal, channel, _ = beside_interferers(rng, PILOTS, (100, 4), 0.3, [])
    signal[:, 0] += gaussian(rng, 100, 128)
    e = qt.estimate_channel(signal, PILOTS, None, None)
    assert 0.7 < np.mean(np.abs((e.channel - channel) / e.std)[:, 0] ** 2) < 1.3


@pytest.mark.parametrize(("bits", "noise_std"), [(1, 1.0), (1, 0.03), (2, 0.3), (0, 0.3)])
def test_white_noise_has_no_interferers(bits, noise_std):
    signal, _, _ = beside_interferers(np.random.default_rng(6), PILOTS, (500, 4), noise_std, [])
    levels, adc = digitized(signal, bits)
    e = qt.estimate_channel(levels, PILOTS, adc, noise_std)
    assert np.count_nonzero(e.interferers) <= 2
    assert not e.interferer_power[e.interferers == 0].any()


def test_an_interferer_alone_is_not_taken_for_pilots():
    signal, _, _ = beside_interferers(np.random.default_rng(7), 0 * PILOTS, (60, 8), 0.3, [3])
    levels, adc = digitized(signal, 2)
    assert not qt.estimate_channel(levels, PILOTS, adc, None).detected.any()


def test_the_closed_form_does_not_trust_its_scale_beside_an_interferer():
    pilots = qt.make_pilots("qpsk", 1, 256)
    signal, _, _ = beside_interferers(np.random.default_rng(8), pilots, (10, 4), 1.0, [3])
    assert qt.estimate_onebit(qt.Quantizer([0])(signal), pilots, 1.0).poor_fit.all()
