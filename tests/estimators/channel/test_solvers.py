"""Whichever solver a frame gets, and however it is run, the result is the posterior's."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.estimators.channel.model import ChannelModel
from scipy.special import ndtr

from links import link


def integrate_posterior(received, pilots, adc, noise_std, centre, std):
    """The mean and deviations of two real coefficients with a unit prior, on a grid."""
    axis = np.linspace(-7, 7, 35)
    grid = centre + std * np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    edges = np.r_[-np.inf, adc.thresholds, np.inf]
    kinds, counts = np.unique(np.c_[pilots.T, received], axis=0, return_counts=True)
    cell, predicted = np.searchsorted(adc.levels, kinds[:, 2] - 1e-6), grid @ kinds[:, :2].T
    lower, upper = ((edges[k] - predicted) / noise_std for k in (cell, cell + 1))
    log_density = np.log(ndtr(upper) - ndtr(lower) + 1e-300) @ counts - (grid**2).sum(1) / 2
    weights = np.exp(log_density - log_density.max())
    mean = np.average(grid, 0, weights)
    return mean, np.sqrt(np.average((grid - mean) ** 2, 0, weights))


@pytest.mark.parametrize("adc", [qt.Quantizer.optimal(2, 1.5), qt.Quantizer([-2, -0.8])])
@pytest.mark.parametrize(
    ("repeats", "length"), [(False, 30), (False, 150), (True, 80), (True, 600)]
)
@pytest.mark.parametrize("noise_std", [1.0, 0.3, 0.1])
def test_the_mean_is_the_posteriors_on_both_sides_of_the_limits(adc, repeats, length, noise_std):
    pilots = np.random.default_rng(1).normal(0.5, size=(2, length))
    pilots = np.sign(pilots) if repeats else pilots
    received = link(pilots, adc, noise_std, (12, 1)).received
    estimate = qt.estimate_channel(received, pilots, adc, noise_std)
    for samples, mean, std in zip(received, estimate.channel, estimate.std, strict=True):
        exact, exact_std = integrate_posterior(samples[0], pilots, adc, noise_std, mean[0], std[0])
        assert np.abs((mean[0] - exact) / exact_std).max() < 0.3
        np.testing.assert_allclose(std[0], exact_std, rtol=0.3)


def test_a_model_gives_the_same_on_threads_and_after_other_pilots():
    adc, pilots = qt.Quantizer.optimal(2, 1.2), qt.make_pilots("qpsk", 2, 1024)
    received = link(pilots, adc, 0.5, (48, 2), is_complex=True).received
    model = ChannelModel(
        qt.make_pilots("qpsk", 2, 64, seed=5), adc, 1.0, "mmse", 2, True, threads=3
    )
    model.estimate(received[:1, :, :64], None)
    model.set_pilots(pilots)
    expected = qt.estimate_channel(received, pilots, adc, None)
    np.testing.assert_array_equal(model.estimate(received, None).estimate.channel, expected.channel)
