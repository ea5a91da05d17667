import numpy as np
import pytest
from gnuradio import quantest as qt


@pytest.mark.parametrize(
    ("kind", "length"), [("hadamard", 12), ("zadoff-chu", 63), ("zadoff-chu", 64)]
)
def test_orthogonal_kinds(kind, length):
    pilots = qt.make_pilots(kind, 3, length)
    np.testing.assert_allclose(pilots @ pilots.conj().T, length * np.eye(3), atol=1e-10)


@pytest.mark.parametrize(("kind", "symbols"), [("bpsk", 2), ("qpsk", 4)])
def test_random_kinds(kind, symbols):
    pilots = qt.make_pilots(kind, 2, 100, seed=1)
    np.testing.assert_allclose(np.abs(pilots), 1)
    assert np.unique(pilots).size == symbols
    assert (pilots == qt.make_pilots(kind, 2, 100, seed=1)).all()
    assert (pilots != qt.make_pilots(kind, 2, 100, seed=2)).any()


def test_delayed_pilots_convolve():
    pilots, taps = qt.make_pilots("qpsk", 2, 30), np.arange(6.0).reshape(2, 3)
    expected = sum(np.convolve(row, own)[:30] for row, own in zip(pilots, taps, strict=True))
    np.testing.assert_allclose(taps.ravel() @ qt.delay_pilots(pilots, 3), expected, atol=1e-12)


@pytest.mark.parametrize(
    "arguments", [("gold", 1, 8), ("hadamard", 3, 6), ("zadoff-chu", 4, 3), ("bpsk", 4, 10**9)]
)
def test_bad_arguments(arguments):
    with pytest.raises(ValueError, match=r"must be|need"):
        qt.make_pilots(*arguments)
