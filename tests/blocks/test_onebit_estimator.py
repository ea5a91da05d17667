import numpy as np
import pytest
from gnuradio import blocks, digital, gr
from gnuradio import quantest as qt

from flowgraphs import finish, run_block, tag, time_tag, vector_source
from links import as_streams, link

SIGN = qt.Quantizer([0])
PILOTS = qt.make_pilots("bpsk", 1, 400)


def pack(streams):
    return np.packbits(streams.view("f") > 0, axis=1)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("length", [400, 70_000])
def test_it_gives_the_array_functions_answer(packed, dtype, length):
    pilots = qt.make_pilots("bpsk", 1, length)
    delayed = qt.delay_pilots(pilots, 2)
    frames = link(delayed, SIGN, 2, (3, 2), dtype is np.complex64).received
    streams = as_streams(frames)
    block = qt.onebit_estimator(pilots, 2, 2, dtype=dtype, packed=packed, taps=2)
    results = run_block(block, pack(streams) if packed else streams)
    expected = qt.estimate_onebit(frames, delayed, 2)
    assert results.streams[0] == pytest.approx(expected.channel.reshape(3, 4), rel=1e-6)
    assert results.streams[1] == pytest.approx(expected.std.reshape(3, 4), rel=1e-6)


def test_it_reads_what_the_stock_slicer_and_packer_write():
    sent = link(PILOTS, SIGN, 1, (5, 1))
    top, sink = gr.top_block(), blocks.vector_sink_f()
    top.connect(
        vector_source(as_streams(sent.analog)[0]),
        digital.binary_slicer_fb(),
        blocks.pack_k_bits_bb(8),
        qt.onebit_estimator(PILOTS, 1, dtype=np.float32, packed=True),
        sink,
    )
    top.start()
    finish(top)
    assert sink.data() == pytest.approx(
        qt.estimate_onebit(sent.received, PILOTS, 1).channel.ravel()
    )


def test_packed_frames_start_at_tags_and_keep_time_in_samples():
    frames = link(PILOTS, SIGN, 1, (2, 1)).received
    stream = pack(as_streams(np.pad(frames, ((0, 0), (0, 0), (80, 0)))))
    marks = [time_tag(0, 5), tag(0, "rx_rate", 1000.0), tag(9, "go"), tag(69, "go")]
    block = qt.onebit_estimator(PILOTS, 1, 1, None, "go", np.float32, packed=True, start_offset=8)
    results = run_block(block, stream, marks)
    assert results.streams[0] == pytest.approx(qt.estimate_onebit(frames, PILOTS, 1).channel[:, 0])
    assert [sum(metadata["rx_time"]) for metadata, _ in results.pdus] == pytest.approx([5.08, 5.56])


@pytest.mark.parametrize(("lost", "recovers"), [(120, True), (123, False)])
def test_packed_frames_after_an_overflow_are_right_or_spoiled(lost, recovers):
    frames = SIGN(0.8 * PILOTS + np.random.default_rng(0).normal(size=(8, 1, 400)))
    stream = pack(np.delete(as_streams(frames), slice(560, 560 + lost), 1))
    marks = [time_tag(0, 0), time_tag(70, 0, (560 + lost) / 1e4)]
    block = qt.onebit_estimator(PILOTS, 1, dtype=np.float32, packed=True, sample_rate=1e4)
    gains = run_block(block, stream, marks).streams[0][:, 0]
    assert np.isnan(gains[1]) and np.isfinite(gains[2:]).all() == recovers
    assert gains[np.isfinite(gains)] == pytest.approx(0.8, abs=0.25)


def test_saturation_and_a_stuck_antenna_are_tagged():
    frames = np.array(
        [PILOTS, SIGN(PILOTS + np.random.default_rng(0).normal(0, 2, 400)), np.ones_like(PILOTS)]
    )
    results = run_block(qt.onebit_estimator(PILOTS, 2, dtype=np.float32), as_streams(frames))
    flags = [(metadata["saturated"], metadata["poor_fit"]) for metadata, _ in results.pdus]
    assert flags == [(True, False), (False, False), (False, True)]
    assert [at for at, key, _ in results.tags[0] if key == "untrusted"] == [0, 2]
