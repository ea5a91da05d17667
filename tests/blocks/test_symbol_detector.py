import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, digital, fec, gr
from gnuradio import quantest as qt

from flowgraphs import finish, run_block, tag, time_tag, vector_source
from links import QAM16, QPSK, assert_calibrated, error_db, normal
from payload_link import detect, known_channel_errors, payload_link


@pytest.mark.parametrize(
    ("link", "faults", "options"),
    [
        ((16, 4, 1, 8), {}, {}),
        ((8, 2, 2, 14, QAM16), {"walk": 0.005}, {}),
        ((4, 2, 3, 6), {"dc": 0.3j, "image": 0.1}, {"dc_offset": True, "iq_imbalance": True}),
        ((1, 1, None, 7), {"walk": 0.01}, {}),
    ],
)
def test_it_comes_close_to_a_detector_that_knows_the_link(link, faults, options):
    made = payload_link(*link, frames=20, frequency=0.006, **faults)
    results = detect(made, **options)
    rate = np.mean((results.llr > 0) != made.bits)
    assert 1e-3 < rate < 1.5 * known_channel_errors(made)
    assert_calibrated(results.llr, made.bits, 0.3)
    assert results.column("bit_error_rate").mean() == pytest.approx(rate, rel=0.25)
    assert results.column("trusted").mean() >= 0.9
    np.testing.assert_allclose(results.column("frequency_offset"), 0.006, atol=3e-4)
    np.testing.assert_array_equal(results.pdus[3][1], results.llr[3].ravel())


def test_the_payload_refines_the_channel():
    made = payload_link(8, 2, 2, 8, num_pilots=24)
    alone, refined = (detect(made, refinements=count) for count in (0, 1))
    errors = [error_db(r.column("channel"), made.channel.reshape(10, -1)) for r in (alone, refined)]
    assert errors[1] < errors[0] - 7
    assert errors[1] == pytest.approx(error_db(refined.column("channel_std"), 0), abs=3)


def test_a_stock_link_and_decoder_get_the_message_through_one_bit():
    """A stock encoder, mapper, channel and Viterbi decoder. The frames are found behind an AGC."""
    frames, size, code = 12, 400, (7, 2, [79, 109], 0, fec.CC_TAILBITING, False)
    message = np.random.default_rng(0).integers(2, size=frames * size, dtype="B")
    pilots, qpsk, adc = (
        qt.make_pilots("qpsk", 1, 128),
        digital.constellation_qpsk(),
        qt.Quantizer([0]),
    )
    top, mux = gr.top_block(), blocks.stream_mux(gr.sizeof_gr_complex, [77, 128, size, 60])
    encoder = fec.extended_encoder(fec.cc_encoder_make(size, *code), None, "11")
    mapper = digital.chunks_to_symbols_bc(qpsk.points())
    top.connect(vector_source(message), encoder, blocks.pack_k_bits_bb(2), mapper, (mux, 2))
    top.connect(vector_source(abs(qpsk.points()[0]) * pilots[0].astype("F"), repeat=True), (mux, 1))
    for port in 0, 3:
        top.connect(blocks.null_source(gr.sizeof_gr_complex), (mux, port))
    front, finder = (
        qt.adc_quantizer(adc, num_antennas=2, agc=True),
        qt.frame_detector(pilots, 2, 0.01),
    )
    ours = qt.symbol_detector(
        abs(qpsk.points()[0]) * pilots,
        adc,
        None,
        qpsk,
        size,
        2,
        "frame_start",
        max_frequency_offset=0.01,
    )
    for antenna, gain in enumerate([0.01, 0.01j * np.exp(0.7j)]):
        noise = 0.006 * abs(qpsk.points()[0])
        air = channels.channel_model(noise, 0.003, 1.0, [gain], antenna + 1)
        top.connect(mux, air, (front, antenna), (finder, antenna), (ours, antenna))
    decoder = fec.extended_decoder(
        fec.cc_decoder.make(size, *code[:4], -1, *code[4:]), None, None, "11"
    )
    soft, decoded = blocks.vector_sink_f(), blocks.vector_sink_b()
    top.connect(ours, decoder, decoded)
    top.connect(ours, soft)
    top.start()
    finish(top)
    assert len(decoded.data()) >= (frames - 1) * size
    np.testing.assert_array_equal(decoded.data(), message[: len(decoded.data())])
    assert np.mean(1 / (1 + np.exp(np.abs(soft.data())))) > 0.005


@pytest.mark.parametrize("bits", [1, 3])
def test_it_follows_an_agc_at_any_level(bits):
    made = payload_link(8, 2, None, 8)
    adc = qt.Quantizer.optimal(bits)
    front = run_block(
        qt.adc_quantizer(adc, num_antennas=8, agc=True, agc_window=200), 1e-3 * made.streams
    )
    top, ours = gr.top_block(), qt.symbol_detector(made.pilots, adc, None, QPSK, made.length, 8)
    for port, (stream, tags) in enumerate(zip(front.streams, front.tags, strict=True)):
        top.connect(vector_source(stream, [tag(*t) for t in tags]), (ours, port))
    top.connect(ours, sink := blocks.vector_sink_f())
    top.run()
    llr, sent = np.reshape(sink.data(), (10, -1, 2))[1:], made.bits[1:, 0]
    assert np.mean((llr > 0) != sent) < 1.5 * known_channel_errors(payload_link(8, 2, bits, 8))
    assert_calibrated(llr, sent, 0.3)


@pytest.mark.parametrize("bits", [1, 2, None])
def test_frames_that_are_not_what_it_was_told_are_not_trusted(bits):
    made = payload_link(8, 2, bits, 12)
    late = detect(made, made.streams[:, 7:])
    assert not late.column("trusted").any() and not late.llr.any()
    assert "not detected" in late.pdus[0][0]["reasons"]
    shuffled = made.received.copy()
    shuffled[..., 200:] = made.received[::-1, :, 200:]
    assert not detect(made, np.concatenate(shuffled, -1)).column("trusted").any()


def test_a_slip_of_the_phase_is_never_trusted():
    made = payload_link(1, 1, 1, 20, frames=30, num_pilots=32, frequency=0.001)
    results = detect(made)
    slipped = ((results.llr > 0) != made.bits).mean((1, 2, 3)) > 0.3
    assert slipped.any() and not results.column("trusted")[slipped].any()


def test_bad_data_and_gaps_give_erasures_for_their_own_frames():
    made = payload_link(4, 2, 2, 10, frames=5, length=136)
    streams, expected = made.streams.copy(), detect(made).llr
    streams[1, 350] = np.nan
    results = detect(made, streams, [tag(0, "rx_freq", 1e9), tag(700, "rx_freq", 2e9)])
    assert [m.get("fault") for m, _ in results.pdus] == [None, "bad_data", None, "gap", None]
    assert not results.llr[1::2].any()
    np.testing.assert_allclose(results.llr[::2], expected[::2], 1e-4, 1e-4)


def test_tags_and_times():
    made = payload_link(4, 2, 2, 10, frames=3, length=136, frequency=0.002)
    marks = [time_tag(0, 5), tag(0, "rx_rate", 1e3), tag(399, "mark"), tag(0, "packet_len", 200)]
    results = detect(made, tags=marks)
    for tags in results.tags:
        assert [t for t in tags if t[1] == "packet_len"] == [
            (272 * k, "packet_len", 272) for k in range(3)
        ]
        assert (272, "mark", pmt.to_python(pmt.PMT_T)) in tags
    np.testing.assert_allclose(results.column("rx_time").sum(1), [5, 5.2, 5.4])
    np.testing.assert_allclose(results.column("frequency_offset_hz"), 2, atol=0.3)


@pytest.mark.parametrize("method", ["auto", "ep", "bussgang"])
@pytest.mark.parametrize("value", [0, 1e-30, 3e38])
def test_unquantized_extremes_stay_finite_and_untrusted(method, value):
    made = payload_link(2, 2, None, 10, frames=2, length=1)
    results = detect(made, np.full_like(made.streams, value), method=method)
    assert np.isfinite(results.llr).all() and not results.column("trusted").any()


@pytest.mark.parametrize("offset", [5e-4, 1e-3, 2e-3, 3e-3, 5e-3, 1e-2])
def test_an_offset_beyond_the_stated_one_gives_no_trusted_wrong_frame(offset):
    rng, pilots, adc = (
        np.random.default_rng(0),
        qt.make_pilots("qpsk", 2, 128),
        qt.Quantizer.optimal(2),
    )
    points = np.array([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j]) / 2**0.5
    channel, noise = (rng.normal(size=(20, 4, n, 2)) @ [1, 1j] / 2**0.5 for n in (2, 628))
    sent = rng.choice(points, (20, 2, 500))
    frames = channel @ np.concatenate([np.tile(pilots, (20, 1, 1)), sent], axis=2)
    received = adc(frames * np.exp(2j * np.pi * offset * np.arange(628)) + 0.5 * noise)
    block = qt.symbol_detector(pilots, adc, None, points, 500, num_rx=4)
    pdus = run_block(block, np.concatenate(received, axis=1).astype("F")).pdus
    errors = np.mean(
        (np.array([llr for _, llr in pdus]) > 0) != (sent.view(float) > 0).reshape(20, -1), 1
    )
    trusted = np.array([metadata["trusted"] for metadata, _ in pdus])
    assert (errors[trusted] < 0.15).all() and (offset > 1e-3 or trusted.mean() > 0.8)


@pytest.mark.parametrize("method", ["auto", "ep", "bussgang"])
@pytest.mark.parametrize("scale", [0, 1e-35, 1e35])
def test_an_extreme_frame_leaves_its_neighbours_alone(method, scale):
    made = payload_link(4, 2, None, 8, frames=3, length=100)
    expected, scaled = detect(made, method=method), made.received.copy()
    scaled[1] *= np.float32(scale)
    results = detect(made, np.concatenate(scaled, -1), method=method)
    np.testing.assert_allclose(results.llr[::2], expected.llr[::2], 1e-4, 1e-4)
    np.testing.assert_allclose(results.llr[1], expected.llr[1] * bool(scale), 0.02, 0.02)


def test_the_phase_holds_still_where_one_bit_is_the_only_noise():
    made = payload_link(8, 2, 1, 20, frames=20)
    results = detect(made)
    assert results.column("trusted").mean() >= 0.9
    assert np.mean((results.llr > 0) != made.bits) < 1e-3


@pytest.mark.parametrize("method", ["auto", "bussgang"])
def test_it_takes_mixed_adcs_and_a_known_dither(method):
    made = payload_link(6, 2, None, 20, QAM16, frames=6, length=200)
    adcs = [None, qt.Quantizer.optimal(4)] + [qt.Quantizer.optimal(1)] * 4
    dither = 0.6 * normal(made.rng, (6, 264), True)
    analog = (made.received + dither).swapaxes(0, 1)
    levels = np.stack([adc(x) if adc else x for adc, x in zip(adcs, analog, strict=True)], 1)
    options = {"quantizer": adcs, "dither": dither, "method": method}
    results = detect(made, np.concatenate(levels, -1).astype("F"), **options)
    informed = qt.detect_symbols(
        levels[..., 64:],
        made.channel,
        adcs,
        made.noise_std,
        QAM16,
        dither=dither[:, 64:],
        method=method,
    )
    assert results.column("trusted").all()
    rate = np.mean((results.llr > 0) != made.bits)
    assert rate < min(1.3 * np.mean(informed.bits != made.bits), 0.05)
    assert_calibrated(results.llr, made.bits, 0.3)
