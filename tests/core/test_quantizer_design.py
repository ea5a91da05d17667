"""Quantizer.optimal, .efficiency and .fit."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

FREE = {
    2: [0.981599],
    3: [0.500550, 1.049957, 1.747927],
    4: [0.258222, 0.522404, 0.799550, 1.099286, 1.437139, 1.843532, 2.400803],
}


def rho(thresholds):
    """The paper's formula as printed."""
    edges = np.array([-np.inf, *thresholds, np.inf])
    return np.sum(np.diff(norm.pdf(edges)) ** 2 / np.diff(norm.cdf(edges)))


@pytest.mark.parametrize(
    ("bits", "step", "uniform", "free"),
    [
        (2, 0.981599, 0.882518, 0.882518),
        (3, 0.564582, 0.964189, 0.965452),
        (4, 0.319908, 0.989208, 0.990499),
    ],
)
def test_the_corrected_tables(bits, step, uniform, free):
    best = qt.Quantizer.optimal(bits)
    assert np.diff(best.thresholds) == pytest.approx(step, abs=1e-6)
    assert best.efficiency() == pytest.approx(uniform, abs=1e-6)
    best, half = qt.Quantizer.optimal(bits, uniform=False), np.array(FREE[bits])
    assert best.thresholds == pytest.approx([*-half[::-1], 0, *half], abs=1e-6)
    assert best.efficiency() == pytest.approx(free, abs=1e-6)


@pytest.mark.parametrize("uniform", [True, False])
def test_one_bit_keeps_two_over_pi(uniform):
    best = qt.Quantizer.optimal(1, 3.0, uniform)
    assert best.thresholds.tolist() == [0]
    assert best.efficiency(0.2) == pytest.approx(2 / np.pi)


@pytest.mark.parametrize(
    ("bits", "step", "kept"),
    [(2, 0.704877, 0.864826), (3, 0.484899, 0.961139), (4, 0.294778, 0.988765)],
)
def test_what_the_printed_steps_really_keep(bits, step, kept):
    printed = qt.Quantizer.uniform(bits, step)
    assert [printed.efficiency(), rho(printed.thresholds)] == pytest.approx([kept] * 2, abs=1e-6)


@pytest.mark.parametrize("bits", range(2, 9))
def test_no_nearby_quantizer_is_better(bits):
    uniform, free = (qt.Quantizer.optimal(bits, uniform=u).thresholds for u in (True, False))
    assert rho(uniform) > max(rho(0.995 * uniform), rho(1.005 * uniform))
    assert rho(free) >= rho(uniform) - 1e-14
    nudges = np.random.default_rng(bits).normal(size=(20, free.size)) * np.diff(free).min() / 50
    assert rho(free) > max(rho(free + nudge) for nudge in nudges)


@pytest.mark.parametrize("bits", range(1, 9))
def test_the_free_optimum_meets_the_lloyd_max_conditions(bits):
    best = qt.Quantizer.optimal(bits, uniform=False)
    edges = np.array([-np.inf, *best.thresholds, np.inf])
    centroids = -np.diff(norm.pdf(edges)) / np.diff(norm.cdf(edges))
    assert best.levels == pytest.approx(centroids, abs=1e-8)
    assert best.thresholds == pytest.approx((centroids[1:] + centroids[:-1]) / 2, abs=1e-8)


def test_each_further_bit_helps_up_to_sixteen():
    losses = [1 - qt.Quantizer.optimal(bits).efficiency() for bits in range(1, 17)]
    assert (np.divide(losses[:-1], losses[1:]) > 3).all()


@given(st.lists(st.integers(-40, 40), min_size=1, max_size=9, unique=True), st.floats(1e-6, 1e6))
def test_efficiency_is_the_papers_formula_at_any_scale(tenths, scale):
    thresholds = np.sort(tenths) / 10
    adc = qt.Quantizer(scale * thresholds, range(len(tenths) + 1))
    assert adc.efficiency(scale) == pytest.approx(rho(thresholds))


@pytest.mark.parametrize("uniform", [True, False])
def test_the_optimum_scales_with_the_deviation(uniform):
    unit, wide = (qt.Quantizer.optimal(3, std, uniform) for std in (1, 40))
    assert wide.thresholds == pytest.approx(40 * unit.thresholds)
    assert wide.efficiency(40) == pytest.approx(unit.efficiency())


@pytest.mark.parametrize("thresholds", [[0.15], [-1.3, 0.2, 0.8]])
@pytest.mark.parametrize("is_complex", [False, True])
def test_fit_recovers_thresholds_and_offset(thresholds, is_complex):
    adc = qt.Quantizer(5 * np.array(thresholds), np.arange(len(thresholds) + 1) * 2 - 3)
    noise = np.random.default_rng(0).normal(0, 5, 200_000)
    fitted = qt.Quantizer.fit(adc(noise.view(complex) if is_complex else noise))
    assert fitted.thresholds == pytest.approx(thresholds, abs=0.012)
    assert fitted.levels.tolist() == adc.levels.tolist()


def test_fit_on_a_real_two_bit_front_end(recordings):
    samples = np.fromfile(next((recordings / "pocketsdr").glob("*4MHz_IQ*.bin")), np.int8)
    first, second = (qt.Quantizer.fit(half) for half in np.split(samples, 2))
    assert first.levels.tolist() == [-3, -1, 1, 3]
    assert first.thresholds == pytest.approx(second.thresholds, abs=0.02)
    # This front end's gain control holds about a third of the samples in the outer cells.
    assert first.thresholds == pytest.approx(norm.ppf([1 / 6, 1 / 2, 5 / 6]), abs=0.1)


def test_fit_finds_real_comparator_offsets(recordings):
    packed = np.fromfile(next((recordings / "tart").glob("*.hdf")), np.uint8, 24 * 131072, "", 6176)
    signs = 2 * np.unpackbits(packed.reshape(24, -1)[:, :16384], axis=1).astype(np.int8) - 1
    offsets = np.array([qt.Quantizer.fit(row).thresholds[0] for row in signs])
    assert 1 - 2 * norm.cdf(offsets) == pytest.approx(signs.mean(1))
    assert 0.1 < np.abs(offsets).max() < 0.2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qt.Quantizer.optimal(0), "bits"),
        (lambda: qt.Quantizer.optimal(9, uniform=False), "1 to 8"),
        (lambda: qt.Quantizer.optimal(2, 0), "above zero"),
        (lambda: qt.Quantizer([0]).efficiency(-1), "above zero"),
        (lambda: qt.Quantizer.fit([1, -1]), "too few"),
        (lambda: qt.Quantizer.fit(np.ones(500)), "every sample is 1"),
        (lambda: qt.Quantizer.fit(np.arange(500.0)), "do not look quantized"),
        (lambda: qt.Quantizer.fit([1, np.nan] * 100), "finite"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
