import numpy as np

from example_runner import run_example


def test_the_direction_finder_follows_the_sliders(tmp_path):
    default, echo = run_example(
        "direction_finder", tmp_path, {"plot": 2}, {}, {"azimuth": 130, "coherence": 1}
    )
    np.testing.assert_allclose(default["plot"].mean(axis=1), [40, -60], atol=2)
    np.testing.assert_allclose(echo["plot"].mean(axis=1), [130, -60], atol=3)


def test_the_sounder_finds_the_pulse_and_its_echo(tmp_path):
    [found] = run_example("sounding_pulse", tmp_path, {"delays": 4, "directions": 4})
    np.testing.assert_allclose(found["delays"].mean(axis=1), [16, 17.5], atol=0.1)
    np.testing.assert_allclose(found["directions"].mean(axis=1), [-10, 20], atol=1)
