import numpy as np

from example_runner import run_example


def test_some_noise_helps_and_too_much_hurts(tmp_path):
    taps = {"quiet": 200, "noisy": 200, "true_gain": 200}
    some, much = run_example("stochastic_resonance", tmp_path, taps, {}, {"dither_std": 5})

    def error(run, name):
        return np.sqrt(np.mean((run[name] - run["true_gain"]) ** 2))

    assert error(some, "noisy") < 0.1 < 0.5 < error(some, "quiet")
    assert error(much, "noisy") > 3 * error(some, "noisy")
