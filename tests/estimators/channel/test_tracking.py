"""Tracking, on fading that it is not told and that none of its filters assumes."""

import numpy as np
import pytest
from gnuradio import quantest as qt

from prior_links import clarke, compare, observe, paths_on_a_line, white

SHAPE = 200, 4, 2


@pytest.mark.parametrize(("phase", "least_db"), [("still", 7), ("offset", 6.5), ("random", 5)])
def test_slow_fading_gains_whatever_the_carriers_phase(phase, least_db):
    rng = np.random.default_rng(0)
    turns = {"still": 0, "offset": 1.1 * np.arange(200), "random": rng.uniform(0, 7, 200)}[phase]
    channel = clarke(rng, SHAPE, 0.004) * np.exp(1j * np.reshape(turns, (-1, 1, 1)))
    gain_db, ratio, _ = compare(channel, observe(rng, channel), tracking=True)
    assert gain_db > least_db and 0.6 < ratio < 1.4


def test_independent_frames_lose_nothing():
    rng = np.random.default_rng(1)
    channel = white(rng, *SHAPE)
    gain_db, ratio, _ = compare(channel, observe(rng, channel), tracking=True)
    assert gain_db > -0.05 and ratio < 1.2


def test_the_deviations_hold_through_fades_of_all_antennas_at_once():
    rng = np.random.default_rng(7)
    channel = clarke(rng, (250, 1, 1), 0.01) * paths_on_a_line(rng, (1, 8, 1), 1)
    gain_db, ratio, _ = compare(channel, observe(rng, channel, 2), tracking=True)
    assert gain_db > 3 and ratio < 1.5


def test_each_transmitter_has_its_own_rate():
    rng = np.random.default_rng(2)
    channel = np.concatenate([clarke(rng, (100, 4, 1), 0), white(rng, 100, 4, 1)], axis=-1)
    _, _, found = compare(channel, observe(rng, channel, 3), tracking=True)
    errors = np.abs(found.channel - channel)[50:] ** 2
    still, moving = errors.mean((0, 1))
    assert still < moving / 10 and np.mean(errors / found.std[50:] ** 2) < 1.3


def test_it_recovers_from_a_jump_at_once():
    rng = np.random.default_rng(3)
    channel = np.concatenate([clarke(rng, (6, n, 4, 2), 0.004) for n in (30, 6)], axis=1)
    link = observe(rng, channel)
    _, _, found = compare(channel, link, tracking=True)
    errors = np.abs(found.channel - channel) ** 2
    alone = np.mean(np.abs(qt.estimate_channel(*link).channel - channel) ** 2)
    assert np.mean((errors / found.std**2)[:, 30:]) < 1.4
    assert errors[:, 30].mean() < 1.5 * alone and errors[:, 33:].mean() < 0.6 * alone


@pytest.mark.parametrize(("bits", "snr_db"), [(1, 15), (2, 30)])
def test_errors_that_repeat_are_not_averaged_away(bits, snr_db):
    rng = np.random.default_rng(4)
    channel = clarke(rng, (100, 8, 2), 0)
    gain_db, ratio, _ = compare(channel, observe(rng, channel, bits, snr_db), tracking=True)
    assert gain_db > -0.3 and ratio < 1.6


def test_real_samples_with_new_pilots_in_each_frame():
    rng = np.random.default_rng(5)
    channel, pilots = (
        np.sqrt(2) * clarke(rng, (60, 4, 2), 0.004).real,
        rng.choice([-1, 1], (60, 2, 16)),
    )
    adc = qt.Quantizer.optimal(2, 1.7)
    link = adc(rng.normal(channel @ pilots)), pilots, adc, 1.0
    gain_db, ratio, _ = compare(channel, link, tracking=True)
    assert gain_db > 4 and ratio < 1.4


def test_it_adds_to_a_path_prior():
    rng, prior = np.random.default_rng(6), qt.PathPrior(qt.Array.ula(8, 1e9))
    channel = paths_on_a_line(rng, (1, 8, 2), 3).repeat(40, 0)
    gain_db, ratio, _ = compare(channel, observe(rng, channel, 2), prior, prior, tracking=True)
    assert gain_db > 4 and ratio < 1.4
