import json
import sys
import tarfile

import numpy as np
import pytest
import sigmf
from gnuradio.quantest import open_capture


def core(**fields):
    return {f"core:{key}": value for key, value in fields.items()}


def write(base, data=bytes(range(16)), captures=(), annotations=(), **fields):
    fields = {"datatype": "ri8", "version": "1.2.0", "sample_rate": 1000} | fields
    metadata = {"global": core(**fields), "captures": captures, "annotations": annotations}
    base.with_name(f"{base.name}.sigmf-data").write_bytes(data)
    (path := base.with_name(f"{base.name}.sigmf-meta")).write_text(json.dumps(metadata))
    return path


def archive(path, *members):
    with tarfile.open(path, "w") as tar:
        for member in members:
            tar.add(member, f"./inner/{member.name}")
    return path


TYPES = ["i8", "u8", *(f"{t}{n}_{e}" for t in "iu" for n in (16, 32) for e in ("le", "be"))]
TYPES += ["f32_le", "f32_be", "f64_le", "f64_be"]


@pytest.mark.parametrize("datatype", [kind + value for kind in "rc" for value in TYPES])
def test_every_datatype_in_two_channels(tmp_path, datatype):
    bits = int(datatype[2:].split("_")[0])
    stored = np.arange(100, 112).astype(
        f"{'>' if '_be' in datatype else '<'}{datatype[1]}{bits // 8}"
    )
    path = write(tmp_path / "a", stored.tobytes(), datatype=datatype, num_channels=2)
    values = np.arange(100, 112) - ((2**bits - 1) / 2 if datatype[1] == "u" else 0)
    values = values[::2] + 1j * values[1::2] if datatype[0] == "c" else values
    np.testing.assert_array_equal(open_capture(path).read(), values.reshape(-1, 2).T)


def test_what_the_reference_library_writes(tmp_path):
    samples = (np.arange(10) * (1 - 2j)).astype(np.complex64)
    for name, gain in ("one", 1), ("two", 2):
        (gain * samples).tofile(data := tmp_path / f"{name}.sigmf-data")
        fields = core(datatype="cf32_le", sample_rate=4e6)
        recording = sigmf.SigMFFile(data_file=data, global_info=fields)
        recording.add_capture(0, core(frequency=9e8))
        recording.tofile(tmp_path / f"{name}.sigmf-meta")
    recording.archive(tmp_path / "packed.sigmf")
    members = ["two.sigmf-meta", "one.sigmf-meta"]
    sigmf.SigMFCollection(members, base_path=tmp_path).tofile(tmp_path / "both.sigmf-collection")

    for name in "two", "two.sigmf-meta", "two.sigmf-data", "packed.sigmf":
        capture = open_capture(tmp_path / name)
        assert (capture.sample_rate, capture.segments[0].frequency_hz) == (4e6, 9e8)
        np.testing.assert_array_equal(capture.read(), [2 * samples])
    both = open_capture(tmp_path / "both.sigmf-collection")
    np.testing.assert_array_equal(both.read(), [2 * samples, samples])
    assert len(both.files) == 5
    whole = archive(tmp_path / "whole.sigmf", *both.files)
    np.testing.assert_array_equal(open_capture(whole).read(), both.read())
    np.testing.assert_array_equal(open_capture(whole, stream="one").read(), [samples])


def test_unlike_recordings_must_be_chosen_among(tmp_path):
    write(tmp_path / "a"), write(tmp_path / "b.1", sample_rate=2000)
    path = archive(tmp_path / "x.sigmf", *sorted(tmp_path.iterdir()))
    assert open_capture(path, stream="b.1").sample_rate == 2000
    with pytest.raises(ValueError, match=r"choose among a, b\.1"):
        open_capture(path)
    with pytest.raises(ValueError, match="differ in rate"):
        open_capture(path, stream=["a", "b.1"])


def test_headers_and_a_trailer_in_a_foreign_dataset(tmp_path):
    captures = [core(sample_start=0, header_bytes=3), core(sample_start=2, header_bytes=4)]
    path = write(tmp_path / "a", b"", captures, dataset="a.bin", trailing_bytes=5, datatype="ci8")
    (tmp_path / "a.bin").write_bytes(bytes(range(18)))
    for name in path, tmp_path / "a.bin":
        assert open_capture(name).read().tolist() == [[3 + 4j, 5 + 6j, 11 + 12j]]


@pytest.mark.parametrize("base", [0, 5000])
def test_indices_count_from_the_first_sample(tmp_path, base):
    captures = [core(sample_start=base), core(sample_start=base + 4, frequency=1e6)]
    notes = [core(sample_start=base + 9), core(sample_start=base + 2)]
    capture = open_capture(write(tmp_path / "a", captures=captures, annotations=notes, offset=5000))
    assert [segment[:2] for segment in capture.segments] == [(0, None), (4, 1e6)]
    assert [note["core:sample_start"] for note in capture.annotations] == [2, 9]


def test_a_foreign_dataset_opens_by_the_metadata_that_names_it(tmp_path):
    (data := tmp_path / "radio.ci16").write_bytes(b"HEAD" + bytes(range(4)))
    write(tmp_path / "notes", captures=[core(sample_start=0, header_bytes=4)], dataset=data.name)
    capture = open_capture(data)
    assert (capture.read().tolist(), capture.sample_rate) == ([[0, 1, 2, 3]], 1000)


@pytest.mark.filterwarnings("error")
def test_relative_captures_beside_absolute_annotations_are_not_a_truncation(tmp_path):
    notes = [core(sample_start=1005)]
    path = write(tmp_path / "a", captures=[core(sample_start=0)], annotations=notes, offset=1000)
    assert open_capture(path).annotations == (core(sample_start=5),)


@pytest.mark.filterwarnings("ignore:.*not continuous")
@pytest.mark.parametrize(
    ("first", "second", "breaks"),
    [
        ({"datetime": "00.000Z"}, {"datetime": "00.002Z"}, ()),  # 1.637 ms, rounded
        ({"datetime": "00Z"}, {"datetime": "00Z"}, ()),
        ({"datetime": "00.000Z"}, {"datetime": "00.005Z"}, ((1637, None),)),
        ({"datetime": "00Z"}, {"datetime": "00.001674Z"}, ((1637, 37),)),
        ({"datetime": "00Z"}, {"datetime": "00.001674Z", "global_index": 1637}, ()),
        ({"global_index": 50}, {"global_index": 1724}, ((1637, 37),)),
        ({"global_index": 50}, {"global_index": 0}, ((1637, None),)),
        ({"frequency": 915e6}, {"frequency": 2.4e9}, ((1637, 0),)),
        ({"frequency": 915e6}, {}, ()),
    ],
)
def test_breaks_and_the_samples_lost_in_them(tmp_path, first, second, breaks):
    captures = [core(sample_start=0, **first), core(sample_start=1637, **second)]
    for item in captures:
        if "core:datetime" in item:
            item["core:datetime"] = "2024-01-01T00:00:" + item["core:datetime"]
    path = write(tmp_path / "a", bytes(3000), captures, sample_rate=1e6)
    assert open_capture(path).breaks == breaks


def test_gaps_show_in_the_time_or_the_global_index(tmp_path):
    captures = [
        core(sample_start=0, datetime="2024-01-01T00:00:00Z"),
        core(sample_start=4, datetime="2024-01-01T00:00:00.004Z"),
        core(sample_start=8, datetime="2024-01-01T00:00:00.009Z"),
        core(sample_start=12, global_index=20),
        core(sample_start=14, global_index=22),
    ]
    with pytest.warns(UserWarning, match="2 gap.*before sample 8"):
        segments = open_capture(write(tmp_path / "a", captures=captures)).segments
    assert [segment.start for segment in segments if segment.after_gap] == [8, 12]
    assert segments[1].time_ns == 1704067200_004_000_000


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"annotations": [core(sample_start=99)]}, "truncated"),
        ({"annotations": [core(label="x"), 3]}, "left out"),
        ({"captures": [core(sample_start=0, datetime="today")]}, "core:datetime 'today'"),
        ({"extensions": [{"name": "zip", "version": "1", "optional": False}]}, "extension 'zip'"),
    ],
)
def test_doubtful_metadata_warns_and_gives_the_samples(tmp_path, fields, message):
    with pytest.warns(UserWarning, match=message):
        assert open_capture(write(tmp_path / "a", **fields)).length == 16


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"datatype": "ci4"}, "core:datatype"),
        ({"datatype": "ci8x"}, "no SigMF datatype"),
        ({"num_channels": 10**9}, "core:num_channels .* 1 to 1,024"),
        ({"sample_rate": "4e6"}, "core:sample_rate"),
        ({"sample_rate": float("nan")}, "core:sample_rate"),
        ({"dataset": "x/../a.sigmf-data"}, "bare file name"),
        ({"dataset": "gone.bin"}, "gone.bin is missing"),
        ({"metadata_only": True}, "without samples"),
        ({"trailing_bytes": 99}, "no whole sample"),
        ({"captures": [core(sample_start=4), core(sample_start=0)]}, "ordering"),
        ({"captures": {}}, "must be a list"),
        ({"description": "x" * 2**24}, "over the limit of 16 MiB"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_metadata_gets_one_line_that_names_the_cause(tmp_path, fields, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message) as caught:
        open_capture(write(tmp_path / "a", **fields))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.sigmf-meta", "{", "not valid JSON"),
        ("a.sigmf-meta", "[" * 100_000, "nested too deeply"),
        ("a.sigmf-meta", "[]", 'lacks the "global"'),
        ("a.sigmf-meta", '{"global": 1, "global": 2}', "two different values"),
        ("a.sigmf-data", "ab", "a.sigmf-meta is missing"),
        ("a.sigmf-collection", '{"collection": {"core:streams": [7]}}', "core:streams"),
        ("a.sigmf-collection", '{"collection": {"core:streams": [["a\\nb"]]}}', "core:streams"),
        ("a.sigmf", "no tar", "not an uncompressed SigMF archive"),
        ("a.sigmf.gz", "", "compressed"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        open_capture(tmp_path / name)


def test_a_rate_that_contradicts_the_file_is_used_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="states 1000 samples a second"):
        assert open_capture(write(tmp_path / "a"), sample_rate=2000).sample_rate == 2000


def test_without_the_package_the_error_says_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sigmf.validate", None)
    with pytest.raises(ImportError, match="pip install sigmf"):
        open_capture(write(tmp_path / "a"))
    assert open_capture(tmp_path / "a.sigmf-data", "ri8").length == 16
