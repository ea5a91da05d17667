import numpy as np

from example_runner import run_example


def test_some_noise_helps_and_too_much_hurts(tmp_path):
    taps = {"quiet": 80, "noisy": 80}
    some, much = run_example("stochastic_resonance", tmp_path, taps, {}, {"dither_std": 5})
    gain = 0.8 + 0.7 * np.cos(2 * np.pi * 0.4 * (np.arange(80) + 0.5) / 50)

    def error(run, name):
        return np.sqrt(np.mean((run[name][:, 0] - gain) ** 2))

    assert error(some, "noisy") < 0.1 < 0.5 < error(some, "quiet")
    assert error(much, "noisy") > 3 * error(some, "noisy")
