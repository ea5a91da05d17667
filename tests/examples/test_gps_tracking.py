import numpy as np
import pytest

from example_runner import run_example


def test_the_satellites_lock_and_follow_the_sliders(tmp_path):
    taps, coarse = {"tracker": 700, "one_prn": 700}, {"bits": 1, "shown": 5}
    default, changed = run_example("gps_tracking", tmp_path, taps, {}, coarse)
    cn0, one_bit_cn0 = (run["tracker"][-200:].mean(axis=0) for run in (default, changed))
    assert (np.flatnonzero(cn0) + 1).tolist() == [7, 12, 19, 28]
    assert cn0[6] == pytest.approx(47 - 0.54, abs=1)
    assert (cn0 - one_bit_cn0).sum() / 4 == pytest.approx(1.96 - 0.54, abs=0.4)
    in_phase, quadrature = np.abs(default["one_prn"][-200:]).mean(axis=0)
    assert in_phase > 5 * quadrature and not changed["one_prn"].any()
