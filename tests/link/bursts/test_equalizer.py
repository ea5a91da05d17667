"""The equalizer against dense linear algebra, and against a sum over every sequence."""

import itertools
from functools import partial

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.core.cells import ObservedCells
from gnuradio.quantest.link.bursts.equalizer import ConvolutionalLink, Equalizer
from gnuradio.quantest.link.symbol_detection.constellation import NAMED, Constellation
from scipy import special

from links import normal

QPSK = Constellation(NAMED["qpsk"])


def by_rail(weights):
    """From complex weights (frame, rx, column) to the real ones of I and Q."""
    both = (weights[..., None] * [1, 1j]).reshape(*weights.shape[:2], -1)
    return np.stack([both.real, both.imag], 2).reshape(len(weights), -1, both.shape[-1])


def link_of(channel, noise_variance, **more):
    frames, num_rx, _, taps = channel.shape
    matrix = by_rail(channel.reshape(frames, num_rx, -1))[:, None]
    noise = np.full((frames, 2 * num_rx), noise_variance / 2)
    return ConvolutionalLink(matrix, taps, 0 * noise, noise, **more)


@pytest.mark.parametrize(("count", "error"), [(8, 1e-4), (40, 0.02)])
def test_the_linear_pass_is_the_dense_mmse_equalizer(simd_target, count, error):
    """One segment is exact. Several lose what lies beyond their margins: 30 dB below the noise."""
    rng, steps = np.random.default_rng(0), count + 2
    channel = normal(rng, (1, 4, 2, 3), True) * [1, 0.4, 0.3]
    interferer, phase = 3 * normal(rng, (1, 4, 1), True), rng.uniform(-9, 9, (1, 2, count))
    samples = normal(rng, (1, 4, steps), True)
    samples[0, 1, 7] = complex(np.nan, np.nan)
    link = link_of(channel, 0.3, phase=phase, interference=by_rail(interferer))
    result = Equalizer(QPSK).detect(
        ObservedCells(samples, None), link, count, np.zeros((1, 2, 2)), 1, linear=True
    )

    seen = np.isfinite(samples.ravel())
    dense = sum(np.kron(channel[0, ..., k], np.eye(steps, k=-k)) for k in range(3))[seen]
    noise = np.kron(interferer[0] @ interferer[0].conj().T + 0.3 * np.eye(4), np.eye(steps))
    inverse = np.linalg.inv(dense @ dense.conj().T + noise[seen][:, seen])
    gain = np.diag(dense.conj().T @ inverse @ dense).real
    score = inverse @ samples.ravel()[seen]
    mean = (dense.conj().T @ score / gain).reshape(2, steps)[:, :count] * np.exp(-1j * phase[0])
    np.testing.assert_allclose(result.extrinsic_mean[0], mean, atol=error)
    variance = (1 / gain - 1).reshape(2, steps)[:, :count]
    np.testing.assert_allclose(result.extrinsic_variance[0], variance, rtol=error / 10)
    rails = (result.score[0, ::2] + 1j * result.score[0, 1::2]).ravel()[seen]
    np.testing.assert_allclose(rails * result.per_unit, 2 * score, atol=10 * error)

    # d log p / d conj(H) = (C^-1 y y' C^-1 - C^-1) H, summed along each tap's diagonal.
    slope = np.zeros((4 * steps, 2 * steps), complex)
    slope[seen] = (np.outer(score, score.conj()) - inverse) @ dense
    slope = slope.reshape(4, steps, 2, steps)
    expected = np.stack([np.trace(slope, -k, 1, 3) for k in range(3)], -1).reshape(4, 6)
    got = result.gradient[0].sum(0)
    got = got[::2, ::2] + got[1::2, 1::2] + 1j * (got[1::2, ::2] - got[::2, 1::2])
    np.testing.assert_allclose(got, 2 * expected, rtol=error)


def test_at_one_bit_it_makes_about_as_many_errors_as_the_exact_posterior(simd_target):
    rng, frames, count, noise = np.random.default_rng(1), 300, 4, 0.4
    channel = normal(rng, (frames, 4, 1, 2), True) / np.sqrt(2)
    labels = np.array(list(itertools.product([0, 1], repeat=2 * count)))
    sequences = np.c_[np.ones(len(labels)), QPSK.modulate(labels.reshape(-1, count, 2))]
    signals = sum(
        channel[:, None, :, :, k] * sequences[:, None, 1 - k : count + 1 - k] for k in range(2)
    )
    sent, adc = rng.integers(len(labels), size=frames), qt.Quantizer([0])
    samples = adc(signals[np.arange(frames), sent] + noise * normal(rng, (frames, 4, count), True))
    margins = np.sign(samples.view(float))[:, None] * signals.view(float) * np.sqrt(2) / noise
    weights = special.softmax(special.log_ndtr(margins).sum((2, 3)), axis=1)
    exact = weights @ labels

    link, before = link_of(channel, noise**2), np.ones((frames, 1, 1))
    llr = Equalizer(QPSK).detect(ObservedCells(samples, adc), link, count, before).llr
    ours = special.expit(llr.reshape(frames, -1))
    assert np.abs(ours - exact).mean() < 0.015
    errors = [np.sum((p > 0.5) != labels[sent]) for p in (ours, exact)]
    assert 50 < errors[0] < 1.1 * errors[1]


def test_a_pass_goes_on_where_an_earlier_one_left_off(simd_target):
    rng, count, adc = np.random.default_rng(2), 200, qt.Quantizer([0])
    channel = normal(rng, (1, 4, 1, 3), True) / np.sqrt(3)
    sent = QPSK.modulate(rng.integers(0, 2, (count + 2, 2)))
    analog = np.array([[np.convolve(sent, taps)[: count + 2] for taps in channel[0, :, 0]]])
    cells = ObservedCells(adc(analog + 0.5 * normal(rng, analog.shape, True)), adc)
    detect = partial(Equalizer(QPSK).detect, cells, link_of(channel, 0.25), count)
    whole, first = detect(sweeps=4), detect(sweeps=2)
    resumed = detect(sweeps=2, earlier=first)
    assert np.abs(resumed.llr - whole.llr).max() < 0.1 * np.abs(first.llr - whole.llr).max()
