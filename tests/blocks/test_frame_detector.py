import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import quantest as qt

from flowgraphs import run_block, tag, vector_source
from links import as_streams, link

PILOTS, ADC = qt.make_pilots("qpsk", 1, 100), qt.Quantizer.uniform(2, 1)
PACKETS = link(np.pad(PILOTS, ((0, 0), (400, 0))), ADC, 0.3, (6, 2), is_complex=True)
STREAMS = as_streams(PACKETS.received)


def starts(tags):
    return [offset for offset, key, _ in tags if key == "frame_start"]


@pytest.mark.parametrize("chunk", [13, None])
def test_levels_pass_untouched_with_a_tag_at_each_frame_up_to_the_last_sample(chunk):
    results = run_block(qt.frame_detector(PILOTS, 2, 0.01), STREAMS, chunk=chunk)
    np.testing.assert_array_equal(results.streams, STREAMS)
    expected = [
        (start, "frame_start", {"frequency_offset": offset, "snr_db": snr_db})
        for start, offset, snr_db in qt.find_frames(STREAMS, PILOTS, 0.01)
    ]
    assert results.tags == [expected] * 2 and starts(expected) == list(range(400, 3000, 500))


def test_each_antenna_keeps_its_own_tags():
    top, detector = gr.top_block(), qt.frame_detector(PILOTS, 2)
    sinks = [blocks.vector_sink_c(), blocks.vector_sink_c()]
    for port, sink in enumerate(sinks):
        top.connect(vector_source(STREAMS[port], [tag(port, "adc_scale", 2.0)]), (detector, port))
        top.connect((detector, port), sink)
    top.run()
    scales = [[t.offset for t in sink.tags() if str(t.key) == "adc_scale"] for sink in sinks]
    assert scales == [[0], [1]]


def test_no_frame_spans_a_retune():
    tags = [tag(0, "rx_freq", 1e9), tag(950, "rx_freq", 2e9)]
    results = run_block(qt.frame_detector(PILOTS, 2), STREAMS, tags)
    np.testing.assert_array_equal(results.streams, STREAMS)
    assert starts(results.tags[0]) == [400, 1400, 1900, 2400, 2900]
