import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.arrays.geometry import Geometry, angles_deg
from gnuradio.quantest.arrays.music import rap_music

CARRIER_HZ = 5.8e9
SOLID = np.random.default_rng(0).uniform(0, 0.07, (10, 3))
SCENES = {
    "line": (qt.Array.ula(8, CARRIER_HZ).positions_m, [(-41, 0), (12.3, 0), (20, 0)]),
    "ring": (qt.Array.uca(8, CARRIER_HZ).positions_m, [(-170, 55), (33, 8), (100, 30)]),
    "wall": (qt.Array.ura(3, 3, CARRIER_HZ).positions_m[:, [0, 2, 1]], [(-40, -20), (20, 30)]),
    "solid": (SOLID, [(-100, 40), (-95, -40), (60, 0)]),
}


@pytest.mark.parametrize(("positions", "directions"), SCENES.values(), ids=SCENES)
def test_music_finds_the_directions_that_span_a_subspace(positions, directions):
    gains = np.exp(1j * np.arange(len(positions))) * np.linspace(0.5, 2, len(positions))
    array = qt.Array(positions, CARRIER_HZ, gains)
    subspace = np.linalg.qr(array.steering(*np.transpose(directions)).T)[0]
    found = np.array(sorted(rap_music(Geometry(array), subspace)))
    np.testing.assert_allclose(found[:, :2], directions, atol=0.2)
    np.testing.assert_allclose(found[:, 2], 1, atol=0.01)


def test_the_match_is_the_share_of_a_wave_within_the_subspace():
    [(_, _, match)] = rap_music(Geometry(qt.Array.uca(8, CARRIER_HZ)), np.eye(8)[:, :1])
    assert match == pytest.approx(1 / 8, 1e-5)


def test_the_scan_picks_the_row_that_holds_a_wave_behind_a_whitener():
    array, rng = qt.Array.uca(8, CARRIER_HZ), np.random.default_rng(1)
    whitener = np.eye(8) + rng.normal(0, 0.2, (8, 16)).view(complex)
    wave, geometry = whitener @ array.steering(70, 35), Geometry(array)
    rows = np.insert(rng.normal(0, 0.3, (4, 16)).view(complex), 2, wave, axis=0)
    row, cosines, power = geometry.scan(rows, array.gains, whitener, refinements=4)
    assert row == 2 and power == pytest.approx(np.vdot(wave, wave).real, 1e-3)
    assert angles_deg(geometry.unit_vector(cosines)) == pytest.approx((70, 35), abs=0.1)


def test_beside_the_main_lobe_the_scan_finds_a_grating_lobe():
    array = qt.Array.ula(8, CARRIER_HZ, spacing_m=299_792_458 / CARRIER_HZ)
    geometry, wave = Geometry(array), array.steering([30]) / 8**0.5
    _, first, _ = geometry.scan(wave, array.gains, refinements=4)
    _, second, power = geometry.scan(wave, array.gains, avoid=first, refinements=4)
    assert abs(first - second) == pytest.approx(1, abs=1e-3) and power == pytest.approx(1, 1e-4)
