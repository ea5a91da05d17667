import pickle

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.arrays.antenna_array import as_array
from scipy.special import diric, j0

LIGHT = 299_792_458


@pytest.mark.parametrize("carrier_hz", [7e6, 2.4e9, 77e9])
def test_a_wave_reaches_the_nearer_antenna_first(carrier_hz):
    array = qt.Array(np.eye(3) * LIGHT / carrier_hz / 4, carrier_hz, gains=[1, 2, 3])
    expected = [[1j, 2, 3], [1, 2j, 3], [1, 2, 3j]]
    np.testing.assert_allclose(array.steering([90, 0, 0], [0, 0, 90]), expected, atol=1e-12)
    assert (array.carrier_hz, array.wavelength_m) == (carrier_hz, LIGHT / carrier_hz)


def test_a_line_has_the_dirichlet_pattern():
    azimuths = np.linspace(-90, 90, 37)
    pattern = qt.Array.ula(8, 2.4e9).steering(azimuths).mean(axis=1)
    step = np.pi * np.sin(np.radians(azimuths))
    np.testing.assert_allclose(pattern, np.exp(3.5j * step) * diric(step, 8), atol=1e-12)


def test_a_grid_is_the_product_of_two_lines():
    east, north = np.pi * np.cos(0.4) * np.array([np.sin(1.0), np.cos(1.0)])
    expected = np.kron(np.exp(1j * north * np.arange(2)), np.exp(1j * east * np.arange(3)))
    np.testing.assert_allclose(qt.Array.ura(3, 2, 28e9).steering(*np.degrees([1, 0.4])), expected)


def test_a_ring_has_the_bessel_pattern():
    array, elevations = qt.Array.uca(32, 433e6, radius_m=0.5), np.linspace(0, 90, 10)
    expected = j0(2 * np.pi * 0.5 * 433e6 / LIGHT * np.cos(np.radians(elevations)))
    np.testing.assert_allclose(array.steering(20, elevations).mean(axis=1), expected, atol=1e-12)


def test_a_ring_runs_clockwise_from_north_half_a_wavelength_apart():
    expected = np.array([[0, 1, 0], [1, 0, 0], [0, -1, 0], [-1, 0, 0]]) / 2**0.5
    np.testing.assert_allclose(qt.Array.uca(4, LIGHT / 2).positions_m, expected, atol=1e-12)


def test_an_array_is_a_value():
    positions = np.eye(3)
    array = qt.Array(positions, 1e9)
    positions[0] = 5
    assert {array, pickle.loads(pickle.dumps(array))} == {qt.Array(np.eye(3), 10**9, [1, 1, 1])}
    assert qt.Array(np.eye(3), 2e9) != array != qt.Array(np.eye(3), 1e9, [1, 1, 1j])
    with pytest.raises(ValueError, match="read-only"):
        array.gains[0] = 0


def test_a_gps_array_stands_for_one_at_l1():
    assert as_array(qt.gnss.Array.uca(5)) == qt.Array.uca(5, 1575.42e6)
    assert not isinstance(qt.gnss.Array.uca(5), qt.Array)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qt.Array([0, 1, 2], 1e9), "east, north, up"),
        (lambda: qt.Array([[0, 1j, 2]], 1e9), "real"),
        (lambda: qt.Array([[0, np.nan, 2]], 1e9), "finite"),
        (lambda: qt.Array(np.eye(3), 2.4), "in hertz"),
        (lambda: qt.Array(np.eye(3), [1, 1, 1]), "carrier_hz"),
        (lambda: qt.Array(np.eye(3), 1e9, [1, 1]), "3 gains"),
        (lambda: qt.Array(np.eye(3), 1e9, [0, 0, 0]), "every gain is zero"),
        (lambda: qt.Array.ula(8, 0.0625), "in hertz"),
        (lambda: qt.Array.ula(10**9, 1e9), "antennas"),
        (lambda: qt.Array.ura(17, 16, 1e9), "number of antennas"),
        (lambda: qt.Array.ura(2, 2, 1e9, spacing_m=0), "spacing_m"),
        (lambda: qt.Array.uca(1, 1e9), "antennas"),
        (lambda: qt.Array.uca(4, 1e9, radius_m=-1), "radius_m"),
        (lambda: qt.Array.ula(2, 1e9).steering(np.inf), "azimuth_deg"),
        (lambda: as_array(np.eye(3)), "must be an Array"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
