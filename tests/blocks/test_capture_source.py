import json

import numpy as np
import pytest
import yaml
from gnuradio import blocks, gr
from gnuradio import quantest as qt
from gnuradio.quantest.captures.formats.raw import PRESETS

from example_runner import PACKAGE, compile_flowgraph
from flowgraphs import run_block

MIDNIGHT = 1704067200


def write_sigmf(folder, captures=(), annotations=(), rate=1000):
    fields = {"core:datatype": "ri8"} | ({"core:sample_rate": rate} if rate else {})
    metadata = {"global": fields, "captures": captures, "annotations": annotations}
    (folder / "a.sigmf-data").write_bytes(bytes(range(100)))
    (folder / "a.sigmf-meta").write_text(json.dumps(metadata))
    return folder / "a.sigmf-meta"


def segment(start, time, frequency):
    stamp = f"2024-01-01T00:00:{time}Z"
    return {"core:sample_start": start, "core:datetime": stamp, "core:frequency": frequency}


def take(block, count, runs=1):
    """The tags' offsets and keys, and the samples, of the last run."""
    top, head, sink = gr.top_block(), blocks.head(4, count), blocks.vector_sink_f()
    top.connect(block, head, sink)
    for _ in range(runs):
        head.reset(), sink.reset()
        top.run()
    return [(tag.offset, str(tag.key)) for tag in sink.tags()], sink.data()


@pytest.mark.parametrize(
    ("name", "arguments", "count"),
    [
        ("ion-jrc/150408_125245_UTC.xml", {"stream": "L1"}, None),
        ("sigmf/sigmf_logo.sigmf-meta", {}, None),
        ("renew/mimo_60_145_try_2.mat", {}, None),
        ("tart/mg-tana-raw.hdf", {}, 50_001),
    ],
)
def test_it_plays_what_read_gives(recordings, name, arguments, count):
    expected = qt.open_capture(recordings / name, **arguments).read(3, count)
    block = qt.capture_source(recordings / name, **arguments, start=3, count=count)
    np.testing.assert_array_equal(run_block(block).streams, expected)


def test_a_real_file_plays_as_complex(tmp_path):
    [stream] = run_block(qt.capture_source(write_sigmf(tmp_path), dtype=complex)).streams
    assert (stream.dtype, stream.tolist()) == (np.complex64, list(range(100)))


def test_the_clock_is_stated_at_the_start_and_after_breaks_only(tmp_path):
    captures = [segment(0, "00.5", 1e9), segment(20, "00.52", 1e9)]
    captures += [segment(40, "07", 1e9), segment(60, "07.02", 2e9)]
    with pytest.warns(UserWarning, match="not continuous"):
        block = qt.capture_source(write_sigmf(tmp_path, captures), start=10)
    expected = []
    for offset, second, fraction, frequency, lost in (
        (0, 0, 0.51, 1e9, None),
        (30, 7, 0, 1e9, -1),  # a time with two decimals cannot count milliseconds
        (50, 7, 0.02, 2e9, 0),
    ):
        expected += [] if lost is None else [(offset, "lost_samples", lost)]
        time = (MIDNIGHT + second, pytest.approx(fraction))
        expected += [
            (offset, "rx_rate", 1e3),
            (offset, "rx_freq", frequency),
            (offset, "rx_time", time),
        ]
    assert run_block(block).tags == [expected]


def test_annotations_of_any_content_become_tags(tmp_path):
    note = {"core:sample_start": 30, "core:label": "é\ud800", "a": [1, None], "b": 10**30, "c": 0.5}
    path = write_sigmf(tmp_path, annotations=[{"core:sample_start": 2}, note], rate=None)
    fields = note | {"core:label": "é?", "a": "[1, null]", "b": str(10**30)}
    assert run_block(qt.capture_source(path, start=5)).tags == [[(25, "annotation", fields)]]


@pytest.mark.parametrize(("rate", "key"), [(1000, "rx_rate"), (None, "rx_time")])
def test_each_lap_is_marked_as_a_break(tmp_path, rate, key):
    block = qt.capture_source(write_sigmf(tmp_path, rate=rate), start=10, repeat=True)
    laps = [(offset, name) for offset in (90, 180) for name in ("lost_samples", key)]
    assert take(block, 181) == ([(0, key), *laps], [*range(10, 100)] * 2 + [10])


def test_a_second_run_plays_on_and_states_the_rate_again(tmp_path):
    np.arange(3e6, dtype=np.float32).tofile(tmp_path / "a.f32")
    tags, samples = take(qt.capture_source(tmp_path / "a.f32", sample_rate=1e6), 200_000, runs=2)
    assert [key for _, key in tags] == ["rx_rate"]
    assert samples[0] >= 200_000 and (np.diff(samples) == 1).all()


def test_a_file_that_vanishes_ends_the_flowgraph(tmp_path):
    block = qt.capture_source(write_sigmf(tmp_path))
    (tmp_path / "a.sigmf-data").unlink()
    assert take(block, 10) == ([], [])
    assert isinstance(block.error, FileNotFoundError)


def test_companion_offers_every_preset():
    definition = yaml.safe_load((PACKAGE / "grc/quantest_capture_source.block.yml").read_text())
    [options] = [p["options"] for p in definition["parameters"] if p["id"] == "format"]
    assert set(PRESETS) <= set(options)


def test_companion_writes_calls_that_work(tmp_path):
    (path := tmp_path / "it's $a.ri8").write_bytes(b"\x1b")
    flowgraph = yaml.safe_load((PACKAGE / "examples/capture_playback.grc").read_text())
    [source] = [block for block in flowgraph["blocks"] if block["name"] == "source"]
    source["parameters"] = {"path": str(path), "format": "auto"}
    packed = {"path": str(path), "format": "ri2", "custom": "True", "bit_order": "lsb"}
    flowgraph["blocks"].append(source | {"name": "packed", "parameters": packed})
    sink = {"id": "blocks_null_sink", "name": "nowhere", "parameters": {}}
    flowgraph["blocks"].append(source | sink)
    flowgraph["connections"].append(["packed", "0", "nowhere", "0"])
    (tmp_path / "capture_playback.grc").write_text(yaml.safe_dump(flowgraph))
    script = compile_flowgraph(tmp_path / "capture_playback.grc", tmp_path).read_text()
    for name, first in ("source", 0x1B), ("packed", -1):
        call = script.partition(f"self.{name} = ")[2].partition("dtype=complex)")
        assert run_block(eval("".join(call[:2]), {"quantest": qt})).streams[0][0] == first
