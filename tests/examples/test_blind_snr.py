import pytest

from example_runner import run_example


def test_the_meter_follows_the_sliders(tmp_path):
    default, changed = run_example(
        "blind_snr", tmp_path, {"plot": 10}, {}, {"snr_db": 22, "bits": 6}
    )
    assert default["plot"] == pytest.approx(6, abs=0.4)
    assert changed["plot"] == pytest.approx(22, abs=0.4)
