"""Tails and thresholds, against mpmath and against simulated searches."""

import mpmath
import numpy as np
import pytest
from gnuradio.quantest import _kernels
from gnuradio.quantest.core import statistics

DEGREES = [0.1, 1, 2, 3, 7.5, 64, 1001, 40_000]


def exact_tail(chi_square, degrees):
    with mpmath.workdps(40):
        return float(mpmath.gammainc(degrees / 2, chi_square / 2, regularized=True))


@pytest.mark.parametrize("degrees", DEGREES)
@pytest.mark.parametrize("rate", [1 - 1e-9, 0.75, 0.5, 0.1, 1e-3, 1e-9, 1e-200])
def test_tails_and_thresholds_match_mpmath(rate, degrees):
    threshold = statistics.chi_square_threshold(rate, degrees)
    exact = exact_tail(threshold, degrees)
    assert exact == pytest.approx(rate, rel=1e-9, abs=0)
    assert 1 - exact == pytest.approx(1 - rate, rel=1e-6, abs=0)
    assert statistics.chi_square_tail(threshold, degrees) == pytest.approx(exact, rel=1e-9, abs=0)


def test_the_gamma_and_normal_forms():
    powers = np.array([0.5, 3.0, 40.0])
    assert statistics.gamma_tail(powers, 2) == pytest.approx((1 + powers) * np.exp(-powers))
    assert statistics.gamma_threshold(1e-4, np.ones(2)) == pytest.approx([np.log(1e4)] * 2)
    assert statistics.normal_threshold(float(2 * mpmath.ncdf(-4.5))) == pytest.approx(4.5)


def test_the_ends_of_the_range():
    tails = statistics.chi_square_tail(np.array([-1, 0, np.inf, np.nan]), 3)
    np.testing.assert_array_equal(tails, [1, 1, 0, np.nan])
    assert statistics.chi_square_tail(0.0, 0) == statistics.chi_square_threshold(0.1, 0) == 0
    assert statistics.chi_square_threshold(1, 3) == 0
    for rate in (0, 1.5, np.nan):
        with pytest.raises(ValueError, match="false-alarm rate"):
            statistics.chi_square_threshold(rate, 3)
    for degrees in (-1, np.inf, np.nan):
        with pytest.raises(ValueError, match="degrees of freedom"):
            statistics.chi_square_threshold(0.1, degrees)


@pytest.mark.parametrize("degrees", DEGREES[1:])
@pytest.mark.parametrize("rate", [1e-2, 1e-4])
def test_a_test_on_the_chernoff_exponent_keeps_a_little_below_its_rate(rate, degrees):
    def exponent_at(tail):
        return _kernels.chernoff_exponent(statistics.chi_square_threshold(tail, degrees), degrees)

    assert exponent_at(rate) < _kernels.chernoff_threshold(rate) < exponent_at(rate / 4)


@pytest.mark.parametrize("antennas", [1, 3])
def test_a_search_over_frequency_in_noise_passes_the_rice_threshold_at_its_rate(antennas):
    rate, trials, length = 0.05, 8000, 16
    noise = np.random.default_rng(0).normal(size=(trials, antennas, length, 2)) @ [1, 1j]
    power = (np.abs(np.fft.fft(noise, 8 * length)) ** 2).sum(1) / (2 * length)
    width = np.pi * np.arange(length).std()  # half of the band
    threshold = statistics.rice_threshold(rate, antennas, [width])
    passed = power[:, : 4 * length + 1].max(1) > threshold
    assert 0.7 * rate < passed.mean() < 1.1 * rate
