"""The fit of a swept jammer behind a coarse ADC, against a receiver that is told the waveform."""

import numpy as np
import pytest
from gnuradio.quantest import Quantizer, _kernels, gnss
from gnuradio.quantest.gnss.interference.stage import Mitigator
from scipy.special import ndtr

from gps_sky import noise

RATE, PERIOD, COUNT = 4.092e6, 80.3, 1 << 19


def sweeps(drift=0.0, jitter=0.003):
    """20 dB over the noise and 80% of the band wide. The period swings by the share `drift`."""
    numbers = np.arange(round(1.1 * COUNT / PERIOD))
    scatter = np.random.default_rng(1).standard_normal(numbers.size)
    starts = np.cumsum(PERIOD * (1 + drift * np.sin(numbers / 400) + jitter * scatter)) - 2 * PERIOD
    time = np.arange(COUNT)
    sweep = np.searchsorted(starts, time) - 1
    length = np.diff(starts)[sweep]
    part = (time - starts[sweep]) / length
    return 10 * np.exp(2j * np.pi * 0.4 * length * (part**2 - part))


def treated(levels, pieces=1):
    stage = Mitigator(RATE)
    spans = [span for piece in np.array_split(levels, pieces) for span in stage.process(piece)]
    return np.concatenate([span.samples for span in spans + stage.flush()])


def excess_loss_db(jammer, bits, scale=1.0):
    """Over the last quarter. The noise stands in for a satellite, which would be lost in it."""
    white, rail_std = noise(COUNT), 0.5**0.5
    adc = Quantizer.optimal(bits, jammer.real.std())
    levels, last = adc(jammer + white), slice(-COUNT // 4, -COUNT // 8)
    edges = np.r_[-np.inf, adc.thresholds, np.inf]
    means, cells = jammer[last].view(float), adc.levels.searchsorted(levels[last].view(float))
    lower, upper = ((edges[cells + k] - means) / rail_std for k in (0, 1))
    density = np.exp(-(lower**2) / 2) - np.exp(-(upper**2) / 2)
    informed = (density / np.sqrt(2 * np.pi) / (ndtr(upper) - ndtr(lower))).view(complex)
    fitted = treated((levels * scale).astype("F"))[last]
    shares = [abs(np.corrcoef(each, white[last])[0, 1]) for each in (informed, fitted)]
    return 20 * np.log10(shares[0] / shares[1])


@pytest.mark.parametrize("bits", [2, 3, 4])
def test_it_loses_little_more_than_with_the_waveform_known(bits, simd_target):
    assert 0 < excess_loss_db(sweeps(), bits) < 1.0


def test_it_follows_a_drifting_period_and_a_fading_jammer_behind_a_dc_offset():
    fade = 1 + 0.1 * np.sin(np.arange(COUNT) / 1e5)
    assert excess_loss_db(fade * sweeps(drift=0.01) + 2 - 1j, 2) < 1.0


@pytest.mark.parametrize("factor", [1e-20, 1.05, 1e20])
def test_it_follows_a_change_of_the_levels_units(factor):
    scale = np.where(np.arange(COUNT) < 0.55 * COUNT, 1, factor)
    assert excess_loss_db(sweeps() + 2, 2, scale) < 1.0


def test_the_cut_of_the_stream_makes_no_difference():
    levels = Quantizer.optimal(2, 7.1)(sweeps() + noise(COUNT)).astype("F")
    np.testing.assert_array_equal(treated(levels, 37), treated(levels))


def test_a_sweep_that_leaves_the_band_is_reported_at_one_bit():
    jammer = gnss.Jammer("sweep", 25, bandwidth_hz=6e6, period_s=30e-6, jitter=0.003)
    levels = Quantizer.optimal(1)(gnss.simulate([], RATE, 0.7, jammers=[jammer]).samples)
    found = {each.kind: each for each in gnss.find_interference(levels, RATE)}
    assert found["sweep"].period_s == pytest.approx(30e-6, rel=0.01)


@pytest.mark.parametrize("rails", [1, 2])
@pytest.mark.parametrize("unit", [1e-30, 1, 1e25])
def test_normalize_removes_each_antennas_mean_and_gives_unit_power(rails, unit, simd_target):
    values = (unit * np.random.default_rng(0).normal(3, 2, (3, 1001, rails))).astype("f")
    samples, offsets, found = _kernels.normalize(values)
    exact = values.astype(float) @ [1, 1j][:rails]
    centred = exact - exact.mean(axis=1, keepdims=True)
    assert found == pytest.approx(centred.std(), abs=0, rel=1e-6)
    np.testing.assert_allclose(offsets, exact.mean(axis=1), rtol=1e-6)
    np.testing.assert_allclose(samples, centred / found, atol=1e-5)
    values[1, 1000, 0] = np.inf
    assert np.isnan(_kernels.normalize(values)[2])
