import numpy as np
from gnuradio import quantest as qt

from example_runner import run_example

CHANNEL = [[0.9 + 0.5j, -0.4 + 0.8j], [0.3 - 1.1j, 0.7 + 0.6j]]


def test_the_estimator_meets_the_bound_and_follows_the_sliders(tmp_path):
    runs = run_example("mimo_link", tmp_path, {"errors": 12}, {}, {"bits": 1, "snr_db": 0})
    for run, (bits, snr_db) in zip(runs, [(2, 5), (1, 0)], strict=True):
        noise_std = np.sqrt(2) * 10 ** (-snr_db / 20)
        quantizer = qt.Quantizer.optimal(bits, np.sqrt(1 + noise_std**2 / 2))
        bound = qt.channel_crb(CHANNEL, qt.make_pilots("qpsk", 2, 1024), quantizer, noise_std)
        ours_db, linear_db = run["errors"].mean(axis=1)
        assert abs(ours_db - 10 * np.log10(bound.mean())) < 1
        assert linear_db > ours_db + 2
