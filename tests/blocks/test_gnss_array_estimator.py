import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest import gnss
from gnuradio.quantest.gnss.array.paths.model import FitOptions
from gnuradio.quantest.gnss.array.receiver import ArrayReceiver
from gnuradio.quantest.gnss.array.sampler import ArraySampler

from array_scenes import CHIP_M, LINE, PAPER, RATE, Wave, degrees_between, noisy, signal
from flowgraphs import run_block, tag, time_tag
from tart_array import load_tart

ADC, ULA, PERIOD = qt.Quantizer.uniform(1, 2), qt.gnss.Array(LINE), 2046
STRONG = Wave(0.15, 100, -30)


def scene(*parts, seed=0):
    """Each part is some waves and a number of periods."""
    clean = [np.tile(signal(waves), periods) for waves, periods in parts]
    return ADC(noisy(np.hstack(clean), seed)).astype(np.complex64)


def run(samples, tags=(), prns=(1,), array=ULA, periods=1, pdus=False, **options):
    block = qt.gnss_array_estimator(RATE, array, prns, ADC, periods=periods, **options)
    results = run_block(block, samples, tags, pdus=pdus)
    results.delay, results.azimuth, _, results.paths = (s[:, 0] for s in results.streams)
    return results


def test_it_removes_the_multipath_bias_of_one_antenna():
    samples = scene((PAPER, 300))
    results = run(samples)
    rows = qt.gnss.Tracker(RATE, prns=[1], dll_bandwidth_hz=5).process(samples[0])
    plain_m = (rows["sample"][-100:] / 2 % 1023 - 100).mean() * CHIP_M
    assert plain_m > 20
    assert abs(np.nanmean(results.delay[-100:]) - 100) * CHIP_M < 0.1 * plain_m
    assert (results.paths[60:] == 2).mean() > 0.95 and np.isnan(results.delay[60:]).mean() < 0.02
    assert np.nanmax(abs(results.azimuth + 30)) < 5


def test_it_notices_a_path_that_comes_and_goes():
    results = run(scene((PAPER[:1], 60), (PAPER, 90), (PAPER[:1], 50)), periods=5)
    assert results.paths[:12].tolist() == [1] * 12
    assert results.paths[21:30].tolist() == [2] * 9
    assert results.paths[30:].tolist() == [1] * 10


def test_it_follows_moving_satellites_through_data_bits():
    waves = {1: Wave(0.1, 0.1, -30, doppler=4000), 9: Wave(0.1, 700, 25, doppler=-2500)}
    clean = sum(signal([wave], 60, flips=[7, 27], prn=prn) for prn, wave in waves.items())
    results = run(ADC(noisy(clean, 1)).astype(np.complex64), prns=[1, 5, 9], periods=3, pdus=True)
    assert np.isnan(results.streams[0][:, 1]).all() and not results.streams[3][:, 1].any()
    assert len(results.pdus) == 40
    for metadata, gains in results.pdus:
        wave = waves[metadata["prn"]]
        delay = wave.delay - metadata["offset"] / 2 * wave.doppler / 1575.42e6
        error = (metadata["loop_delay_chips"] - delay + 500) % 1023 - 500
        assert metadata["trusted"] and abs(error) < 4 * metadata["loop_delay_std_chips"]
        assert abs(metadata["azimuth_deg"] - wave.azimuth) < 4 * metadata["azimuth_std_deg"]
        assert abs(metadata["doppler_hz"] - wave.doppler) < 4 * metadata["doppler_std_hz"]
        assert abs(gains) == pytest.approx([0.1], 0.2)


@pytest.mark.parametrize("value", [np.nan, np.inf, 127])
def test_bad_data_spoils_only_its_own_epoch(value):
    samples = scene(([STRONG], 6))[:, :-1]
    samples[5, 2 * PERIOD + 9] = value
    marks = [time_tag(0, 50, 0.9995), tag(3 * PERIOD - 1, "mark", 1), tag(3 * PERIOD, "mark", 2)]
    results = run(samples, marks, pdus=True)
    assert all(np.isnan(stream[2]).all() for stream in results.streams)
    np.testing.assert_allclose(np.delete(results.azimuth, 2), [-30] * 4, atol=2)
    assert [(at, value) for at, key, value in results.tags[0] if key == "mark"] == [(2, 1), (3, 2)]
    for index, (metadata, _) in enumerate(results.pdus):
        assert (metadata["offset"], metadata["spoiled"]) == (index * PERIOD, index == 2)
        assert sum(metadata["rx_time"]) == pytest.approx(50.9995 + index / 1000, abs=1e-9)


@pytest.mark.parametrize("tagged", [True, False])
def test_it_comes_back_after_lost_samples(tagged):
    gap = 15 * PERIOD + 500
    samples = np.delete(scene(([STRONG], 60)), np.s_[gap : gap + 300], axis=1)
    results = run(samples, [time_tag(0, 0), time_tag(gap, 1)] * tagged, pdus=True)
    after = 0
    for metadata, _ in results.pdus:
        start = metadata["offset"]
        if metadata["trusted"]:
            assert not (tagged and start < gap < start + PERIOD)
            delay = (100 - (start + 300 * (start >= gap)) / 2) % 1023
            assert abs(metadata["loop_delay_chips"] - delay) < 0.1
            after += start >= gap
    assert after >= (43 if tagged else 10)


def test_a_signal_that_stops_and_returns():
    results = run(scene(([STRONG], 20), ([], 30), ([STRONG._replace(azimuth=40)], 40)))
    assert np.isnan(results.azimuth[20:50]).all() and not results.paths[20:50].any()
    np.testing.assert_allclose(results.azimuth[-10:], 40, atol=2)


def test_how_the_stream_is_cut_makes_no_difference():
    """With a satellite that is absent, one that is lost and found, a jammer and bad data."""
    clean = np.hstack([np.tile(signal(waves), n) for waves, n in [(PAPER, 90), ([], 30)] * 2])
    jammed = np.arange(150 * PERIOD + 77, 170 * PERIOD)
    clean[:, jammed] += 3 * np.exp(0.3j * jammed + 1j * np.arange(8)[:, None])
    samples = ADC(noisy(clean, 0)).astype(np.complex64)
    samples[3, 60 * PERIOD + 5] = np.nan

    def results(epochs_at_once):
        sampler = ArraySampler(8, RATE, 0, True, ADC)
        receiver = ArrayReceiver(sampler, ULA, [1, 2], 1, 4, 1000, FitOptions())
        step = epochs_at_once * PERIOD
        return [
            (first, bool(fault), bool(receiver.interference), epoch and epoch.fit.rows)
            for at in range(0, samples.shape[1], step)
            for first, satellites, fault in receiver.process(samples[:, at : at + step], at, 2.0)
            for epoch in [satellites.get(1)]
        ]

    single = results(1)
    assert results(7) == single and results(240) == single
    _, spoiled, treated, fits = zip(*single, strict=True)
    assert np.flatnonzero(spoiled).tolist() == [60] and any(treated)
    assert all(fits[70:90]) and not any(fits[90:120]) and all(fits[200:210])


@pytest.mark.parametrize("most_items", [700, PERIOD, 5000])
def test_the_schedulers_pieces_make_no_difference(most_items):
    samples = scene((PAPER, 50))
    block = qt.gnss_array_estimator(RATE, ULA, [1], ADC, periods=1)
    block._most_at_once = most_items
    np.testing.assert_equal(run_block(block, samples, pdus=False).streams, run(samples).streams)


def test_swapped_inputs_yield_no_direction():
    results = run(scene((PAPER[:1], 60))[[0, 1, 2, 4, 3, 5, 6, 7]], pdus=True)
    assert np.isnan(results.azimuth[26:]).all()
    assert all(
        metadata["poor_fit"] for metadata, _ in results.pdus if metadata["offset"] > 25 * PERIOD
    )


def test_antennas_that_die_are_left_out():
    samples = scene(([STRONG], 80))
    samples[2, 20 * PERIOD :] = 1 + 1j
    samples[6, 20 * PERIOD :] = scene(([], 60), seed=1)[0]
    results = run(samples, periods=5, pdus=True)
    np.testing.assert_allclose(results.azimuth[12:], -30, atol=1)
    assert results.pdus[-1][0]["unused_antennas"].tolist() == [2, 6]


def test_a_silent_antenna_stays_out_between_searches_and_returns_when_it_is_mended():
    samples = scene(([STRONG], 1300))
    samples[2, : 700 * PERIOD] = scene(([], 700), seed=1)[0]
    results = run(samples, periods=10, pdus=True)
    unused = [metadata["unused_antennas"].tolist() for metadata, _ in results.pdus]
    assert unused[:70] == [[2]] * 70 and unused[-10:] == [[]] * 10
    np.testing.assert_allclose(results.azimuth, -30, atol=1)


def test_a_real_array(recordings):
    tart = load_tart(recordings, 0.004)
    block = tart.block(16, tart.calibrated_without(16), periods=2)
    _, azimuths, elevations, _ = run_block(block, tart.samples).streams
    found = np.hstack([azimuths, elevations])
    assert len(found) == 2 and all(degrees_between(x, tart.directions[16]) < 0.6 for x in found)


@pytest.mark.parametrize("seed", [2, 5])
def test_a_reflection_that_jumps_is_not_followed_into_a_side_lobe(seed):
    array, adc, pieces = gnss.Array.uca(8), qt.Quantizer.uniform(1, 2), []
    for k, azimuth_deg in enumerate([180, 62]):
        echo = gnss.Reflection(0.3, 0.56, azimuth_deg=azimuth_deg, elevation_deg=25)
        sky = [gnss.Satellite(1, 0, 100, 44, azimuth_deg=-30, elevation_deg=55, reflections=[echo])]
        seconds = 0.3 + 0.002 * seed  # so that the jump falls within an epoch
        options = {"bandwidth_hz": 1.023e6, "first_sample": round(k * seconds * 2.046e6)}
        pieces.append(
            gnss.simulate(sky, 2.046e6, seconds, array=array, seed=seed, **options).samples
        )
    block = qt.gnss_array_estimator(2.046e6, array, [1], adc, bandwidth_hz=1.023e6, periods=20)
    last, _ = run_block(block, adc(np.hstack(pieces))).pdus[-1]
    np.testing.assert_allclose(last["azimuth_deg"], [-30, 62], atol=3)
