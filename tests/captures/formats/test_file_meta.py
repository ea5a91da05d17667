"""Files that GNU Radio's own File Meta Sink writes."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.quantest import open_capture

SAMPLES = (np.arange(1000) * (1 - 2j)).astype(np.complex64)
EITHER_PLACE = pytest.mark.parametrize("detached", [False, True], ids=["inline", "detached"])


def tag(offset, key, value):
    if key == "rx_time":
        value = pmt.make_tuple(pmt.from_uint64(value[0]), pmt.from_double(value[1]))
    else:
        value = pmt.to_pmt(value)
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def record(path, detached, tags=(), source=None, kind=blocks.GR_FILE_FLOAT, ratio=1, full=300):
    source = source or blocks.vector_source_c(SAMPLES, tags=list(tags))
    size = source.output_signature().sizeof_stream_item(0)
    sink = blocks.file_meta_sink(
        size, str(path), 2.048e6, ratio, kind, True, full, pmt.make_dict(), detached
    )
    top = gr.top_block()
    top.connect(source, sink)
    top.run()
    sink.close()
    return path


@EITHER_PLACE
@pytest.mark.filterwarnings("error")
def test_full_segments_join_without_their_headers(tmp_path, detached):
    capture = open_capture(record(tmp_path / "a.cfile", detached))
    np.testing.assert_array_equal(capture.read(), [SAMPLES])
    assert (capture.sample_rate, capture.breaks) == (2.048e6, ())
    assert capture.segments[0].time_ns is None


@EITHER_PLACE
def test_a_radios_tags_give_the_time_the_losses_and_the_retunes(tmp_path, detached):
    tags = [tag(0, "rx_time", (1_600_000_000, 0.25)), tag(0, "rx_freq", 1e8), tag(100, "burst", 1)]
    tags += [tag(450, "rx_time", (1_600_000_000, 0.25 + 487 / 2.048e6)), tag(800, "rx_freq", 2e8)]
    with pytest.warns(UserWarning, match="not continuous"):
        capture = open_capture(record(tmp_path / "a.dat", detached, tags))
    np.testing.assert_array_equal(capture.read(), [SAMPLES])
    assert capture.segments[0][:3] == (0, 1e8, 1_600_000_000_250_000_000)
    assert capture.breaks == ((450, 37), (800, 0))


def test_soapy_without_a_clock_marks_an_overflow_by_repeating_its_tags(tmp_path):
    tags = [tag(at, *pair) for at in (0, 450) for pair in (("rx_rate", 4e6), ("rx_freq", 1e8))]
    with pytest.warns(UserWarning, match="not continuous"):
        assert open_capture(record(tmp_path / "a", False, tags)).breaks == ((450, None),)


@pytest.mark.filterwarnings("error")
def test_a_repeated_tag_of_another_kind_is_no_break(tmp_path):
    tags = [tag(at, "burst", True) for at in (0, 100, 450)]
    assert open_capture(record(tmp_path / "a", False, tags)).breaks == ()


@pytest.mark.parametrize(("ratio", "full"), [(0.25, 250), (0.25, 700), (1 / 3, 700), (2.5, 300)])
def test_a_relative_rate_is_no_loss(tmp_path, ratio, full):
    with pytest.warns(UserWarning, match=f"Relative Rate of {ratio:.3g}"):
        assert open_capture(record(tmp_path / "a", False, ratio=ratio, full=full)).breaks == ()


def test_a_clock_at_twice_the_speed_counts_no_loss(tmp_path):
    tags = [tag(0, "rx_freq", 1e8), tag(0, "rx_time", (1, 0.0))]
    tags += [tag(450, "rx_time", (1, 2 * 487 / 2.048e6))]
    with pytest.warns(UserWarning, match="not continuous"):
        assert open_capture(record(tmp_path / "a", False, tags)).breaks == ((450, None),)


def test_a_vector_of_integer_pairs_is_several_channels(tmp_path):
    source = blocks.vector_source_s(list(range(16)), vlen=4)
    capture = open_capture(record(tmp_path / "a", False, source=source, kind=blocks.GR_FILE_SHORT))
    assert capture.read(0, 2).tolist() == [[1j, 4 + 5j], [2 + 3j, 6 + 7j]]


def test_a_change_of_rate_begins_another_stream(tmp_path):
    path = record(tmp_path / "a.dat", False, [tag(400, "rx_rate", 1e6)])
    with pytest.raises(ValueError, match="1, 2"):
        open_capture(path)
    capture = open_capture(path, stream="2")
    assert (capture.sample_rate, capture.read(0, 1).item()) == (1e6, SAMPLES[400])


@EITHER_PLACE
def test_a_cut_file_gives_the_samples_that_it_has(tmp_path, detached):
    path = record(tmp_path / "a.cfile", detached)
    path.write_bytes(path.read_bytes()[:-80])
    with pytest.warns(UserWarning, match="truncated"):
        np.testing.assert_array_equal(open_capture(path).read(), [SAMPLES[:-10]])


@EITHER_PLACE
def test_a_crash_that_left_the_last_size_at_zero_loses_nothing(tmp_path, detached):
    path = record(tmp_path / "a.cfile", detached)
    headers = path.with_name("a.cfile.hdr") if detached else path
    before, _, after = headers.read_bytes().rpartition(pmt.serialize_str(pmt.from_uint64(800)))
    headers.write_bytes(before + pmt.serialize_str(pmt.from_uint64(0)) + after)
    with pytest.warns(UserWarning, match="not closed properly"):
        np.testing.assert_array_equal(open_capture(path).read(), [SAMPLES])
