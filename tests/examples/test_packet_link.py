import numpy as np

from example_runner import run_example


def test_the_taps_come_out_at_any_level(tmp_path):
    runs = run_example("packet_link", tmp_path, {"estimator": 40}, {}, {"level": 0.3})
    for run, level in zip(runs, (1, 0.3), strict=True):
        settled = run["estimator"].view(np.complex64)[10:] / level
        np.testing.assert_allclose(settled.mean(0), [1, 0.45j, -0.2, 0], atol=0.04)
        assert settled.std(0).max() < 0.07
