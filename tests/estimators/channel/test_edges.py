"""Symmetries, awkward data and bad arguments."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest import _kernels
from hypothesis import given
from hypothesis import strategies as st

from links import link, normal

SIGN, ADC, PILOTS = qt.Quantizer([0]), qt.Quantizer.uniform(2, 2), qt.make_pilots("bpsk", 2, 64)
METHODS = ["mmse", "map", "em", "bussgang", "ls"]
RECEIVED = link(PILOTS, ADC, 1.0, (3,)).received


@given(st.sampled_from(METHODS), st.integers(1, 4), st.floats(1e-6, 1e6), st.integers(0, 999))
def test_symmetries(method, bits, scale, seed):
    pilots, adc = qt.make_pilots("qpsk", 2, 50, seed), qt.Quantizer.optimal(bits)
    received = link(pilots, adc, 1.5, (3,), True, seed).received
    plain = qt.estimate_channel(received, pilots, adc, 1.5, 1.0, method)

    def check(expected, *arguments, size=1):
        estimate = qt.estimate_channel(*arguments, method)
        np.testing.assert_allclose(estimate.channel / size, expected, atol=3e-3 * plain.std.max())

    scaled = qt.Quantizer(scale * adc.thresholds, adc.levels)
    check(plain.channel, received, pilots, scaled, 1.5 * scale, scale**2, size=scale)
    check(1j * plain.channel, 1j * received, pilots, adc, 1.5, 1.0)
    check(plain.channel[::-1, ::-1], received[::-1, ::-1], pilots[::-1, ::-1], adc, 1.5, 1.0)
    relabelled = qt.Quantizer(adc.thresholds, -adc.levels)
    check(plain.channel, -received, pilots, relabelled, 1.5, 1.0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise_std", [1.0, None])
def test_batches_types_and_layouts(method, noise_std):
    batch = link(PILOTS, ADC, 1.0, (2, 3, 4)).received
    whole = qt.estimate_channel(
        np.asfortranarray(batch, np.int8), PILOTS, ADC, noise_std, method=method
    )
    one = qt.estimate_channel(batch[1, 2], PILOTS, ADC, noise_std, method=method)
    assert whole.channel.shape == whole.std.shape == (2, 3, 4, 2) and whole.trusted.shape == (2, 3)
    np.testing.assert_allclose(whole.channel[1, 2], one.channel, atol=1e-12)
    assert isinstance(one.converged, bool) and one.noise_std == whole.noise_std[1, 2]
    empty = qt.estimate_channel(batch[:0], PILOTS, ADC, noise_std, method=method)
    assert empty.channel.shape == (0, 3, 4, 2)


@pytest.mark.parametrize("method", ["mmse", "map", "em", "ls"])
@pytest.mark.parametrize("num_tx", [1, 2, 4])
def test_perfect_separation_is_finite_and_flagged(method, num_tx):
    for pilots in (
        qt.make_pilots("hadamard", num_tx, 8),
        np.random.default_rng(0).normal(size=(num_tx, 8)),
    ):
        received = link(pilots, SIGN, 0.01, (2, 2)).received
        estimate = qt.estimate_channel(received, pilots, SIGN, 0.01, None, method)
        assert np.isfinite([estimate.channel, estimate.std]).all() and estimate.saturated.all()


def test_a_prior_carries_dependent_pilots():
    twins = PILOTS[[0, 0]]
    estimate = qt.estimate_channel(link(twins, ADC, 1.0, (1,)).received, twins, ADC, 1.0)
    np.testing.assert_allclose(estimate.std, np.sqrt(0.5), rtol=0.02)  # the difference is unknown


def test_a_low_rank_prior_holds():
    estimate = qt.estimate_channel(RECEIVED, PILOTS, ADC, 1.0, prior=np.ones((2, 2)))
    np.testing.assert_allclose(*estimate.channel.T, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fault", ["stuck", "clipped", "other pilots"])
def test_a_broken_model_is_flagged(method, fault):
    pilots, adc = qt.make_pilots("bpsk", 2, 500), qt.Quantizer.uniform(3, 0.6)
    received = adc([[1.0, 0.8]] @ pilots + 0.4 * np.random.default_rng(0).normal(size=500))
    assert qt.estimate_channel(received, pilots, adc, 0.4, method=method).trusted
    broken = {
        "stuck": np.full(500, adc.levels[4]),
        "clipped": adc(1e6 * np.random.default_rng(1).normal(size=500)),
        "other pilots": np.roll(received, 1),
    }[fault]
    assert qt.estimate_channel(broken, pilots, adc, 0.4, method=method).poor_fit


def test_noise_that_leaves_no_trace_is_flagged():
    estimate = qt.estimate_channel(ADC([[2.0, 1.0]] @ PILOTS), PILOTS, ADC, None)
    assert estimate.saturated and np.isfinite(estimate.channel).all()


@pytest.mark.parametrize("noise_std", [1e-12, 1e-6, 1e6, 1e12])
@pytest.mark.parametrize("method", ["mmse", "map", "bussgang"])
def test_an_absurd_noise_level_is_never_a_confident_answer(noise_std, method):
    estimate = qt.estimate_channel(RECEIVED, PILOTS, ADC, noise_std, method=method)
    assert not estimate.trusted or (estimate.std > 0.9).all()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"received": RECEIVED.T}, "time on the last axis"),
        ({"received": RECEIVED * 127}, "none of the quantizer's levels"),
        ({"received": RECEIVED * np.nan, "noise_std": None}, "value nan"),
        ({"received": RECEIVED * 2, "method": "ls"}, "none of the quantizer's levels"),
        ({"received": [[1, 2], [3]]}, "rectangular"),
        ({"pilots": PILOTS[[0, 0]], "prior": None}, "linearly dependent"),
        ({"pilots": 1j * PILOTS}, "complex samples"),
        ({"pilots": 0 * PILOTS}, "all zero"),
        ({"pilots": np.broadcast_to(1.0, (600, 10**9))}, "limit"),
        ({"quantizer": [0]}, "must be a Quantizer"),
        ({"noise_std": 0}, "above zero"),
        ({"noise_std": [1, 2]}, "each antenna"),
        ({"noise_std": None, "quantizer": SIGN}, "only channel / noise_std"),
        ({"prior": 0}, "above zero"),
        ({"prior": np.eye(5)}, r"\(6, 6\) covariance"),
        ({"prior": [[1, 2], [2, 1]]}, "positive semidefinite"),
        ({"prior": None, "method": "bussgang"}, "needs a prior"),
        ({"method": "ml"}, "one of mmse"),
    ],
)
def test_bad_arguments(overrides, message):
    arguments = {"received": RECEIVED, "pilots": PILOTS, "quantizer": ADC, "noise_std": 1.0}
    with pytest.raises(ValueError, match=message):
        qt.estimate_channel(**arguments | overrides)


def test_the_binding_checks_every_size():
    def check(call, good, faults):
        for index, bad in faults:
            with pytest.raises(ValueError, match="must"):
                call(*good[:index], bad, *good[index + 1 :])
        return call(*good)

    method = _kernels.ChannelMethod.mmse
    solver = check(
        _kernels.ChannelSolver,
        [PILOTS.T, 1, [ADC._kernel], np.eye(2), False, method, 0.0, False, False, 9, 1e-3, 1, 0],
        [(0, PILOTS[0]), (1, 3), (2, []), (3, np.eye(3)), (3, None), (6, 0.1), (8, True), (9, 0)],
    )
    mean, *_ = check(
        solver.solve,
        [[[RECEIVED]], None, np.ones(3), None, None],
        [
            *[(0, runs) for runs in ([], [[RECEIVED[0]]], [[RECEIVED[:, ::-1]]])],
            *[(0, runs) for runs in ([[RECEIVED, RECEIVED[1:]]], [[RECEIVED], [RECEIVED] * 2])],
            (1, np.ones(5)),
            (1, np.ones((3, 1, 2))),
            (2, np.ones(2)),
            (3, np.ones(5)),
            (4, (np.ones(6), np.ones(11))),
        ],
    )
    assert mean.shape == (3, 1, 2)


def worst_trusted_miss(estimate, channel):
    return np.max((np.abs(estimate.channel - channel) / estimate.std)[estimate.trusted], initial=0)


@pytest.mark.parametrize(
    ("kind", "bits", "noise_std"), [("qpsk", 2, 0.1), ("qpsk", 3, 0.3), ("bpsk", 3, 0.03)]
)
def test_an_estimated_noise_level_is_right_or_flagged(kind, bits, noise_std):
    pilots, adc = qt.make_pilots(kind, 1, 1000), qt.Quantizer.optimal(bits, 0.8)
    truth = link(pilots, adc, noise_std, (200, 2), kind == "qpsk")
    estimate = qt.estimate_channel(truth.received, pilots, adc, None)
    assert worst_trusted_miss(estimate, truth.channel) < 6
    misses = np.abs(estimate.noise_std - noise_std) / estimate.noise_std_std
    assert np.sum(misses[estimate.trusted] > 3) <= 4


@pytest.mark.parametrize(("bits", "noise_std"), [(12, None), (2, 15.0)])
@pytest.mark.parametrize("method", ["mmse", "map"])
def test_a_prior_in_the_wrong_units_is_flagged(bits, noise_std, method):
    pilots, adc = qt.make_pilots("qpsk", 2, 500), qt.Quantizer.optimal(bits, 40)
    truth = link(30 * pilots, adc, 15.0, (20, 2), is_complex=True)
    assert qt.estimate_channel(truth.received, pilots, adc, noise_std, 900, method).trusted.all()
    narrow = qt.estimate_channel(truth.received, pilots, adc, noise_std, 1, method)
    assert worst_trusted_miss(narrow, 30 * truth.channel) < 5


def test_pilots_that_differ_by_rounding_count_as_repeats():
    turns = np.cumsum(np.random.default_rng(0).integers(0, 4, (2, 500)), axis=1)
    pilots, adc = np.exp(0.5j * np.pi * turns), qt.Quantizer.optimal(2)
    received = link(pilots, adc, 0.03, (20,), is_complex=True).received
    rough, exact = (qt.estimate_channel(received, p, adc, 0.03) for p in (pilots, pilots.round()))
    np.testing.assert_allclose([rough.channel, rough.std], [exact.channel, exact.std], atol=1e-7)


@pytest.mark.parametrize("adc", [SIGN, qt.Quantizer.optimal(2)])
@pytest.mark.parametrize("fault", ["stuck rail", "dropout", "offset"])
def test_a_lopsided_antenna_is_flagged(adc, fault):
    pilots = qt.make_pilots("qpsk", 1, 1000)
    analog = np.exp(1j * np.arange(10))[:, None, None] * pilots + normal(
        np.random.default_rng(1), (10, 1, 1000), True
    )
    broken = {
        "stuck rail": analog.real + 0j,
        "dropout": analog * (np.arange(1000) < 300),
        "offset": analog + 0.7,
    }[fault]
    assert qt.estimate_channel(adc(broken), pilots, adc, 1.0).poor_fit.all()


@pytest.mark.parametrize("adc", [SIGN, qt.Quantizer([-2, -0.8]), qt.Quantizer([0.5])])
@pytest.mark.parametrize("noise_std", [1.0, 0.1])
def test_unbalanced_pilots_are_not_lopsided(adc, noise_std):
    pilots = np.sign(np.random.default_rng(1).normal(1, size=(2, 600)))
    received = link(pilots, adc, noise_std, (300, 1)).received
    estimate = qt.estimate_channel(received, pilots, adc, noise_std)
    assert np.mean(estimate.poor_fit & ~estimate.saturated) < 0.01


def test_signs_that_all_agree_are_trusted_where_a_prior_in_numbers_covers_them():
    pilots = qt.make_pilots("qpsk", 8, 64)
    truth = link(pilots, SIGN, 0.1, (20, 16), is_complex=True)
    estimate = qt.estimate_channel(truth.received, pilots, SIGN, 0.1)
    assert estimate.trusted.mean() > 0.9
    assert np.mean(np.abs(estimate.channel - truth.channel) < 2 * estimate.std) > 0.95
    assert qt.estimate_channel(truth.received, pilots, SIGN, 0.1, "auto").saturated.all()


def test_a_mode_is_called_saturated_only_where_its_deviations_fail():
    pilots = qt.make_pilots("qpsk", 2, 64)
    for noise_std, is_right in (0.6, True), (0.1, False):
        truth = link(pilots, SIGN, noise_std, (200, 1), is_complex=True)
        mode = qt.estimate_channel(truth.received, pilots, SIGN, noise_std, method="map")
        assert (np.mean(np.abs((mode.channel - truth.channel) / mode.std) ** 2) < 2) == is_right
        assert np.mean(mode.saturated != is_right) > 0.95


@pytest.mark.parametrize("size", [1e3, 1e5, 1e9])
def test_a_channel_that_dwarfs_the_prior_is_not_taken_for_noise(size):
    analog = size * link(PILOTS, ADC, 0.1, (2,)).analog
    assert "prior" in qt.estimate_channel(analog, PILOTS, None, None).reasons[0]
