"""A radio's faults: fitted, they cost little, and ignored, they cost the flag."""

import numpy as np
import pytest
from gnuradio import quantest as qt

import links
from real_radio import DC_DB, IMAGE_DB, MAX_OFFSET, radio_link, trusted_and_wrong

FAULTS = {"offset": MAX_OFFSET, "dc": 10 ** (DC_DB / 20), "image": 10 ** (IMAGE_DB / 20)}
FIT_ALL = {"max_frequency_offset": MAX_OFFSET, "dc_offset": True, "iq_imbalance": True}
ADCS = [(1, True), (2, True), (2, False), (3, True), (3, False)]


def estimate(link, knows_noise=True, **options):
    noise_std = link.noise_std if knows_noise else None
    return qt.estimate_channel(link.received, link.pilots, link.adc, noise_std, **options)


def power(errors):
    return np.mean(abs(errors) ** 2)


@pytest.mark.parametrize(("bits", "knows_noise"), ADCS)
@pytest.mark.parametrize("snr_db", [0, 10])
def test_fitted_faults_cost_under_a_decibel_and_meet_their_bounds(bits, knows_noise, snr_db):
    ideal, real = (radio_link(bits, snr_db, 300, faults=faults) for faults in ({}, FAULTS))
    plain, fitted = estimate(ideal, knows_noise), estimate(real, knows_noise, **FIT_ALL)
    errors = fitted.channel - real.channel
    assert power(errors) < 10**0.1 * power(plain.channel - ideal.channel)
    offset_errors = fitted.frequency_offset - real.offset
    ratio = np.sqrt(power(offset_errors) / fitted.frequency_offset_crb.mean())
    assert ratio == pytest.approx(1, abs=0.15)
    for error, std in (
        (offset_errors, fitted.frequency_offset_std),
        (errors.real, fitted.std / 2**0.5),
        ((fitted.dc_offset - real.dc).real, fitted.dc_offset_std / 2**0.5),
    ):
        assert np.mean(abs(error) < 2 * std) == pytest.approx(0.95, abs=0.035)
    assert power(fitted.iq_image - real.image) < 1.5 * fitted.iq_image_crb.mean()
    assert min(plain.trusted.mean(), fitted.trusted.mean()) >= 0.97


@pytest.mark.parametrize(("bits", "knows_noise"), ADCS)
@pytest.mark.parametrize(
    "fault",
    [
        ("offset", 2e-4),
        ("offset", 1e-3),
        ("offset", 0.01),
        ("dc", 0.25),
        ("image", 0.1),
        ("tone", 0.5),
        ("shift", 1),
        ("swap", 1),
    ],
    ids=str,
)
def test_an_ignored_fault_is_seldom_trusted_and_wrong(bits, knows_noise, fault):
    link = radio_link(bits, 8, 100, faults=[fault])
    assert trusted_and_wrong(estimate(link, knows_noise), link.channel) < 0.05


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [
        (("offset", 3e-3), "max_frequency_offset"),
        (("dc", 0.6), "dc_offset"),
        (("image", 0.4), "iq_imbalance"),
        (("swap", 1), "I and Q"),
    ],
)
def test_the_reason_names_the_remedy(fault, remedy):
    reasons = estimate(radio_link(3, 10, 20, faults=[fault])).reasons
    assert np.mean([remedy in " ".join(each) for each in reasons]) > 0.7


@pytest.mark.parametrize("bits", [2, 3])
def test_a_noise_of_one_at_sdr_levels_is_not_trusted(bits):
    link = radio_link(bits, 10, 50, scale=0.017)
    assert not qt.estimate_channel(link.received, link.pilots, link.adc, 1.0).trusted.any()
    assert power(estimate(link, False).channel - link.channel) < 0.003 * power(link.channel)


@pytest.mark.parametrize("bits", [2, 3])
@pytest.mark.parametrize("snr_db", [0, 10])
@pytest.mark.parametrize("shape", [(4, 2, 512), (1, 1, 512)], ids=str)
def test_an_imbalance_on_one_rail_is_seldom_trusted_and_wrong(bits, snr_db, shape):
    """It also scales and turns the channel. At 0 dB, one antenna shows it mostly in its noise."""
    link = radio_link(bits, snr_db, 200, shape, {"rail": 1})
    assert trusted_and_wrong(estimate(link, False), link.channel) <= 0.05


@pytest.mark.parametrize(("antennas", "snr_db"), [(1, 10), (4, 10), (4, -5)])
def test_a_bpsk_interferer_is_no_imbalance(antennas, snr_db):
    link, rng = radio_link(3, snr_db, 100, (antennas, 1, 256)), np.random.default_rng(1)
    gains = link.noise_std * np.exp(2j * np.pi * rng.random((100, antennas, 1)))
    noise = link.noise_std * links.normal(rng, link.received.shape, True)
    link.received = link.adc(link.noiseless + noise + gains * rng.choice([-1, 1], (100, 1, 256)))
    assert estimate(link, False).trusted.mean() >= 0.95


@pytest.mark.parametrize(
    ("snr_db", "shape"), [(0, (1, 1, 512)), (10, (1, 2, 128)), (10, (2, 1, 128))]
)
def test_a_tone_is_found_at_one_bit(snr_db, shape):
    """It must not pass for filtered noise, nor for chance where few signs are surprising."""
    link = radio_link(1, snr_db, 400, shape, {"tone": 0.5})
    assert trusted_and_wrong(estimate(link), link.channel) < 0.05


@pytest.mark.parametrize("kind", ["bpsk", "hadamard"])
def test_real_pilots_are_not_taken_for_their_own_image(kind):
    pilots, adc = qt.make_pilots(kind, 2, 128), qt.Quantizer.optimal(2, 2**0.5)
    link = links.link(pilots, adc, 2**0.5, (500, 4), is_complex=True)
    assert qt.estimate_channel(link.received, pilots, adc, 2**0.5).poor_fit.mean() < 0.01
