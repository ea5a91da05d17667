"""The general EM against the special estimators, SciPy's optimiser and the bound."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from scipy.optimize import minimize
from scipy.stats import norm

SIGN = qt.Quantizer([0])
ADC = qt.Quantizer.uniform(3, 0.5)
QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)
TIME = np.arange(400)


def linear(x, h):
    return h @ x


def scaled(x, h):
    return h * x


def tone(time, theta):
    return theta[0] * np.cos(theta[1] * time + theta[2])


def noise(*shape, seed=0, is_complex=False):
    values = np.random.default_rng(seed).normal(size=(*shape, 2))
    return values @ [1, 1j] / np.sqrt(2) if is_complex else values[..., 0]


@pytest.mark.parametrize("kind", ["bpsk", "qpsk"])
def test_it_equals_the_closed_form(kind):
    is_complex = kind == "qpsk"
    pilots = qt.make_pilots(kind, 2 - is_complex, 300)
    channel = 0.5 * noise(3, len(pilots), seed=1, is_complex=is_complex)
    received = SIGN(channel @ pilots + noise(3, 300, is_complex=is_complex))
    general = qt.estimate(received, linear, 0 * channel, SIGN, 1, data=pilots)
    special = qt.estimate_onebit(received, pilots, 1)
    assert general.theta == pytest.approx(special.channel, abs=1e-5)
    assert general.std == pytest.approx(special.std, rel=1e-4)
    assert general.trusted and general.iterations < 12 and general.posterior is None


@pytest.mark.parametrize("prior", [None, 0.1, [[1, 0.5j], [-0.5j, 0.4]]])
def test_it_equals_the_channel_estimator(prior):
    pilots, channel = qt.make_pilots("qpsk", 2, 60), noise(1, 2, seed=1, is_complex=True)
    received = ADC(channel @ pilots + 0.5 * noise(1, 60, is_complex=True))
    general = qt.estimate(received, linear, 0 * channel, ADC, 0.5, data=pilots, prior=prior)
    special = qt.estimate_channel(received, pilots, ADC, 0.5, prior, "map")
    assert general.theta == pytest.approx(special.channel, abs=1e-5)
    assert general.std == pytest.approx(special.std, rel=1e-3)


@pytest.mark.parametrize("noise_std", [None, 0.5])
def test_it_equals_the_blind_estimator(noise_std):
    symbols = np.sign(noise(3000, seed=1))
    received = ADC(symbols + 0.5 * noise(3000))
    general = qt.estimate(received, scaled, 0.5, ADC, noise_std, alphabet=[-1, 1])
    special = qt.estimate_blind(received, ADC, noise_std)
    assert [general.theta, general.noise_std] == pytest.approx([special.gain, special.noise_std])
    stds = [special.gain_std, special.noise_std_std]
    assert [general.std, general.noise_std_std] == pytest.approx(stds, rel=0.02)
    assert np.mean(2 * general.posterior.argmax(1) - 1 == symbols) > 0.97
    assert general.trusted


def test_soft_symbols_unknown_noise_and_any_prior_against_scipy():
    ones = np.random.default_rng(2).uniform(size=200)
    chances = np.stack([1 - ones, ones], 1)
    symbols = np.where(np.random.default_rng(3).uniform(size=200) < ones, 1, -1)
    received = ADC(0.7 * symbols + 0.2 + 0.6 * noise(200))
    edges = np.array([-np.inf, *ADC.thresholds, np.inf])
    cells = np.searchsorted(ADC.levels, received)

    def log_prior(theta):
        return -np.log1p(((theta - 0.4) / 0.2) ** 2).sum()

    def cost(p):
        signal = p[0] * np.array([[-1], [1]]) + p[1]
        inside = norm.cdf(edges[cells + 1], signal, p[2]) - norm.cdf(edges[cells], signal, p[2])
        return -np.log((chances.T * inside).sum(0)).sum() - log_prior(p[:2])

    best = minimize(cost, [0.7, 0.2, 0.6], method="Nelder-Mead", tol=1e-10)
    moves = 1e-4 * np.eye(3)
    hessian = [
        [sum(s * t * cost(best.x + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in moves]
        for b in moves
    ]
    covariance = np.linalg.inv(hessian) * 4e-8
    e = qt.estimate(
        received,
        lambda x, p: p[0] * x + p[1],
        [0.1, 0],
        ADC,
        None,
        alphabet=[-1, 1],
        probabilities=chances,
        prior=log_prior,
    )
    assert [*e.theta, e.noise_std] == pytest.approx(best.x, abs=1e-5)
    assert e.log_posterior == pytest.approx(-best.fun)
    assert e.covariance == pytest.approx(covariance[:2, :2], rel=1e-3)
    assert e.noise_std_std**2 == pytest.approx(covariance[2, 2], rel=1e-3)


def test_a_tone_from_signs_meets_the_bound():
    truth, time = np.array([1.0, 0.5, 0.3]), TIME - 200
    runs = [
        qt.estimate(signs, tone, [0.5, 0.503, 0], SIGN, 1, data=time)
        for signs in SIGN(tone(time, truth) + noise(400, 400))
    ]
    rmse = np.sqrt(np.mean([(e.theta - truth) ** 2 for e in runs], 0))
    bound = qt.fisher_information(tone, truth, SIGN, 1, data=time).crb
    assert rmse == pytest.approx(np.sqrt(bound), rel=0.1)
    assert rmse == pytest.approx(np.mean([e.std for e in runs], 0), rel=0.1)
    assert all(e.trusted for e in runs)


def test_unknown_data_sharpens_a_few_pilots_to_the_bound():
    channel, rng = np.array([0.9 + 0.3j, -0.4j]), np.random.default_rng(4)
    data = np.append(np.tile(QPSK, 2), np.full(120, np.nan))
    options = {"data": data, "alphabet": QPSK}

    def model(x, h):
        return h[:, None] * x

    errors = []
    for added in 0.5 * noise(200, 2, 128, is_complex=True):
        received = ADC(model(np.append(data[:8], rng.choice(QPSK, 120)), channel) + added)
        start = received[:, :8] @ data[:8].conj() / 8
        errors.append(qt.estimate(received, model, start, ADC, 0.5, **options).theta - channel)
    bound = qt.fisher_information(model, channel, ADC, 0.5, **options).crb
    assert np.sqrt(np.mean(np.abs(errors) ** 2, 0)) == pytest.approx(np.sqrt(bound), rel=0.1)
    assert (10 * bound < qt.channel_crb(channel[:, None], data[:8], ADC, 0.5)[:, 0]).all()


def test_vector_symbols_and_a_given_jacobian():
    alphabet, channel = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]), np.array([0.9j, 0.4])
    sent = alphabet[np.random.default_rng(5).integers(4, size=300)].T
    received = ADC(channel @ sent + 0.3 * noise(300, is_complex=True))
    numeric, given = (
        qt.estimate(received, linear, [1j, 0.2], ADC, 0.3, alphabet=alphabet, jacobian=jacobian)
        for jacobian in (None, lambda x, h: x.T)
    )
    assert given.theta == pytest.approx(numeric.theta, abs=1e-6)
    assert (np.abs(given.theta - channel) < 3 * given.std).all()


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e6, 1e12])
def test_the_units_of_a_parameter_do_not_matter(unit):
    signs = SIGN(tone(TIME, [1, 0.5, 0.3]) + noise(400))
    plain = qt.estimate(signs, tone, [1, 0.5, 0], SIGN, 1, data=TIME)
    e = qt.estimate(signs, lambda t, p: tone(t, p / unit), [unit, unit / 2, 0], SIGN, 1, data=TIME)
    assert e.theta / unit == pytest.approx(plain.theta, abs=1e-5)
    assert e.std / unit == pytest.approx(plain.std, rel=1e-3)


def test_no_step_lowers_the_posterior():
    signs = SIGN(tone(TIME, [2, 0.5, 0.3]) + noise(400))
    runs = [
        qt.estimate(signs, tone, [0, 0.504, 0], SIGN, 1, data=TIME, max_iterations=steps)
        for steps in range(1, 16)
    ]
    assert (np.diff([e.log_posterior for e in runs]) > -1e-9).all()
    assert not runs[0].converged and runs[-1].trusted


def test_a_prior_mean_and_a_model_with_a_limited_domain():
    received = ADC(0.1 + 0.5 * noise(200))
    root = qt.estimate(received, lambda x, p: np.sqrt(p), 4.0, ADC, 0.5)
    plain = qt.estimate(received, lambda x, p: p, 0.0, ADC, 0.5)
    assert np.sqrt(root.theta) == pytest.approx(plain.theta, abs=1e-5)
    held = qt.estimate(received, lambda x, p: p, 0.0, ADC, 0.5, prior=plain.std**2, prior_mean=0.3)
    assert held.theta == pytest.approx((plain.theta + 0.3) / 2, abs=1e-3)


def test_saturation_a_saddle_and_a_wrong_peak_are_flagged():
    pilots = qt.make_pilots("bpsk", 2, 50)
    for channel in ([5, 1], [5, 5]):
        e = qt.estimate(
            SIGN(channel @ pilots + noise(50) / 9), linear, [0, 0], SIGN, 1, data=pilots
        )
        assert e.ambiguous and np.isfinite(e.theta).all()
    signs = SIGN(tone(TIME, [1, 0.5, 0]) + noise(400))
    for frequency in (0.525, 0.9, 2.0):
        assert not qt.estimate(signs, tone, [1, frequency, 0], SIGN, 1, data=TIME).trusted
    received = ADC(np.sign(noise(400, seed=1)) + 0.3 * noise(400))
    assert not qt.estimate(received, scaled, 1e-9, ADC, 0.3, alphabet=[-1, 1]).trusted
    for wrong_noise in (0.1, 100):
        assert qt.estimate(received, scaled, 1, ADC, wrong_noise, alphabet=[-1, 1]).poor_fit


def test_only_a_linear_model_is_trusted_on_noise_alone():
    for values in noise(15, 400):
        assert qt.estimate(ADC(values), scaled, 0.5, ADC, None, alphabet=[-1, 1]).ambiguous
        assert qt.estimate(SIGN(values), tone, [0.5, 0.3, 0], SIGN, 1, data=TIME).ambiguous
        assert qt.estimate(SIGN(values), scaled, 0.5, SIGN, 1, data=np.cos(TIME)).trusted


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"noise_std": None}, "singular"),
        ({"model": lambda x, p: p.sum() * x, "start": [0.1, 0.2]}, "singular"),
        ({"data": None, "alphabet": [-1, 1]}, "singular"),
        ({"received": [0.5] * 20}, "none of the quantizer's levels"),
        ({"received": []}, "no samples"),
        ({"noise_std": 1e300}, "units"),
        ({"model": 3}, "functions"),
        ({"model": lambda x, p: np.ones(3)}, r"shape \(3,\)"),
        ({"model": lambda x, p: 1j * x}, "real part"),
        ({"model": lambda x, p: np.nan}, "NaN"),
        ({"model": lambda x, p: None}, "numbers"),
        ({"start": np.nan}, "finite"),
        ({"start": np.zeros(2000)}, "1 to 1024"),
        ({"jacobian": lambda x, p: np.ones((2, 20))}, "Jacobian must have the shape"),
        ({"prior": -1}, "above zero"),
        ({"prior": [1, 2]}, "1 of them"),
        ({"prior": 1, "prior_mean": [1, 2]}, "prior_mean"),
        ({"prior": lambda p: -np.inf}, "impossible"),
        ({"probabilities": [0.5, 0.5]}, "need an alphabet"),
        ({"alphabet": [-1, 1], "probabilities": np.full((3, 2), 0.5)}, "rows of probabilities"),
        ({"alphabet": [-1, 1], "data": np.ones(3)}, "one symbol"),
        ({"alphabet": [-1, 1], "data": None, "model": lambda x, p: p * np.roll(x, 1)}, "own time"),
        ({"alphabet": np.arange(2e6), "data": None}, "limit"),
    ],
)
def test_bad_input_is_refused(change, message):
    pilots = qt.make_pilots("bpsk", 1, 20)[0]
    arguments = {"model": scaled, "start": 0.5, "quantizer": SIGN, "noise_std": 1, "data": pilots}
    with pytest.raises(ValueError, match=message):
        qt.estimate(**{"received": SIGN(0.5 * pilots + noise(20))} | arguments | change)
