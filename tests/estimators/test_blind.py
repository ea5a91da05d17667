"""The blind estimator against SciPy's optimiser, the paper's EM and the bound."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import norm

ADC = qt.Quantizer.uniform(3, 0.5)
PAM = {"constellation": [-3, -1, 1, 3]}
ON_OFF = {"constellation": [0, 1], "probabilities": [0.7, 0.3]}


def cell_probabilities(gain, noise, adc=ADC, constellation=(-1, 1), probabilities=None):
    edges = [-np.inf, *adc.thresholds, np.inf]
    given_symbol = np.diff(norm.cdf(edges, gain * np.array(constellation)[:, None], noise))
    return np.average(given_symbol, 0, probabilities)


def histograms(runs, length, *link, **symbols):
    return np.random.default_rng(0).multinomial(length, cell_probabilities(*link, **symbols), runs)


CASES = {
    "BPSK": (1, 0.5, ADC, {}, False),
    "known noise": (1, 1, qt.Quantizer.uniform(2, 1), {}, True),
    "asymmetric 2 bits": (1, 0.5, qt.Quantizer([-0.5, 0, 1.2]), {}, False),
    "4-PAM": (0.4, 0.2, qt.Quantizer.uniform(4, 0.25), PAM, False),
    "on-off, inverted": (-1, 0.3, ADC, ON_OFF, False),
    "one offset bit": (1, 0.7, qt.Quantizer([1.2]), {}, True),
}


@pytest.mark.parametrize("name", CASES)
def test_the_estimate_is_the_maximum_likelihood_solution(name):
    gain, noise, adc, symbols, known = CASES[name]
    counts = histograms(None, 1000, gain, noise, adc, **symbols)

    def cost(p):
        return -counts @ np.log(cell_probabilities(p[0], noise if known else p[1], adc, **symbols))

    best = minimize(cost, [gain, noise][: 2 - known], method="Nelder-Mead", tol=1e-9).x
    samples = np.repeat(adc.levels, counts)
    estimate = qt.estimate_blind(samples, adc, noise if known else None, **symbols)
    assert [estimate.gain, estimate.noise_std] == pytest.approx([*best, noise][:2], abs=1e-6)
    power = np.average(
        np.square(symbols.get("constellation", [1])), 0, symbols.get("probabilities")
    )
    snr = power * (estimate.gain / estimate.noise_std) ** 2
    assert estimate.snr_db == pytest.approx(10 * np.log10(snr))
    assert estimate.trusted


@pytest.mark.parametrize("name", CASES)
def test_the_error_meets_the_bound_and_the_error_bars(name):
    gain, noise, adc, symbols, known = CASES[name]
    counts = histograms(600, 2000, gain, noise, adc, **symbols)
    e = qt.estimate_blind(counts, adc, noise if known else None, histogram=True, **symbols)
    rmse = np.sqrt([np.mean((e.gain - gain) ** 2), np.mean((e.noise_std - noise) ** 2)])
    bound = qt.blind_crb(gain, noise, adc, 2000, noise_known=known, **symbols)
    assert rmse == pytest.approx(np.sqrt(bound), rel=0.1)
    assert rmse == pytest.approx([e.gain_std.mean(), e.noise_std_std.mean()], rel=0.1)
    assert e.snr_db.std() == pytest.approx(e.snr_db_std.mean(), rel=0.1)
    assert e.trusted.all()


@pytest.mark.parametrize("factor", [1, 2], ids=["corrected", "printed"])
def test_the_papers_iteration_has_the_same_fixed_point(factor):
    counts, x = histograms(None, 1000, 1, 0.5), np.array([[-1], [1]])
    edges = np.array([-99, *ADC.thresholds, 99])
    gain, noise = 0.8, 0.6
    for _ in range(300):
        z = (edges - gain * x) / noise
        weights = counts / 1000 / np.diff(norm.cdf(z)).sum(0)
        gain -= noise * (x * np.diff(norm.pdf(z))).sum(0) @ weights
        noise *= np.sqrt(1 - factor * np.diff(z * norm.pdf(z)).sum(0) @ weights)
    estimate = qt.estimate_blind(counts, ADC, histogram=True)
    assert [estimate.gain, estimate.noise_std] == pytest.approx([gain, noise], abs=1e-6)


def test_only_the_corrected_variance_update_is_the_mean_noise_power():
    # With cells so fine that they hide nothing, one update must give the samples' noise power.
    z = np.arange(-6, 6, 0.01)
    weights = np.diff(norm.cdf(z, scale=0.8)) / np.diff(norm.cdf(z))
    assert 1 - np.diff(z * np.exp(-z * z / 2)) @ weights / np.sqrt(2 * np.pi) == pytest.approx(
        0.64, abs=1e-3
    )


@pytest.mark.parametrize("length", [20, 1000, 10**6])
@pytest.mark.parametrize(
    ("gain", "noise"), [(0, 1), (0.3, 1), (0.6, 1), (1, 1), (1, 0.2), (0.8, 0.1), (3, 0.5), (5, 5)]
)
def test_error_bars_stay_honest_at_the_edges(gain, noise, length):
    e = qt.estimate_blind(histograms(200, length, gain, noise), ADC, histogram=True)
    snr_db = 10 * np.log10(max((gain / noise) ** 2, 1e-4))
    for value, std, truth in [
        (e.gain, e.gain_std, gain),
        (e.noise_std, e.noise_std_std, noise),
        (e.snr_db, e.snr_db_std, snr_db),
    ]:
        assert np.isfinite(value).all()
        assert np.mean(np.abs(value - truth) <= 2.000001 * std) > 0.9
        assert np.mean(e.trusted & (np.abs(value - truth) > 4 * std)) < 0.02
    assert not e.poor_fit.any()


def test_noise_alone_is_weak_and_a_clean_signal_is_saturated():
    assert qt.estimate_blind(histograms(100, 5000, 0, 1), ADC, histogram=True).weak.all()
    for gain in (0.1, 0.75, 1, 9):
        e = qt.estimate_blind(histograms(None, 5000, gain, 0.01), ADC, histogram=True)
        assert e.saturated and not e.trusted and e.gain_std == np.inf


def test_a_wrong_model_is_flagged():
    assert qt.estimate_blind(histograms(None, 5000, 0.4, 0.1, **PAM), ADC, histogram=True).poor_fit
    assert qt.estimate_blind(histograms(None, 5000, 1, 0.5), ADC, 0.3, histogram=True).poor_fit
    offset = histograms(None, 5000, 1, 0.5, constellation=[-0.8, 1.2])
    assert qt.estimate_blind(offset, ADC, histogram=True).poor_fit
    assert qt.estimate_blind(np.full(100, 0.75), ADC).poor_fit


@given(st.floats(1e-9, 1e9), st.lists(st.integers(0, 1000), min_size=8, max_size=8).filter(any))
def test_any_histogram_gives_a_result_that_follows_scale_and_ignores_sign(scale, counts):
    plain = qt.estimate_blind(counts, ADC, histogram=True)
    turned = qt.estimate_blind(counts[::-1], qt.Quantizer.uniform(3, scale / 2), histogram=True)
    assert np.isfinite([plain.gain, plain.noise_std, plain.snr_db]).all()
    assert plain.gain_std > 0 and plain.noise_std_std > 0
    assert abs(turned.gain / scale - plain.gain) <= 1e-3 * plain.gain_std
    assert turned.trusted == plain.trusted


def test_a_batch_is_its_rows_one_by_one():
    rng = np.random.default_rng(1)
    samples = ADC(rng.choice([-1, 1], (2, 3, 500)) + rng.normal(0, 0.4, (2, 3, 500)))
    batch = qt.estimate_blind(samples, ADC)
    assert batch.gain[1, 2] == pytest.approx(qt.estimate_blind(samples[1, 2], ADC).gain)
    assert qt.estimate_blind(samples[:0], ADC).trusted.shape == (0, 3)


@pytest.mark.parametrize(
    ("received", "quantizer", "options", "message"),
    [
        ([1], qt.Quantizer([0]), {}, "1 bit.*3 bits"),
        ([1], qt.Quantizer([0]), {"noise_std": 1}, "estimate_onebit"),
        ([1], qt.Quantizer.uniform(2, 2), {}, "asymmetric thresholds, or a known noise_std"),
        ([0.3], ADC, {}, "0.3 is none of"),
        ([np.nan], ADC, {}, "nan is none of"),
        ([0.25j], ADC, {}, "real samples"),
        ([], ADC, {}, "shape"),
        ([0.25], ADC, {"noise_std": 0}, "above zero"),
        ([0.25], ADC, {"constellation": [1j, 1]}, "real symbols"),
        ([0.25], ADC, {"constellation": range(65)}, "up to 64"),
        ([0.25], ADC, {"constellation": [0]}, "other than zero"),
        ([0.25], ADC, {"probabilities": [1, 1]}, "sum to 1"),
        ([0.25], ADC, {"probabilities": [1]}, "2 values"),
        ([0.25], ADC, {"noise_std": 1e20}, "units"),
        ([1e300] * 8, ADC, {"histogram": True}, r"2\^64"),
        ([1, 2], ADC, {"histogram": True}, "8 counts"),
        ([0] * 8, ADC, {"histogram": True}, "not all zero"),
    ],
)
def test_bad_input_is_refused(received, quantizer, options, message):
    with pytest.raises(ValueError, match=message):
        qt.estimate_blind(received, quantizer, **options)


@pytest.mark.parametrize("samples_per_symbol", [1, 4])
@pytest.mark.parametrize("noise_std", [0.6, None])
def test_deviations_allow_for_noise_that_is_correlated_in_time(samples_per_symbol, noise_std):
    rng, adc = np.random.default_rng(0), qt.Quantizer.uniform(3, 0.5)
    symbols = rng.choice([-1, 1], (200, 4096 // samples_per_symbol)).repeat(samples_per_symbol, 1)
    noise = lfilter([0.6 * 0.6], [1, -0.8], rng.normal(size=(200, 4196)))[:, 100:]
    e = qt.estimate_blind(adc(symbols + noise), adc, noise_std)
    assert e.trusted.mean() > 0.95
    truths = {"gain": 1.0, "snr_db": -20 * np.log10(0.6)} | (
        {} if noise_std else {"noise_std": 0.6}
    )
    for name, truth in truths.items():
        errors = (getattr(e, name) - truth) / getattr(e, f"{name}_std")
        assert 0.7 < np.mean(errors**2) < 1.3, name
