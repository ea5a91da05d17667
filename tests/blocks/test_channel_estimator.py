import time

import numpy as np
import pytest
from gnuradio import blocks, digital, gr
from gnuradio import quantest as qt

import renew
from flowgraphs import Rig, finish, run_block, tag, time_tag, vector_source
from links import as_streams, error_db, link, normal
from real_radio import radio_link

ADC, PILOTS = qt.Quantizer.uniform(2, 1), qt.make_pilots("qpsk", 2, 200)
LINK = link(PILOTS, ADC, 0.7, (8, 2), is_complex=True)
EXPECTED = qt.estimate_channel(LINK.received, PILOTS, ADC, 0.7).channel.reshape(8, 4)


def estimator(pilots=PILOTS, **options):
    return qt.channel_estimator(pilots, ADC, 0.7, 2, **options)


def assert_close(stream, expected):
    np.testing.assert_allclose(stream, expected, atol=1e-6)


def good(results):
    return results.streams[0][[metadata["trusted"] for metadata, _ in results.pdus]]


@pytest.mark.parametrize(
    ("length", "chunk", "options"),
    [
        (70_000, None, {}),
        (70_000, 4099, {"noise_std": None}),
        (100, 1, {"method": "map", "prior": None}),
        (100, 33, {"method": "bussgang", "noise_std": [0.5, 0.9]}),
        (100, 101, {"method": "ls"}),
    ],
)
def test_it_gives_the_array_functions_answer(length, chunk, options):
    pilots, options = qt.make_pilots("bpsk", 2, length), {"noise_std": 0.7} | options
    frames = link(pilots, ADC, 0.7, (3, 2)).received
    expected = qt.estimate_channel(frames, pilots, ADC, **options)
    block = qt.channel_estimator(pilots, ADC, num_rx=2, dtype=np.float32, **options)
    results = run_block(block, as_streams(frames), chunk=chunk)
    assert_close(results.streams, [expected.channel.reshape(3, 4), expected.std.reshape(3, 4)])
    metadata, vector = results.pdus[2]
    assert_close([vector, metadata["std"]], [stream[2] for stream in results.streams])
    assert metadata["noise_std"] == expected.noise_std[-1]
    assert metadata["trusted"] == expected.trusted[-1]


def test_a_payload_is_ignored():
    frames = np.concatenate([LINK.received, np.full((8, 2, 37), np.nan)], axis=-1)
    assert_close(run_block(estimator(frame_length=237), as_streams(frames)).streams[0], EXPECTED)


def test_taps_with_the_previous_frame_in_their_memory():
    channel = normal(np.random.default_rng(0), (2, 6), True)
    sent = qt.delay_pilots(np.tile(PILOTS, 30), 3)
    received = ADC(channel @ sent + normal(np.random.default_rng(1), (2, 6000), True) * 0.7)
    results = run_block(estimator(taps=3, skip=2), received.astype("F"))
    assert error_db(results.streams[0], channel.ravel()) == pytest.approx(
        error_db(results.streams[1], 0), abs=1
    )


def packets(starts, length):
    streams = ADC(normal(np.random.default_rng(0), (2, length), True)).astype("F")
    for start, frame in zip(starts, LINK.received, strict=False):
        streams[:, start : start + 200] = frame
    return streams


@pytest.mark.parametrize("start_offset", [0, 5, -9])
@pytest.mark.parametrize("chunk", [3, None])
def test_start_tags(start_offset, chunk):
    starts = [5, 205 + max(start_offset, 0), 777, 1300]
    tags = [tag(start - start_offset, "go") for start in starts]
    block = estimator(start_tag="go", start_offset=start_offset)
    results = run_block(block, packets(starts, 1500), tags, chunk=chunk)
    assert_close(results.streams[0], EXPECTED[:4])
    assert [metadata["offset"] for metadata, _ in results.pdus] == starts
    assert [at for at, key, _ in results.tags[0] if key == "go"] == [0, 1, 2, 3]


def test_false_start_tags_lose_to_the_true_one():
    tags = [tag(at, "go") for at in (40, 99, 100, 101, 190, 500)]
    results = run_block(estimator(start_tag="go"), packets([100, 500], 900), tags, chunk=17)
    assert_close(results.streams[0], EXPECTED[:2])


@pytest.mark.parametrize(
    ("key", "mark_delay"), [("corr_start", 0), ("corr_est", 0), ("time_est", 1)]
)
def test_the_stock_correlation_estimator_starts_frames(key, mark_delay):
    pilots, rng = PILOTS[:1], np.random.default_rng(0)
    sent = np.tile(np.concatenate([np.zeros(700), pilots[0], np.zeros(100)]), 6)
    levels = ADC((0.9 - 0.4j) * sent + 0.3 * normal(rng, sent.shape, True)).astype("F")
    frames = levels.reshape(6, 1, 1000)[..., 700:900]
    top, sink = gr.top_block(), blocks.vector_sink_c()
    finder = digital.corr_est_cc(pilots[0].tolist(), 1, mark_delay, 0.4, digital.THRESHOLD_ABSOLUTE)
    source = vector_source(np.concatenate([levels, levels[:700]]))
    top.connect(source, finder, qt.channel_estimator(pilots, ADC, 0.3, start_tag=key), sink)
    top.run()
    assert_close(sink.data(), qt.estimate_channel(frames, pilots, ADC, 0.3).channel.ravel())


def with_loss(streams, at, lost, timed):
    tags = [time_tag(0, 9), time_tag(at, 9, (at + lost) / 1e6)]
    return np.delete(streams, np.s_[at : at + lost], 1), tags + [tag(0, "rx_rate", 1e6)] * timed


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(("at", "lost"), [(450, 200), (450, 1), (450, 273), (400, 77), (450, 150)])
@pytest.mark.parametrize("chunk", [41, None])
def test_frames_are_found_again_after_an_overflow(timed, at, lost, chunk):
    results = run_block(
        estimator(), *with_loss(as_streams(LINK.received), at, lost, timed), chunk=chunk
    )
    assert_close(good(results), EXPECTED[np.r_[:2, -(-(at + lost) // 200) : 8]])
    assert np.isnan(results.streams[0][2]).all() == (at != 400)


def test_periodic_pilots_need_the_clock_after_an_overflow():
    pilots = qt.make_pilots("hadamard", 2, 200)  # shifted by one, they look like another channel
    streams = as_streams(link(pilots, ADC, 0.7, (8, 2), is_complex=True).received)
    whole = run_block(estimator(pilots), streams).streams[0]
    assert_close(
        good(run_block(estimator(pilots), *with_loss(streams, 450, 33, True))),
        np.delete(whole, 2, 0),
    )
    blind = run_block(estimator(pilots), *with_loss(streams, 450, 33, False))
    assert_close(good(blind), whole[:2])
    assert blind.pdus[-1][0]["fault"] == "unaligned" and np.isnan(blind.streams[0][2:]).all()


def test_unlocking_never_yields_a_misaligned_estimate():
    rig = Rig(estimator(), LINK.received[1].astype("F"), repeat=True)
    rig.top.start()
    for _ in range(6):
        seen = rig.messages.num_messages()
        while rig.messages.num_messages() < seen + 3:
            time.sleep(0.002)
        rig.top.lock()
        rig.top.unlock()
    rig.top.stop()
    finish(rig.top)
    channels = [vector for metadata, vector in rig.pdus() if metadata["trusted"]]
    assert_close(channels, np.broadcast_to(EXPECTED[1], (len(channels), 4)))


def test_a_stuck_antenna_costs_only_its_own_row():
    frames = LINK.received.copy()
    frames[3, 1] = 0.5 + 0.5j
    results, expected = run_block(estimator(), as_streams(frames)), EXPECTED.copy()
    expected[3, 2:] = np.nan
    assert_close(results.streams[0], expected)
    assert results.pdus[3][0]["poor_fit"] and results.tags[0] == [(3, "untrusted", True)]


def test_a_refused_setting_changes_nothing():
    block = estimator()
    for setter, value in [(block.set_noise_std, -1), (block.set_method, "?"), (block.set_prior, 0)]:
        with pytest.raises(ValueError, match="must"):
            setter(value)
    block.set_quantizer(ADC)
    assert_close(run_block(block, as_streams(LINK.received)).streams[0], EXPECTED)


def test_warnings_are_rate_limited():
    block, lines = estimator(), []
    block._log = type("Log", (), {"warn": staticmethod(lines.append)})
    run_block(block, 127 * as_streams(LINK.received), chunk=100)
    assert len(lines) == 1 and "levels" in lines[0]


@pytest.mark.parametrize("chunk", [100, 100_000])
@pytest.mark.parametrize(("faulty", "warns"), [([8], False), ([8, 10], True), ([0], True)])
def test_a_lone_poor_fit_among_good_frames_gives_no_warning(faulty, warns, chunk):
    good, bad = (radio_link(3, 10, 12, faults=faults) for faults in ({}, {"dc": 0.6}))
    good.received[faulty] = bad.received[faulty]
    block, lines = qt.channel_estimator(good.pilots, good.adc, good.noise_std, 2), []
    block._log = type("Log", (), {"warn": staticmethod(lines.append)})
    run_block(block, as_streams(good.received), chunk=chunk)
    assert len(lines) == warns and all("dc_offset" in line for line in lines)


@pytest.mark.parametrize(
    ("name", "least_squares_db", "ours_db"),
    [("rx_mimo_data_08_02", -17.6, -23.4), ("mimo_60_145_try_2", -16.5, -18.1)],
)
def test_over_the_air_frames_cut_to_two_bits(recordings, name, least_squares_db, ours_db):
    samples, start = renew.samples(recordings, name), renew.STARTS[name] - renew.LEAD
    delayed = qt.delay_pilots(renew.pilots(), renew.TAPS)
    fine = samples[:, start : start + 320]
    reference = fine @ np.linalg.pinv(delayed) @ delayed
    noise_std = np.sqrt(np.mean(np.abs(fine - reference) ** 2, axis=1))

    top, quantizer, sinks = gr.top_block(), qt.Quantizer.uniform(2, 0.9957), {}
    adc = qt.adc_quantizer(quantizer, num_antennas=8)
    for port, row in enumerate(samples.astype("F")):
        top.connect(vector_source(row, [tag(start, "go")]), (adc, port))
    for method in ("ls", "mmse"):
        options = {"taps": renew.TAPS, "prior": 2 / renew.TAPS, "method": method, "start_tag": "go"}
        block = qt.channel_estimator(renew.pilots(), quantizer, noise_std, 8, **options)
        for port in range(8):
            top.connect((adc, port), (block, port))
        sinks[method] = blocks.vector_sink_c(8 * 14)
        top.connect(block, sinks[method])
    top.run()

    linear, ours = (
        error_db(np.reshape(sink.data(), (8, 14)) @ delayed, reference) - error_db(reference, 0)
        for sink in sinks.values()
    )
    assert linear == pytest.approx(least_squares_db, abs=0.6)
    assert ours == pytest.approx(ours_db, abs=0.3)
    assert linear - ours > (5 if name == "rx_mimo_data_08_02" else 1.5)


def test_an_overflow_on_one_input_spoils_frames_until_the_other_follows():
    streams, top = as_streams(LINK.received), gr.top_block()
    block, sink = estimator(), blocks.vector_sink_c(4)
    for port, at in enumerate((850, 450)):
        samples, tags = with_loss(streams, at, 37, timed=True)
        top.connect(vector_source(samples[port], tags), (block, port))
    top.connect(block, sink)
    top.run()
    channels = np.reshape(sink.data(), (-1, 4))
    assert_close(channels[np.isfinite(channels).all(1)], EXPECTED[[0, 1, 5, 6, 7]])


def test_an_overflow_counts_though_the_opening_tags_were_cut_off():
    samples, tags = with_loss(as_streams(LINK.received), 450, 37, timed=False)
    assert_close(good(run_block(estimator(), samples, tags[1:])), np.delete(EXPECTED, 2, 0))


def test_times_that_prove_no_loss_spoil_nothing():
    tags = [time_tag(at, 9, at / 1e6) for at in range(0, 1600, 150)]
    results = run_block(estimator(sample_rate=1e6), as_streams(LINK.received), tags)
    assert_close(results.streams[0], EXPECTED)


def test_periodic_pilots_are_not_trusted_after_a_stop_in_mid_frame():
    pilots = qt.make_pilots("hadamard", 2, 200)
    streams = as_streams(link(pilots, ADC, 0.7, (8, 2), is_complex=True).received)
    rig = Rig(estimator(pilots), streams[:, :433])
    assert len(good(rig.run())) == 2
    for source, row in zip(rig.sources, streams, strict=True):
        source.set_data(row[433:].tolist(), [])
    assert len(good(rig.run())) == 2


def test_mixed_adcs_a_dither_and_an_interferer():
    rng, adcs = (
        np.random.default_rng(0),
        [ADC, ADC, qt.Quantizer([0]), qt.Quantizer.uniform(6, 0.2)],
    )
    dither, scene = normal(rng, 200, True), link(PILOTS, ADC, 0.5, (6, 4), is_complex=True)
    analog = scene.analog + dither + normal(rng, (6, 4, 1), True) * normal(rng, (6, 1, 200), True)
    frames = np.stack([adc(analog[:, k]) for k, adc in enumerate(adcs)], 1)
    results = run_block(
        qt.channel_estimator(PILOTS, adcs, None, 4, dither=dither), as_streams(frames)
    )
    errors = (results.streams[0] - scene.channel.reshape(6, 8)) / results.streams[1]
    assert np.mean(np.abs(errors) ** 2) < 1.5
    expected = qt.estimate_channel(frames, PILOTS, adcs, None, dither=dither)
    assert expected.trusted.all() and np.median(expected.interferers) == 1
    assert [
        metadata["interferers"] for metadata, _ in results.pdus
    ] == expected.interferers.tolist()
    powers = [metadata["interferer_power"] for metadata, _ in results.pdus]
    np.testing.assert_allclose(powers, expected.interferer_power, rtol=1e-4)
