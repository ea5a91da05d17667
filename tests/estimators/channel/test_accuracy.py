"""Errors and error bars in seeded Monte Carlo runs."""

import numpy as np
import pytest
from gnuradio import quantest as qt

from links import error_db, link

SIGN, PILOTS = qt.Quantizer([0]), qt.make_pilots("bpsk", 4, 1000)
# From an independent calculation on 150 rows of a 4x4 link, for ls, bussgang, map and mmse.
REFERENCE_DB = {
    -10: (-8.5, -16.3, -17.7, -17.7),
    0: (-7.1, -10.1, -19.5, -19.9),
    10: (-6.0, -6.9, -7.4, -10.0),
    20: (-6.6, -6.8, -3.0, -7.8),
}


def run(snr_db, method):
    noise_std = 10 ** (-snr_db / 20)
    truth = link(PILOTS, SIGN, noise_std, (250, 4))
    return qt.estimate_channel(truth.received, PILOTS, SIGN, noise_std, 1.0, method), truth.channel


def coverage(estimate, channel):
    return np.mean(np.abs(estimate.channel - channel) < 2 * estimate.std)


@pytest.mark.parametrize("snr_db", range(-10, 21, 5))
def test_the_default_beats_bussgang_and_knows_its_error(snr_db):
    (ours, channel), (bussgang, _) = run(snr_db, "mmse"), run(snr_db, "bussgang")
    gain_db = error_db(bussgang.channel, channel) - error_db(ours.channel, channel)
    assert gain_db > (8 if snr_db == 0 else 0.5)
    assert coverage(ours, channel) == pytest.approx(0.95, abs=0.015)
    assert coverage(bussgang, channel) > 0.93
    assert ours.converged.all() and not ours.poor_fit.any()


@pytest.mark.parametrize("snr_db", REFERENCE_DB)
def test_reference_table(snr_db):
    """The reference is one draw of 150 rows, so it must lie within the spread of such draws."""
    draws = np.random.default_rng(0).integers(0, 1000, (400, 150))
    for method, expected in zip(
        ("ls", "bussgang", "map", "mmse"), REFERENCE_DB[snr_db], strict=True
    ):
        estimate, channel = run(snr_db, method)
        rows = np.mean((estimate.channel - channel) ** 2, axis=-1).ravel()
        errors = 10 * np.log10(rows[draws].mean(1))
        assert abs(errors.mean() - expected) < 3 * errors.std(), method


def test_the_peak_is_not_trusted_where_it_misleads():
    assert run(-10, "map")[0].trusted.all()
    assert not run(20, "map")[0].trusted.any()


@pytest.mark.parametrize("noise_std", [3.0, 0.7, 0.15])
def test_estimated_noise_and_its_error_bar(noise_std):
    pilots, adc = (
        qt.make_pilots("qpsk", 2, 200),
        qt.Quantizer.optimal(3, np.hypot(1, noise_std / 1.4)),
    )
    truth = link(pilots, adc, noise_std, (150, 3), is_complex=True)
    estimate = qt.estimate_channel(truth.received, pilots, adc, None)
    misses = (estimate.noise_std - noise_std) / estimate.noise_std_std
    assert abs(misses.mean()) < 0.4 and misses.std() == pytest.approx(1, abs=0.2)
    # Noise far below the step makes the factors box-shaped, and the deviations cautious.
    caution_db = error_db(estimate.std, 0) - error_db(estimate.channel, truth.channel)
    assert -0.5 < caution_db < (1 if noise_std < 0.2 else 0.5)
    assert estimate.trusted.mean() > (0.8 if noise_std < 0.2 else 0.99)  # it barely shows


def test_multipath_on_a_large_array():
    pilots, adc = qt.delay_pilots(qt.make_pilots("qpsk", 4, 500), 4), qt.Quantizer.optimal(2, 3)
    truth = link(pilots, adc, 1.0, (64,), is_complex=True)
    estimate = qt.estimate_channel(truth.received, pilots, adc, 1.0)
    bound = qt.channel_crb(truth.channel, pilots, adc, 1.0)
    assert error_db(estimate.channel, truth.channel) == pytest.approx(
        10 * np.log10(bound.mean()), abs=0.5
    )
