"""Each method against an independent computation of what it claims to be."""

import numpy as np
import pytest
import statsmodels.api as sm
from gnuradio import quantest as qt
from scipy.optimize import minimize
from scipy.stats import norm

from links import link, normal

SIGN, TWO_BITS = qt.Quantizer([0]), qt.Quantizer.uniform(2, 1)
LOPSIDED = qt.Quantizer([-0.7, 0.2, 1.5], [5, -2, 9, 0])
FINE = qt.Quantizer.uniform(16, 5e-4)


def log_likelihood(predicted, received, quantizer, noise_std):
    """Summed over the last axis."""
    if np.iscomplexobj(received):
        rails = [np.concatenate([x.real, x.imag], -1) for x in (predicted, received)]
        return log_likelihood(*rails, quantizer, noise_std / np.sqrt(2))
    edges = np.r_[-np.inf, quantizer.thresholds, np.inf]
    cells = (received[..., None] == quantizer.levels).argmax(-1)
    lower, upper = ((edges[cells + k] - predicted) / noise_std for k in (0, 1))
    mass = np.where(lower > 0, norm.sf(lower) - norm.sf(upper), norm.cdf(upper) - norm.cdf(lower))
    return np.log(np.maximum(mass, 1e-300)).sum(-1)


@pytest.mark.parametrize("kind", ["bpsk", "gaussian"])
def test_one_bit_maximum_likelihood_is_probit(simd_target, kind):
    pilots = np.random.default_rng(1).standard_normal((4, 999))
    pilots = np.sign(pilots) if kind == "bpsk" else pilots
    received = link(pilots, SIGN, 2.0, (3,)).received
    estimate = qt.estimate_channel(received, pilots, SIGN, 2.0, prior=None)
    for row, channel, std in zip(received, estimate.channel, estimate.std, strict=True):
        probit = sm.Probit(row > 0, pilots.T).fit(disp=False, tol=1e-12)
        np.testing.assert_allclose(channel, 2 * probit.params, atol=1e-7)
        np.testing.assert_allclose(std, 2 * probit.bse, rtol=1e-4)
    assert estimate.trusted


@pytest.mark.parametrize("quantizer", [SIGN, TWO_BITS, LOPSIDED])
@pytest.mark.parametrize("is_complex", [False, True])
def test_em_climbs_to_the_peak_that_newton_finds(quantizer, is_complex):
    pilots = qt.make_pilots("qpsk" if is_complex else "bpsk", 3, 200)
    received = link(pilots, quantizer, 1.0, (1,), is_complex).received

    def log_posterior(channel):
        prior = np.sum(np.abs(channel) ** 2) / (0.8 if is_complex else 1.6)
        return log_likelihood(channel @ pilots, received[0], quantizer, 1.0) - prior

    def estimate(method, **options):
        return qt.estimate_channel(received, pilots, quantizer, 1.0, 0.8, method, **options)

    kind = "D" if is_complex else "d"
    peak = minimize(lambda x: -log_posterior(x.view(kind)), np.zeros(3 + 3 * is_complex)).x
    np.testing.assert_allclose(estimate("map").channel[0], peak.view(kind), atol=1e-5)
    np.testing.assert_allclose(estimate("em").channel, estimate("map").channel, atol=1e-5)
    early = [estimate("em", max_iterations=count) for count in range(1, 7)]
    assert (np.diff([log_posterior(e.channel[0]) for e in early]) > 0).all()
    assert not early[0].converged and early[2].iterations == 3


def test_the_first_em_step_is_the_papers():
    pilots = qt.make_pilots("bpsk", 2, 50)
    received = link(pilots, SIGN, 0.5, (1,)).received
    expected_noise = received[0] * 0.5 * np.sqrt(2 / np.pi)
    expected = np.linalg.solve(pilots @ pilots.T + 0.25 * np.eye(2), pilots @ expected_noise)
    first = qt.estimate_channel(received, pilots, SIGN, 0.5, method="em", max_iterations=1)
    np.testing.assert_allclose(first.channel[0], expected)


@pytest.mark.parametrize("quantizer", [SIGN, TWO_BITS, LOPSIDED])
@pytest.mark.parametrize("noise_std", [2.0, 0.5, 0.1])
def test_the_default_is_the_posterior_mean(simd_target, quantizer, noise_std):
    pilots = qt.make_pilots("bpsk", 2, 60)
    received = link(pilots, quantizer, noise_std, (6,)).received
    estimate = qt.estimate_channel(received, pilots, quantizer, noise_std)

    # With two binary pilots the posterior factors into the sum and the difference of the taps.
    grid = np.linspace(-8, 8, 801)
    for row, channel, std in zip(received, estimate.channel, estimate.std, strict=True):
        means, variances = [], []
        for sign in (1, -1):
            own = pilots[0] == sign * pilots[1]
            log = log_likelihood(np.outer(grid, pilots[0, own]), row[own], quantizer, noise_std)
            weights = np.exp(log - grid**2 / 4 - log.max())
            means.append(np.average(grid, weights=weights))
            variances.append(np.average((grid - means[-1]) ** 2, weights=weights))
        exact_std = np.sqrt(sum(variances)) / 2
        exact = np.array([means[0] + means[1], means[0] - means[1]]) / 2
        np.testing.assert_allclose(channel, exact, atol=0.25 * exact_std)
        # Without the symmetry that merges x with -x, two box-shaped factors meet on one axis,
        # and expectation propagation errs on the wide side.
        widest = 1.2 if quantizer == LOPSIDED else 1.1
        assert (std > 0.9 * exact_std).all() and (std < widest * exact_std).all()


@pytest.mark.parametrize("method", ["mmse", "map", "em", "bussgang"])
@pytest.mark.parametrize("coupled", [False, True])
def test_a_fine_adc_gives_the_linear_mmse_estimate_for_any_prior(method, coupled):
    rng = np.random.default_rng(2)
    pilots, noise_std = normal(rng, (3, 5), True), np.array([0.5, 1.5])
    root = normal(rng, (6, 6) if coupled else (3, 3), True)
    prior = root @ root.conj().T
    received = link(pilots, FINE, 1.0, (2,), True).received

    # vec(Y) = (X' kron I) vec(H) + noise
    covariance = prior if coupled else np.kron(prior, np.eye(2))
    design = np.kron(pilots.T, np.eye(2))
    whitened = design.conj().T / np.tile(noise_std**2, 5)
    posterior = np.linalg.inv(whitened @ design + np.linalg.inv(covariance))
    expected = posterior @ whitened @ received.ravel("F")

    estimate = qt.estimate_channel(received, pilots, FINE, noise_std, prior, method)
    tolerance = 2e-2 if method == "bussgang" else 1e-5  # it allows for clipping under the prior
    np.testing.assert_allclose(estimate.channel.ravel("F"), expected, atol=tolerance)
    np.testing.assert_allclose(estimate.std.ravel("F") ** 2, posterior.diagonal().real, tolerance)


def test_one_bit_bussgang_is_the_best_linear_filter():
    pilots = qt.make_pilots("bpsk", 2, 6)
    training = link(pilots, SIGN, 0.4, (400_000,))
    best = np.linalg.lstsq(training.received, training.channel, rcond=None)[0]
    received = training.received[:20]
    estimate = qt.estimate_channel(received, pilots, SIGN, 0.4, method="bussgang")
    np.testing.assert_allclose(estimate.channel, received @ best, atol=0.02)


def test_least_squares_on_a_fine_adc_is_plain_least_squares():
    pilots = qt.make_pilots("qpsk", 3, 40)
    received = link(pilots, FINE, 1.0, (2,), True).received
    estimate = qt.estimate_channel(received, pilots, FINE, 1.0, method="ls")
    np.testing.assert_allclose(estimate.channel, received @ np.linalg.pinv(pilots), atol=1e-6)


@pytest.mark.parametrize("quantizer", [TWO_BITS, LOPSIDED])
def test_unknown_noise_is_joint_maximum_likelihood(quantizer):
    pilots = qt.make_pilots("bpsk", 2, 400)
    received = link(pilots, quantizer, 0.8, (1,)).received

    def cost(x):
        return -log_likelihood(x[:2] @ pilots, received[0], quantizer, x[2])

    peak = minimize(cost, [0, 0, 1], bounds=[(None, None)] * 2 + [(0.1, 5)], tol=1e-13).x
    steps = 1e-3 * np.eye(3)
    curvature = [
        [
            cost(peak + a + b) - cost(peak + a - b) - cost(peak - a + b) + cost(peak - a - b)
            for a in steps
        ]
        for b in steps
    ]
    std = np.sqrt(np.linalg.inv(np.divide(curvature, 4e-6)).diagonal())

    estimate = qt.estimate_channel(received, pilots, quantizer, None, prior=None)
    np.testing.assert_allclose([*estimate.channel[0], estimate.noise_std], peak, atol=2e-4)
    np.testing.assert_allclose([*estimate.std[0], estimate.noise_std_std], std, rtol=0.01)
