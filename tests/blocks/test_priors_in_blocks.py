"""Priors and tracking in flowgraphs, and the fading that MIMO Channel simulates for them."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from scipy.special import j0

from flowgraphs import run_block, tag
from links import QPSK, as_streams, error_db
from prior_links import clarke, observe, paths_on_a_line

LINE = qt.Array.ula(16, 2.4e9)


def truths(blocks, num_tx, num_rx, **options):
    block = qt.mimo_channel(num_tx, num_rx, block_length=1, **options)
    truth = run_block(block, np.ones((num_tx, blocks), "F")).streams[-1]
    return truth.reshape(blocks, num_rx, -1)


def test_fading_has_clarkes_autocorrelation():
    channel = truths(300, 16, 16, doppler_spread=0.05)
    found = [np.mean(channel[lag:] * channel[: 300 - lag].conj()).real for lag in range(20)]
    np.testing.assert_allclose(found, j0(2 * np.pi * 0.05 * np.arange(20)), atol=0.04)


def test_paths_are_plane_waves_of_unit_power_in_all():
    wave = truths(200, 1, 16, paths=1, array=LINE)[..., 0]
    steps = wave[:, 1:] / wave[:, :-1]
    np.testing.assert_allclose(steps, steps[:, :1].repeat(15, 1), atol=1e-4)
    assert 0.8 < np.abs(np.angle(steps)).max() / np.pi <= np.sin(np.pi / 3)
    clusters = truths(300, 2, 16, taps=4, paths=2, array=LINE, angle_spread_deg=3)
    assert np.mean(np.abs(clusters) ** 2) == pytest.approx(1, abs=0.06)
    staying = truths(50, 1, 16, paths=3, array=LINE, doppler_spread=0.1)[..., 0]
    assert np.linalg.matrix_rank(staying, 1e-3) == 3


@pytest.mark.parametrize("chunk", [None, 45])
def test_the_estimator_tracks_like_the_function_and_starts_afresh_at_a_retune(chunk):
    rng = np.random.default_rng(0)
    levels, *link = observe(rng, clarke(rng, (2, 12, 4, 2), 0.004))
    expected = qt.estimate_channel(levels, *link, tracking=True).channel.reshape(24, 8)
    tags = [tag(0, "rx_freq", 1e9), tag(12 * 32, "rx_freq", 2e9)]
    block = qt.channel_estimator(*link, 4, tracking=True)
    found = run_block(block, as_streams(levels.reshape(24, 4, 32)), tags, chunk=chunk).streams[0]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_spoiled_frame_does_not_spoil_the_next():
    rng = np.random.default_rng(1)
    levels, *link = observe(rng, clarke(rng, (16, 16, 1), 0.001), 2)
    levels[12, 0, 5] = np.nan
    block = qt.channel_estimator(*link, 16, prior=qt.GaussianPrior(), tracking=True)
    channel, std = run_block(block, as_streams(levels)).streams
    assert np.isnan(channel[12]).all() and std[13].mean() < 0.6 * std[0].mean()


@pytest.mark.parametrize("known", [{"prior": qt.PathPrior(LINE)}, {"tracking": True}])
def test_the_detector_makes_fewer_errors(known):
    rng, pilots = np.random.default_rng(2), qt.make_pilots("qpsk", 2, 16)
    channel, bits = paths_on_a_line(rng, (1, 16, 2), 1), rng.integers(2, size=(24, 2, 40, 2))
    channel /= np.abs(channel)
    sent = np.concatenate([np.tile(pilots, (24, 1, 1)), np.array(QPSK)[bits @ [2, 1]]], axis=-1)
    levels, _, adc, noise_std = observe(rng, channel, snr_db=-1, pilots=sent)
    errors = []
    for options in {"prior": 1.0}, known:
        block = qt.symbol_detector(pilots, adc, noise_std, QPSK, 40, 16, **options)
        results = run_block(block, as_streams(levels))
        llr = np.reshape(results.streams, (2, 24, 40, 2)).swapaxes(0, 1)
        found = np.array([metadata["channel"] for metadata, _ in results.pdus])
        errors.append([np.sum((llr > 0) != bits), error_db(found.reshape(24, 16, 2), channel)])
    (plain_bits, plain_db), (bit_errors, channel_db) = errors
    assert bit_errors < plain_bits and channel_db < plain_db - 3
