import numpy as np
import pytest
from gnuradio.quantest import gnss
from gnuradio.quantest.simulation.jammers import Jamming
from scipy.signal import chirp, welch

RATE = 4e6
KINDS = [
    gnss.Jammer("tone", 20, 3e5),
    gnss.Jammer("narrowband", 20, -5e5),
    gnss.Jammer("pulses", 30, 1e5),
    gnss.Jammer("pulses", 30, bandwidth_hz=1e6),
    gnss.Jammer("sweep", 20, bandwidth_hz=1.6e6, curvature=1, jitter=0.01),
    gnss.Jammer("broadband", 20),
]


def made(jammers, first=0, count=200_000, real=False, array=None):
    return Jamming(jammers, RATE, 1e6 * real, array, real, 3).samples(first, count)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("jammer", KINDS)
def test_the_power_is_as_stated(jammer, real):
    assert np.mean(abs(made(jammer, real=real)) ** 2) == pytest.approx(100, rel=0.06)


@pytest.mark.parametrize("jammer", [*KINDS, gnss.Jammer("sweep", jitter=0.1)])
def test_the_stream_can_be_read_anywhere(jammer):
    whole = made(jammer, 10**7, 20_000)
    assert made(jammer, 10**7 + 7001, 9000) == pytest.approx(whole[:, 7001:16001], abs=1e-3)


def test_noise_lies_in_its_band():
    frequency, density = welch(made(KINDS[1])[0], RATE, nperseg=4096, return_onesided=False)
    assert density[abs(frequency + 5e5) < 55e3].sum() > 0.999 * density.sum()
    assert density[abs(frequency + 5e5) < 25e3].sum() == pytest.approx(density.sum() / 2, rel=0.1)


def test_a_plain_sweep_is_scipys_chirp():
    wave = made(gnss.Jammer("sweep", 0, bandwidth_hz=3.2e6, period_s=20e-6), count=160)[0]
    one = chirp(np.arange(80) / RATE, -1.6e6, 20e-6, 1.6e6)
    assert wave.real == pytest.approx(np.tile(one, 2), abs=2e-3)


def test_a_sweep_wider_than_the_band_comes_in_pulses():
    power = abs(made(gnss.Jammer("sweep", 0, bandwidth_hz=20e6, period_s=100e-6))[0]) ** 2
    assert np.mean(power > 0.25) == pytest.approx(0.9 * RATE / 20e6, abs=0.01)
    assert np.median(power) < 1e-6


def test_a_jammer_has_its_time_and_its_direction():
    array = gnss.Array.uca(4)
    jammer = {"kind": "tone", "power_db": 0, "start_s": 1e-3, "stop_s": 2e-3, "azimuth_deg": 70}
    samples = made([jammer], array=array)
    assert np.flatnonzero(samples[0])[[0, -1]].tolist() == [4000, 7999]
    assert samples[:, 5000] == pytest.approx(array.steering(70), abs=1e-5)
    assert not made(gnss.Jammer("tone", 20, 3e6)).any()


@pytest.mark.parametrize(
    ("jammers", "message"),
    [
        ([{"kind": "chirp"}], "kind must be one of"),
        ([{"kind": "tone", "duty": 0.5}], "has no duty"),
        ([{"kind": "tone", "power_db": np.nan}], "power_db"),
        ([{"kind": "tone", "start_s": 2, "stop_s": 1}], "before start_s"),
        ([{"kind": "sweep", "bandwidth_hz": 1e9}], "narrow it"),
        ([{"kind": "tone"}] * 17, "limit is 16"),
        ("tone", "list of gnss.Jammer"),
    ],
)
def test_bad_jammers_are_refused(jammers, message):
    with pytest.raises(ValueError, match=message):
        made(jammers)
