"""The closed forms against statsmodels' Probit, the printed formulas and the bound."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest import _kernels
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfinv
from statsmodels.discrete.discrete_model import Probit

SIGN = qt.Quantizer([0])
QUARTERS = np.random.default_rng(0).integers(4, size=(1, 500))


def unbalanced(num_tx, length, seed=0):
    return np.random.default_rng(seed).choice([1.0, -1.0], (num_tx, length), p=[0.8, 0.2])


def link(channel, pilots, noise_std=1.0, frames=(), seed=1):
    signal, rng = np.asarray(channel) @ pilots, np.random.default_rng(seed)
    noise = rng.normal(size=(*frames, *signal.shape))
    if np.iscomplexobj(signal):
        noise = (noise + 1j * rng.normal(size=noise.shape)) / np.sqrt(2)
    return SIGN(signal + noise_std * noise)


def probit(row, pilots, noise_std):
    """One antenna's channel and deviations."""
    if np.isrealobj(row):
        fit = Probit(row > 0, pilots.T / noise_std).fit(disp=0, tol=1e-13)
        return fit.params, fit.bse
    stacked = np.block([[pilots.real, pilots.imag], [-pilots.imag, pilots.real]])
    values, std = probit(np.append(row.real, row.imag), stacked, noise_std / np.sqrt(2))
    return [1, 1j] @ values.reshape(2, -1), np.hypot(*std.reshape(2, -1))


CASES = {
    "one tap": ([[0.7], [-0.2], [1.1]], unbalanced(1, 501)),
    "two taps": ([[0.6, 0.25]], qt.delay_pilots(unbalanced(1, 700), 2)),
    "two transmitters": ([[0.9, 0.4], [0.5, -1], [0, 0.3]], 0.8 * unbalanced(2, 600)),
    "complex, BPSK": ([[0.5 - 0.3j]], unbalanced(1, 403)),
    "complex, two taps": ([[0.5j, 0.2 - 0.1j]], qt.delay_pilots(unbalanced(1, 500), 2)),
    "complex, two transmitters": ([[0.5j, 0.2], [-0.3, 0.1j]], unbalanced(2, 500)),
    "QPSK": ([[0.5 - 0.3j], [0.2j]], np.array([[1, 1j]]) @ unbalanced(2, 500) / np.sqrt(2)),
    "QPSK on the axes": ([[0.5 - 0.3j]], np.exp(0.5j * np.pi * QUARTERS).astype(np.complex64)),
    "Hadamard": ([[0.4, -0.2, 0.3, 0.1]], qt.make_pilots("hadamard", 4, 800)),
    "with silence": ([[0.7]], unbalanced(1, 600) * (np.arange(600) % 3 > 0)),
}


@pytest.mark.parametrize("name", CASES)
def test_the_closed_form_is_the_maximum_likelihood_solution(name):
    channel, pilots = CASES[name]
    received = link(channel, pilots, 1.3)
    estimate = qt.estimate_onebit(received, pilots, 1.3)
    first = int("two taps" in name)
    for row, found, std in zip(received, estimate.channel, estimate.std, strict=True):
        expected, expected_std = probit(row[first:], pilots[:, first:], 1.3)
        assert found == pytest.approx(expected, abs=1e-6)
        assert std == pytest.approx(expected_std, rel=1e-5)
    assert estimate.trusted and estimate.noise_std == 1.3


@pytest.mark.parametrize("name", CASES)
def test_the_error_meets_the_bound_and_the_error_bars(name):
    channel, pilots = CASES[name]
    estimate = qt.estimate_onebit(link(channel, pilots, 1.3, (1000,)), pilots, 1.3)
    rmse = np.sqrt((np.abs(estimate.channel - channel) ** 2).mean(0))
    assert rmse == pytest.approx(np.sqrt(qt.channel_crb(channel, pilots, SIGN, 1.3)), rel=0.1)
    assert rmse == pytest.approx(estimate.std.mean(0), rel=0.1)
    assert estimate.trusted.mean() > 0.995


def test_the_printed_two_tap_form_is_biased_on_unbalanced_pilots():
    x = unbalanced(1, 400_000)[0]
    r = link([0.6, 0.25], qt.delay_pilots(x, 2))
    denominator = x.size + x[1:] @ x[:-1]
    plus, minus = (erfinv((x[1:] + s * x[:-1]) @ r[1:] / denominator) for s in (1, -1))
    assert np.array([plus + minus, plus - minus]) / 2**0.5 == pytest.approx([0.50, 0.35], abs=0.01)
    ours = qt.estimate_onebit(r, qt.delay_pilots(x, 2), 1).channel[0]
    assert ours == pytest.approx([0.6, 0.25], abs=0.01)


@pytest.mark.parametrize("length", [1, 7, 64, 511, 513, 5000])
def test_every_simd_target_counts_right(simd_target, length):
    pilots = unbalanced(1, length)
    received = link([[0.3], [-0.5], [0.1]], pilots, frames=(50,))
    limit = length / (length + 1)
    expected = np.sqrt(2) * erfinv(np.clip(received @ pilots.T / length, -limit, limit))
    assert qt.estimate_onebit(received, pilots, 1).channel == pytest.approx(expected)


@given(st.integers(9, 300), st.booleans(), st.floats(1e-9, 1e9))
def test_packing_scale_sign_and_antenna_order_change_nothing(length, is_complex, scale):
    pilots = np.array([[1, 1, -1], [1, -1, -1]])[:, np.arange(length) % 3]
    pilots = pilots.astype(complex if is_complex else float)
    received = link([[0.3, 0.1], [-0.5, 0.2]], pilots, frames=(3,), seed=length)
    plain = qt.estimate_onebit(received, pilots, 1)
    packed = np.packbits(received.view(float) > 0, axis=-1)
    packed[..., -1] |= 0xFF >> (received.view(float).shape[-1] - 1) % 8 + 1  # the unused bits
    assert np.array_equal(qt.estimate_onebit(packed, pilots, 1, packed=True).channel, plain.channel)
    turned = qt.estimate_onebit(-0.3 * received[:, ::-1], pilots, scale)
    assert turned.channel[:, ::-1] / -scale == pytest.approx(plain.channel, abs=1e-9)
    assert turned.std[:, ::-1] / scale == pytest.approx(plain.std)


def test_agreeing_signs_give_a_finite_flagged_value():
    pilots = qt.make_pilots("bpsk", 1, 200)
    estimate = qt.estimate_onebit([pilots, -pilots, link([[1]], pilots)], pilots, 1)
    assert estimate.saturated.tolist() == [True, True, False]
    assert estimate.trusted.tolist() == [False, False, True]
    assert estimate.channel[:2].ravel() == pytest.approx([2.809, -2.809], abs=1e-3)
    assert np.isfinite(estimate.std).all()


@pytest.mark.parametrize("level", [1, -1, 1 + 1j, 1 - 1j])
@pytest.mark.parametrize("length", [24, 1000])
def test_a_stuck_antenna_is_flagged(level, length):
    pilots = qt.make_pilots("qpsk" if level.imag else "bpsk", 1, length)
    received = link([[0.5], [0.5]], pilots)
    received[1] = level
    assert qt.estimate_onebit(received, pilots, 1).poor_fit


def test_a_comparator_offset_is_flagged():
    pilots = qt.make_pilots("bpsk", 1, 2000)
    noise = np.random.default_rng(5).normal(size=2000)
    assert qt.estimate_onebit(SIGN(0.5 * pilots + noise + 0.3), pilots, 1).poor_fit


def test_an_empty_batch():
    assert qt.estimate_onebit(np.ones((0, 3, 8)), np.ones(8), 1).channel.shape == (0, 3, 1)


@pytest.mark.parametrize(
    ("received", "pilots", "message"),
    [
        (np.ones(99), qt.make_pilots("bpsk", 3, 99), "no closed form.*estimate_channel"),
        (np.full(99, 1 + 1j), qt.make_pilots("qpsk", 2, 99), "no closed form"),
        (np.ones(99), qt.delay_pilots(unbalanced(1, 99), 3), "no closed form"),
        (np.ones(3), [1, 2, 3], "no closed form"),
        (np.ones(3), np.ones((2, 3)), "linearly dependent"),
        (np.ones(3), np.zeros(3), "linearly dependent"),
        (np.ones(3), [1j, 1j, 1j], "need complex samples"),
        (np.ones(4), np.ones(3), "shape"),
        ([1, -3, 1], np.ones(3), r"-3.*estimate_channel"),
        ([0, 1, 1], np.ones(3), "plus or minus one level"),
        ([0, 0, 0], np.ones(3), "plus or minus one level"),
        ([1, np.nan, 1], np.ones(3), "nan"),
        ([np.inf] * 3, np.ones(3), "inf"),
    ],
)
def test_bad_input_is_refused(received, pilots, message):
    with pytest.raises(ValueError, match=message):
        qt.estimate_onebit(received, pilots, 1)


def test_packed_input_must_be_bytes():
    with pytest.raises(ValueError, match="uint8"):
        qt.estimate_onebit([255.0], np.ones(8), 1, packed=True)


def test_the_binding_survives_awkward_arrays():
    groups, flipped, table = np.zeros(8, np.int32), np.zeros(8, np.uint8), np.arange(9.0)
    kernel = _kernels.SignPlan(1, groups, flipped, table, table, [1.0])
    rows = np.arange(8, dtype=np.uint8).reshape(4, 2, 1)[::2, ::-1]
    rows.flags.writeable = False
    assert kernel.estimate(rows, 1)[0].ravel().tolist() == [7, 8, 6, 7]
    assert kernel.estimate(rows[:, :0], 1)[0].size == 0
    with pytest.raises(TypeError):
        kernel.estimate(rows.astype(float), 1)
    with pytest.raises(ValueError, match="shape"):
        kernel.estimate(rows[0], 1)
    for plan in [
        (0, groups, flipped, table, table, [1.0]),
        (1, groups + 1, flipped, table, table, [1.0]),
        (1, groups, flipped[1:], table, table, [1.0]),
        (1, groups, flipped, table[1:], table, [1.0]),
        (1, groups, flipped, table, table, []),
    ]:
        with pytest.raises(ValueError, match="sizes"):
            _kernels.SignPlan(*plan)
