"""The kernels' FFT. FFTW has one planner in a process, which they share with GNU Radio's blocks."""

import os
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.quantest import _kernels

PRELUDE = """
import ctypes
import numpy as np
from gnuradio import fft, quantest

def stock(length, threads=1):
    fft.fft_vcc(length, True, [], False, threads)

def ours():
    noise = np.random.default_rng(0).normal(size=(8192, 2)) @ [1, 1j]
    quantest.find_frames(noise, noise[:512])
"""


@pytest.mark.parametrize("shape", [(30,), (3, 30), (2, 3, 30)])
@pytest.mark.parametrize("length", [20, 30, 56])
def test_each_row_is_transformed_as_by_numpy(shape, length):
    rows = np.complex64(np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j])
    np.testing.assert_allclose(_kernels.fft(rows, length), np.fft.fft(rows, length), atol=1e-5)


def run(home, code):
    environment = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    command = [sys.executable, "-c", PRELUDE + code]
    return subprocess.check_output(command, env=environment, text=True)


def test_a_stock_block_made_after_ours_keeps_the_users_wisdom(tmp_path):
    run(tmp_path, "stock(96)")
    (wisdom,) = tmp_path.rglob("*fftw_wisdom")
    before = set(wisdom.read_text().splitlines())
    run(tmp_path, "ours(); stock(32)")
    assert before < set(wisdom.read_text().splitlines())


def test_our_plans_neither_take_nor_change_a_stock_blocks_thread_count(tmp_path):
    code = """
stock(16, threads=4)
fftw = ctypes.CDLL("libfftw3f.so.3")
fftw.fftwf_export_wisdom_to_string.restype = ctypes.c_char_p
fftw.fftwf_forget_wisdom()
ours()
print(fftw.fftwf_export_wisdom_to_string().decode())
print(ctypes.CDLL("libfftw3f_threads.so.3").fftwf_planner_nthreads())
"""
    *solvers, threads = run(tmp_path, code).splitlines()
    assert threads == "4" and any("codelet" in solver for solver in solvers)
    assert not any("_thr_" in solver for solver in solvers)
