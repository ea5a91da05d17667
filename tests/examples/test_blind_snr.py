import pytest

from example_runner import run_example


def test_the_meter_follows_the_sliders(tmp_path):
    taps = {"meter": 10, "meter:1": 10, "true_snr": 10}
    default, changed = run_example("blind_snr", tmp_path, taps, {}, {"snr_db": 22, "bits": 6})
    assert default["meter"] == pytest.approx(6, abs=0.4)
    assert changed["meter"] == pytest.approx(22, abs=0.4)
    assert changed["true_snr"] == pytest.approx(22)
    assert default["meter:1"] == pytest.approx(1, abs=0.03)
