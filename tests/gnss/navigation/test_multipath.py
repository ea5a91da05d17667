from dataclasses import replace

import numpy as np
import pytest
from gnuradio.quantest import gnss

import hard_skies
from gps_measurements import ECEF_M, PLACE, TIME

RATE = 4e6
SKY = gnss.satellites_in_view(PLACE, TIME, cn0_dbhz=47)


def shapes(samples, prns, is_tracked):
    if is_tracked:
        rows = gnss.Tracker(RATE, prns=prns).process(samples)
        last = [rows[rows["prn"] == prn][-1] for prn in prns]
        return np.array([(each["peak_width"], each["peak_skew"]) for each in last])
    found = {each.prn: each for each in gnss.acquire(samples, RATE, prns=prns)}
    return np.array([(found[prn].peak_width, found[prn].peak_skew) for prn in prns])


@pytest.mark.parametrize("is_tracked", [False, True])
def test_an_echo_in_phase_widens_the_peak_and_one_in_quadrature_skews_it(is_tracked):
    echoes = {1: [], 7: [], 8: [], 2: [gnss.Reflection(0.5, 0.5)], 3: [gnss.Reflection(0.2, 0.5j)]}
    sky = [
        gnss.Satellite(prn, 530 * prn, 100 * prn, 55, reflections=each)
        for prn, each in echoes.items()
    ]
    samples = gnss.simulate(sky, RATE, 0.3 if is_tracked else 0.04, bandwidth_hz=1e6).samples
    measured = shapes(samples, list(echoes), is_tracked)
    wide_code, narrow_code, in_phase, quadrature = measured[1:] - measured[0]
    assert abs(np.array([wide_code, narrow_code])).max() < 0.015  # their side lobes give 0.03
    assert in_phase[0] > 0.04 and abs(in_phase[1]) < 0.015
    assert abs(quadrature[1]) == pytest.approx((0.2 * 0.5j / (1 + 0.5j)).imag, rel=0.35)


@pytest.mark.parametrize("seconds", [0.04, 0.8])
def test_reflections_on_many_satellites_are_named(seconds):
    random = np.random.default_rng(0)
    gains = 0.5 * np.exp(2j * np.pi * random.random(len(SKY)))
    sky = [
        replace(s, reflections=[gnss.Reflection(0.3, g)]) for s, g in zip(SKY, gains, strict=True)
    ]
    samples = gnss.simulate(sky, 2.5e6, seconds).samples
    if seconds < 0.1:
        fix = gnss.snapshot_fix(gnss.acquire(samples, 2.5e6), "built-in", TIME, PLACE)
    else:
        rows = gnss.Tracker(2.5e6).process(samples)
        fix = gnss.Navigator(2.5e6, "built-in", TIME, PLACE).process(rows)[0].fix
    outcome = hard_skies.judge(fix, ECEF_M)
    assert "reflections distort" in fix.reasons[-1] and outcome.share < 1


@pytest.mark.parametrize(
    ("kind", "least"), [("clean", 25), ("a fault", 20), ("echoes", 5), ("echoes in phase", 12)]
)
def test_no_trusted_fix_lies_beyond_its_protection_levels(kind, least):
    outcomes = [hard_skies.trial(np.random.default_rng(seed), kind) for seed in range(30)]
    shares = [each.share for each in outcomes if each.fix and each.fix.trusted]
    assert len(shares) >= least and 0.1 < max(shares) < 1


def test_no_wrong_guess_gives_a_trusted_wrong_fix():
    navigation, random = gnss.nominal_constellation(TIME), np.random.default_rng(0)
    outcomes = [hard_skies.wrong_guess(random, navigation, TIME) for _ in range(15)]
    shares = [each.share for each in outcomes if each.fix and each.fix.trusted]
    assert len(shares) >= 5 and max(shares) < 1
