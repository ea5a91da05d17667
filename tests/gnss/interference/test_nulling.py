import numpy as np
import pmt
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest import gnss
from gnuradio.quantest.blocks.runtime.tags import to_pmt

from flowgraphs import run_block
from gps_sky import noise, satellite

RATE, ARRAY = 2.5e6, gnss.Array.uca(8)
START, DIRECTION = gnss.Acquisition(5, 800, 300.3, 47), (40, 55)
JAMMERS = [(140, 10), (250, 20)]


def sky(seconds, jammers, seed=0):
    wave = satellite(5, RATE, seconds, 800, 300.3, 47, bandwidth_hz=1.2e6)
    samples = np.outer(ARRAY.steering(*DIRECTION), wave) + noise((8, wave.size), seed)
    for k, direction in enumerate(jammers):
        samples += np.outer(ARRAY.steering(*direction), 10 * noise(wave.size, 100 + 9 * seed + k))
    return samples.astype("F")


def estimate(samples, adc=None):
    return gnss.estimate_paths(samples, RATE, ARRAY, START, None, adc, bandwidth_hz=1.2e6)


@pytest.mark.parametrize("bits", [1, 2])
def test_the_loss_is_that_of_an_mvdr_beam_that_knows_the_direction(bits):
    analog, steering = sky(0.1, JAMMERS[:1]), ARRAY.steering(*DIRECTION)
    adc = qt.Quantizer.optimal(bits, analog.real.std())
    samples = adc(analog)
    bussgang = np.vdot(analog, samples).real / np.vdot(analog, analog).real
    covariance = samples @ samples.conj().T / samples.shape[1]
    gain = bussgang**2 * np.vdot(steering, np.linalg.solve(covariance, steering)).real
    assert estimate(samples, adc).paths[0].snr_db == pytest.approx(
        37 + 10 * np.log10(gain), abs=0.6
    )


@pytest.mark.parametrize("bits", [None, 2])
def test_directions_delays_and_error_bars_hold_under_two_jammers(bits):
    errors = []
    for seed in range(8):
        analog = sky(0.03, JAMMERS, seed)
        adc = bits and qt.Quantizer.optimal(bits, analog.real.std())
        result = estimate(adc(analog) if adc else analog, adc)
        (path,) = result.paths
        assert result.trusted
        errors += [
            (path.delay_chips - 300.3) / path.delay_std_chips,
            (path.azimuth_deg - DIRECTION[0]) / path.azimuth_std_deg,
            (path.elevation_deg - DIRECTION[1]) / path.elevation_std_deg,
        ]
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.4
    found = sorted((each.azimuth_deg, each.elevation_deg) for each in result.interference)
    np.testing.assert_allclose(found, JAMMERS, atol=4)


def test_the_block_follows_jammers_that_come_and_go_and_the_sky_plot_shows_them():
    samples, jammed = sky(0.3, []), slice(round(0.103 * RATE), round(0.2 * RATE))
    samples[:, jammed] = sky(0.3, JAMMERS)[:, jammed]
    results = run_block(qt.gnss_array_estimator(RATE, ARRAY, [5, 6], bandwidth_hz=1.2e6), samples)
    assert abs(results.streams[1][:, 0] - DIRECTION[0]).max() < 3
    assert not results.streams[3][:, 1].any()
    kinds = [metadata["interference"] for metadata, _ in results.pdus]
    assert [kinds[k] for k in (5, 18, 25)] == ["", "broadband, broadband", ""]

    plot = qt.sky_plot(hold_s=1000)
    plot._receive(pmt.cons(to_pmt(results.pdus[18][0]), pmt.PMT_NIL))
    np.testing.assert_allclose(sorted(plot._jammers()), [[*at, 20] for at in JAMMERS], atol=2)


def test_one_antenna_on_two_channels_is_no_jammer(recordings):
    capture = qt.open_capture(
        recordings / "ion-ifen/SX3_AltBOC_DualRF.smfx", stream="ANT0-E1L1,ANT1-E1L1"
    )
    assert not gnss.find_interference(capture.read(), capture.sample_rate, capture.if_hz)


def test_a_nulled_tone_is_reported_once_and_as_a_tone():
    samples = sky(0.04, JAMMERS[:1])
    tone = 10 * np.exp(2j * np.pi * 200e3 / RATE * np.arange(samples.shape[1]))
    samples += np.outer(ARRAY.steering(*JAMMERS[1]), tone)
    noisy, steady = sorted(estimate(samples).interference, key=lambda each: each.kind)
    assert (noisy.kind, steady.kind) == ("broadband", "tone")
    assert steady.frequency_hz == pytest.approx(200e3, abs=3e3)
    assert (steady.power_db, steady.azimuth_deg) == pytest.approx((20, JAMMERS[1][0]), abs=2)


@pytest.mark.parametrize("elevation_deg", [0, 10])
def test_errors_in_a_flat_arrays_heights_do_not_tilt_its_horizon(elevation_deg):
    flat = gnss.Array.ura(2, 2)
    jammer = gnss.Jammer("broadband", power_db=20, azimuth_deg=250, elevation_deg=elevation_deg)
    samples = gnss.simulate([], 4e6, 0.005, array=flat, jammers=[jammer]).samples
    surveyed = gnss.Array(flat.positions_m + np.outer([-1, 1, -1, 1], [0, 0, 0.0015]))
    (found,) = gnss.find_interference(samples, 4e6, array=surveyed)
    assert (found.azimuth_deg, found.elevation_deg) == pytest.approx((250, elevation_deg), abs=1.5)
    assert found.elevation_deg >= 0
