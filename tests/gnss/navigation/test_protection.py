import numpy as np
import pytest
from gnuradio.quantest.gnss.navigation.solution.protection import protection_levels
from gnuradio.quantest.gnss.navigation.solution.residual_test import LinearFit
from scipy import stats


def random_fit(random, count):
    units = random.normal(size=(count, 3))
    units[:, 2] = abs(units[:, 2])
    design = np.column_stack([units / np.linalg.norm(units, axis=1)[:, None], np.ones(count)])
    std = random.uniform(2, 9, count)
    return LinearFit(design, 0.5 * std * random.normal(size=count), std, np.arange(count) > 0)


@pytest.mark.parametrize("count", [6, 8, 13])
def test_the_levels_equal_those_of_solving_each_subset(count):
    random = np.random.default_rng(count)
    fit, bias_m = random_fit(random, count), random.uniform(0, 3, count)
    axes = np.linalg.qr(random.normal(size=(3, 3)))[0]

    def gain(rows):
        return axes @ np.linalg.pinv(fit.design * (rows / fit.std)[:, None])[:3] / fit.std

    levels = []
    for k in range(1, count):
        subset = gain(fit.used & (np.arange(count) != k))
        apart, whitened = (subset - gain(fit.used)) @ fit.errors, subset * fit.std
        horizontal = stats.rayleigh.isf(1e-7) * np.linalg.norm(whitened[:2], 2)
        horizontal += np.hypot(*apart[:2]) + np.hypot(*subset[:2]) @ bias_m
        vertical = stats.norm.isf(5e-8) * np.linalg.norm(whitened[2])
        levels.append((horizontal, vertical + abs(apart[2]) + abs(subset[2]) @ bias_m))
    assert protection_levels(fit, axes, bias_m) == pytest.approx(np.max(levels, axis=0), rel=1e-3)


def test_no_spare_row_gives_no_protection():
    assert protection_levels(random_fit(np.random.default_rng(0), 5), np.eye(3)) == (np.inf, np.inf)


def test_the_lone_satellite_of_a_system_changes_nothing():
    fit = random_fit(np.random.default_rng(1), 9)
    design = np.column_stack([fit.design, ~fit.used])
    more = LinearFit(design, fit.errors + 1e3 * ~fit.used, fit.std, np.ones(9, bool))
    expected = protection_levels(fit, np.eye(3))
    assert protection_levels(more, np.eye(3)) == pytest.approx(expected, rel=1e-3)
