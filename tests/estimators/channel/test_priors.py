"""Priors across antennas, against dense linear algebra and channels that are simulated here."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.estimators.channel.priors import subspace
from scipy.linalg import block_diag

from prior_links import compare, observe, paths_on_a_line, white

LINE = qt.Array.ula(48, 2.4e9)


def exponential(antennas, correlation, turn=0.0):
    lag = np.subtract(*np.indices((antennas, antennas)))
    return correlation ** np.abs(lag) * (np.exp(1j * turn * lag) if turn else 1)


def correlated(rng, frames, covariances):
    values, vectors = np.linalg.eigh(covariances)
    roots = vectors * np.sqrt(values.clip(0))[:, None]
    return np.einsum("tij,ftj->fit", roots, white(rng, frames, *values.shape))


@pytest.mark.parametrize("is_complex", [True, False])
@pytest.mark.parametrize(("most_direct", "tolerance"), [(600, 1e-3), (0, 0.15)])
def test_without_an_adc_it_is_the_dense_posterior(is_complex, most_direct, tolerance, monkeypatch):
    monkeypatch.setattr(subspace, "_MOST_DIRECT", most_direct)
    rng, noise, variance = np.random.default_rng(0), np.linspace(0.3, 1, 12), np.array([1, 2, 0.5])
    covariances = np.array([exponential(12, c, c * is_complex) for c in (1.0, 0.9, 0.5)])
    pilots = qt.make_pilots("qpsk" if is_complex else "bpsk", 3, 7, seed=1)
    mean = white(rng, 12, 3)
    channel = mean + correlated(rng, 1, covariances)[0] * np.sqrt(variance)
    received = channel @ pilots + noise[:, None] * white(rng, 12, 7)
    received, mean = (received, mean) if is_complex else (received.real, mean.real)
    found = qt.estimate_channel(
        received, pilots, None, noise, qt.GaussianPrior(mean, variance, covariances)
    )

    prior, matrix = (
        block_diag(*covariances * variance[:, None, None]),
        np.kron(pilots.T, np.eye(12)),
    )
    spread = matrix @ prior @ matrix.conj().T + np.diag(np.tile(noise**2, 7))
    gain = prior @ matrix.conj().T @ np.linalg.inv(spread)
    exact = mean + (gain @ (received - mean @ pilots).T.ravel()).reshape(3, 12).T
    std = np.sqrt((prior - gain @ matrix @ prior).diagonal().real).reshape(3, 12).T
    assert np.abs((found.channel - exact) / std).max() < 0.02
    np.testing.assert_allclose(found.std, std, rtol=tolerance)


def test_at_one_bit_it_matches_the_full_covariance():
    rng, covariance = np.random.default_rng(1), exponential(8, 0.9, 1.0)
    channel = correlated(rng, 20, np.array([covariance] * 2))
    link = observe(rng, channel)
    found = qt.estimate_channel(*link, qt.GaussianPrior(rx_covariance=covariance))
    full = qt.estimate_channel(*link, np.kron(np.eye(2), covariance))
    assert np.mean(np.abs(found.channel - full.channel) ** 2 / full.std**2) < 0.02
    assert np.mean(found.std / full.std) == pytest.approx(1, abs=0.05) and found.trusted.all()


def test_256_antennas_gain_with_honest_deviations():
    rng, covariances = (
        np.random.default_rng(2),
        np.array([exponential(256, 0.95, t) for t in (1, 2)]),
    )
    channel = correlated(rng, 1, covariances)
    link = observe(rng, channel)
    gain_db, ratio, found = compare(channel, link, qt.GaussianPrior(rx_covariance=covariances))
    noise = 1 / (1 / np.mean(qt.estimate_channel(*link).std ** 2) - 1)  # on each coefficient
    wiener = np.mean(1 / (1 / np.linalg.eigvalsh(covariances) + 1 / noise)) * (1 + 1 / noise)
    assert gain_db > -10 * np.log10(wiener) - 0.5
    assert 0.7 < ratio < 1.3 and found.trusted.all()


@pytest.mark.parametrize(
    "prior", [qt.GaussianPrior(rx_covariance=exponential(16, 0.99)), qt.GaussianPrior(1, 0.1)]
)
def test_a_channel_that_contradicts_the_prior_is_flagged(prior):
    rng = np.random.default_rng(3)
    found = qt.estimate_channel(*observe(rng, white(rng, 5, 16, 4)), prior)
    assert all("prior" in " ".join(reasons) for reasons in found.reasons)


@pytest.mark.parametrize("bits", [1, 2])
@pytest.mark.parametrize(
    ("paths", "spread_deg", "least_db"), [(3, 0, 7), (1, 3, 5), (None, 0, -0.1)]
)
def test_paths_gain_and_independent_coefficients_lose_nothing(bits, paths, spread_deg, least_db):
    rng = np.random.default_rng(4)
    channel = paths_on_a_line(rng, (8, 48, 6), paths, spread_deg) if paths else white(rng, 8, 48, 6)
    gain_db, ratio, found = compare(channel, observe(rng, channel, bits), qt.PathPrior(LINE))
    assert gain_db > least_db and 0.7 < ratio < 1.4 and found.trusted.all()


@pytest.mark.parametrize("fault", ["cables", "phases", "interferer", "scale", "no noise"])
def test_what_the_model_leaves_out_does_no_harm(fault):
    rng = np.random.default_rng(5)
    channel, options = paths_on_a_line(rng, (6, 48, 3), 3), {}
    if fault == "cables":
        channel = channel[:, rng.permutation(48)]
    elif fault == "phases":
        channel *= np.exp(0.3j * rng.normal(size=(48, 1)))
    elif fault == "interferer":
        options = {
            "bits": 3,
            "added": 2 * paths_on_a_line(rng, (6, 48, 1), 1) * white(rng, 6, 1, 32),
        }
    elif fault == "no noise":
        options = {"snr_db": 30}
    scale = 1e-4 if fault == "scale" else 1
    link = observe(rng, scale * channel, **options)
    gain_db, ratio, _ = compare(scale * channel, link, qt.PathPrior(LINE), scale**2)
    assert gain_db > (5 if fault == "scale" else -0.1) and ratio < 1.6


@pytest.mark.parametrize(
    ("array", "least_db"), [(None, 4), (qt.Array.ura(3, 3, 1e9), 7)], ids=["no array", "plane"]
)
def test_delays_off_the_grid(array, least_db):
    rng = np.random.default_rng(6)
    gains = white(rng, 5, 2, 9)
    if array:
        gains = gains[..., :1] * array.steering(*rng.uniform(0, 80, (2, 5, 2)))
    pulses = np.sinc(np.arange(12) - rng.uniform(2, 9, (5, 2, 1)))
    channel = np.einsum("fpa,fpt->fat", gains, pulses) * np.sqrt(6)
    pilots = qt.delay_pilots(qt.make_pilots("qpsk", 1, 64), 12)
    gain_db, ratio, _ = compare(
        channel, observe(rng, channel, 2, pilots=pilots), qt.PathPrior(array)
    )
    assert gain_db > least_db and ratio < 1.4


def test_raw_counts_with_an_unknown_noise_level_find_their_scale():
    rng, pilots = np.random.default_rng(9), qt.make_pilots("qpsk", 2, 32)
    channel = 1e9 * paths_on_a_line(rng, (3, 48, 2), 2)
    link = channel @ pilots + 1e9 * white(rng, 3, 48, 32), pilots, None, None
    gain_db, ratio, _ = compare(channel, link, qt.PathPrior(LINE), 1e18)
    assert gain_db > 8 and ratio < 1.4


def test_a_radios_faults_and_the_noise_are_fitted_too():
    rng, pilots = np.random.default_rng(7), qt.make_pilots("qpsk", 3, 32)
    channel = paths_on_a_line(rng, (5, 48, 3), 2)
    turned = pilots * np.exp(2j * np.pi * 0.004 * (np.arange(32) - 15.5))
    levels, _, adc, _ = observe(rng, channel, 2, pilots=turned, added=0.5)
    radio = {"max_frequency_offset": 0.01, "dc_offset": True}
    gain_db, ratio, found = compare(
        channel, (levels, pilots, adc, None), qt.PathPrior(LINE), **radio
    )
    assert gain_db > 7 and ratio < 1.4
    assert np.abs((found.frequency_offset - 0.004) / found.frequency_offset_std).max() < 4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"prior": qt.PathPrior(LINE)}, "array has 48 antennas"),
        (lambda: {"prior": qt.PathPrior([[0, 0, 0]])}, "must be an Array"),
        (lambda: {"prior": qt.PathPrior(taps=3)}, "no multiple"),
        (lambda: {"prior": qt.PathPrior(), "method": "ls"}, "need the method 'mmse'"),
        (lambda: {"prior": qt.GaussianPrior(variance=0)}, "above zero"),
        (lambda: {"prior": qt.GaussianPrior(mean=[1, 2, 3])}, "does not broadcast"),
        (lambda: {"prior": qt.GaussianPrior(rx_covariance=np.eye(3))}, "does not suit 4"),
        (lambda: {"prior": qt.GaussianPrior(rx_covariance=-np.eye(4))}, "positive semidefinite"),
        (lambda: {"prior": qt.GaussianPrior(rx_covariance=np.ones(4))}, r"must be \(rx, rx\)"),
        (lambda: {"tracking": 0.01}, "rate is learnt"),
        (lambda: {"tracking": True}, "several frames"),
    ],
)
def test_bad_priors_are_explained(make, message):
    rng = np.random.default_rng(8)
    with pytest.raises(ValueError, match=message):
        qt.estimate_channel(*observe(rng, white(rng, 4, 2)), **make())
