import numpy as np

from example_runner import run_example


def test_the_taps_come_out_at_any_level(tmp_path):
    taps = {"estimator": 30, "estimator:1": 30, "reference": 30}
    runs = run_example("packet_link", tmp_path, taps, {}, {"level": 0.3, "snr_db": 24})
    for run, level in zip(runs, (1, 0.3), strict=True):
        estimate, truth = (run[name].view(np.complex64)[3:] for name in ("estimator", "reference"))
        errors = np.abs(estimate - truth) / run["estimator:1"][3:]
        assert 0.5 < np.mean(errors**2) < 1.6
        # The gain at 0 Hz does not depend on where the paths lie between the samples.
        np.testing.assert_allclose(abs(truth.sum(1)), level * abs(1 + 0.45j - 0.2), rtol=0.05)
