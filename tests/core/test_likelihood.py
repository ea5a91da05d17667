"""The E-step against mpmath, on every SIMD target."""

from functools import cache

import mpmath as mp
import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.core.likelihood import cell_mean

from likelihood_reference import reference_cell_moments

TOLERANCE = {np.float64: 1e-9, np.float32: 2e-5}  # relative, on all three outputs
inf = np.inf


def exact(lower, upper):
    if upper < -lower:
        log_prob, mean, variance = exact(-upper, -lower)
        return log_prob, -mean, variance
    with mp.workdps(90):
        a, b = mp.mpf(max(lower, -1e3)), mp.mpf(upper)
        mass = mp.ncdf(-a) - mp.ncdf(-b)
        mean = (mp.npdf(a) - mp.npdf(b)) / mass
        variance = 1 + (a * mp.npdf(a) - (b * mp.npdf(b) if b < inf else 0)) / mass - mean**2
        return float(mp.log(mass)), float(mean), float(variance)


@cache
def hard_cells(dtype):
    rng = np.random.default_rng(0)
    far = 10 ** rng.uniform(-3, 6, 500) * rng.choice([-1, 1], 500)
    lower = np.concatenate([rng.uniform(-6, 6, 1500), far]).astype(dtype)
    width = np.concatenate([10 ** rng.uniform(-2, 1, 1000), 10 ** rng.uniform(-9, 2, 1000)])
    upper = np.maximum((lower + width).astype(dtype), np.nextafter(lower, dtype(inf)))
    upper[::7] = upper[:200] = inf  # mixed vectors, and whole ones on the one-bit path
    lower[200:400] = -inf
    cells = zip(lower.tolist(), upper.tolist(), strict=True)
    return lower, upper, np.array([exact(*cell) for cell in cells]).T


@pytest.mark.parametrize("dtype", TOLERANCE)
def test_kernels_match_mpmath(simd_target, dtype):
    lower, upper, expected = hard_cells(dtype)
    results = qt.cell_moments(lower, upper)
    assert all(result.dtype == dtype for result in results)
    np.testing.assert_allclose(results, expected, rtol=TOLERANCE[dtype], atol=1e-30)
    np.testing.assert_allclose(
        cell_mean(lower, upper), expected[1], TOLERANCE[dtype], TOLERANCE[dtype] / 10
    )
    half_lines = qt.cell_moments(lower[:200], inf)
    np.testing.assert_allclose(half_lines, expected[:, :200], rtol=TOLERANCE[dtype], atol=1e-30)
    np.testing.assert_allclose(cell_mean(lower[:200], inf), expected[1, :200], TOLERANCE[dtype])


def test_the_plain_reference_matches_mpmath():
    lower, upper, expected = hard_cells(np.float64)
    np.testing.assert_allclose(reference_cell_moments(lower, upper), expected, 1e-9, 1e-12)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ((0, inf), (-0.69314718056, 0.797884560803, 0.363380227632)),
        ((-1, 0.5), (-0.629595632553, -0.206631218062, 0.172773259086)),
        ((10, 11), (-53.2313102256, 10.0980683749, 0.00942077190234)),
        ((40, inf), (-804.608442014, 40.0249688472, 0.000622668378591)),
        ((1000, inf), (-500007.826695, 1000.001, 9.9999400005e-7)),
        ((8, 8.000001), (-46.7344530919, 8.0000005, 8.33333333e-14)),
        ((-inf, inf), (0, 0, 1)),
    ],
)
def test_reference_values(simd_target, cell, expected):
    np.testing.assert_allclose(qt.cell_moments(*cell), expected, rtol=1e-8)


@pytest.mark.parametrize("dtype", TOLERANCE)
def test_extreme_cells_stay_finite(simd_target, dtype):
    sizes = np.array([1e-30, 1e-9, 1, 50, 1e4, 1e9, 1e18, inf])
    edges = np.concatenate([-sizes[::-1], [0], sizes]).astype(dtype)
    lower, upper = (edges[index] for index in np.triu_indices(edges.size, 1))
    log_prob, mean, variance = qt.cell_moments(lower, upper)
    assert np.isfinite([log_prob, mean, variance]).all()
    assert (log_prob <= 0).all() and (variance >= 0).all() and (variance <= 1).all()
    assert (lower <= mean).all() and (mean <= upper).all()


def test_any_length_and_layout(simd_target):
    lower = np.linspace(-3, 3, 70)
    whole = np.array(qt.cell_moments(lower, lower + 1))
    for length in range(36):
        part = qt.cell_moments(lower[:length], lower[:length] + 1)
        np.testing.assert_array_equal(part, whole[:, :length])
    lower.flags.writeable = False
    np.testing.assert_array_equal(qt.cell_moments(lower[::-2], lower[::-2] + 1), whole[:, ::-2])
    assert qt.cell_moments(np.zeros((3, 1), int), [1, 2])[0].shape == (3, 2)
    assert qt.cell_moments(np.zeros(3, np.float32), inf)[0].dtype == np.float32


@pytest.mark.parametrize("cell", [(1, 1), (2, 1), (np.nan, 1), (0, [1, np.nan]), (0, 1j), ("a", 1)])
def test_bad_cells_are_refused(cell):
    with pytest.raises(ValueError, match=r"lower < upper|real|numbers"):
        qt.cell_moments(*cell)
