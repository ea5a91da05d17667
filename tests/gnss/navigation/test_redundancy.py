"""Wrong guesses and mirrored spectra, against the Doppler shifts, the height and the horizon."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest import gnss

from gps_measurements import PLACE, TIME, error_m, measure, navigate

SKY = gnss.satellites_in_view(PLACE, TIME)
# What `acquire` finds in 10 ms of an outside generator's signal. Wrong whole periods fit these six
# at 40.85 S, 69.21 W, 143 km up and 160 s late.
SANTIAGO = [
    gnss.Acquisition(prn, doppler_hz, delay_chips, 40, 4, std_chips)
    for prn, doppler_hz, delay_chips, std_chips in [
        (18, -179.0, 82.282, 0.022),
        (26, 2270.0, 1014.945, 0.032),
        (31, -1906.5, 530.775, 0.035),
        (25, -2735.8, 201.313, 0.040),
        (29, -1698.9, 440.406, 0.040),
        (23, 3119.7, 276.367, 0.051),
    ]
]


def exact(sky, east_m_s=0.0):
    east = [np.cos(np.radians(s.elevation_deg)) * np.sin(np.radians(s.azimuth_deg)) for s in sky]
    return [
        gnss.Acquisition(s.prn, s.doppler_hz + east_m_s * e / 0.1903, s.delay_chips, 45, 1, 0.02)
        for s, e in zip(sky, east, strict=True)
    ]


def test_the_doppler_shifts_lead_from_a_false_place_to_the_true_one(recordings):
    aids = recordings / "gps-sdr-sim/brdc0010.22n", "2022-01-01T14:19:59", (-41.37, -70.64)
    fix = gnss.snapshot_fix(SANTIAGO, *aids, troposphere=False)
    assert fix.trusted and np.linalg.norm(fix.ecef_m - gnss.to_ecef((-33.45, -70.66, 570))) < 70
    blind = [replace(each, doppler_std_hz=3000) for each in SANTIAGO]
    blind = [replace(each, doppler_hz=each.doppler_hz + 2000 * (-1) ** each.prn) for each in blind]
    fix = gnss.snapshot_fix(blind, *aids, troposphere=False)
    assert "may fit a wrong place by chance" in fix.reasons[-1]


@pytest.mark.parametrize(
    ("time", "near", "hint"),
    [(TIME, (20, 11), "fit 48.0,11.0: "), ("2026-03-01T13:10:10", PLACE, "11.0 and -70 minutes")],
)
def test_a_guess_under_another_sky_is_refused_with_the_right_one(time, near, hint):
    with pytest.raises(ValueError, match=hint):
        gnss.snapshot_fix(exact(SKY), "built-in", time, near)


def test_six_satellites_on_an_aircraft_need_a_good_guess():
    found = exact(SKY[:6], east_m_s=250)
    assert gnss.snapshot_fix(found, "built-in", TIME, (48.5, 11.5)).trusted
    fix = gnss.snapshot_fix(found, "built-in", "2026-03-01T12:01:40", PLACE)
    assert error_m(fix) < 10 and "by chance" in fix.reasons[0]


@pytest.mark.parametrize("east_m_s", [0, 250, 7500])
@pytest.mark.parametrize("count", [6, 9])
def test_a_mirrored_spectrum_is_named_at_any_speed(count, east_m_s):
    found = exact(SKY[:count], east_m_s)
    mirrored = [replace(each, doppler_hz=900 - each.doppler_hz) for each in found]
    assert "--swap-iq" in gnss.snapshot_fix(mirrored, "built-in", TIME, PLACE).reasons[0]
    assert gnss.snapshot_fix(found, "built-in", TIME, PLACE).trusted


def test_a_real_snapshot_with_the_wrong_side_band(recordings):
    stem = recordings / "flight" / "sxnsr_test_data_flight"
    capture = qt.open_capture(f"{stem}.stream", "ifen-sx3", 20.48e6, if_hz=-5499998.474)
    (fix,) = gnss.locate(capture, f"{stem}.12n", "2012-01-26T12:45:30", (52.3, 10.6))
    assert "mirrored" in fix.reasons[0]


@pytest.mark.parametrize(("wrong", "is_trusted"), [(1, True), (2, True), (5, False)])
def test_doppler_shifts_must_fit_the_orbits(wrong, is_trusted):
    rows = measure(SKY, 1)
    for number, satellite in enumerate(SKY[:wrong]):
        rows["doppler_hz"][rows["prn"] == satellite.prn] += 200 * (-1) ** number * (number + 1)
    fix = navigate(rows, "built-in", TIME, PLACE)[1][0].fix
    assert fix.trusted == is_trusted and (is_trusted or "Doppler shifts" in fix.reasons[0])
    assert not is_trusted or abs(fix.velocity_enu_m_s).max() < 0.1


def test_satellites_from_below_the_horizon_are_not_believed():
    whole = gnss.satellites_in_view(PLACE, TIME, elevation_mask_deg=-25)
    assert (
        "below the horizon" in gnss.snapshot_fix(exact(whole), "built-in", TIME, PLACE).reasons[0]
    )
