import pickle
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.quantest import RawFormat, _kernels, open_capture
from hypothesis import given, settings
from hypothesis import strategies as st


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("raw") / "samples.bin"


@pytest.mark.parametrize(
    ("layout", "values"),
    [
        ("ri2", [1, 3, -3, -1]),
        ("ru2", [-3, -1, 1, 3]),
        (RawFormat("ri2", mapping="sign-magnitude"), [1, 3, -1, -3]),
        (RawFormat("ri2", mapping="magnitude-sign"), [1, -1, 3, -3]),
        (RawFormat("ri2", mapping="gray"), [-3, -1, 3, 1]),
        (RawFormat("ri2", mapping=[-1, 1, -3, 3]), [-1, 1, -3, 3]),
        ("ifen-sx3", [-1, -3, 3, 1]),
        ("ntlab", [-1, 1, -3, 3]),
        ("ci2", [1 + 3j, -3 - 1j]),
        ("ri1", [1, 1, 1, -1, -1, 1, -1, -1]),
        ("gps-sdr-sim-1bit", [-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j]),
        ("ri4", [3, -9]),
        ("ru4", [-13, 7]),
        ("ru8", [-100.5]),
    ],
)
def test_the_byte_1b_decodes_as_documented(path, layout, values):
    path.write_bytes(b"\x1b")
    assert open_capture(path, layout).read().ravel().tolist() == values


VALUES = ["i1", "u2", "i4", "i8", "u8", "i16", "u16", "i32", "u32", "f16", "f32", "f64"]


def pack(codes, bits, bit_order):
    """With strings of digits, so as to share nothing with the kernel."""
    digits = [format(code, f"0{bits}b") for code in codes.ravel()]
    groups = [digits[k : k + 8 // bits] for k in range(0, len(digits), 8 // bits)]
    return bytes(int("".join(g if bit_order == "msb" else g[::-1]), 2) for g in groups)


@pytest.mark.parametrize("value", VALUES)
@settings(max_examples=16)
@given(data=st.data())
def test_every_packing_round_trips(path, value, data):
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    kind, ending = data.draw(st.sampled_from("cr")), data.draw(st.sampled_from(["", "_le", "_be"]))
    channels, length, bits = (
        data.draw(st.integers(1, 5)),
        8 * data.draw(st.integers(1, 9)),
        int(value[1:]),
    )
    planar, swap, negate = data.draw(st.tuples(*[st.booleans()] * 3))
    swap, negate = swap and kind == "c", negate and kind == "c"
    shape = (channels, length, 1 + (kind == "c"))
    packed = {}
    if bits < 8:
        packed = {
            "mapping": rng.permutation(2**bits) - 0.25,
            "bit_order": str(rng.choice(["msb", "lsb"])),
        }
        stored = rng.integers(2**bits, size=shape)
        rails = packed["mapping"][stored]
    else:
        dtype = np.dtype(f"{value[0]}{bits // 8}")
        stored = np.frombuffer(rng.bytes(np.prod(shape) * dtype.itemsize), dtype).reshape(shape)
        stored = rng.normal(size=shape).astype(dtype) if value[0] == "f" else stored
        rails = stored.astype(float) - ((2**bits - 1) / 2 if value[0] == "u" else 0)
        stored = stored.byteswap() if ending == "_be" else stored
    stored = stored[..., ::-1] if swap else stored
    stored = stored if planar else stored.swapaxes(0, 1)
    header = rng.bytes(rng.integers(6))
    path.write_bytes(
        header + (pack(stored, bits, packed["bit_order"]) if packed else stored.tobytes())
    )

    options = {"planar": planar, "swap_iq": swap, "negate_q": negate, "header_bytes": len(header)}
    capture = open_capture(
        path, RawFormat(kind + value + ending, channels=channels, **options, **packed)
    )
    expected = rails @ [1, -1j if negate else 1j] if kind == "c" else rails[..., 0]
    start, count = data.draw(st.integers(0, length)), data.draw(st.integers(0, length))
    np.testing.assert_array_equal(capture.read(), expected)
    np.testing.assert_array_equal(capture.read(start, count), expected[:, start : start + count])


def test_a_read_may_span_many_pieces(path):
    data = np.random.default_rng(0).integers(256, size=900_000, dtype=np.uint8)
    path.write_bytes(data)
    expected = (2 * np.unpackbits(data).view(np.int8) - 1).reshape(-1, 3).T
    capture = open_capture(path, RawFormat("ru1", channels=3))
    assert np.array_equal(capture.read(5, 2_399_990), expected[:, 5:-5])


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_rails_are_swapped_only_in_place(dtype):
    samples = np.array([1 + 2j, complex(np.inf, 4), 5 + 6j], dtype)
    _kernels.swap_rails(samples[:0]), _kernels.swap_rails(samples[:2])
    for bad in samples[::2], samples.real.copy(), np.broadcast_to(samples, 3):
        with pytest.raises((TypeError, ValueError)):
            _kernels.swap_rails(bad)
    assert samples.tolist() == [2 + 1j, complex(4, np.inf), 5 + 6j]


@pytest.mark.parametrize(
    ("name", "dtype", "first"),
    [("a.cfile", "<f4", 1 + 2j), ("a.CS8", "i1", 1 + 2j), ("a.ci16_be", ">i2", 1 + 2j),
     ("a.cu8", "u1", -126.5 - 125.5j), ("a.sc16", "<i2", 1 + 2j), ("a.f32", "<f4", 1)],
)  # fmt: skip
def test_the_extension_gives_the_format(tmp_path, name, dtype, first):
    np.array([1, 2], dtype).tofile(tmp_path / name)
    assert open_capture(tmp_path / name).read()[0, 0] == first


@pytest.mark.parametrize(
    ("layout", "size", "length"), [("ci16", 11, 2), (RawFormat("ci4", channels=3), 8, 2)]
)
def test_a_truncated_file_warns_and_gives_its_whole_samples(path, layout, size, length):
    path.write_bytes(bytes(size))
    with pytest.warns(UserWarning, match="ends inside a sample"):
        assert open_capture(path, layout).read().shape[1] == length


def test_packed_samples_before_the_end_of_a_record_are_kept(path):
    path.write_bytes(b"\x1b\x1b")
    samples = open_capture(path, RawFormat("ri2", channels=3)).read()
    assert samples.T.tolist() == [[1, 3, -3], [-1, 1, 3]]


@pytest.mark.parametrize(
    ("datatype", "options", "message"),
    [
        ("ci12", {}, "datatype must be"),
        ("ci8", {"channels": 10**9}, "channels must be"),
        ("ci8", {"header_bytes": -1}, "header_bytes must be"),
        ("ri8", {"swap_iq": True}, "is real"),
        ("ci8", {"mapping": "gray"}, "for 1, 2 or 4 bits"),
        ("ri2", {"mapping": [1, 2, 3]}, "the 4 codes"),
        ("ri2", {"mapping": "grey"}, "offset-binary"),
        ("ri2", {"bit_order": "big"}, "'msb' or 'lsb'"),
    ],
)
def test_a_bad_format_is_refused(datatype, options, message):
    with pytest.raises(ValueError, match=message):
        RawFormat(datatype, **options)


@pytest.mark.parametrize(
    ("size", "arguments", "message"),
    [
        (4, {}, "format of .* is unknown"),
        (4, {"format": np.int8}, "format must be a name"),
        (4, {"format": "ci12"}, "unknown format 'ci12'.* presets"),
        (0, {"format": "ci8"}, "no whole sample"),
        (4, {"format": RawFormat("ci8", header_bytes=5)}, "shorter than its header"),
        (10, {"format": RawFormat("ci8", channels=2, planar=True)}, "2 planar channels"),
        (4, {"format": "ci8", "sample_rate": 0}, "sample_rate must be above zero"),
        (4, {"format": "ci8", "stream": "L1"}, "no named streams"),
    ],
)
def test_a_bad_request_is_refused(path, size, arguments, message):
    path.write_bytes(bytes(size))
    with pytest.raises(ValueError, match=message):
        open_capture(path, **arguments)


def test_only_a_regular_file_is_opened(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        open_capture(tmp_path / "absent.ci8")
    with pytest.raises(ValueError, match="regular file"):
        open_capture(tmp_path, "ci8")


def test_an_unknown_rate_fails_only_whoever_asks_for_it(path):
    path.write_bytes(bytes(4))
    capture = open_capture(path, "ci8")
    assert (capture.length, capture.has_sample_rate) == (2, False)
    with pytest.raises(ValueError, match="--rate"):
        _ = capture.sample_rate


def test_a_file_that_shrinks_is_an_error(path):
    path.write_bytes(bytes(100))
    capture = open_capture(path, "ci8")
    path.write_bytes(bytes(50))
    with pytest.raises(ValueError, match="shrunk"):
        capture.read()


def test_a_capture_survives_pickling_and_a_change_of_folder(path, monkeypatch):
    path.write_bytes(b"\x1b")
    monkeypatch.chdir(path.parent)
    capture = open_capture(path.name, "ci2")
    monkeypatch.chdir("..")
    assert capture.files == (path,)
    assert pickle.loads(pickle.dumps(capture)).read(1).tolist() == [[-3 - 1j]]


def test_a_huge_file_is_read_in_little_memory_and_without_slow_imports(tmp_path):
    huge = tmp_path / "huge.ci8"
    with huge.open("wb") as file:
        file.seek(10 * 2**30 - 2)
        file.write(b"\x01\x02")
    script = """if True:
        import sys, tracemalloc
        from gnuradio.quantest import open_capture
        open_capture(sys.argv[1])  # imports the formats, and compiles them if nothing is cached
        tracemalloc.start()
        capture = open_capture(sys.argv[1])
        assert capture.read(capture.length - 2**16)[0, -1] == 1 + 2j
        assert tracemalloc.get_traced_memory()[1] < 2**20
        assert not {"scipy", "sigmf", "h5py", "tarfile", "gnuradio.gr"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", script, huge], check=True)


def unpack(**changes):
    arguments = {
        "records": np.array([[0x1B], [0xE4]], np.uint8),
        "fields": np.array([[0, 0, 0, 6]], np.int32),
        "levels": np.arange(4, dtype=np.float32),
        "out": np.zeros(2, np.float32),
    } | changes
    _kernels.unpack(**arguments)
    return arguments["out"].tolist()


def test_the_kernel_takes_strided_read_only_and_empty_input():
    assert unpack(records=np.frombuffer(b"\x1b\0\xe4\0", np.uint8).reshape(2, 2)[:, :1]) == [0, 3]
    assert unpack(records=np.empty((0, 1), np.uint8), out=np.empty(0, np.float32)) == []


@pytest.mark.parametrize(
    "changes",
    [
        {"records": np.zeros(2, np.uint8)},
        {"records": np.zeros((2, 1))},
        {"fields": np.array([[0, 0, 1, 0]], np.int32)},
        {"fields": np.array([[-1, 0, 0, 0]], np.int32)},
        {"fields": np.array([[0, 0, 0, 8]], np.int32)},
        {"fields": np.empty((0, 4), np.int32)},
        {"levels": np.zeros(3, np.float32)},
        {"out": np.zeros(3, np.float32)},
        {"out": np.zeros(2)},
        {"out": np.zeros(4, np.float32)[::2]},
        {"out": np.frombuffer(bytes(8), np.float32)},
    ],
)
def test_the_kernel_refuses_what_it_could_overrun(changes):
    with pytest.raises((ValueError, TypeError)):
        unpack(**changes)
