import numpy as np

from example_runner import run_example


def test_the_position_is_right_and_a_long_echo_costs_a_satellite(tmp_path):
    clean, echo = run_example(
        "gps_position", tmp_path, {"errors": 4, "count": 4}, {}, {"echo_m": 200}
    )
    assert np.abs([clean["errors"], echo["errors"]]).max() < 15
    assert clean["count"][0, -1] == 8 and echo["count"][0, -1] == 7
