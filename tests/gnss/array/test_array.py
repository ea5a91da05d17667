import json

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.experiments.paper import paper_array
from gnuradio.quantest.gnss import Array, Path, array_crb

from array_scenes import RATE, WAVELENGTH, Wave, signal

# Root bounds of delay 1 and 2 in metres and azimuth 1 and 2 in degrees, by independent calculation.
PAPER_BOUNDS = {
    1: (13.39, 23.84, 0.930, 3.052),
    2: (11.37, 20.23, 0.789, 2.590),
    3: (10.88, 19.34, 0.755, 2.477),
    4: (10.74, 19.10, 0.745, 2.445),
    None: (10.68, 18.99, 0.741, 2.432),
}


def test_a_wave_reaches_the_nearer_antenna_first():
    array = Array(np.eye(3) * WAVELENGTH / 4, gains=[1, 2, 3])
    expected = [[1j, 2, 3], [1, 2j, 3], [1, 2, 3j]]
    np.testing.assert_allclose(array.steering([90, 0, 0], [0, 0, 90]), expected, atol=1e-12)


def test_the_shortcuts_space_neighbours_by_half_a_wavelength():
    for array in Array.ula(5), Array.uca(7), Array.ura(3, 2):
        gaps = np.linalg.norm(array.positions_m[:, None] - array.positions_m, axis=2)
        np.testing.assert_allclose(np.sort(gaps)[:, 1], WAVELENGTH / 2)
    assert Array.ura(3, 2, 1).positions_m[[2, 3]].tolist() == [[2, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_the_same_array_back(tmp_path, encoding):
    array, path = Array(Array.uca(3).positions_m, [0, 0.1j, np.pi]), tmp_path / "array.json"
    array.save(path)
    path.write_text(path.read_text(), encoding)
    assert Array.load(path) == array != Array.uca(3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "upgrade"),
        ({"attitude": {"heading_deg": 1}}, "pitch_deg"),
        ({"format": "other"}, "format"),
        ({"antennas": [{"gain": [1, 0]}]}, "position_m"),
        ({"antennas": [{"gain": 1, "position_m": [0, 0, 0]}]}, "real, imaginary"),
        ({"antennas": [{"gain": [1, 0], "position_m": [0, 0, float("nan")]}]}, "finite"),
        ({"antennas": 3}, "no array file"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, message):
    Array.ula(2).save(path := tmp_path / "array.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        Array.load(path)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Array([0, 1, 2]),
        lambda: Array(np.zeros((257, 3))),
        lambda: Array(np.eye(3), [1, 1]),
        lambda: Array(np.eye(3), [0, 0, 0]),
        lambda: Array.ula(10**9),
        lambda: Array.uca(4, -1),
        lambda: array_crb([], RATE, Array.ula(2)),
        lambda: array_crb([Path(1, np.nan)], RATE, Array.ula(2)),
        lambda: array_crb([Path(1, 0)], RATE, Array.ula(2), duration_s=1e5),
    ],
)
def test_bad_arguments_are_refused(make):
    with pytest.raises(ValueError, match=r"\w+ \w+"):
        make()


@pytest.mark.parametrize("bits", PAPER_BOUNDS)
def test_the_bound_of_the_papers_scenario(bits):
    np.testing.assert_allclose(np.ravel(paper_array.root_bound(bits)), PAPER_BOUNDS[bits], 0.002)


def test_the_bound_of_a_strong_real_signal_matches_finite_differences():
    from scipy.stats import norm

    array, adc, radio = Array.ura(2, 2), qt.Quantizer.uniform(2, 1), {"rate": 8e6, "if_hz": 2e6}

    def probabilities(x):
        wave = Wave(x[0] + 1j * x[1], x[2], x[4], x[5], x[3])
        rail = signal([wave], positions=array.positions_m, **radio).real.reshape(-1, 1)
        return np.diff(norm.cdf(np.array([-np.inf, -1, 0, 1, np.inf]) - rail)).ravel()

    x = np.array([1.5, 0.5, 7.3, 0, 40, 30])
    slopes = np.array(
        [(probabilities(x + h) - probabilities(x - h)) / 2e-4 for h in 1e-4 * np.eye(6)]
    )
    expected = np.linalg.inv(slopes / probabilities(x) @ slopes.T).diagonal()
    path = Path(1.5 + 0.5j, 7.3, 0, 40, 30)
    [bound] = array_crb([path], 8e6, array, adc, if_hz=2e6, bandwidth_hz=1.023e6, real=True)
    np.testing.assert_allclose(bound.tolist(), [expected[:2].sum(), *expected[2:]], 0.01)


def test_the_bound_marks_what_cannot_be_known():
    twins = array_crb([Path(0.1, 5), Path(0.1, 5)], RATE, Array.ula(4))
    assert np.isinf(twins["delay_chips"]).all() and np.isnan(twins["elevation_deg"]).all()


def test_a_common_doppler_pools_the_paths():
    free, tied = (
        array_crb(paper_array.PATHS, RATE, Array.ula(8), common_doppler=common)["doppler_hz"]
        for common in (False, True)
    )
    np.testing.assert_allclose(tied, 1 / (1 / free).sum(), 0.25)
    assert tied[0] == tied[1] < free.min()
