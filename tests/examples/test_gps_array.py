import numpy as np

from example_runner import run_example


def test_the_array_avoids_the_bias_of_one_antenna(tmp_path):
    taps = {"dll_error_m": 50, "array_error_m": 50}
    echo, clear = run_example("gps_array", tmp_path, taps, {}, {"echo_gain": 0})
    assert np.mean(echo["dll_error_m"][25:]) > 25
    for error_m in echo["array_error_m"], clear["array_error_m"], clear["dll_error_m"]:
        assert abs(np.mean(error_m[25:])) < 6
