import json
import struct
import sys
import zlib
from functools import partial

import h5py
import numpy as np
import pytest
from gnuradio.quantest import open_capture
from gnuradio.quantest.captures.tables.table import read_table
from scipy.io import savemat


def save_mat73(path, variables):
    """As MATLAB does: after a user block, axes reversed, complex values as pairs."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            stored = np.ascontiguousarray(np.atleast_2d(array).T)
            if np.iscomplexobj(array):
                stored = stored.view([("real", float), ("imag", float)])
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")


@pytest.mark.parametrize("dtype", ["i1", "u1", ">i2", "i8", "f2", ">f4", "c8", ">c16"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("shape", "channels"), [((7,), 1), ((3, 5), 3), ((5, 3), 5), ((9, 1), 1), ((2000, 2), 2)]
)
def test_npy_keeps_its_values_and_finds_the_channels(tmp_path, dtype, order, shape, channels):
    values = np.random.default_rng(0).integers(100, size=shape) * (1 - 2j if "c" in dtype else 1)
    np.save(tmp_path / "a.npy", np.asarray(values, dtype, order))
    values = np.atleast_2d(values)
    expected = values if len(values) == channels else values.T
    np.testing.assert_array_equal(open_capture(tmp_path / "a.npy").read(1), expected[:, 1:])


@pytest.mark.parametrize(
    "save",
    [savemat, partial(savemat, do_compression=True), partial(savemat, format="4"), save_mat73],
)
def test_mat_variables(tmp_path, save):
    path, wide, tall = tmp_path / "a.mat", np.arange(6).reshape(2, 3) * 1j, np.arange(4.0)[:, None]
    save(path, {"wide": wide, "fs": 1e6})
    np.testing.assert_array_equal(open_capture(path).read(1), wide[:, 1:])
    np.testing.assert_array_equal(read_table(path), wide)
    save(path, {"tall": tall, "wide": wide})
    np.testing.assert_array_equal(open_capture(path, stream="tall").read(1, 2), [[1, 2]])
    with pytest.raises(ValueError, match="choose among tall, wide"):
        open_capture(path)
    with pytest.raises(ValueError, match="must hold one matrix"):
        read_table(path)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((2, 2, 2)), "channels, samples"),
        (np.zeros((1025, 1025), "i1"), "over 1024 channels"),
        (np.zeros((2, 0)), "empty"),
        (np.array([None]), "type object"),
    ],
)
def test_an_array_that_is_no_capture_is_refused(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=message):
        open_capture(tmp_path / "a.npy")


@pytest.mark.parametrize("name", ["a.npy", "a.mat", "a.hdf"])
def test_a_damaged_file_is_named(tmp_path, name):
    (tmp_path / name).write_bytes(b"\x01" * 300)
    with pytest.raises(ValueError, match=f"{name} is damaged or is not"):
        open_capture(tmp_path / name)


@pytest.mark.parametrize("type_code_at", [176, 216])  # of the real and the imaginary part
def test_a_mat_file_that_would_crash_scipy_is_refused(tmp_path, type_code_at):
    savemat(path := tmp_path / "a.mat", {"x": np.ones((2, 2)) * 1j})
    damaged = bytearray(path.read_bytes())
    damaged[type_code_at] = 200
    path.write_bytes(damaged)
    with pytest.raises(ValueError, match="unknown type 200"):
        open_capture(path)


def test_a_truncated_npy_gives_the_samples_that_all_channels_have(tmp_path):
    def save_cut(array):
        np.save(path := tmp_path / "a.npy", array)
        path.write_bytes(path.read_bytes()[:-1])
        return path

    with pytest.warns(UserWarning, match="truncated"):
        assert open_capture(save_cut(np.arange(3))).read().tolist() == [[0, 1]]
    with pytest.raises(ValueError, match="truncated"):
        open_capture(save_cut(np.ones((2, 3))))


@pytest.mark.parametrize("compressed", [False, True])
def test_objects_beside_the_samples_in_a_mat_file_are_passed_over(tmp_path, compressed):
    def variable(matlab_class, name):
        """As MATLAB saves a string, a date, a table or a function handle: a class, and no shape."""
        body = struct.pack("<6I8s", 6, 8, matlab_class, 0, 1, len(name), name) + bytes(24)
        matrix = struct.pack("<II", 14, len(body)) + body
        packed = zlib.compress(matrix)
        return struct.pack("<II", 15, len(packed)) + packed if compressed else matrix

    rx = np.arange(8) + 1j
    others = {"note": "text", "cells": np.array([[1, "a"]], object), "info": {"gain": [1, 2]}}
    savemat(path := tmp_path / "a.mat", {"rx": rx} | others, do_compression=compressed)
    saved = path.read_bytes()
    path.write_bytes(saved[:128] + variable(17, b"when") + saved[128:] + variable(16, b"f"))
    np.testing.assert_array_equal(open_capture(path).read(), [rx])


def test_tart(tmp_path, monkeypatch):
    bits = np.random.default_rng(0).integers(2, size=(3, 64), dtype=np.uint8)
    config = {"sampling_frequency": 16e6, "baseband_frequency": 4e6, "frequency": 1575.42e6}
    with h5py.File(path := tmp_path / "a.hdf", "w") as file:
        file.create_dataset("data", data=np.packbits(bits, axis=1), compression="gzip")
        file["config"] = [json.dumps(config)]
    capture = open_capture(path)
    assert (capture.sample_rate, capture.if_hz) == (16e6, 4e6)
    np.testing.assert_array_equal(capture.read(5, 30), 2.0 * bits[:, 5:35] - 1)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="apt install python3-h5py"):
        open_capture(path)
