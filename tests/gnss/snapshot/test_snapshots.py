import json
import tracemalloc
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from gnuradio.quantest import gnss
from gnuradio.quantest.gnss.snapshot.log import read_log
from gnuradio.quantest.gnss.snapshot.smoothing import smooth
from gnuradio.quantest.gnss.snapshot.trend import Trend

import snapshot_logs as logs
from snapshot_logs import NAVIGATION, NEAR, PLACE, START, error_enu_m


@pytest.fixture
def locate(tmp_path):
    def locate(records, near=NEAR, prns="G", navigation=NAVIGATION):
        (path := tmp_path / "log.json").write_text(logs.as_text(records))
        return list(gnss.locate_log(path, navigation, near, prns=prns))

    return locate


def assert_right(fix, place=PLACE):
    error = error_enu_m(fix, place)
    assert fix.trusted and (abs(error) < 4 * fix.enu_std_m).all()
    assert np.hypot(*error[:2]) < fix.horizontal_protection_m
    assert abs(error[2]) < fix.vertical_protection_m


def test_the_place_the_clock_and_the_oscillator(locate):
    fixes = locate(logs.plain_records())
    for fix in fixes:
        assert_right(fix)
        assert abs(fix.clock_error_s - 20) < 4 * fix.time_std_s < 0.1
        assert fix.clock_drift_ppm == pytest.approx(-logs.OFFSET_HZ / 1575.42, abs=0.01)
        assert (abs(fix.velocity_enu_m_s) < 4 * fix.velocity_enu_std_m_s).all()
    assert [(f.snapshot, f.temperature_c) for f in fixes] == [(k, 7.5) for k in range(4)]


def test_satellites_too_weak_to_detect_alone_count(locate):
    """Four are strong, which is one too few. The rest would each be lost among noise's peaks."""
    sky = logs.sky(systems="GC", cn0_dbhz=31)
    sky = [replace(each, cn0_dbhz=43) if k < 4 else each for k, each in enumerate(sky)]
    records = [*logs.plain_records()[:1], logs.record(sky, START + timedelta(seconds=20), 9)]
    assert_right(fix := locate(records, prns=["G", "C"])[1])
    assert any(isinstance(prn, str) for prn in fix.prns)
    records[1] = logs.record(sky[:4], START + timedelta(seconds=20), 9)
    assert not locate(records, prns=["G", "C"])[1].trusted


def test_a_fast_bird_with_a_carrier_at_0_hz_and_an_echo(locate):
    velocity, sky = np.array([25.0, -15.0, 1.0]), []
    for each in logs.sky():
        azimuth, elevation = np.radians([each.azimuth_deg, each.elevation_deg])
        toward = np.sin(azimuth), np.cos(azimuth), np.tan(elevation)
        doppler_hz = each.doppler_hz + np.cos(elevation) * velocity @ toward / 0.1903
        sky.append(replace(each, doppler_hz=doppler_hz))
    sky[0] = replace(sky[0], delay_chips=sky[0].delay_chips + 0.7)
    still = min(sky[1:], key=lambda each: abs(each.doppler_hz))
    (fix,) = locate([logs.record(sky, START, offset_hz=5 - still.doppler_hz)])
    assert_right(fix)
    assert fix.rejected_prns == (sky[0].prn,) and still.prn in fix.prns
    assert (abs(fix.velocity_enu_m_s - velocity) < 4 * fix.velocity_enu_std_m_s).all()


@pytest.mark.parametrize(("near", "late_s"), [((54, 11), 0), ((-30, 11), 0), (NEAR, 1800)])
def test_a_wrong_place_or_time_gives_no_position(locate, near, late_s):
    (fix,) = locate([logs.record(logs.sky(), START + timedelta(seconds=late_s))], near)
    assert not fix.trusted and np.isnan([fix.latitude_deg, *fix.velocity_enu_m_s]).all()
    assert "clock" in fix.reasons[0] and "--near" in fix.reasons[0]


def test_after_a_journey_and_a_clock_that_was_set(locate):
    there = 48.6, 11.7, 1500.0
    later = logs.record(logs.sky(30, there), START + timedelta(seconds=30), offset_hz=300)
    fix = locate([*logs.plain_records()[:2], later])[2]
    assert_right(fix, there)
    assert abs(fix.clock_error_s) < 4 * fix.time_std_s


@pytest.mark.parametrize(
    ("old", "new", "left"),
    [
        ('"data": "', '"data": "!', [0, 2]),
        ('"data": "', '"data": 5, "x": "', [0, 2]),
        ('"timestamp": "2', '"timestamp": "x', [0, 2]),
        ('"temperature": 7.5', '"temperature": }', [0]),
        ('"temperature": 7.5,', '"temperature": ,,', [0, 1, 2]),
        ("}", "", [0, 1, 2]),
    ],
)
def test_damage_costs_only_its_snapshot(tmp_path, old, new, left):
    first, second, third = (json.dumps(each) for each in logs.plain_records()[:3])
    (path := tmp_path / "log").write_text(
        f'{{"snapshots": [{first}, {second.replace(old, new)}, {third}]}}'
    )
    whole = [each.time and each.samples is not None for each in read_log(path)]
    assert (
        len(whole) == 3
        and whole[2]
        and all(whole[k] for k in left)
        and sum(map(bool, whole)) == len({*left, 2})
    )


def test_a_long_log_is_read_in_little_memory_and_a_cut_one_as_far_as_it_goes(tmp_path):
    text = logs.as_text(logs.plain_records() * 100)
    (path := tmp_path / "log").write_text(text[:-5000], "utf-16")
    tracemalloc.start()
    whole = [each.samples is not None for each in read_log(path)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert whole == [True] * 399 + [False] and peak < 1.5e6


def test_a_trend_is_the_line_through_steady_values():
    time_s, random = np.arange(30.0) ** 2, np.random.default_rng(0)
    values = 3 + 0.02 * time_s + random.normal(0, 0.1, 30)
    trend = Trend.start(np.zeros((1, 2)), 0, values[:1], np.array([0.01]), 1e3)
    for at_s, value in zip(time_s[1:], values[1:], strict=True):
        trend = trend.at(at_s).measured(np.array([value]), np.array([0.01]))
    line, covariance = np.polyfit(time_s, values, 1, w=np.full(30, 10), cov="unscaled")
    mean, variance = trend.at(0).moments()
    np.testing.assert_allclose(mean[::-1, 0], line, 1e-5)
    np.testing.assert_allclose(variance[::-1, 0], covariance.diagonal(), 1e-4)


@pytest.mark.parametrize(("step_s", "stride_m", "gain"), [(1, 0.05, 0.6), (3e6, 500, 1.02)])
def test_smoothing_helps_a_steady_track_and_leaves_a_wild_one(locate, step_s, stride_m, gain):
    (model,), random = locate(logs.plain_records()[:1]), np.random.default_rng(1)
    truth = model.ecef_m + random.normal(0, stride_m, (40, 3)).cumsum(0).cumsum(0)
    noisy = truth + random.multivariate_normal(np.zeros(3), model.covariance_m2, 40)
    fixes = [replace(model, ecef_m=x, gps_seconds=k * step_s) for k, x in enumerate(noisy)]
    fixes[7] = replace(fixes[7], ecef_m=truth[7] + 1e4, reasons=("wrong",))
    smoothed = list(smooth(fixes))
    assert smoothed[7] is fixes[7]
    errors = np.delete([fix.ecef_m for fix in smoothed] - truth, 7, 0)
    assert all((fix.enu_std_m < 1.001 * model.enu_std_m).all() for fix in smoothed)
    assert errors.std() < gain * np.delete(noisy - truth, 7, 0).std()


@pytest.mark.parametrize("jump_m", [100, 2e4])
@pytest.mark.parametrize(
    "times_s", [np.arange(30), np.arange(30) % 15], ids=["a jump", "two tracks"]
)
def test_smoothing_does_not_reach_across_a_jump(locate, jump_m, times_s):
    (model,), random = locate(logs.plain_records()[:1]), np.random.default_rng(1)
    truth = model.ecef_m + np.outer(np.arange(30) >= 15, [0, jump_m, 0])
    noisy = truth + random.multivariate_normal(np.zeros(3), model.covariance_m2, 30)
    fixes = [replace(model, ecef_m=x, gps_seconds=t) for t, x in zip(times_s, noisy, strict=True)]
    for fix, true in zip(smooth(fixes), truth, strict=True):
        assert (abs(fix.ecef_m - true) < 4 * np.sqrt(fix.covariance_m2.diagonal())).all()


def test_a_log_needs_gps(locate):
    with pytest.raises(ValueError, match="add G to --prn"):
        locate(logs.plain_records(), prns="C")


@pytest.mark.parametrize(("prns", "median_m"), [(None, 7), (["G", "C"], 14)])
def test_a_real_walk(recordings, galileo_codes, locate, prns, median_m):
    folder = recordings / "snappergps"
    records = json.loads((folder / "walk.json").read_text())["snapshots"][::10]
    truth = json.loads((folder / "truth.json").read_text())[::10]
    fixes = locate(records, (51.6, -1.0), prns, folder / "walk.nav")
    errors_m = [
        np.hypot(*error_enu_m(fix, (true["latitude"], true["longitude"], 0))[:2])
        for fix, true in zip(fixes, truth, strict=True)
    ]
    assert all(fix.trusted for fix in fixes) and np.median(errors_m) < median_m
    assert all(np.less(errors_m, [fix.horizontal_protection_m for fix in fixes]))
    assert not any(np.linalg.norm(fix.velocity_enu_m_s) > 8 for fix in fixes)


def test_side_peaks_of_data_bits_give_a_walker_no_speed(recordings, galileo_codes, locate):
    """Four carriers of the second snapshot have a side peak that agrees with 19 m/s."""
    folder = recordings / "snappergps"
    records = json.loads((folder / "walk.json").read_text())["snapshots"][147:149]
    _, fix = locate(records, (51.6, -1.0), None, folder / "walk.nav")
    assert np.linalg.norm(fix.velocity_enu_m_s) < 3
