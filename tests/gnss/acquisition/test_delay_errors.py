"""Delays against their reported deviations, above all at multiples of the chip rate."""

import numpy as np
import pytest
from gnuradio.quantest import gnss

from gps_sky import chips_apart, noise, satellite


def sky(rate, seconds, doppler_hz, delay_chips, cn0_dbhz, bandwidth_hz, if_hz=0):
    """An IF makes the samples real."""
    signal = satellite(
        7, rate, seconds, doppler_hz, delay_chips, cn0_dbhz, if_hz, bandwidth_hz=bandwidth_hz
    )
    samples = signal + noise(signal.size, round(100 * delay_chips))
    return samples.real if if_hz else samples


def tracked(samples, rate, doppler_hz, delay_chips, if_hz=0, **options):
    """The errors of the delays, and their deviations."""
    rows = gnss.Tracker(rate, if_hz, 7, max_doppler_hz=3000, **options).process(samples)[20:]
    assert rows["locked"].all()
    chips = (rows["sample"] * 1.023e6 / rate - delay_chips) * (1 + doppler_hz / 1575.42e6)
    return chips_apart(chips, 0), rows["delay_std_chips"]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(("rate", "bandwidth_hz"), [(4e6, None), (2.046e6, 1.023e6)])
def test_the_dll_jitters_as_theory_says(rate, bandwidth_hz):
    samples = gnss.simulate([gnss.Satellite(7, 2345)], rate, 2.5, bandwidth_hz=bandwidth_hz).samples
    errors, stds = tracked(samples, rate, 2345, 0, dll_bandwidth_hz=20)
    assert rms(errors) == pytest.approx(np.sqrt(20 * 0.5 / (2 * 10**4.5)), rel=0.2)
    assert rms(errors) == pytest.approx(stds.mean(), rel=0.2)


def test_two_samples_a_chip_leave_no_bias_wherever_they_fall(simd_target):
    for delay_chips in 100.1, 100.2, 100.3:
        samples = sky(2.046e6, 0.08, 0, delay_chips, 75, 1.023e6)
        errors, _ = tracked(samples, 2.046e6, 0, delay_chips, dll_bandwidth_hz=20)
        assert abs(errors.mean()) < 0.002


@pytest.mark.parametrize(
    ("rate", "if_hz", "doppler_hz", "bandwidth_hz", "most_chips"),
    [
        (2.046e6, 0, 0, None, 0.16),
        (2.046e6, 0, 1000, None, 0.25),
        (2.046e6, 0, 0, 1.023e6, 0.007),
        (2.5575e6, 0, 0, None, 0.07),
        (4.092e6, 0, 0, None, 0.08),
        (4.092e6, 0, 2345, None, 0.08),
        (4.092e6, 0, 0, 2.046e6, 0.009),
        (4.092e6, 1.023e6, 0, 1.023e6, 0.06),
        (4.092e6, 1.023e6, 2345, 1.023e6, 0.009),
    ],
)
def test_a_tracked_delay_is_as_good_as_it_says(rate, if_hz, doppler_hz, bandwidth_hz, most_chips):
    samples = sky(rate, 0.3, doppler_hz, 100.03, 50, bandwidth_hz, if_hz)
    errors, stds = tracked(samples, rate, doppler_hz, 100.03, if_hz)
    assert rms(errors / stds) < 2 and stds.mean() < most_chips


@pytest.mark.parametrize(("rate", "bandwidth_hz"), [(4e6, 1.023e6), (4e6, None), (4.092e6, 2e6)])
def test_a_narrow_spacing_knows_what_a_filter_does_to_it(rate, bandwidth_hz):
    samples = sky(rate, 0.5, 700, 100.03, 45, bandwidth_hz)
    errors, stds = tracked(samples, rate, 700, 100.03, spacing_chips=0.05, dll_bandwidth_hz=10)
    assert 0.4 < rms(errors / stds) < 1.8


def test_weak_filtered_edges_are_learnt_over_several_searches():
    samples = sky(2.046e6, 1.3, 0, 100.25, 43, 1.023e6)  # midway, where sharp edges would put it
    _, stds = tracked(samples, 2.046e6, 0, 100.25)
    assert stds[0] > 0.1 and stds[-1] < 0.01


@pytest.mark.parametrize(
    ("rate", "cn0_dbhz", "bandwidth_hz", "most_chips"),
    [
        (2.046e6, 50, None, 0.16),
        (4.092e6, 50, None, 0.08),
        (2.046e6, 50, 1.023e6, 0.015),
        (4.092e6, 50, 1.023e6, 0.015),
        (2.046e6, 80, 1.023e6, 0.004),
        (4e6, 80, 2e6, 0.004),
    ],
)
def test_an_acquired_delay_is_as_good_as_it_says(rate, cn0_dbhz, bandwidth_hz, most_chips):
    errors, stds = [], []
    for step, delay_chips in enumerate(np.linspace(100.01, 100.96, 8)):
        samples = sky(rate, 0.01, 300 * step, delay_chips, cn0_dbhz, bandwidth_hz)
        (found,) = gnss.acquire(samples, rate, 0, 7, 2500)
        errors.append(found.delay_chips - delay_chips)
        stds.append(found.delay_std_chips)
    assert rms(np.divide(errors, stds)) < 1.5 and np.median(stds) < most_chips
