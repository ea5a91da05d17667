import numpy as np
import pytest

from example_runner import run_example


def test_the_packed_recording_plays_with_its_levels_and_its_tone(tmp_path):
    [run] = run_example("capture_playback", tmp_path, {"source": 1 << 15})
    assert np.unique(run["source"]).tolist() == [-3, -1, 1, 3]
    assert (np.abs(run["source"]) == 3).mean() == pytest.approx(0.33, abs=0.01)
    assert np.abs(np.fft.fft(run["source"] @ [1, 1j])).argmax() == (1 << 15) // 8
