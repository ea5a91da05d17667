"""The detectors against a sum in SciPy, against error counts, and on bad input."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import digital
from gnuradio import quantest as qt
from gnuradio.quantest.core.cells import ObservedCells
from gnuradio.quantest.link.symbol_detection.detector import SymbolDetector
from gnuradio.quantest.link.symbol_detection.link_model import LinkModel
from scipy.special import log_ndtr, logsumexp, ndtr, softmax

from flowgraphs import run_block
from links import QAM16, QPSK, assert_calibrated, label_bits, normal, quantize

PSK8 = np.exp(2j * np.pi * np.arange(8) / 8)


def scene(num_rx, num_tx, points, bits, snr_db, frames=1, length=70, seed=0):
    """The SNR is that of all transmitters at one antenna."""
    rng, noise_std = np.random.default_rng(seed), np.sqrt(num_tx) * 10 ** (-snr_db / 20)
    adc = bits and qt.Quantizer.optimal(bits, np.sqrt((num_tx + noise_std**2) / 2))
    channel = normal(rng, (frames, num_rx, num_tx), True)
    labels = rng.integers(len(points), size=(frames, num_tx, length))
    analog = channel @ points[labels] + noise_std * normal(rng, (frames, num_rx, length), True)
    arguments = quantize(analog, adc) if adc else analog, channel, adc, noise_std, points
    return SimpleNamespace(arguments=arguments, bits=label_bits(labels, points), rng=rng)


def oracle(received, channel, adc, noise_std, points, channel_std=0, prior_llr=0, **radio):
    """The ratios, the means and the joint posterior of one frame."""
    labels = np.array(list(itertools.product(range(len(points)), repeat=channel.shape[1])))
    symbols, bits = points[labels], label_bits(labels, points)
    clean = (symbols @ channel.T)[..., None] * np.exp(1j * radio.get("phase", 0))
    clean = clean + radio.get("iq_image", 0) * clean.conj() + radio.get("dc_offset", 0)
    std = np.sqrt((noise_std**2 + channel_std**2 * (abs(symbols) ** 2).sum(1)) / 2)[:, None]
    prior = np.broadcast_to(prior_llr, (channel.shape[1], received.shape[1], bits.shape[-1]))
    log = np.einsum("htb,tnb->hn", bits, prior).astype(float)
    adcs = adc if isinstance(adc, list) else [adc] * len(received)
    for (rx, own), part in itertools.product(enumerate(adcs), [np.real, np.imag]):
        value, signal = part(received[rx]), part(clean[:, rx])
        if own is None:
            log += -(((value - signal) / std) ** 2) / 2 - np.log(std)
            continue
        edges, cell = np.r_[-np.inf, own.thresholds, np.inf], own.levels.searchsorted(value)
        low, high = (edges[cell] - signal) / std, (edges[cell + 1] - signal) / std
        low, high = np.where(low > 0, -high, low), np.where(low > 0, -low, high)
        log += log_ndtr(high) + np.log1p(-np.exp(log_ndtr(low) - log_ndtr(high)))
    ones, zeros = (
        logsumexp(np.where(bits[:, :, None] == value, log[:, None, :, None], -np.inf), axis=0)
        for value in (1, 0)
    )
    return ones - zeros, symbols.T @ softmax(log, axis=0), softmax(log, axis=0)


@pytest.mark.parametrize(
    "link",
    [
        (16, 4, QPSK, 1, 10),
        (5, 3, QPSK, 2, 25),
        (3, 2, QAM16, 3, 15),
        (3, 2, PSK8, None, 12),
        (1, 1, np.array([-1.0, 1]), 1, 3),
    ],
)
def test_enumeration_is_the_exact_posterior(link, simd_target):
    received, channel, *rest = scene(*link).arguments
    found = qt.detect_symbols(received[0], channel[0], *rest)
    llr, mean, _ = oracle(received[0], channel[0], *rest)
    assert found.method == "exact" and found.trusted is np.True_
    np.testing.assert_allclose(found.llr, llr, rtol=2e-4, atol=2e-3)
    np.testing.assert_allclose(found.mean, mean, atol=1e-3)


@pytest.mark.parametrize("method", ["exact", "ep"])
@pytest.mark.parametrize("steps", [3, 70])
def test_it_allows_for_priors_uncertainty_and_the_radio(method, steps, simd_target):
    made = scene(4, 2, QAM16, 2, 12)
    received, channel, *rest = made.arguments
    options = {
        "channel_std": 0.2,
        "prior_llr": 2 * made.rng.normal(size=(2, 70, 4)),
        "phase": 0.3 * made.rng.integers(steps, size=70) / steps,
        "dc_offset": 0.1 - 0.2j,
        "iq_image": 0.1j,
    }
    found = qt.detect_symbols(received[0], channel[0], *rest, method=method, **options)
    llr, *_ = oracle(received[0], channel[0], *rest, **options)
    tolerance = {"exact": 1e-4, "ep": 0.01}[method]
    np.testing.assert_allclose(ndtr(found.llr / 2), ndtr(llr / 2), atol=tolerance)
    np.testing.assert_allclose(found.extrinsic_llr, found.llr - options["prior_llr"], atol=1e-5)


@pytest.mark.parametrize(("method", "tolerance"), [("exact", 1e-4), ("ep", 0.01)])
def test_each_antenna_may_have_its_own_adc_and_a_dither(method, tolerance, simd_target):
    made = scene(4, 2, QAM16, None, 12)
    (analog,), (channel,), _, noise_std, _ = made.arguments
    adcs = [qt.Quantizer.optimal(bits) for bits in (1, 3, 1)]
    for last, size in itertools.product([None, adcs[1]], [0, 0.5]):
        each, dither = [*adcs, last], size * normal(made.rng, analog.shape, True)
        received = np.array(
            [quantize(x, q) if q else x for x, q in zip(analog + dither, each, strict=True)]
        )
        found = qt.detect_symbols(
            received, channel, each, noise_std, QAM16, method=method, dither=dither
        )
        llr, *_ = oracle(received, channel, each, noise_std, QAM16, dc_offset=dither)
        np.testing.assert_allclose(ndtr(found.llr / 2), ndtr(llr / 2), atol=tolerance)
        assert found.trusted


def test_four_fine_antennas_lift_a_one_bit_array():
    made = scene(32, 8, QAM16, None, 20, frames=30, length=100)
    analog, channel, _, noise_std, _ = made.arguments
    adcs = [qt.Quantizer.optimal(bits, 2) for bits in [8] * 4 + [1] * 28]
    received = np.stack([quantize(analog[:, k], adc) for k, adc in enumerate(adcs)], 1)
    found = qt.detect_symbols(received, channel, adcs, noise_std, QAM16)
    assert np.mean(found.bits != made.bits) < 4e-3 and found.trusted.all()


@pytest.mark.parametrize(("method", "tolerance"), [("exact", 1e-4), ("ep", 0.01)])
def test_each_transmitter_may_have_its_own_phase(method, tolerance, simd_target):
    made = scene(4, 2, QAM16, 2, 12, length=20)
    received, channel, adc, noise_std, _ = made.arguments
    zeros, phase = np.zeros((1, 4)), 0.2 * made.rng.normal(size=(1, 2, 20))
    link = LinkModel.from_channel(channel, 0 * channel.real, zeros + noise_std, zeros, zeros, True)
    found = SymbolDetector(QAM16, method, 2, 8).detect(
        ObservedCells(received, adc), replace(link, phase=phase)
    )
    for time in range(20):
        turned = channel[0] * np.exp(1j * phase[0, :, time])
        llr, *_ = oracle(received[0, :, time, None], turned, adc, noise_std, QAM16)
        np.testing.assert_allclose(
            ndtr(found.llr[0, :, time] / 2), ndtr(llr[:, 0] / 2), atol=tolerance
        )


@pytest.mark.parametrize("method", ["exact", "bussgang"])
def test_an_interferer_is_noise_that_the_antennas_share(method, simd_target):
    """Without an ADC, whitening gives the exact posterior of one transmitter."""
    made = scene(4, 1, QAM16, None, 12, frames=3)
    received, channel, _, noise_std, _ = made.arguments
    factor = normal(made.rng, (3, 4, 2), True) * (np.arange(2) < [[[2]], [[0]], [[1]]])
    received, zeros = received + factor @ normal(made.rng, (3, 2, 70), True), np.zeros((3, 4))
    link = LinkModel.from_channel(
        channel, 0 * channel.real, zeros + noise_std, zeros, zeros, True, factor
    )
    detector, observed = SymbolDetector(QAM16, method, 1, 8), ObservedCells(received, None)
    found = detector.detect(observed, link)
    whitening = np.linalg.inv(
        np.linalg.cholesky(factor @ factor.conj().swapaxes(1, 2) + noise_std**2 * np.eye(4))
    )
    for llr, y, h in zip(found.llr, whitening @ received, whitening @ channel, strict=True):
        np.testing.assert_allclose(llr, oracle(y, h, None, 1, QAM16)[0], rtol=2e-3, atol=0.01)
    assert not detector.fits_poorly(observed, link, found).any()


def test_a_known_bit_leaves_its_extrinsic_ratio():
    made = scene(4, 2, QPSK, 2, 5)
    prior = np.zeros(made.bits.shape)
    prior[:, 0, :, 0] = np.where(made.bits[:, 0, :, 0], np.inf, -np.inf)
    plain, helped = (qt.detect_symbols(*made.arguments, prior_llr=p) for p in (None, prior))
    np.testing.assert_allclose(helped.extrinsic_llr[:, 0, :, 0], plain.llr[:, 0, :, 0], atol=1e-3)
    assert (helped.bits == made.bits)[:, 0, :, 0].all()


@pytest.mark.parametrize(
    ("link", "frames", "linear", "ours"),
    [
        ((16, 4, QPSK, 1, 10), 600, 1.6e-2, 5.4e-3),
        ((64, 8, QAM16, 1, 20), 40, 4.7e-2, 3.5e-3),
        ((32, 8, QAM16, 2, 25), 200, 1.4e-2, 3.1e-4),
    ],
)
def test_error_rates_and_their_calibration(link, frames, linear, ours):
    made = scene(*link, frames=frames, length=100)
    found = qt.detect_symbols(*made.arguments)
    assert np.mean(found.bits != made.bits) < ours and found.trusted.all()
    assert_calibrated(found.llr, made.bits)
    baseline = qt.detect_symbols(*made.arguments, method="bussgang")
    assert np.mean(baseline.bits != made.bits) == pytest.approx(linear, rel=0.2)


def test_the_channels_deviation_keeps_the_ratios_calibrated():
    made = scene(8, 2, QAM16, 3, 25, frames=2000, length=4)
    received, channel, *rest = made.arguments
    spread = 0.2**2 / (1 + 0.2**2)
    guess = (channel + 0.2 * normal(made.rng, channel.shape, True)) * spread / 0.2**2
    assert_calibrated(qt.detect_symbols(received, guess, *rest, spread**0.5).llr, made.bits)
    with pytest.raises(AssertionError):
        assert_calibrated(qt.detect_symbols(received, guess, *rest).llr, made.bits)


def test_the_baseline_without_an_adc_is_linear_mmse():
    received, channel, _, noise_std, points = scene(4, 3, QPSK, None, 8).arguments
    h = channel[0]
    weights = np.linalg.solve(h.conj().T @ h + noise_std**2 * np.eye(3), h.conj().T)
    equalised = weights @ received[0] / (1 - np.diag(weights @ h).real[:, None])
    found = qt.detect_symbols(received[0], h, None, noise_std, points, method="bussgang")
    expected = 8**0.5 * np.stack([equalised.real, equalised.imag], -1)
    np.testing.assert_allclose(found.llr, expected, atol=1e-3)


@pytest.mark.parametrize("method", ["exact", "ep"])
def test_draws_follow_the_joint_posterior(method):
    received, channel, adc, noise_std, points = scene(2, 3, QPSK, 1, 8, length=1).arguments
    zeros = np.zeros((1, 2))
    link = LinkModel.from_channel(channel, 0 * channel.real, zeros + noise_std, zeros, zeros, True)
    observed = ObservedCells(np.tile(received, 20_000), adc)
    draw = SymbolDetector(points, method, 3, 4).detect(observed, link, draws=True).draw[0]
    counts = np.bincount([16, 4, 1] @ abs(draw[..., None] - points).argmin(-1), minlength=64)
    expected = 20_000 * oracle(received[0], channel[0], adc, noise_std, points)[2].ravel()
    assert (abs(counts - expected) < 4 * np.sqrt(expected) + 2).all()


@pytest.mark.parametrize("method", ["exact", "ep"])
def test_a_detector_carries_nothing_over_from_earlier_frames(simd_target, method):
    rng, reused = np.random.default_rng(5), SymbolDetector(QPSK, method, 2, 6)
    zeros = np.zeros((1, 3))
    for bits, length, extras in itertools.product([1, 3, None], [200, 7], [True, False]):
        adc = bits and qt.Quantizer.optimal(bits)
        channel = rng.standard_normal((1, 3, 4)).view(complex)
        samples = rng.standard_normal((1, 3, 2 * length)).view(complex)
        phase, gains, prior = [
            rng.uniform(0.5, 2, shape).astype(np.float32) if extras else None
            for shape in [(1, 1, length), samples.shape, (1, 2, length, 2)]
        ]
        link = LinkModel.from_channel(channel, 0 * channel.real, zeros + 1, zeros, zeros, True)
        link = replace(link, phase=phase)
        arguments = ObservedCells(adc(samples) if adc else samples, adc, gains), link, prior, True
        fresh = SymbolDetector(QPSK, method, 2, 6).detect(*arguments)
        np.testing.assert_equal(reused.detect(*arguments), fresh)


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "dqpsk", "8psk", "16qam"])
def test_the_bits_are_those_of_gnu_radios_soft_decisions(name):
    stock = getattr(digital, f"constellation_{name}")()
    received = 0.95 * np.array(stock.points())
    expected = [stock.calc_soft_dec(complex(value), 0.01) for value in received]
    found = qt.detect_symbols(received, [[1]], None, 0.1, stock)
    assert (found.bits[0] == (np.array(expected) > 0)).all()


def test_real_samples_and_any_scale():
    adc, signs = qt.Quantizer.uniform(1, 2), np.array([[1.0, -1, 1]])
    for scale in 1e-20, 1, 1e20:
        found = qt.detect_symbols(signs, [[0.3 * scale]], adc, scale, [-1, 1])
        np.testing.assert_allclose(found.llr[..., 0], signs * np.log(ndtr(0.3) / ndtr(-0.3)), 1e-4)


@pytest.mark.parametrize("method", ["exact", "ep", "bussgang"])
def test_extremes_stay_finite_and_nothing_gives_nothing(method):
    received, channel, adc, _, points = scene(3, 2, QAM16, 2, 20).arguments
    for gain, noise_std in (0, 1), (1, 1e-12), (1e6, 1), (1, 1e9):
        found = qt.detect_symbols(received, gain * channel, adc, noise_std, points, method=method)
        assert np.isfinite(found.llr).all() and np.isfinite(found.std).all()
    empty = qt.detect_symbols(received[..., :0], channel, adc, 1, points, method=method)
    assert empty.llr.shape == (1, 2, 0, 4)


@pytest.mark.parametrize("bits", [1, 3, None])
def test_a_wrong_channel_or_noise_level_is_flagged(bits):
    received, channel, adc, noise_std, points = scene(16, 2, QPSK, bits, 5, 20, 200).arguments
    for wrong in (channel[::-1], adc, noise_std), (channel, adc, noise_std / 4):
        assert qt.detect_symbols(received, *wrong, points).poor_fit.all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"received": np.full((2, 5), 0.3j)}, "levels"),
        ({"received": np.full((2, 5), np.nan), "quantizer": None}, "finite"),
        ({"received": np.ones((2, 5))}, "complex samples"),
        ({"channel": np.ones((3, 2))}, "does not match"),
        ({"channel": np.ones((2, 65))}, "limit"),
        ({"channel": np.ones((2, 12)), "method": "exact"}, "too many to enumerate"),
        ({"noise_std": None}, "must be given"),
        ({"noise_std": 0}, "above zero"),
        ({"noise_std": [1, 1, 1]}, "does not broadcast"),
        ({"constellation": [1, 1j, -1]}, "2, 4, 8"),
        ({"constellation": [1, 1]}, "twice"),
        ({"constellation": "qpsk"}, "numbers"),
        ({"channel_std": -1}, "zero or more"),
        ({"prior_llr": np.nan}, "NaN"),
        ({"prior_llr": np.zeros((2, 5))}, "tx, n, bit"),
        ({"method": "best"}, "one of"),
    ],
)
def test_bad_input_is_explained(changes, message):
    good = {"received": np.full((2, 5), 1 + 1j), "channel": np.eye(2), "noise_std": 1}
    good |= {"quantizer": qt.Quantizer.uniform(1, 2), "constellation": QPSK}
    with pytest.raises(ValueError, match=message):
        qt.detect_symbols(**good | changes)


@pytest.mark.parametrize("taps", [1, 3])
@pytest.mark.parametrize("antennas", [2, 3])
def test_two_inputs_from_one_antenna_cost_no_bits(antennas, taps):
    """Their noise passes for an interferer along the signal, with no other noise beside it."""
    rng, pilots = np.random.default_rng(0), qt.make_pilots("qpsk", 1, 128)
    labels = rng.integers(4, size=300)
    sent = np.r_[pilots[0], QPSK[labels], np.zeros(taps - 1)]
    samples = sent + 0.1 * normal(rng, (antennas, sent.size), True)
    samples[0] = samples[1]
    block = qt.symbol_detector(pilots, None, None, QPSK, 300, antennas, taps=taps)
    llr = run_block(block, samples.astype(np.complex64)).streams[0]
    np.testing.assert_array_equal(llr > 0, label_bits(labels, QPSK).ravel())


def test_silence_behind_several_taps_gives_erasures():
    block = qt.symbol_detector(qt.make_pilots("qpsk", 1, 128), None, None, QPSK, 1, taps=3)
    llr = run_block(block, np.zeros((1, 131), np.complex64)).streams[0]
    assert llr.tolist() == [0, 0]
