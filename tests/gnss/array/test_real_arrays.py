"""What a real array adds: late antennas, other satellites, and reflections in its calibration."""

import json

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest import gnss

from flowgraphs import run_block
from gps_sky import noise, satellite
from tart_array import ADC, IF_HZ, RATE, load_tart

PLACES, LAGS = gnss.Array.ura(3, 2).positions_m, [0, 0, 0.15, 0, -0.4, 1.3]
DIRECTIONS = {prn: (70 * prn, 20 + 10 * prn) for prn in range(1, 5)}


@pytest.mark.parametrize(("rate", "if_hz"), [(4e6, 0), (8e6, 6e6)])
def test_lags_are_measured_stored_and_taken_out(tmp_path, rate, if_hz):
    actual = gnss.Array(PLACES, np.exp(1j * np.arange(6)))
    samples = noise((6, round(0.04 * rate)))
    for prn, direction in DIRECTIONS.items():
        for row, gain, lag in zip(samples, actual.steering(*direction), LAGS, strict=True):
            row += gain * satellite(
                prn, rate, 0.04, 300 * prn, 70 * prn + lag, 48, if_hz, (1,), 1.3e6
            )
    samples = ADC(samples.real if if_hz else samples)
    found = gnss.acquire(samples, rate, if_hz, DIRECTIONS)
    with pytest.warns(UserWarning, match="late|early"):
        array = gnss.calibrate(samples, rate, gnss.Array(PLACES), found, DIRECTIONS, if_hz)
    np.testing.assert_allclose(array.lags_chips, LAGS, atol=0.03)
    np.testing.assert_allclose(array.gains, actual.gains, atol=0.12)

    array.save(path := tmp_path / "array.json")
    assert gnss.Array.load(path) == array != gnss.Array(PLACES, array.gains)
    assert json.loads(path.read_text())["version"] == 2
    result = gnss.estimate_paths(samples, rate, array, found[0], None, ADC, None, if_hz, 1.3e6)
    (direct,) = result.paths
    assert result.trusted and result.fit > 0.98
    assert direct.delay_chips == pytest.approx(70 * result.prn, abs=0.02)


def test_the_simulator_delays_a_late_antenna():
    array = gnss.Array(np.zeros((2, 3)), lags_chips=[0, 0.5])
    rows = gnss.simulate([gnss.Satellite(1, 0, 0.1, 150)], 2.046e6, 0.001, array=array).samples
    assert (np.sign(rows[1, 1:].real) == np.sign(rows[0, :-1].real)).all()


def test_a_strong_satellite_is_no_reflection_of_a_weak_one():
    """At the same Doppler shift, and 22 dB apart."""
    array, rate = gnss.Array.uca(8), 2.046e6
    samples = noise((8, round(0.2 * rate)))
    for prn, delay, cn0_dbhz, direction in (3, 100, 32, (0, 50)), (7, 131.2, 54, (120, 40)):
        wave = satellite(prn, rate, 0.2, 500, delay, cn0_dbhz, bandwidth_hz=1.023e6)
        samples += np.outer(array.steering(*direction), wave)
    weak = gnss.Acquisition(3, 500, 100, 32)
    assert len(gnss.estimate_paths(samples, rate, array, weak, None, others=[]).paths) > 1
    (direct,) = gnss.estimate_paths(samples, rate, array, weak, None).paths
    assert direct.delay_chips == pytest.approx(100, abs=0.05) and abs(direct.azimuth_deg) < 3


def test_taking_a_satellite_out_of_jammed_samples_keeps_the_gain_in_units_of_the_noise():
    array, rate = gnss.Array.uca(8), 2.046e6
    samples = noise((8, round(0.2 * rate)))
    for prn, delay, cn0_dbhz, direction in (3, 100, 32, (0, 50)), (7, 131.2, 54, (120, 40)):
        wave = satellite(prn, rate, 0.2, 500, delay, cn0_dbhz, bandwidth_hz=1.023e6)
        samples += np.outer(array.steering(*direction), wave)
    samples += np.outer(array.steering(250, 10), 10 * noise(samples.shape[1], 1))
    result = gnss.estimate_paths(
        100 * samples, rate, array, gnss.Acquisition(3, 500, 100, 32), None
    )
    assert result.interference and len(result.paths) == 1
    assert abs(result.paths[0].gain) == pytest.approx((10**3.2 / rate) ** 0.5, rel=0.15)


def test_a_reflection_does_not_spoil_the_calibration():
    actual = gnss.Array(gnss.Array.uca(8).positions_m, np.exp(1j * np.arange(8)))
    sky = [
        gnss.Satellite(
            prn,
            400 * prn,
            90 * prn,
            47,
            azimuth_deg=60 * prn,
            elevation_deg=12 * prn,
            reflections=[gnss.Reflection(0.2, 0.6, azimuth_deg=-40 * prn)] * (prn % 2),
        )
        for prn in range(1, 7)
    ]
    samples = gnss.simulate(sky, 2.5e6, 0.1, array=actual, bandwidth_hz=1.2e6).samples
    directions = {each.prn: (each.azimuth_deg, each.elevation_deg) for each in sky}
    found = gnss.acquire(samples, 2.5e6, prns=directions)
    array = gnss.calibrate(samples, 2.5e6, gnss.Array(actual.positions_m), found, directions)
    np.testing.assert_allclose(array.gains, actual.gains, atol=0.04)


@pytest.mark.parametrize("periods", [1, 7, 50])
def test_the_block_measures_bits_code_and_carrier(periods):
    array, rate, bits = gnss.Array.uca(4), 2.046e6, np.random.default_rng(0).choice([-1, 1], 50)
    wave = satellite(3, rate, 0.8, -2100, 700.3, 48, 50e3, bits, 1.023e6)
    samples = (np.outer(array.steering(10, 60), wave) + noise((4, wave.size))).astype("F")
    block = qt.gnss_array_estimator(rate, array, [3], if_hz=50e3, periods=periods)
    pdus = run_block(block, samples).pdus
    rows = [row for metadata, _ in pdus for row in metadata.get("measurements", ()) if row["bit"]]
    sample, cycles, sent = np.array([[r["sample"], r["carrier_cycles"], r["bit"]] for r in rows]).T
    number = (sample / 2 - 700.3) * (1 - 2100 / 1575.42e6) / 1023
    assert len(rows) > 15 and abs(number - number.round()).max() * 1023 < 0.05
    assert (number.round() % 20 == 19).all()
    assert abs(sent @ bits[number.astype(int) // 20]) == len(rows)
    assert np.ptp(cycles + 2100 * sample / rate) < 0.15


def test_the_low_satellite_of_the_tart_recording_has_one_path(recordings):
    tart = load_tart(recordings, 0.064)
    array = tart.calibrated_without(9)
    (low,) = gnss.acquire(tart.samples, RATE, IF_HZ, [9], 4000)
    assert len(tart.estimate(low, array, paths=None).paths) == 1
    assert array.lags_chips.argmax() == 15 and 0.15 < array.lags_chips[15] < 0.3
