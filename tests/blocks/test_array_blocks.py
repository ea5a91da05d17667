"""The Direction Finder and the Path Estimator, in flowgraphs."""

import numpy as np
import pytest
from gnuradio import quantest as qt

from array_scenes import noisy
from flowgraphs import run_block, tag

SIGN, FINE = qt.Quantizer.uniform(1, 2), qt.Quantizer.uniform(3, 0.6)
RING = qt.Array.uca(5, 433e6)
CHIRP = np.exp(0.8j * np.pi * np.arange(-64, 64) ** 2 / 128)


def two_sources(count):
    return noisy(RING.steering([100, -20]).T @ ([[1], [0.6]] * noisy(np.zeros((2, count)), 0)), 1)


def test_the_direction_finder_gives_what_the_function_gives():
    samples = SIGN(two_sources(8000)).astype(np.complex64)
    block = qt.direction_finder(RING, SIGN, window=4000)
    results = run_block(block, samples)
    expected = qt.estimate_directions(samples[:, 4000:], RING, SIGN)
    metadata, spectrum = results.pdus[1]
    for key in "azimuth_deg", "azimuth_std_deg", "snr_db":
        assert list(metadata[key]) == [getattr(source, key) for source in expected.sources]
    np.testing.assert_allclose(metadata["azimuth_deg"], [100, -20], atol=3)
    np.testing.assert_allclose(results.streams[0], 100, atol=2)
    assert list(results.streams[2]) == [2, 2] and metadata["trusted"]
    np.testing.assert_array_equal(np.ravel(results.streams[3])[1024:], spectrum)
    assert block.spectrum_deg[np.argmax(spectrum)] == pytest.approx(100, abs=2)


def test_a_retune_withholds_the_directions():
    marks = [tag(0, "rx_freq", 433e6), tag(4000, "rx_freq", 868e6), tag(8000, "rx_freq", 434e6)]
    samples = SIGN(two_sources(12000)).astype(np.complex64)
    results = run_block(qt.direction_finder(RING, SIGN, window=4000), samples, marks)
    assert list(np.isnan(results.streams[0])) == [False, True, False]
    assert "retuned" in results.pdus[1][0]["reasons"][0]


def test_each_pulse_is_reported_once_wherever_it_lies():
    starts = np.array([0, 900, 1996, 2995, 3997, 4999, 5996, 6500, 7872])
    sent = np.zeros(8000, complex)
    for start in starts:
        sent[start : start + 128] = CHIRP
    samples = SIGN(noisy(sent[None], 0)).astype(np.complex64)
    pdus = run_block(qt.path_estimator(CHIRP, None, SIGN, 1000), samples).pdus
    found = np.concatenate([np.add(m["delay_samples"], m["offset"]) for m, _ in pdus])
    np.testing.assert_allclose(found, starts, atol=0.2)


def test_gains_are_those_ahead_of_an_agc():
    sent = np.tile(np.pad(CHIRP, (50, 822)), 2)
    analog = 10 * noisy(np.outer(RING.steering(-60, 30), 0.5j * sent), 2)
    scales = np.where(np.arange(2000) < 1500, 0.1, 0.2)
    marks = [tag(0, "adc_scale", 0.1), tag(1500, "adc_scale", 0.2)]
    block = qt.path_estimator(CHIRP, RING, FINE, 1000)
    (steady, gains), (moved, _) = run_block(block, FINE(analog * scales).astype("F"), marks).pdus
    assert abs(gains[0] - 5j) < 3 * steady["gain_std"][0] < 2 and steady["trusted"]
    assert steady["noise_std"] == pytest.approx(10, 0.05)
    assert "AGC" in moved["reasons"][0]


def test_an_array_of_another_size_is_refused_while_running():
    for block in qt.direction_finder(RING), qt.path_estimator(CHIRP, RING):
        with pytest.raises(ValueError, match="keep its 5 antennas"):
            block.set_array(qt.Array.uca(4, 433e6))
