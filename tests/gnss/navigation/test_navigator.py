import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from gnuradio.quantest import gnss
from gnuradio.quantest.gnss.navigation.orbits.gps_time import WEEK_S, from_utc

from gps_measurements import CHIP_M, ECEF_M, PLACE, RATE, TIME, error_m, measure, navigate

SKY = gnss.satellites_in_view(PLACE, TIME)
PRNS = [satellite.prn for satellite in SKY]
WAVELENGTH_M = 0.19029367


@cache
def clean(seconds):
    return measure(SKY, seconds)


def delayed(rows, prns, metres):
    rows = rows.copy()
    rows["sample"] += np.isin(rows["prn"], prns) * metres / 299792458 * RATE
    return rows


def last_fix(rows, **options):
    return navigate(rows, "built-in", TIME, wait_s=45, **options)[1][-1].fix


def time_error_s(fix, time=TIME):
    week, seconds = divmod(from_utc(time), WEEK_S)
    return (fix.gps_week - week) * WEEK_S + fix.gps_seconds - seconds - fix.sample / RATE


def test_from_the_signal_alone():
    with pytest.warns(UserWarning, match="GPS dates repeat"):
        navigator, epochs = navigate(clean(30))
    fixes = [epoch.fix for epoch in epochs if epoch.fix]
    assert 19 < fixes[0].sample / RATE < 22 and all(fix.trusted for fix in fixes)
    fix = fixes[-1]  # by now the ionosphere is known too
    assert error_m(fix) < 4 and abs(time_error_s(fix)) < 2e-8 and not navigator.status
    assert np.allclose((fix.latitude_deg, fix.longitude_deg), PLACE[:2], atol=5e-5)
    assert abs(fix.velocity_enu_m_s).max() < 0.01 and abs(fix.clock_drift_ppm) < 1e-4
    assert (
        f"{fix.utc:%FT%H:%M}" == TIME[:16] and abs(fix.gps_seconds - round(fix.gps_seconds)) < 1e-6
    )
    np.testing.assert_allclose(fix.elevation_deg, [s.elevation_deg for s in SKY], atol=0.3)


def test_waiting_gives_fixes_from_the_start_however_the_rows_are_cut():
    _, whole = navigate(clean(30), time=TIME, wait_s=45)
    assert len(whole) == 29 and max(error_m(epoch.fix) for epoch in whole) < 5
    navigator = gnss.Navigator(RATE, time=TIME, wait_s=45)
    pieces = [e for rows in np.array_split(clean(30), 777) for e in navigator.process(rows)]
    for one, other in zip(whole, pieces + navigator.skip(), strict=True):
        assert one.satellites.tobytes() == other.satellites.tobytes()


def test_with_aiding_the_first_fix_is_quick_and_its_time_becomes_exact():
    _, epochs = navigate(clean(12), "built-in", "2026-03-01T12:00:55", (48.6, 10.2))
    assert epochs[0].sample < 0.4 * RATE and max(error_m(e.fix) for e in epochs) < 8
    assert 1e-4 < epochs[0].fix.time_std_s < 0.02 and epochs[0].time_s is None
    assert all(abs(time_error_s(e.fix)) < 3 * e.fix.time_std_s for e in epochs)
    assert epochs[-1].fix.time_std_s < 1e-7


def test_across_the_end_of_a_week():
    time = "2026-02-28T23:59:27"
    _, epochs = navigate(measure(gnss.satellites_in_view(PLACE, time), 42), time=time, wait_s=45)
    assert np.all(np.diff([epoch.time_s for epoch in epochs]) == 1)
    assert {epoch.fix.gps_week for epoch in epochs} == {2407, 2408}
    assert all(error_m(e.fix) < 8 and abs(time_error_s(e.fix, time)) < 3e-8 for e in epochs)
    assert not any(epoch.satellites["lost_lock"].any() for epoch in epochs[1:])


def test_the_error_bars_hold_where_noise_outweighs_the_model():
    _, epochs = navigate(measure(SKY, 10, 3, 0.1), "built-in", TIME, wait_s=45, interval_s=0.04)
    errors = [(e.fix.ecef_m - ECEF_M, e.fix.covariance_m2) for e in epochs]
    squares = [error @ np.linalg.solve(covariance, error) for error, covariance in errors]
    # Interpolating between two independent delays leaves two thirds of their variance on average.
    assert len(squares) > 200 and 1.5 < np.mean(squares) < 3.2
    assert np.mean([epoch.fix.trusted for epoch in epochs]) > 0.99


@pytest.mark.parametrize("metres", [60, 2e3, 1e5])
@pytest.mark.parametrize("count", [1, 2])
def test_bad_satellites_are_dropped(metres, count):
    fix = last_fix(delayed(clean(10), PRNS[:count], metres))
    assert fix.trusted and fix.rejected_prns == tuple(PRNS[:count]) and error_m(fix) < 6


@pytest.mark.parametrize(
    ("kept", "bad", "reason"),
    [(4, 0, "no satellite is spare"), (5, 1, "disagree"), (9, 4, "disagree")],
)
def test_trust_is_withheld(kept, bad, reason):
    rows = clean(10)[np.isin(clean(10)["prn"], PRNS[:kept])]
    for number, prn in enumerate(PRNS[:bad]):
        rows = delayed(rows, prn, 300 + 400 * number)
    fix = last_fix(rows)
    assert not fix.trusted and reason in fix.reasons[0]


def test_unhealthy_and_low_satellites_are_left_out():
    data = gnss.nominal_constellation(TIME)
    sick = [replace(e, health=63 * (e.prn == PRNS[0])) for e in data.ephemerides]
    rows = measure(gnss.satellites_in_view(PLACE, TIME, gnss.NavigationData(sick)), 22)
    fix = navigate(rows, time=TIME, elevation_mask_deg=15)[1][-1].fix
    assert set(fix.prns) == {s.prn for s in SKY[1:] if s.elevation_deg > 15} != set(PRNS[1:])


def test_a_satellite_without_bits_joins_once_there_is_a_fix():
    rows = clean(12).copy()
    rows["bit"][rows["prn"] == PRNS[0]] = 0
    fix = last_fix(rows)
    assert fix.prns == tuple(PRNS) and abs(fix.residuals_m).max() < 3


def test_the_phase_follows_the_range_and_a_lost_lock_is_marked():
    rows = clean(30).copy()
    after = (rows["prn"] == PRNS[0]) & (rows["sample"] > 14.5 * RATE)
    rows["lock_s"][after] -= rows["lock_s"][after][0]
    rows["carrier_cycles"][after] += 7.5
    rows["bit"][after] *= -1
    table = np.array([e.satellites for e in navigate(rows, time=TIME, wait_s=45)[1]])
    assert np.argwhere(table["lost_lock"][1:]).tolist() == [[13, 0]]
    assert not table["half_cycle"].any()
    assert abs(table["carrier_cycles"] * WAVELENGTH_M - table["pseudorange_m"]).max() < 6
    steps = (
        np.diff(table["carrier_cycles"], axis=0)
        + (table["doppler_hz"][1:] + table["doppler_hz"][:-1]) / 2
    )
    assert abs(steps[13, 0] - round(steps[13, 0])) < 0.01  # the polarity has undone the half
    assert abs(np.delete(steps, 13, axis=0)).max() < 0.01


@pytest.mark.parametrize("lost_s", [0.0004, 0.003, 0.7])
@pytest.mark.parametrize("is_reported", [True, False])
def test_nothing_spans_a_loss_of_samples(lost_s, is_reported):
    rows = clean(30)
    before, after = (
        rows[rows["sample"] < 12.5 * RATE],
        rows[rows["sample"] > (12.6 + lost_s) * RATE],
    )
    after["sample"] -= lost_s * RATE
    after["lock_s"] -= after["lock_s"].min()
    navigator = gnss.Navigator(RATE, "built-in", TIME, wait_s=45)
    epochs = navigator.process(before) + (navigator.skip() if is_reported else [])
    epochs += navigator.process(after) + navigator.skip()
    later = [epoch for epoch in epochs if epoch.sample > 12.5 * RATE and epoch.time_s]
    assert len(later) > 14 and later[0].satellites["lost_lock"].all()
    assert all(error_m(e.fix) < 6 and abs(time_error_s(e.fix) - lost_s) < 3e-8 for e in later)


@pytest.mark.parametrize(
    ("kept", "seconds", "navigation", "status"),
    [
        (3, 10, None, "needs 4 satellites, but 3 are tracked"),
        (9, 5, None, "too short or too weak"),
        (9, 12, None, "only 0 of the 9 satellites have an ephemeris"),
        (9, 12, "2026-02-20T12:00", "of 2026-03-01 12:00 UTC are needed, but .* for 2026-02-20"),
    ],
)
def test_the_status_says_what_is_needed(kept, seconds, navigation, status):
    rows = clean(12)[
        np.isin(clean(12)["prn"], PRNS[:kept]) & (clean(12)["sample"] < seconds * RATE)
    ]
    navigator, epochs = navigate(rows, navigation and gnss.nominal_constellation(navigation), TIME)
    assert not any(epoch.fix for epoch in epochs)
    assert re.search(status, navigator.status)


def test_the_horizon_hides_no_satellite_that_is_up():
    navigator = gnss.Navigator(RATE, "built-in", TIME, PLACE)
    assert navigator.below_horizon() == []
    navigator.process(clean(10))
    up = {s.prn for s in gnss.satellites_in_view(PLACE, TIME, elevation_mask_deg=-2)}
    assert len(navigator.below_horizon()) > 15 and up.isdisjoint(navigator.below_horizon())


def test_wild_rows_do_no_harm():
    rows, random = clean(10).copy(), np.random.default_rng(2)
    for name in ("sample", "doppler_hz", "carrier_cycles", "delay_std_chips", "lock_s", "cn0_dbhz"):
        rows[name][random.integers(rows.size, size=12)] = [np.nan, np.inf, -1e300] * 4
    rows["prn"][::501] = 99
    _, epochs = navigate(rows, "built-in", TIME, PLACE)
    assert len(epochs) > 7 and all(error_m(epoch.fix) < 10 for epoch in epochs)
    with pytest.raises(ValueError, match="expected the rows"):
        gnss.Navigator(RATE).process(np.zeros(3))


def acquisitions(satellites, random):
    return [
        gnss.Acquisition(
            s.prn, s.doppler_hz, s.delay_chips + random.normal(0, 5 / CHIP_M), 45, 1, 5 / CHIP_M
        )
        for s in satellites
    ]


def test_snapshots_anywhere_with_the_worst_time_and_place():
    random, squares = np.random.default_rng(4), []
    for _ in range(40):
        place = random.uniform(-80, 80), random.uniform(-179, 179), random.uniform(0, 12e3)
        hour, turn = random.integers(24), random.uniform(0, 2 * np.pi)
        sky = gnss.satellites_in_view(place, f"2026-03-02T{hour}:30:00")
        near = (
            place[0] + 0.9 * np.cos(turn),
            place[1] + 0.9 * np.sin(turn) / np.cos(np.radians(place[0])),
        )
        near = near[0], near[1] % 360
        time = f"2026-03-02T{hour}:{random.choice([29, 31])}:00"
        fix = gnss.snapshot_fix(acquisitions(sky, random), "built-in", time, near)
        error = fix.ecef_m - gnss.to_ecef(place)
        squares.append(error @ np.linalg.solve(fix.covariance_m2, error))
        assert (
            fix.trusted and abs(time_error_s(fix, f"2026-03-02T{hour}:30:00")) < 4 * fix.time_std_s
        )
    assert 1 < np.mean(squares) < 3.5 and max(squares) < 16


def test_a_snapshot_drops_a_false_satellite():
    found = acquisitions(SKY, np.random.default_rng(5))
    found[2] = replace(found[2], delay_chips=found[2].delay_chips + 400)
    fix = gnss.snapshot_fix(found, "built-in", TIME, (48.5, 11.5))
    assert fix.trusted and fix.rejected_prns == (PRNS[2],) and error_m(fix) < 30


@pytest.mark.parametrize("count", [6, 7, 9])
def test_a_wrong_time_or_place_gives_no_trusted_wrong_snapshot(count):
    random = np.random.default_rng(count)
    found, refused = acquisitions(SKY[:count], random), 0
    for turn in range(12):
        time = f"2026-03-01T13:{random.integers(60):02}" if turn % 2 else TIME
        near = PLACE if turn % 2 else (48 + random.uniform(-30, 30), 11 + random.uniform(10, 40))
        try:
            fix = gnss.snapshot_fix(found, "built-in", time, near)
            assert not fix.trusted or error_m(fix) < 100
        except ValueError as error:
            refused += "within a minute" in str(error)
    assert refused >= 6
