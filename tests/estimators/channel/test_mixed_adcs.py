"""An ADC for each antenna, a known dither, and a prior that comes with the frame."""

import numpy as np
import pytest
import statsmodels.api as sm
from gnuradio import quantest as qt
from gnuradio.quantest.estimators.channel.model import ChannelModel, FramePrior
from scipy import stats

SIGN = qt.Quantizer([0])
MIXED = [
    SIGN,
    qt.Quantizer.uniform(2, 1.0),
    qt.Quantizer([0.3]),
    qt.Quantizer.uniform(8, 0.03),
    None,
]


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def digitize(adcs, signal):
    rows = [
        row if q is None else q(row) for q, row in zip(adcs, signal.swapaxes(0, -2), strict=True)
    ]
    return np.stack(rows, -2)


@pytest.mark.parametrize("method", ["mmse", "map"])
def test_each_antenna_of_a_mixed_array_gets_what_it_would_alone(method):
    rng, pilots = np.random.default_rng(0), qt.make_pilots("qpsk", 2, 200)
    channel = gaussian(rng, 5, 2)
    levels = digitize(MIXED, channel @ pilots + 0.5 * gaussian(rng, 5, 200))
    together = qt.estimate_channel(levels, pilots, MIXED, 0.5, method=method)
    bound = qt.channel_crb(channel, pilots, MIXED, 0.5)
    bayesian = qt.channel_crb(channel, pilots, MIXED, 0.5, prior=1.0)
    for k, adc in enumerate(MIXED):
        alone = qt.estimate_channel(levels[k], pilots, adc, 0.5, method=method)
        assert np.abs((together.channel[k] - alone.channel) / alone.std).max() < 0.1
        np.testing.assert_allclose(together.crb[k], alone.crb[0], rtol=0.03)
        np.testing.assert_allclose(bound[k], qt.channel_crb(channel[k], pilots, adc, 0.5)[0])
        own = qt.channel_crb(channel[k], pilots, adc, 0.5, prior=1.0)
        np.testing.assert_allclose(bayesian[k], own[0])


def test_a_fine_antenna_shows_the_noise_level_to_the_signs_beside_it():
    rng, pilots = np.random.default_rng(1), qt.make_pilots("qpsk", 2, 200)
    adcs, channel = [SIGN] * 3 + [qt.Quantizer.uniform(6, 20.0)], 100 * gaussian(rng, 40, 4, 2)
    levels = digitize(adcs, channel @ pilots + 70 * gaussian(rng, 40, 4, 200))
    e = qt.estimate_channel(levels, pilots, adcs, None, prior="auto")
    assert np.mean(e.noise_std) == pytest.approx(70, rel=0.02)
    assert 0.8 < np.mean(np.abs((e.channel - channel) / e.std) ** 2) < 1.25
    assert e.trusted.mean() > 0.9


def test_a_dither_is_the_offset_of_a_probit_regression():
    rng = np.random.default_rng(2)
    pilots, dither = rng.normal(size=(3, 400)), rng.normal(size=400)
    levels = SIGN(np.array([0.7, -0.4, 0.2]) @ pilots + dither + 0.5 * rng.normal(size=400))
    family = sm.families.Binomial(sm.families.links.Probit())
    fit = sm.GLM(levels > 0, pilots.T / 0.5, family, offset=dither / 0.5).fit(tol=1e-12)
    e = qt.estimate_channel(levels, pilots, SIGN, 0.5, None, dither=dither)
    np.testing.assert_allclose(e.channel[0], fit.params, atol=1e-5)
    np.testing.assert_allclose(e.crb[0], fit.bse**2, rtol=1e-3)
    bound = qt.channel_crb(fit.params, pilots, SIGN, 0.5, dither=dither)
    np.testing.assert_allclose(bound[0], fit.bse**2, rtol=1e-3)


def test_the_bayesian_bound_averages_a_dithered_sign_over_the_prior():
    dither, total = np.linspace(-2, 2, 9), 0.0
    for value in dither:
        total += stats.norm(value / 0.5, 1 / 0.5).expect(
            lambda x: np.exp(2 * stats.norm.logpdf(x) - stats.norm.logcdf(x) - stats.norm.logsf(x))
        )
    bound = qt.channel_crb([[0.0]], np.ones(9), SIGN, 0.5, prior=1.0, dither=dither)
    assert bound.item() == pytest.approx(1 / (1 + total / 0.25), rel=1e-5)


@pytest.mark.parametrize(("noise_std", "prior"), [(0.03, 1.0), (0.03, "auto"), (None, "auto")])
def test_a_dither_shows_one_bit_the_size_of_a_strong_channel(noise_std, prior):
    rng, pilots = np.random.default_rng(3), qt.make_pilots("qpsk", 2, 256)
    channel, dither = gaussian(rng, 30, 4, 2), gaussian(rng, 4, 256)
    signal = channel @ pilots + 0.03 * gaussian(rng, 30, 4, 256)
    plain = qt.estimate_channel(SIGN(signal), pilots, SIGN, 0.03)
    e = qt.estimate_channel(SIGN(signal + dither), pilots, SIGN, noise_std, prior, dither=dither)
    errors = np.abs(e.channel - channel) ** 2
    assert errors.mean() < 0.03 * np.mean(np.abs(plain.channel - channel) ** 2)
    assert 0.7 < np.mean(errors / e.std**2) < 1.3
    assert e.trusted.mean() > 0.9


def test_a_frames_own_prior_gives_the_gaussian_posterior():
    rng = np.random.default_rng(4)
    pilots, mean, roots = (rng.normal(size=s) for s in [(3, 10), (2, 4, 3), (2, 4, 3, 5)])
    precision, samples = roots @ roots.swapaxes(2, 3), mean @ pilots + rng.normal(size=(2, 4, 10))
    model = ChannelModel(pilots, None, 1.0, "mmse", 4, False)
    outcome = model.estimate(samples, np.ones(1), prior=FramePrior(mean, precision))
    covariance = np.linalg.inv(precision + pilots @ pilots.T)
    expected = covariance @ (precision @ mean[..., None] + (samples @ pilots.T)[..., None])
    np.testing.assert_allclose(outcome.covariance, covariance, atol=1e-6)
    np.testing.assert_allclose(outcome.estimate.channel, expected[..., 0], atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantizer": [SIGN] * 3}, "3 quantizers does not suit 2 antennas"),
        ({"quantizer": [SIGN, 2]}, "must be a Quantizer"),
        ({"quantizer": [SIGN, MIXED[1]]}, "none of the quantizer's levels"),
        ({"dither": np.ones(7)}, "a value for each sample"),
        ({"dither": np.full(8, 1j)}, "complex dither needs complex samples"),
        ({"dither": np.ones(8), "method": "ls"}, "use method 'mmse'"),
    ],
)
def test_unsuitable_adcs_and_dithers_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        qt.estimate_channel(
            np.ones((2, 8)), np.ones(8), noise_std=1, **{"quantizer": SIGN} | options
        )
