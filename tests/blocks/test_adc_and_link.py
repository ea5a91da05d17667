import numpy as np
import pytest
from gnuradio import quantest as qt
from scipy.signal import lfilter

from flowgraphs import run_block, tag
from links import as_streams, error_db, link, normal, quantize

ADC = qt.Quantizer.optimal(2)
NOISE = normal(np.random.default_rng(0), (2, 20_000), True).astype("F")


@pytest.mark.parametrize("samples", [NOISE, NOISE.real])
def test_adc_levels(samples):
    samples, expected = samples.copy(), quantize(samples, ADC).astype(samples.dtype)
    samples[0, :3], expected[0, :3] = [np.nan, np.inf, -np.inf], np.nan
    results = run_block(qt.adc_quantizer(ADC, samples.dtype, num_antennas=2), samples)
    np.testing.assert_array_equal(results.streams, expected)
    assert results.tags == [[], []]


def test_dither_is_seeded_gaussian_noise():
    def signs(seed):
        block = qt.adc_quantizer(qt.Quantizer([0]), float, num_antennas=2, dither_std=2, seed=seed)
        return np.array(run_block(block, np.ones((2, 20_000), "f")).streams)

    first = signs(1)
    assert np.mean(first > 0) == pytest.approx(0.6915, abs=0.007)  # Phi(1 / 2)
    assert abs(np.corrcoef(first)[0, 1]) < 0.03
    assert (first == signs(1)).all() and (first != signs(2)).any()


def test_agc_tags_the_scale_that_it_used():
    samples = NOISE * np.array([[1e-3], [50]], "f")
    samples[:, 9000:9500], samples[:, 12_000] = 0, np.nan  # neither may derail it
    results = run_block(qt.adc_quantizer(ADC, num_antennas=2, agc=True, agc_window=400), samples)
    for row, levels, tags, size in zip(
        samples, results.streams, results.tags, (1e-3, 50), strict=True
    ):
        offsets, _, scales = zip(*tags, strict=True)
        gain = np.repeat(scales, np.diff([*offsets, row.size])).astype("f")
        np.testing.assert_array_equal(
            levels[:12_000], quantize(row * gain, ADC)[:12_000].astype("F")
        )
        assert 20 * np.log10(gain[-1] * size / np.sqrt(2)) == pytest.approx(0, abs=1.3)


@pytest.mark.parametrize("method", ["mmse", "bussgang", "ls"])
@pytest.mark.parametrize("noise_std", [0.03, None])
def test_the_estimator_follows_the_agc_within_frames(method, noise_std):
    pilots = qt.make_pilots("qpsk", 2, 300)
    truth = link(pilots, ADC, 1.0, (40, 1), is_complex=True)
    adc = run_block(qt.adc_quantizer(ADC, agc=True, agc_window=70), 0.03 * as_streams(truth.analog))
    block = qt.channel_estimator(pilots, ADC, noise_std, prior=0.03**2, method=method)
    channel, std = run_block(block, adc.streams, [tag(*t) for t in adc.tags[0]], chunk=97).streams
    error = error_db(channel / 0.03, truth.channel[:, 0])
    assert error == pytest.approx(error_db(std / 0.03, 0), abs=1.5)
    assert error < (-22 if method == "mmse" else -15)


def test_a_malformed_scale_spoils_only_its_frame():
    pilots = qt.make_pilots("qpsk", 1, 100)
    streams = as_streams(link(pilots, ADC, 1.0, (3, 1), is_complex=True).received)
    results = run_block(
        qt.channel_estimator(pilots, ADC, 1.0), streams, [tag(150, "adc_scale", "x")]
    )
    assert np.isnan(results.streams[0][:, 0]).tolist() == [False, True, False]


def test_a_fixed_link_filters_and_adds_noise():
    channel = normal(np.random.default_rng(1), (3, 2, 4), True)
    clean = [
        sum(lfilter(taps, 1, sent) for taps, sent in zip(row, NOISE, strict=True))
        for row in channel
    ]
    *received, truth = run_block(qt.mimo_channel(2, 3, 0.5, channel, taps=4), NOISE).streams
    noise = np.subtract(received, clean)
    np.testing.assert_allclose(np.cov([*noise.real, *noise.imag]), 0.125 * np.eye(6), atol=0.005)
    np.testing.assert_allclose(truth, np.tile(channel.ravel(), (20, 1)), atol=1e-6)


def test_fading_holds_for_a_block_and_is_what_the_truth_says():
    block = qt.mimo_channel(2, 1, block_length=50, dtype=float, seed=3)
    received, truth = run_block(block, NOISE.real).streams
    np.testing.assert_allclose(received, (np.repeat(truth, 50, 0).T * NOISE.real).sum(0), atol=1e-5)
    np.testing.assert_allclose(np.cov(truth.T), np.eye(2), atol=0.2)
