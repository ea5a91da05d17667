"""The bounds against published values, closed forms in SciPy, and the variance of the score."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import logsumexp
from scipy.stats import norm

SIGN = qt.Quantizer([0])
THREE_BITS = qt.Quantizer.uniform(3, 0.5)
PAPER_CHANNEL = np.array([[2, 1.5], [0.5, -1]])
QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)


def linear(x, h):
    return h @ x


def sign_information(ratio):
    return np.exp(2 * norm.logpdf(ratio) - norm.logcdf(ratio) - norm.logsf(ratio))


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


@pytest.mark.parametrize(
    ("variance", "total"), [(1, 1.562728), (2, 0.246936), (4, 0.206252), (10, 0.368039)]
)
def test_the_papers_two_by_two_channel(variance, total):
    pilots = qt.make_pilots("hadamard", 2, 200)
    bound = qt.channel_crb(PAPER_CHANNEL, pilots, SIGN, np.sqrt(variance))
    assert bound.sum() == pytest.approx(total, abs=1e-6)


def test_the_unquantized_error_is_counted_for_each_antenna():
    pilots = qt.make_pilots("hadamard", 2, 200)
    assert np.array_equal(pilots @ pilots.T, 200 * np.eye(2))
    per_antenna = 4 * np.trace(np.linalg.inv(pilots @ pilots.T))
    assert qt.channel_crb(PAPER_CHANNEL, pilots, None, 2).sum(1) == pytest.approx([per_antenna] * 2)


@pytest.mark.parametrize(
    ("noise", "roots"), [(1, (0.059366, 0.093967)), (0.5, (0.016901, 0.015617))]
)
def test_blind_reference_values(noise, roots):
    assert np.sqrt(qt.blind_crb(1, noise, THREE_BITS, 1000)) == pytest.approx(roots, abs=1e-6)


def test_the_best_snr_of_a_sign():
    snr_db = qt.best_snr_db(SIGN)
    assert snr_db == pytest.approx(3.9458, abs=1e-4)
    assert qt.best_snr_db(SIGN, gain=1e-3) == pytest.approx(snr_db, abs=1e-4)
    snr = 10 ** (snr_db / 10)
    assert snr == pytest.approx(2.48074, abs=1e-5)
    bound = qt.channel_crb([[1.0]], np.ones(200), SIGN, snr**-0.5).item()
    assert 1 / (200 * bound) == pytest.approx(0.608418, abs=1e-6)


@pytest.mark.parametrize("gain", [0.1, 0.8, 1.001, 4.0])
def test_the_best_snr_of_more_bits_beats_a_scan(gain):
    def bound(snr_db):
        return qt.channel_crb([[gain]], [1, -1], THREE_BITS, gain * 10 ** (-snr_db / 20)).item()

    assert bound(qt.best_snr_db(THREE_BITS, gain)) <= min(map(bound, np.arange(-10, 80, 0.7)))


def test_a_gain_on_a_threshold_needs_no_noise():
    assert qt.best_snr_db(THREE_BITS, 1.0) == np.inf


@pytest.mark.parametrize("quantizer", [SIGN, qt.Quantizer([-0.4, 0.1, 0.9]), None])
def test_the_channel_bound_is_that_of_the_general_model(quantizer):
    rng = np.random.default_rng(0)
    channel, pilots = gaussian(rng, 2, 3), gaussian(rng, 3, 40)
    general = qt.fisher_information(linear, channel, quantizer, 0.8, data=pilots)
    assert qt.channel_crb(channel, pilots, quantizer, 0.8) == pytest.approx(general.crb, rel=1e-7)


def test_a_batch_is_its_channels_one_by_one():
    channels, pilots = gaussian(np.random.default_rng(1), 2, 3, 2, 2), qt.make_pilots("qpsk", 2, 64)
    bounds = qt.channel_crb(channels, pilots, THREE_BITS, 1)
    assert bounds[1, 2] == pytest.approx(qt.channel_crb(channels[1, 2], pilots, THREE_BITS, 1))
    assert qt.channel_crb(channels[:0], pilots, THREE_BITS, 1).shape == (0, 3, 2, 2)


@given(st.floats(1e-6, 1e6), st.integers(0, 99))
def test_the_bound_follows_the_scale_and_ignores_sign_and_antenna_order(scale, seed):
    channel, pilots = gaussian(np.random.default_rng(seed), 3, 2), qt.make_pilots("qpsk", 2, 32)
    plain = qt.channel_crb(channel, pilots, THREE_BITS, 1)
    scaled = qt.channel_crb(
        -scale * channel[::-1], pilots, qt.Quantizer.uniform(3, scale / 2), scale
    )
    assert scaled[::-1] == pytest.approx(scale**2 * plain, rel=1e-7, abs=0)
    assert (plain > qt.channel_crb(channel, pilots, None, 1)).all()


def test_the_low_snr_approximation_is_the_efficiency():
    pilots, channel = qt.make_pilots("bpsk", 2, 50), np.array([[0.01, -0.02]])
    expected = qt.channel_crb(channel, pilots, None, 2) / THREE_BITS.efficiency(2)
    assert qt.channel_crb(channel, pilots, THREE_BITS, 2) == pytest.approx(expected, rel=1e-3)
    assert qt.channel_crb(100 * channel, pilots, THREE_BITS, 2, low_snr=True) == pytest.approx(
        expected
    )
    general = qt.fisher_information(linear, 100 * channel, THREE_BITS, 2, data=pilots, low_snr=True)
    assert general.crb == pytest.approx(expected)


@pytest.mark.parametrize("noise", [1e-3, 0.3, 1.4, 1.5, 20])
def test_the_bayesian_bound_against_quadrature(noise):
    mean = quad(
        lambda z: sign_information(z) * norm.pdf(z, scale=2**0.5 / noise), -12, 12, points=[0]
    )
    expected = 1 / (100 * mean[0] / noise**2 + 1 / 2)
    bound = qt.channel_crb([[0.0]], np.ones(100), SIGN, noise, prior=2)
    assert bound.item() == pytest.approx(expected, rel=1e-7)


def test_the_bayesian_bounds_agree_and_need_no_full_rank():
    pilots, prior = qt.make_pilots("qpsk", 2, 20), np.array([[1, 0.5j], [-0.5j, 2]])
    zero = np.zeros((1, 2), complex)
    general = qt.fisher_information(linear, zero, THREE_BITS, 1, data=pilots, prior=prior)
    bound = qt.channel_crb(zero, pilots, THREE_BITS, 1, prior=prior)
    assert bound == pytest.approx(general.crb, rel=0.01)
    twins = np.ones((2, 10))
    exact = np.diag(np.linalg.inv(twins @ twins.T + np.eye(2)))
    assert qt.channel_crb([[0, 0]], twins, None, 1, prior=1)[0] == pytest.approx(exact)


def test_a_full_prior_couples_the_antennas():
    root = np.random.default_rng(2).normal(size=(4, 4))
    prior, pilots = root @ root.T, qt.make_pilots("bpsk", 2, 5)
    exact = np.linalg.inv(np.kron(pilots @ pilots.T, np.eye(2)) + np.linalg.inv(prior))
    bound = qt.channel_crb(np.zeros((2, 2)), pilots, None, 1, prior=prior)
    assert bound.ravel("F") == pytest.approx(np.diag(exact))


@pytest.mark.parametrize(
    ("antennas", "quantizer"),
    [(1, qt.Quantizer([-0.7, 0, 0.5])), (2, SIGN), (3, THREE_BITS), (2, None)],
    ids=["listed", "listed on two antennas", "drawn", "unquantized"],
)
def test_the_information_is_the_simulated_variance_of_the_score(antennas, quantizer):
    rng, count = np.random.default_rng(3), 60_000
    channel, chances = gaussian(rng, antennas), np.array([0.4, 0.3, 0.2, 0.1])
    noisy = np.outer(channel, rng.choice(QPSK, count, p=chances)) + gaussian(rng, antennas, count)
    values = np.concatenate([noisy.real, noisy.imag])

    def log_likelihood(vector):
        signal = np.outer(QPSK, vector[:-1].view(complex))
        centre, std = np.hstack([signal.real, signal.imag])[..., None], vector[-1] / np.sqrt(2)
        if quantizer is None:
            return logsumexp(norm.logpdf(values, centre, std).sum(1), 0, chances[:, None])
        table = np.diff(norm.cdf([-np.inf, *quantizer.thresholds, np.inf], centre, std))
        cells = np.digitize(values, quantizer.thresholds)
        return np.log(chances @ np.take_along_axis(table, cells[None], 2).prod(1))

    truth = np.append(channel.view(float), 1.0)
    moves = 1e-5 * np.eye(truth.size)
    scores = [(log_likelihood(truth + m) - log_likelihood(truth - m)) / 2e-5 for m in moves]
    matrix = qt.fisher_information(
        lambda x, h: np.outer(h, x),
        channel,
        quantizer,
        1.0,
        data=np.full(7, np.nan),
        alphabet=QPSK,
        probabilities=chances,
        noise_known=False,
    ).matrix
    scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    assert (np.abs(7 * np.cov(scores) - matrix) < 0.04 * scale).all()


def test_the_information_of_a_tone_is_the_simulated_variance_of_its_score():
    rng, time, theta = np.random.default_rng(4), np.arange(40), np.array([1.2, 0.4])
    signal = theta[0] * np.cos(theta[1] * time)
    signs = np.sign(signal + rng.normal(size=(40_000, 40)))
    slopes = np.stack([np.cos(theta[1] * time), -theta[0] * time * np.sin(theta[1] * time)])
    scores = slopes @ (signs * norm.pdf(signal) / norm.cdf(signs * signal)).T
    matrix = qt.fisher_information(
        lambda t, p: p[0] * np.cos(p[1] * t), theta, SIGN, 1, data=time
    ).matrix
    assert matrix == pytest.approx((slopes * sign_information(signal)) @ slopes.T, rel=1e-6)
    assert np.diag(matrix) == pytest.approx(scores.var(1), rel=0.03)


@pytest.mark.parametrize("known", [False, True])
def test_the_blind_bound_is_that_of_the_general_model(known):
    symbols = {"probabilities": [0.5, 0.3, 0.2], "noise_known": known}
    general = qt.fisher_information(
        lambda x, h: h * x,
        0.4,
        THREE_BITS,
        0.3,
        data=np.full(50, np.nan),
        alphabet=[-1, 0, 3],
        **symbols,
    )
    bound = qt.blind_crb(0.4, 0.3, THREE_BITS, 50, constellation=[-1, 0, 3], **symbols)
    assert bound == pytest.approx([general.crb, general.noise_crb], rel=1e-7)


def test_the_unquantized_blind_bound():
    def density_times_squared_score(y):
        return norm.pdf(y, 1) * (y * np.tanh(y) - 1) ** 2

    information = quad(density_times_squared_score, -12, 12)[0]
    gain, noise = qt.blind_crb(1, 1, None, 1, noise_known=True)
    assert (gain, noise) == pytest.approx((1 / information, 0), rel=1e-4)
    # At high SNR the symbols are as good as known.
    clean = qt.blind_crb([[1], [2]], [0.01, 0.02], None, 10)
    assert clean[:, 1, 1] == pytest.approx([4e-5, 2e-5], rel=1e-4)


def test_singular_information_is_reported():
    for quantizer, known in [(SIGN, True), (SIGN, False), (qt.Quantizer.uniform(2, 1), False)]:
        with pytest.raises(ValueError, match=r"singular.*3 bits"):
            qt.blind_crb(1, 1, quantizer, 100, noise_known=known)
    with pytest.raises(ValueError, match=r"singular.*pilots"):
        qt.channel_crb([[1, 1]], np.ones((2, 10)), SIGN, 1)
    assert qt.blind_crb(0, 1, THREE_BITS, 100)[0] == np.inf
    assert np.isinf(qt.channel_crb([[1e30]], [1, -1], THREE_BITS, 1e-9)).all()

    ratio_only = qt.fisher_information(linear, [1.0], SIGN, 1, data=[[1, -1]], noise_known=False)
    assert ratio_only.singular and ratio_only.crb == ratio_only.noise_crb == np.inf
    twins = qt.fisher_information(linear, [1, 1, 1], None, 1, data=[[1, 0], [1, 0], [0, 2]])
    assert twins.singular and twins.crb == pytest.approx([np.inf, np.inf, 0.25])
    two_bits = qt.fisher_information(
        lambda x, h: h * x, 1, qt.Quantizer.uniform(2, 1), 1, alphabet=[-1, 1], noise_known=False
    )
    assert two_bits.singular


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qt.channel_crb([[1, 2]], [1, -1], SIGN, 1), "shape"),
        (lambda: qt.channel_crb([[np.nan]], [1, -1], SIGN, 1), "finite"),
        (lambda: qt.channel_crb([[1]], [1, -1], 2, 1), "must be a Quantizer"),
        (lambda: qt.channel_crb([[1]], [1, -1], SIGN, 0), "above zero"),
        (lambda: qt.blind_crb(1, [1, 0], THREE_BITS, 10), "above zero"),
        (lambda: qt.channel_crb([[1]], [1, -1], THREE_BITS, 1e20, prior=1), "units"),
        (lambda: qt.blind_crb(1, 1e-300, None, 10), "units"),
        (lambda: qt.blind_crb(1j, 1, THREE_BITS, 10), "real"),
        (lambda: qt.blind_crb(1, 1, THREE_BITS, 0), "whole number"),
        (lambda: qt.best_snr_db(None), "must be a Quantizer"),
        (
            lambda: qt.fisher_information(linear, [1], SIGN, 1, alphabet=[[1]], low_snr=True),
            "known data",
        ),
        (
            lambda: qt.fisher_information(
                lambda x, h: h * x * np.arange(5000),
                1,
                None,
                1,
                data=np.full(5000, np.nan),
                alphabet=np.arange(64),
            ),
            "too many",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("noise_std", [1e-4, 1.0])
def test_a_sixteen_bit_bound_keeps_all_but_the_rounding_noise(noise_std):
    pilots, step = np.random.default_rng(0).normal(size=(2, 300)), 2.0**-14
    channel = [[0.3, -0.2]]
    fine = qt.channel_crb(
        channel, pilots, qt.Quantizer.uniform(16, step * max(1, 8 * noise_std)), noise_std
    )
    unquantized = qt.channel_crb(channel, pilots, None, np.hypot(noise_std, step / np.sqrt(12)))
    np.testing.assert_allclose(fine, unquantized, rtol=1e-4)
