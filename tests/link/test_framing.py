"""Streams and recordings are cut into frames by one rule."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.link.alignment import PilotMatcher
from gnuradio.quantest.link.framing import Framing, GridFramer, TagFramer
from gnuradio.quantest.link.recorded_frames import frames_on_grid

import broken_recordings as broken
from links import normal

MATCHER = PilotMatcher(broken.QPSK, 1)


@pytest.mark.parametrize("framer_type", [GridFramer, TagFramer])
@pytest.mark.parametrize("piece", [1, 7, 10, 33, 100])
def test_frames_are_the_same_in_any_pieces_and_only_those_that_span_two_are_copied(
    framer_type, piece
):
    stream, framer = np.arange(200.0).reshape(2, 100), framer_type(0, Framing(MATCHER, 4, 10))
    frames, views = [], 0
    for first in range(0, 100, piece):
        borrowed = stream[:, first : first + piece].copy()
        tags = [start for start in range(0, 100, 10) if first <= start < first + piece]
        for cut in framer.push(list(borrowed), tags):
            frames += list(cut.stacked())
            views += sum(len(run[1]) for run in cut.runs if np.shares_memory(run[1], borrowed))
        borrowed[:] = np.nan
    np.testing.assert_array_equal(frames, [stream[:, at : at + 4] for at in range(0, 100, 10)])
    assert views == sum(at // piece == (at + 9) // piece for at in range(0, 100, 10))


@pytest.mark.parametrize("framer_type", [GridFramer, TagFramer])
@pytest.mark.parametrize("piece", [1, 7, 100])
def test_a_cut_holds_the_tail_of_its_frame_and_nan_where_the_stream_ends_first(framer_type, piece):
    framer = framer_type(0, Framing(MATCHER, 4, 10, keeps_payload=True, tail=3))
    stream, cuts = np.arange(101.0), []
    for first in range(0, 101, piece):
        tags = [start for start in range(0, 100, 10) if first <= start < first + piece]
        cuts += [cut.stacked() for cut in framer.push([stream[first : first + piece]], tags)]
    frames = np.concatenate(cuts + [cut.stacked() for cut in framer.flush()])[:, 0]
    padded = np.r_[stream, np.nan, np.nan]
    np.testing.assert_array_equal(frames, [padded[at : at + 13] for at in range(0, 100, 10)])


def recording(path, samples, at, counted):
    counts = [
        {"sample_start": 0, "global_index": 0},
        {"sample_start": at, "global_index": at + counted},
    ]
    with pytest.warns(UserWarning, match="not continuous"):
        return qt.open_capture(broken.write(path / "x.sigmf-meta", samples, *counts))


@pytest.mark.parametrize("counted", [37, 90], ids=["right", "wrong"])
def test_after_a_counted_loss_a_stream_and_a_recording_give_the_same_frames(counted, tmp_path):
    samples = np.delete(broken.received(np.tile(broken.QPSK[0], 6)), np.s_[612:649])
    expected = [(0, ""), (256, ""), (512, "gap"), (731, ""), (987, ""), (1243, "")]
    places = frames_on_grid(recording(tmp_path, samples, 612, counted), 0, 256, 256, MATCHER)
    assert [(place.start, place.fault) for place in places] == expected

    framer = GridFramer(0, Framing(MATCHER, 256, 256))
    cuts = [*framer.push([samples[:612]], []), *framer.gap(612, counted)]
    cuts += framer.push([samples[612:]], [])
    assert [(start, cut.fault) for cut in cuts for start in cut.starts] == expected


def test_a_recording_needs_only_the_pilots_of_a_frame_between_its_breaks(tmp_path):
    sent = np.tile(np.r_[broken.QPSK[0], np.zeros(744)], 2)[:1256]
    capture = recording(tmp_path, np.delete(broken.received(sent), np.s_[600:900]), 600, 300)
    assert list(frames_on_grid(capture, 0, 1000, 256, MATCHER)) == [(0, "", 0), (700, "", 300)]


@pytest.mark.parametrize("is_complex", [False, True])
def test_noise_is_not_taken_for_pilots(is_complex):
    matcher = PilotMatcher(qt.make_pilots("bpsk", 2, 256), 1)
    noise = normal(np.random.default_rng(0), (300, 2, 512), is_complex)
    assert {matcher.find_start(period, 100, grid_confirmed=True) for period in noise} == {100}
