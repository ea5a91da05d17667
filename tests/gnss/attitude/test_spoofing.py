"""Fixes on an array under a spoofer, and on a platform that turns."""

import json
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import blocks
from gnuradio import quantest as qt
from gnuradio.quantest import gnss
from gnuradio.quantest.cli import main
from scipy.spatial.transform import Rotation

from array_scenes import RATE, WAVELENGTH, direction, noisy, platform
from flowgraphs import Rig
from gps_measurements import ECEF_M, PLACE, TIME

SQUARE = gnss.Array(gnss.Array.ura(2, 2).positions_m, [1, 0.9j, -1.1, -1j])
TRUE = sorted(gnss.satellites_in_view(PLACE, TIME), key=lambda each: -each.elevation_deg)[:8]
SOURCE, PRNS = (-110, 25), [each.prn for each in TRUE]
COPIES = [
    replace(each, azimuth_deg=SOURCE[0], elevation_deg=SOURCE[1])
    for each in gnss.satellites_in_view((PLACE[0] + 0.1, *PLACE[1:]), TIME, cn0_dbhz=52)
    if each.prn in PRNS
]


def receive(satellites, duration_s, angles=(0, 0, 0), turn_deg_s=0.0, **radio):
    """The module's simulator makes each signal; the array and its turn are added here."""
    rate, total = radio.pop("rate", RATE), 0
    times_s = np.arange(0, round(duration_s * rate), 1000) / rate
    turns = Rotation.from_euler("z", -turn_deg_s * times_s[:, None], degrees=True)
    places = (turns * platform(*angles)).as_matrix() @ SQUARE.positions_m.T
    for each in satellites:
        loud = replace(each, cn0_dbhz=each.cn0_dbhz + 60)
        wave = gnss.simulate(
            [loud], rate, duration_s, noise_std=1e-3, bandwidth_hz=1.023e6, **radio
        ).samples
        lead = direction(each.azimuth_deg, each.elevation_deg) @ places / WAVELENGTH
        steering = (SQUARE.gains * np.exp(2j * np.pi * lead)).T.astype("F")
        total += steering.repeat(1000, axis=1)[:, : wave.size] * wave
    samples = noisy(total * (2 if radio else 1), 0, real=bool(radio))
    return qt.Quantizer.optimal(2, samples.real.std())(samples).astype("f" if radio else "F")


@pytest.fixture
def fix(tmp_path, capsys):
    def run(samples, *options, antennas="--calibration", array=SQUARE):
        np.save(tmp_path / "sky.npy", samples)
        array.save(tmp_path / "array.json")
        line = f"fix {tmp_path}/sky.npy --rate {RATE} --nav built-in --time {TIME} --json"
        line += f" --near {PLACE[0]},{PLACE[1]} {antennas} {tmp_path}/array.json"
        status = main([*line.split(), "--prn", ",".join(map(str, PRNS)), *options])
        out, errors = capsys.readouterr()
        return (None if status else json.loads(out)["fixes"][0]), errors

    return run


def assert_true_fix(found, angles):
    assert found["trusted"] and np.linalg.norm(found["ecef_m"] - ECEF_M) < 30
    for name, angle in zip(("heading", "pitch", "roll"), angles, strict=True):
        assert abs(found[f"{name}_deg"] - angle) < 4 * found[f"{name}_std_deg"] < 6


def spoofer(found):
    return pytest.approx((found["spoofer_azimuth_deg"], found["spoofer_elevation_deg"]), abs=4)


def test_a_true_sky_gives_the_attitude_even_with_a_nan(fix):
    samples = receive(TRUE, 0.04, (-150, 6, -9))
    samples[1, 77] = np.nan
    found, errors = fix(samples)
    assert_true_fix(found, (-150, 6, -9))
    assert found["spoofer_azimuth_deg"] is None and "spoof" not in errors and "NaN" in errors


def test_the_heading_is_the_platforms_whatever_it_was_in_the_calibration(fix):
    turned = platform(70, 0, 5).apply(SQUARE.positions_m.copy())
    array = gnss.Array(turned, SQUARE.gains, attitude=(70, 0, 5))
    assert_true_fix(fix(receive(TRUE, 0.04, (20, -7, 3)), array=array)[0], (20, -7, 3))


def test_a_sky_from_one_direction_is_not_trusted(fix):
    found, _ = fix(samples := receive(COPIES, 0.04))
    assert not found["trusted"] and "spoofed" in found["reasons"][0] and spoofer(found) == SOURCE
    found, errors = fix(samples, antennas="--positions")
    assert not found and "one direction" in errors


@pytest.mark.parametrize("antennas", ["--calibration", "--positions"])
def test_the_spoofer_is_nulled_and_the_true_sky_used(fix, antennas):
    found, errors = fix(receive(TRUE + COPIES, 0.04), antennas=antennas)
    assert_true_fix(found, (0, 0, 0))
    assert spoofer(found) == SOURCE and "nulled" in errors


def test_the_null_works_on_real_samples_with_a_mirrored_band(fix):
    samples = receive(TRUE + COPIES, 0.03, (40, 0, 0), rate=5e6, if_hz=3.75e6)
    found, _ = fix(samples, "--rate", "5M", "--if", "3.75M")
    assert_true_fix(found, (40, 0, 0))
    assert spoofer(found) == SOURCE


def test_false_signals_among_true_ones_are_left_out(fix):
    false = [each for each in COPIES if each.prn in PRNS[:2]]
    found, _ = fix(receive(TRUE[2:] + false, 0.04))
    assert sorted(found["rejected_prns"]) == sorted(PRNS[:2])
    assert_true_fix(found, (0, 0, 0))


@pytest.mark.parametrize(
    ("array", "copies"), [(gnss.Array.ura(2, 2, 0.015), []), (gnss.Array.ula(2), COPIES)]
)
def test_a_small_array_tells_a_true_sky_from_a_false_one(fix, array, copies):
    sky = gnss.simulate(TRUE + copies, RATE, 0.02, array=array, bandwidth_hz=1.023e6)
    found, errors = fix(sky.samples, array=array)
    assert ("spoofed" in errors) == ("spoofed" in "".join(found["reasons"])) == bool(copies)


def test_a_copy_of_equal_power_does_not_hide_a_satellite():
    twins = [gnss.Satellite(5, 900, delay, 47) for delay in (100, 160)]
    assert len(gnss.acquire(gnss.simulate(twins, RATE, 0.04).samples, RATE, prns=[5])) == 1


def test_the_blocks_follow_a_turning_platform_and_keep_the_null():
    rig = Rig(
        qt.gnss_array_estimator(RATE, SQUARE, PRNS), receive(TRUE + COPIES, 0.7, (10, 5, 0), 90)
    )
    position, store = (
        qt.gnss_position("built-in", TIME, PLACE, interval_s=0.04),
        blocks.message_debug(),
    )
    rig.top.msg_connect(rig.block, "estimates", position, "measurements")
    rig.top.msg_connect(position, "estimates", store, "store")
    rig.run()
    fixes = [pmt.to_python(pmt.car(store.get_message(k))) for k in range(store.num_messages())]
    assert len(fixes) > 1 and rig.block.error is None is position.error
    for found in fixes:
        assert_true_fix(found, (10 + 90 * found["offset"] / RATE, 5, 0))
        assert spoofer(found) == SOURCE
