"""The rules that every block keeps, tested once over all the cases."""

import gc
import runpy
import threading
import time
import weakref
from functools import cache
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

from flowgraphs import Rig, finish, run_block, tag, time_tag, vector_source

CASES = {path.stem: path for path in sorted((Path(__file__).parent / "cases").glob("*.py"))}


@cache
def load(name):
    """The case, its inputs and the results of an undisturbed run."""
    case = runpy.run_path(str(CASES[name]))["CASE"]
    inputs = np.array(case.inputs())
    return case, inputs, run_block(case.make(), inputs)


def over(condition=lambda case: True):
    names = [n for n, path in CASES.items() if condition(runpy.run_path(str(path))["CASE"])]
    return pytest.mark.parametrize("name", names)


every_block = over()
with_inputs = over(lambda case: case.inputs is not tuple)
estimators = over(lambda case: case.estimator)
framed_estimators = over(lambda case: case.estimator and case.frame)


def assert_same(case, results, expected):
    for stream, reference in zip(results.streams, expected.streams, strict=False):
        scale = np.nanmax(np.abs(reference), initial=0)
        np.testing.assert_allclose(stream, reference, case.tolerance, case.tolerance * scale)


@every_block
def test_it_lives_exactly_as_long_as_its_flowgraph(name):
    case, inputs, expected = load(name)
    rig = Rig(case.make(), inputs)
    alive = weakref.ref(rig.block)
    del rig.block
    gc.collect()
    assert_same(case, rig.run(), expected)
    del rig
    gc.collect()
    assert alive() is None


@every_block
def test_an_exception_ends_the_flowgraph(name):
    case, inputs, _ = load(name)
    block = case.make()
    block._step = lambda inputs, outputs: 1 / 0
    rig = Rig(block, inputs, repeat=True)
    rig.top.start()
    finish(rig.top)
    assert isinstance(block.error, ZeroDivisionError)


@every_block
def test_bad_parameters_are_refused(name):
    case, _, _ = load(name)
    assert case.bad_parameters
    for overrides in case.bad_parameters:
        with pytest.raises(ValueError, match=r"\w+ \w+"):
            case.make(**overrides)


@with_inputs
def test_output_does_not_depend_on_the_cuts(name):
    case, inputs, expected = load(name)
    for chunk in (max(7, inputs.shape[1] // 400), 1021):
        results = run_block(case.make(), inputs, chunk=chunk)
        assert_same(case, results, expected)
        assert results.tags == expected.tags and len(results.pdus) == len(expected.pdus)


@every_block
def test_output_does_not_depend_on_the_room(name):
    case, inputs, expected = load(name)
    block = case.make()
    block.set_max_noutput_items(max(1, max(map(len, expected.streams), default=0) // 50))
    assert_same(case, run_block(block, inputs), expected)


@over(lambda case: case.frame)
def test_just_the_whole_frames_come_out(name):
    case, inputs, expected = load(name)
    frames = inputs.shape[1] // case.frame
    assert len(expected.streams[0]) == frames
    short = run_block(case.make(), inputs[:, : frames * case.frame - 1])
    assert len(short.streams[0]) == frames - 1


@over(lambda case: case.frame)
def test_tags_land_on_the_right_item(name):
    case, inputs, _ = load(name)
    offsets = sorted({0, case.frame - 1, case.frame, 3 * case.frame - 1, 3 * case.frame})
    results = run_block(case.make(), inputs, [tag(at, "mark", at) for at in offsets], chunk=61)
    marks = sorted((at, value) for at, key, value in results.tags[0] if key == "mark")
    assert marks == [(at // case.frame, at) for at in offsets]


@every_block
def test_it_ends_with_any_optional_ports(name):
    case, inputs, expected = load(name)
    signature = case.make().output_signature()
    for outputs in range(signature.min_streams(), signature.max_streams() + 1):
        for pdus in (False, True):
            results = run_block(case.make(), inputs, outputs=outputs, pdus=pdus)
            assert_same(case, results, expected)
            assert len(results.pdus) == pdus * len(expected.pdus)


@every_block
def test_a_hundred_starts_and_stops(name):
    case, inputs, _ = load(name)
    rig = Rig(case.make(), inputs, repeat=True, pdus=False)
    for _ in range(100):
        rig.top.start()
        rig.top.stop()
        finish(rig.top)
        assert rig.block.error is None


@estimators
def test_a_second_run_starts_afresh(name):
    case, inputs, expected = load(name)
    rig = Rig(case.make(), inputs[:, :-1])
    rig.run()
    for source, row in zip(rig.sources, inputs, strict=True):
        source.set_data(row.tolist(), [])
    for sink in rig.sinks:
        sink.reset()
    assert_same(case, rig.run(), expected)


@every_block
def test_lock_and_unlock(name):
    case, inputs, _ = load(name)
    rig = Rig(case.make(), inputs, repeat=True, pdus=False)
    rig.top.start()
    for _ in range(10):
        time.sleep(0.005)
        rig.top.lock()
        rig.top.unlock()
        assert rig.block.error is None
    rig.top.stop()
    finish(rig.top)


@over(lambda case: case.setters)
def test_setters_are_safe_while_running(name):
    case, inputs, expected = load(name)
    rig = Rig(case.make(), inputs, chunk=max(50, inputs.shape[-1] // 50))
    done = threading.Event()

    def hammer():
        while not done.wait(1e-4):
            for call in case.setters:
                call(rig.block)

    thread = threading.Thread(target=hammer)
    thread.start()
    try:
        results = rig.run()
    finally:
        done.set()
        thread.join()
    assert rig.block.error is None
    assert_same(case, results, expected)


@with_inputs
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 0, 127, 3e38])
def test_a_stream_of_one_value_yields_nothing_trusted(name, value):
    case, inputs, _ = load(name)
    if inputs.dtype.kind not in "fc":
        value = 0
    results = run_block(case.make(), np.full_like(inputs, value))
    assert not any(metadata["trusted"] for metadata, _ in results.pdus)


@framed_estimators
@pytest.mark.parametrize("value", [np.nan, np.inf, 127])
def test_bad_data_spoils_only_its_own_frame(name, value):
    case, inputs, expected = load(name)
    if inputs.dtype.kind not in "fc":
        pytest.skip("every byte is valid")
    inputs = inputs.copy()
    inputs[-1, case.frame + 1] = value
    results = run_block(case.make(), inputs)
    assert np.isnan(results.streams[0][1]).all()
    assert [metadata["spoiled"] for metadata, _ in results.pdus[:3]] == [False, True, False]
    moved = [0, 1] if case.looks_ahead else 1
    np.testing.assert_array_equal(*(np.delete(r.streams[0], moved, 0) for r in (results, expected)))
    np.testing.assert_allclose(results.streams[0][0], expected.streams[0][0], 1e-4)


@framed_estimators
@pytest.mark.parametrize("key", ["rx_time", "rx_rate", "rx_freq"])
def test_no_estimate_spans_a_gap(name, key):
    case, inputs, _ = load(name)
    gap = case.frame + case.frame // 2
    marks = [time_tag(at, at) if key == "rx_time" else tag(at, key, 1e6 + at) for at in (0, gap)]
    pdus = run_block(case.make(), inputs, marks).pdus
    starts = [metadata["offset"] for metadata, _ in pdus if not metadata["spoiled"]]
    assert starts[0] == 0 and all(start >= gap for start in starts[1:])


@with_inputs
def test_dense_and_malformed_tags_do_no_harm(name):
    case, inputs, expected = load(name)
    junk = [
        pmt.PMT_NIL,
        pmt.intern("soon"),
        pmt.make_tuple(pmt.PMT_T, pmt.PMT_T),
        pmt.from_double(np.nan),
    ]
    dense = [tag(at, "note", junk[at % 4]) for at in range(min(2000, inputs.shape[1]))]
    for value in junk:
        marks = [tag(0, "rx_time", value), tag(0, "rx_rate", value)]
        assert_same(case, run_block(case.make(), inputs, marks + dense), expected)
        dense = []


@framed_estimators
def test_pdus_carry_the_offset_and_the_time(name):
    case, inputs, _ = load(name)
    marks = [time_tag(0, 1_700_000_000, 0.999), tag(0, "rx_rate", 1e4)]
    results = run_block(case.make(), inputs, marks)
    for index, (metadata, _) in enumerate(results.pdus):
        seconds, fraction = metadata["rx_time"]
        assert metadata["offset"] == index * case.frame
        assert seconds - 1_700_000_000 + fraction == pytest.approx(0.999 + index * case.frame / 1e4)


def test_a_block_inside_a_dropped_hierarchical_block_survives():
    case, inputs, _ = load("adc_quantizer")

    def wrapped():
        outer = gr.hier_block2("outer", gr.io_signature(1, 1, 8), gr.io_signature(1, 1, 8))
        outer.connect(outer, case.make(num_antennas=1), outer)
        return outer

    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(vector_source(inputs[0]), wrapped(), sink)
    gc.collect()
    top.run()
    assert len(sink.data()) == inputs.shape[1]
