import numpy as np
import pytest
from gnuradio.quantest import gnss
from hypothesis import given, settings
from hypothesis import strategies as st

from gps_sky import satellite

LOUD = 160  # dB-Hz, where the noise is too small to see


def quiet(satellites, seconds=0.002, **options):
    return gnss.simulate(satellites, 4e6, seconds, noise_std=2e-5, **options)


def test_the_samples_are_the_signal_model_with_the_truths_bits():
    sky = quiet([gnss.Satellite(3, -4321, 77.7, LOUD, phase_deg=np.degrees(3))], 0.1, if_hz=1e5)
    bits = sky.truth["bit"].reshape(5, 20)
    assert (bits == bits[:, :1]).all() and set(bits.flat) == {-1, 1}
    expected = 2e-5 * satellite(3, 4e6, 0.1, -4321, 77.7, LOUD, 1e5, bits[:, 0])
    np.testing.assert_allclose(sky.samples[400:], expected[400:], atol=2e-4)
    starts = (77.7 + 1023 * np.arange(100) / (1 - 4321 / 1575.42e6)) * 4e6 / 1.023e6
    np.testing.assert_allclose(sky.truth["sample"], starts, atol=1e-5)


def test_the_code_follows_a_changing_doppler_shift_for_an_hour():
    moving = [gnss.Satellite(3, 1000, 0, doppler_rate_hz_s=-0.5)]
    row = quiet(moving, first_sample=3600 * 4_000_000).truth[0]
    time_s = row["sample"] / 4e6
    periods = 1000 * (time_s + (1000 * time_s - 0.25 * time_s**2) / 1575.42e6)
    assert periods == pytest.approx(round(periods), abs=1e-6)
    assert row["doppler_hz"] == pytest.approx(1000 - 0.5 * time_s)


def test_reflections_arrive_later_and_from_their_own_direction():
    echo = gnss.Reflection(2.5, 0.5j, azimuth_deg=-30)
    sky = [gnss.Satellite(3, 0, 10.1, LOUD, azimuth_deg=30, reflections=[echo])]
    samples = quiet(sky, array=gnss.Array.ula(3), data_bits=False).samples
    codes = np.array([gnss.replica(3, 4e6, 8000, delay_chips=d) for d in (10.1, 12.6)])
    direct, reflected = np.linalg.lstsq(codes.T, samples.T, rcond=None)[0]
    np.testing.assert_allclose(direct[1:] / direct[:-1], 1j, atol=1e-4)
    np.testing.assert_allclose(reflected[1:] / reflected[:-1], -1j, atol=1e-4)
    np.testing.assert_allclose(np.abs(reflected / direct), 0.5, atol=1e-4)


@pytest.mark.parametrize("real", [False, True])
def test_noise_and_signal_have_their_stated_levels(real):
    options = {"if_hz": 1e6, "noise_std": 3, "real": real}
    alone = gnss.simulate([], 4e6, 0.05, **options).samples
    both = gnss.simulate([gnss.Satellite(1, 777, cn0_dbhz=50)], 4e6, 0.05, **options).samples
    assert alone.std() == pytest.approx(3, rel=0.01)
    density = 9 / (2e6 if real else 4e6)
    assert np.mean(np.abs(both - alone) ** 2) / density == pytest.approx(1e5, rel=0.01)


@settings(max_examples=12)
@given(st.integers(0, 40_000))
def test_any_cut_gives_the_same_stream(cut):
    sky = [gnss.Satellite(3, 900, 5), gnss.Satellite(4, -900, 1000)]
    whole, head = (gnss.simulate(sky, 4e6, count / 4e6) for count in (40_000, cut))
    tail = gnss.simulate(sky, 4e6, (40_000 - cut) / 4e6, first_sample=cut)
    np.testing.assert_array_equal(np.append(head.samples, tail.samples), whole.samples)
    np.testing.assert_array_equal(np.append(head.truth, tail.truth), whole.truth)


@pytest.mark.parametrize(
    "call",
    [
        lambda: gnss.Satellite(40),
        lambda: gnss.Satellite(1, np.inf),
        lambda: gnss.Satellite(1, reflections=[0.3]),
        lambda: gnss.Reflection(-1),
        lambda: gnss.simulate([gnss.Satellite(1)] * 300, 4e6, 0.001),
        lambda: gnss.simulate([], 4e6, 1e6),
        lambda: gnss.simulate(None, 4e6, 0.001),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(ValueError, match=r"must|expected|too many"):
        call()


def test_a_sky_in_view_has_the_code_and_the_doppler_shift_of_its_truth():
    changes = {15: {"cn0_dbhz": LOUD}}
    sky = gnss.satellites_in_view((48, 11), "2026-03-01T12:00:10", cn0_dbhz=0, changes=changes)
    made = quiet(sky, 0.1, first_sample=4_000_000 * 601 - 200_000)
    for row in made.truth[made.truth["prn"] == 15][:-1]:
        start = int(np.ceil(row["sample"]))
        delay_chips = (row["sample"] - start) * 1.023 / 4 % 1023
        wave = gnss.replica(15, 4e6, 3999, delay_chips=delay_chips, doppler_hz=row["doppler_hz"])
        wave = wave * np.exp(2j * np.pi * row["doppler_hz"] / 4e6 * np.arange(3999))
        start -= 4_000_000 * 601 - 200_000
        assert abs(np.vdot(wave, made.samples[start : start + 3999])) / 3999 == pytest.approx(
            1, abs=0.01
        )
    with pytest.raises(ValueError, match="PRNs in view"):
        gnss.satellites_in_view((48, 11), "2026-03-01T12:00:10", changes={32: {}})
