"""The correction of a quantized covariance, against SciPy's normal distribution."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest import _kernels
from scipy import integrate
from scipy.stats import norm


def exact_moments(adcs, offsets, deviations, rho):
    """Of the levels, by integrating the second rail's conditional mean over the first's cells."""
    cuts = [(adc.thresholds - m) / s for adc, m, s in zip(adcs, offsets, deviations, strict=True)]
    edges = [np.r_[-9, each, 9] for each in cuts]
    shares = [np.diff(norm.cdf(each)) for each in edges]
    means = np.array([p @ adc.levels for p, adc in zip(shares, adcs, strict=True)])
    squares = [p @ adc.levels**2 for p, adc in zip(shares, adcs, strict=True)]

    def second(x):
        below = norm.cdf((edges[1][:, None] - rho * x) / np.sqrt(1 - rho**2))
        return norm.pdf(x) * (adcs[1].levels @ np.diff(below, axis=0))

    cells = zip(adcs[0].levels, edges[0][:-1], edges[0][1:], strict=True)
    cross = sum(level * integrate.fixed_quad(second, a, b, n=200)[0] for level, a, b in cells)
    return means, np.array([[squares[0], cross], [cross, squares[1]]]) - np.outer(means, means)


@pytest.mark.parametrize("rho", [-0.9, 0.02, 0.6, 0.97])
@pytest.mark.parametrize("bits", [(1, 1), (2, 2), (1, 4), (3, 2)])
def test_the_gaussian_behind_the_levels_is_recovered(bits, rho):
    adcs, offsets, deviations = [qt.Quantizer.uniform(b, 2) for b in bits], [0.3, -0.1], [1, 2.5]
    means, covariance = exact_moments(adcs, offsets, deviations, rho)
    kernels = [adc._kernel for adc in adcs]
    [correlation], [rails] = _kernels.van_vleck(kernels, means[None], covariance[None])
    assert correlation[0, 1] == pytest.approx(rho, abs=1e-4)
    for b, rail, offset, deviation in zip(bits, rails, offsets, deviations, strict=True):
        expected = [offset, deviation, 1] if b > 1 else [offset / deviation, 1, 0]
        np.testing.assert_allclose(rail[:3], expected, atol=1e-5)


def test_signs_follow_the_arcsine_law_up_to_full_correlation():
    r = np.linspace(-1, 1, 41)
    covariances = np.array([[[1, each], [each, 1]] for each in r])
    signs = [qt.Quantizer.uniform(1, 2)._kernel] * 2
    correlations = _kernels.van_vleck(signs, np.zeros((r.size, 2)), covariances)[0]
    np.testing.assert_allclose(correlations[:, 0, 1], np.sin(np.pi / 2 * r), atol=2e-3)
