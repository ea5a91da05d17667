"""The GNSS Source and GNSS Tracker blocks, beyond the rules that every block keeps."""

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import quantest as qt

from flowgraphs import finish, run_block, tag, time_tag
from gps_sky import chips_apart

RATE = 2.6e6
SKY = [qt.gnss.Satellite(7, 1200, 300, 47), qt.gnss.Satellite(9, -2800, 1022.9, 44)]


def tracker(**options):
    return qt.gnss_tracker(RATE, **{"prns": [7, 9, 11], "max_doppler_hz": 3000} | options)


@pytest.fixture(scope="module")
def sky():
    return qt.gnss.simulate(SKY, RATE, 0.5)


def test_the_source_streams_the_array_function():
    options = {"array": qt.gnss.Array.ula(2), "if_hz": 6e5, "bandwidth_hz": 5e5, "seed": 4}
    streams = run_block(qt.gnss_source(SKY, RATE, count=130_000, dtype=float, **options)).streams
    made = qt.gnss.simulate(SKY, RATE, 0.05, real=True, **options)
    np.testing.assert_array_equal(streams[:2], made.samples)
    np.testing.assert_array_equal(streams[3], np.tile([1200, -2800], (50, 1)))
    np.testing.assert_array_equal(streams[4][1:, 0], made.truth["bit"][made.truth["prn"] == 7][:-1])


def test_the_source_takes_new_jammers():
    source, jammers = qt.gnss_source(SKY, RATE, count=26_000), [qt.gnss.Jammer("tone", 20, 3e5)]
    source.set_jammers(jammers)
    made = qt.gnss.simulate(SKY, RATE, 0.01, jammers=jammers)
    np.testing.assert_array_equal(run_block(source).streams[0], made.samples)


def test_the_tracker_follows_the_sources_truth():
    adc, top = qt.Quantizer.optimal(2, 0.7), gr.top_block()
    source, block = qt.gnss_source(SKY, RATE, count=1_040_000), tracker(prns=[7, 9], quantizer=adc)
    top.connect(source, qt.adc_quantizer(adc), block)
    top.connect((block, 1), blocks.null_sink(16))
    ports = [(source, 1), (source, 2), (block, 0), (block, 2), (block, 3)]
    sinks = [blocks.vector_sink_f(2) for _ in ports]
    for port, sink in zip(ports, sinks, strict=True):
        top.connect(port, sink)
    top.start()
    finish(top)
    true_delay, true_doppler, cn0, doppler, delay = (np.reshape(s.data(), (400, 2)) for s in sinks)
    assert not cn0[:30].any() and np.isnan(delay[:30]).all()
    assert np.abs(chips_apart(delay, true_delay)[50:]).max() < 0.08
    assert np.abs(doppler - true_doppler)[50:].max() < 3
    assert cn0[-1] == pytest.approx([46.3, 43.3], abs=0.8)


def test_pdus_carry_the_bits_and_their_times(sky):
    results = run_block(tracker(), [sky.samples], [time_tag(0, 1_700_000_000, 0.75)])
    assert not results.streams[0][:, 2].any()
    truth, signs = sky.truth[sky.truth["prn"] == 7], []
    for metadata, prompts in results.pdus:
        seconds, fraction = metadata["rx_time"]
        elapsed_s = seconds - 1_700_000_000 + fraction - 0.75
        assert elapsed_s == pytest.approx(metadata["sample"] / RATE, abs=1e-12)
        if metadata["prn"] == 7 and metadata["bit"]:
            row = truth[np.abs(truth["sample"] - metadata["offset"]) < 1.2]
            assert metadata["trusted"] and (np.sign(prompts.real) == metadata["bit"]).all()
            signs.append(metadata["bit"] * row["bit"].item())
    assert abs(sum(signs)) == len(signs) > 8


@pytest.mark.parametrize("timed", [True, False])
def test_an_overflow_drops_the_lock_at_once(sky, timed):
    gap, lost = 260_000, 12_345
    marks = [tag(at, "rx_rate", RATE) for at in (0, gap)]
    if timed:
        marks += [time_tag(0, 5), time_tag(gap, 5, (gap + lost) / RATE)]
    samples = np.delete(sky.samples, np.s_[gap : gap + lost])
    cn0, _, _, delay = (s[:, 0] for s in run_block(tracker(), [samples], marks).streams)
    back = 100 + np.flatnonzero(cn0[100:])[0]
    assert cn0[99] and 118 < back < (125 if timed else 250) and cn0[back:].all()
    expected = 300 - lost * 1.023e6 / RATE - 1200 / 1540 * len(samples) / RATE
    assert abs(chips_apart(delay[-1], expected)) < 0.05


@pytest.mark.parametrize("value", [np.nan, 127])
def test_a_bad_sample_spoils_one_period(sky, value):
    adc = qt.Quantizer.uniform(2, 2)
    samples = adc(3 * sky.samples[:300_000])
    samples[200_000] = value
    results = run_block(tracker(quantizer=adc), [samples])
    assert np.isnan(results.streams[0]).sum(axis=0).tolist() == [1, 1, 0]
    assert [metadata["trusted"] for metadata, _ in results.pdus if metadata["spoiled"]] == [
        False
    ] * 2
    assert results.streams[0][-1, :2].all()
