import numpy as np

from example_runner import run_example


def test_the_array_avoids_the_bias_of_one_antenna(tmp_path):
    echo, clear = run_example("gps_array", tmp_path, {"errors": 40}, {}, {"echo_gain": 0})
    (one_m, array_m), clear_m = (run["errors"][:, 20:].mean(axis=1) for run in (echo, clear))
    assert one_m > 25 and np.abs([array_m, *clear_m]).max() < 6


def test_eight_antennas_cut_the_error_in_a_street_fivefold(tmp_path):
    (run,) = run_example("gps_street", tmp_path, {"one_error": 4, "array_error": 4})
    assert np.linalg.norm(run["one_error"]) > 5 * np.linalg.norm(run["array_error"])
