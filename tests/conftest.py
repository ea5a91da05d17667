import os
from pathlib import Path

import pytest
from gnuradio.quantest import _kernels
from gnuradio.quantest.gnss.signal import galileo
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(params=_kernels.simd_targets())
def simd_target(request):
    """Runs a test once for each SIMD target that this CPU has."""
    _kernels.force_simd_target(request.param)
    assert _kernels.simd_targets() == [request.param]
    yield request.param
    _kernels.force_simd_target("")


@pytest.fixture(scope="session")
def recordings():
    default = Path(__file__).resolve().parents[2] / "shared" / "recordings"
    folder = Path(os.environ.get("QUANTEST_RECORDINGS", default))
    if not folder.is_dir():
        pytest.skip("no real recordings here: see docs/recordings.md and set QUANTEST_RECORDINGS")
    return folder


@pytest.fixture
def no_galileo_codes(monkeypatch, tmp_path):
    """Whatever this user has had remembered, and a test does not change that."""
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "settings"))
    monkeypatch.setattr(galileo, "_tables", {})


@pytest.fixture
def galileo_codes(no_galileo_codes, recordings):
    if not (folder := recordings / "galileo").is_dir():
        pytest.skip("Galileo's code tables are not here: see docs/recordings.md")
    galileo.use_galileo_codes(folder)
    return folder
