"""A damaged file gives its samples or one line that names it, and never another exception."""

import io

import numpy as np
import pmt
import pytest
from gnuradio.quantest import open_capture
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from sdr_files import auxi, rf64, sdriq, wav

DATA = bytes(range(48))


def file_meta():
    fields = {"version": 0, "rx_rate": 1e6, "size": 8, "type": 5, "cplx": True}
    header = pmt.to_pmt(fields)
    extras = pmt.serialize_str(pmt.to_pmt({"rx_freq": 1e8}))
    time = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.5))
    counts = {"strt": pmt.from_uint64(149 + len(extras)), "bytes": pmt.from_uint64(len(DATA))}
    for key, value in (counts | {"rx_time": time}).items():
        header = pmt.dict_add(header, pmt.intern(key), value)
    return (pmt.serialize_str(header) + extras + DATA) * 2


def mat(compressed):
    savemat(file := io.BytesIO(), {"s": "a", "rx": np.arange(6) + 1j}, do_compression=compressed)
    return b"MATLAB 5.0 MAT-file".ljust(116) + file.getvalue()[116:]  # without the date


FILES = {
    "a.wav": wav(DATA, before=auxi()),
    "b.wav": rf64(DATA, bits=24, after=auxi()),
    "a.sdriq": sdriq(DATA),
    "a.cfile": file_meta(),
    "a.mat": mat(False),
    "b.mat": mat(True),
    "a.csv": b"# title\nI,Q\n" + b"1,-3\n-12,7\n" * 5,
}
PATCH = st.sampled_from([b"", b"\0", b"\xff" * 4, b"\x7f\xf0" + bytes(6)]) | st.binary(max_size=4)
DAMAGE = st.lists(st.tuples(st.floats(0, 1), PATCH, st.booleans()), min_size=1, max_size=4)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", FILES)
def test_damage(tmp_path, name):
    path = tmp_path / name
    path.write_bytes(FILES[name])
    assert open_capture(path).length >= 6

    @settings(max_examples=150)
    @given(DAMAGE)
    def open_damaged(damage):
        content = bytearray(FILES[name])
        for place, patch, is_inserted in damage:
            at = int(place * len(content))
            content[at : at if is_inserted else at + len(patch) if patch else None] = patch
        path.write_bytes(content)
        try:
            capture = open_capture(path)
        except ValueError as error:
            assert name in str(error) and "\n" not in str(error)
        else:
            assert capture.read().shape == (capture.channels, capture.length)

    open_damaged()
