"""Retunes, counted losses and stale rates, as every block meets them."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import quantest as qt
from gnuradio.quantest.blocks.runtime.streams import StreamBlock

import broken_recordings as broken
from broken_recordings import ADC, CHANNEL, HADAMARD, NOISE_STD, SPOILED, received
from flowgraphs import Rig, run_block, tag, time_tag, vector_source

SAMPLES = received(np.tile(CHANNEL @ HADAMARD, 6))
AFTER_A_LOSS = [CHANNEL] * 2 + [SPOILED] + [CHANNEL] * 3


def channels(*chain, pilots=HADAMARD, **options):
    """What a Channel Estimator behind the chain gives, and its warnings."""
    top, sink, warnings = gr.top_block(), blocks.vector_sink_c(len(pilots)), []
    estimator = qt.channel_estimator(pilots, ADC, NOISE_STD, **options)
    estimator._log = type("Log", (), {"warn": staticmethod(warnings.append)})
    top.connect(*chain, estimator, sink)
    top.run()
    return np.reshape(sink.data(), (-1, len(pilots))), " ".join(warnings)


def assert_near(estimates, expected):
    np.testing.assert_allclose(estimates, expected, atol=0.12)


def assert_unaligned(estimates):
    assert_near(estimates[:2], [CHANNEL] * 2)
    assert len(estimates) > 4 and np.isnan(estimates[2:]).all()


@pytest.mark.parametrize("case", broken.CASES)
def test_recordings_with_breaks(case, tmp_path):
    path, pilots, expected = case(tmp_path / "x.sigmf-meta")
    assert_near(channels(qt.capture_source(path), pilots=pilots)[0], expected)


@pytest.mark.parametrize("like_uhd", [False, True])
def test_a_retune_spoils_one_frame_and_keeps_the_grid(like_uhd):
    tags = [tag(at, "rx_freq", hz) for at, hz in ((0, 1e9), (300, 1e9), (613, 2e9), (1024, 3e9))]
    if like_uhd:
        tags += [time_tag(at, 5, at / 1e6) for at in (0, 613)]
        tags += [tag(at, "rx_rate", 1e6) for at in (0, 613)]
    assert_near(channels(vector_source(SAMPLES, tags))[0], AFTER_A_LOSS)


def test_a_counted_loss_outranks_the_time():
    tags = [tag(0, "rx_rate", 1e6), time_tag(0, 5), time_tag(612, 5, 0.001)]
    samples = np.delete(SAMPLES, np.s_[612:649])
    counted, unknown = (
        channels(vector_source(samples, [*tags, tag(612, "lost_samples", count)]))[0]
        for count in (37, -1)
    )
    assert_near(counted, AFTER_A_LOSS)
    assert_unaligned(unknown)


@pytest.mark.parametrize("source", ["radio", "recording"])
@pytest.mark.parametrize("factor", [2, 5])
def test_a_loss_behind_a_decimator(source, factor, tmp_path):
    samples, at = np.repeat(np.delete(SAMPLES, np.s_[612:649]), factor), 612 * factor

    def chain():
        if source == "radio":
            tags = [tag(0, "rx_rate", 1e6), time_tag(0, 5), time_tag(at, 5, 649 * factor / 1e6)]
            return vector_source(samples, tags), blocks.keep_one_in_n(8, factor)
        counts = [{"sample_start": a, "global_index": b} for a, b in ((0, 0), (at, 649 * factor))]
        path = broken.write(tmp_path / "x.sigmf-meta", samples, *counts)
        return qt.capture_source(path), blocks.keep_one_in_n(8, factor)

    estimates, warnings = channels(*chain(), sample_rate=1e6 / factor)
    assert_near(estimates, AFTER_A_LOSS)
    assert "decimator" in warnings
    estimates, warnings = channels(*chain())
    assert_unaligned(estimates)
    assert "sample_rate" in warnings


@pytest.mark.parametrize("options", [{}, {"sample_rate": 1e6}])
def test_a_clock_at_twice_the_speed_places_no_frame(options):
    tags = [tag(0, "rx_rate", 1e6), time_tag(0, 0), time_tag(612, 0, 2 * 649 / 1e6)]
    source = vector_source(np.delete(SAMPLES, np.s_[612:649]), tags)
    assert_unaligned(channels(source, **options)[0])


@pytest.mark.parametrize("has_loss", [False, True])
def test_the_stale_time_of_a_file_meta_source_is_no_loss(has_loss, tmp_path):
    path, top, samples = str(tmp_path / "a.meta"), gr.top_block(), SAMPLES
    tags = [time_tag(0, 5), tag(100, "burst", 1), tag(170, "burst", 1)]
    if has_loss:
        samples = np.delete(SAMPLES, np.s_[612:649])
        tags.append(time_tag(612, 5, 649e-6))
    sink = blocks.file_meta_sink(8, path, 1e6, 1, blocks.GR_FILE_FLOAT, True, 400, pmt.make_dict())
    top.connect(vector_source(samples, tags), sink)
    top.run()
    sink.close()
    estimates, _ = channels(blocks.file_meta_source(path, False))
    assert_near(estimates, AFTER_A_LOSS if has_loss else [CHANNEL] * 6)


@pytest.mark.parametrize("laps", [1, 700])
def test_a_mistyped_start_tag_draws_one_warning_with_the_tags_that_came(laps):
    def warnings(start_tag):
        source = vector_source(np.tile(SAMPLES, laps), [tag(256, "frame_start")])
        return channels(source, start_tag=start_tag)[1]

    assert warnings("frame_start") == ""
    text = warnings("framestart")
    assert text.count("no tag 'framestart'") == 1 and text.endswith("'frame_start'")


def test_a_loss_of_part_of_a_byte_leaves_packed_frames_unaligned():
    signs = np.packbits(np.delete(SAMPLES, np.s_[612:649]).view("f") > 0)
    tags = [tag(612 // 4, "lost_samples", 37)]
    results = run_block(qt.onebit_estimator(HADAMARD, NOISE_STD, packed=True), [signs], tags)
    assert np.isfinite(results.streams[0][:2]).all() and np.isnan(results.streams[0][2:]).all()


class Recorder(StreamBlock):
    def __init__(self, ports=1):
        super().__init__([np.float32] * ports, [], message_outputs=["estimates"])

    def _restart(self, offset):
        self.samples, self.events = [], []

    def _consume(self, offset, samples, tags):
        self.samples += samples[0].tolist()
        self.events += [(each.offset, each.key) for each in tags if each.key == "mark"]

    def _gap(self, offset, lost):
        self.events.append((offset, lost, self._clock.frequency_hz))

    def _finish(self, offset):
        self._publish("estimates", {"offset": offset}, np.zeros(1))


@pytest.mark.parametrize("chunk", [1, 7, None])
def test_a_block_sees_each_sample_and_break_once_and_then_the_end(chunk):
    tags = [tag(20, "rx_freq", 1e9), tag(34, "mark"), tag(41, "lost_samples", 3), tag(99, "mark")]
    block = Recorder()
    results = run_block(block, [np.arange(100, dtype="f")], tags, chunk=chunk)
    assert block.samples == list(range(100))
    assert block.events == [(20, 0, 1e9), (34, "mark"), (41, 3, 1e9), (99, "mark")]
    assert [metadata["offset"] for metadata, _ in results.pdus] == [100]


def test_the_shortest_input_ends_the_stream():
    results = Rig(Recorder(2), [np.zeros(300_000, "f"), np.zeros(70_001, "f")]).run()
    assert [metadata["offset"] for metadata, _ in results.pdus] == [70_001]
