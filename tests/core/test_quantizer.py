import pickle

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.core.quantizer import find_cells
from hypothesis import given
from hypothesis import strategies as st

from links import normal, quantize


def test_uniform_is_a_clipping_mid_riser():
    q = qt.Quantizer.uniform(2, 2)
    assert q.thresholds.tolist() == [-2, 0, 2] and q.levels.tolist() == [-3, -1, 1, 3]
    assert q([-np.inf, -2, -1e-30, -0.0, 0, 2, np.inf]).tolist() == [-3, -1, -1, 1, 1, 3, 3]
    assert q(0.5 - 9j) == 1 - 3j and np.isnan(q(np.nan))
    assert qt.Quantizer([0]).levels.tolist() == [-1, 1]
    assert qt.Quantizer([2e5]).levels.tolist() == [1e5, 3e5]


@pytest.mark.parametrize("dtype", ["f", "d", "F", "D"])
@pytest.mark.parametrize("cells", [2, 3, 4, 16, 17, 300, 65536])
def test_kernels_match_digitize(simd_target, dtype, cells):
    rng = np.random.default_rng(cells)
    q = qt.Quantizer(np.sort(rng.uniform(-2, 2, cells - 1)), rng.permutation(cells))
    samples = normal(rng, (3, 167), dtype in "FD").astype(dtype)
    samples[0, :20] = np.resize(q.thresholds, 20)  # as close to an edge as the type allows
    levels = q(samples)
    assert levels.dtype == dtype
    np.testing.assert_array_equal(levels, quantize(samples.astype(np.result_type(dtype, "d")), q))
    np.testing.assert_array_equal(q.levels[find_cells(q, levels)], levels.view(dtype.lower()))


@given(st.integers(1, 16), st.floats(1e-9, 1e9), st.integers(0, 40))
def test_levels_survive_single_precision(bits, step, count):
    q = qt.Quantizer.uniform(bits, step)
    cells = np.linspace(0, 2**bits - 1, count).astype(int)
    np.testing.assert_array_equal(find_cells(q, q.levels[cells].astype("f")), cells)


@pytest.mark.parametrize("value", [0, 1.001, 127, np.nan, np.inf])
def test_a_foreign_value_is_named(simd_target, value):
    with pytest.raises(ValueError, match=rf"value {value} is none .*\[-3, -1, 1, 3\]"):
        find_cells(qt.Quantizer.uniform(2, 2), [1, -3, value, 3])


def test_any_layout_and_type():
    q, samples = qt.Quantizer.uniform(2, 2), np.arange(-6, 6).reshape(3, 4)
    frozen = samples.astype("f")
    frozen.flags.writeable = False
    for variant in (
        samples.T,
        samples[:, ::-2],
        samples.astype("i1"),
        samples.astype(">f8"),
        frozen,
        samples[:0],
    ):
        np.testing.assert_array_equal(q(variant), quantize(variant, q))


def test_it_is_an_immutable_value():
    q = qt.Quantizer([-1, 0.5], [7, 3, 5])
    assert pickle.loads(pickle.dumps(q)) == q != qt.Quantizer([-1, 0.5])
    assert eval(repr(q), {"Quantizer": qt.Quantizer}) in {q}
    with pytest.raises(ValueError, match="read-only"):
        q.thresholds[0] = 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qt.Quantizer([]), "increasing"),
        (lambda: qt.Quantizer([1, 1]), "increasing"),
        (lambda: qt.Quantizer([0, np.inf]), "finite"),
        (lambda: qt.Quantizer([1j]), "real"),
        (lambda: qt.Quantizer([0], [1, 2, 3]), "2 levels"),
        (lambda: qt.Quantizer([0], [1, 1]), "distinct"),
        (lambda: qt.Quantizer.uniform(17, 1), "1 to 16"),
        (lambda: qt.Quantizer.uniform(2.5, 1), "whole"),
        (lambda: qt.Quantizer.uniform(2, 0), "above zero"),
        (lambda: qt.Quantizer([0])("text"), "numbers"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_its_text_fits_on_a_block():
    adcs = qt.Quantizer.optimal(2), qt.Quantizer([0]), qt.Quantizer([0.3]), qt.Quantizer([0, 1, 3])
    assert list(map(str, adcs)) == ["2 bits, step 0.982", "1 bit", "1 bit at 0.3", "2 bits"]
    assert str(qt.Quantizer([-1, 1])) == "3 levels, step 2"
