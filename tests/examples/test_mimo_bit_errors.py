import numpy as np

from example_runner import run_example


def test_it_beats_the_linear_receiver_and_finds_the_offset(tmp_path):
    [run] = run_example("mimo_bit_errors", tmp_path, {"errors": 4, "frequency": 20})
    ours, linear = np.mean(10.0 ** run["errors"], axis=1)
    assert ours < linear / 2 and linear < 0.05
    np.testing.assert_allclose(run["frequency"], 40, atol=0.3)
