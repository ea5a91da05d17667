import numpy as np
import pytest
from gnuradio.quantest import _kernels, gnss
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import filtfilt

from gps_recordings import RECORDINGS
from gps_sky import chips_apart, noise, satellite

FEW = {"prns": [3, 7, 11, 19], "max_doppler_hz": 5000}


def sky(seconds=0.01, rate=4e6, cn0_dbhz=45, **options):
    signal = satellite(7, rate, seconds, 2345, 600.4, cn0_dbhz, **options)
    return signal + noise(signal.size)


def assert_only_prn_7(found, hertz=30):
    assert [s.prn for s in found] == [7]
    assert found[0].doppler_hz == pytest.approx(2345, abs=hertz)
    assert found[0].delay_chips == pytest.approx(600.4, abs=0.15)


@pytest.mark.parametrize("name", RECORDINGS)
def test_the_firm_satellites_of_each_recording(recordings, name):
    _, _, rate, if_hz, _, firm = RECORDINGS[name]
    samples = RECORDINGS[name].read(recordings, 0.04)
    found = {s.prn: s for s in gnss.acquire(samples, rate, if_hz, firm, 5000)}
    for prn, (doppler_hz, delay_chips, cn0_dbhz) in firm.items():
        assert abs(chips_apart(found[prn].delay_chips, delay_chips)) < 0.1
        assert found[prn].doppler_hz == pytest.approx(doppler_hz, abs=10)
        assert found[prn].cn0_dbhz == pytest.approx(cn0_dbhz, abs=1.5)
        assert found[prn].delay_std_chips < 0.025  # a real front end leaves no staircase
    # Played backwards, the satellites are codes that nobody looks for and that cannot be removed.
    assert gnss.acquire(samples[::-1], rate, if_hz, range(1, 17), 5000) == []


def test_a_wrong_format_finds_nothing(recordings):
    path = recordings / RECORDINGS["pocketsdr-iq"].path
    as_int16 = np.fromfile(path, np.int16, 80_000).astype("f").view("F")
    right = np.fromfile(path, np.int8, 80_000).astype("f").view("F")
    for samples, rate, if_hz in (as_int16, 4e6, 0), (right, 4.092e6, 0), (right, 4e6, 30e3):
        assert gnss.acquire(samples, rate, if_hz, [16, 26, 29, 31, 32]) == []


@pytest.mark.parametrize(
    ("rate", "if_hz", "real"),
    [
        (2.048e6, 0, False),
        (2.6e6, -1e5, False),
        (16.3676e6, 4.1304e6, True),
        (5.714e6, 4.309e6, True),
    ],
)
def test_any_rate_and_if(rate, if_hz, real):
    samples = sky(0.02, rate, if_hz=if_hz)
    found = gnss.acquire(samples.real if real else samples, rate, if_hz, **FEW)
    assert_only_prn_7(found)
    assert found[0].cn0_dbhz == pytest.approx(42 if real else 45, abs=1)


def test_one_millisecond_with_a_bit_flip_in_it():
    assert_only_prn_7(gnss.acquire(sky(0.001, cn0_dbhz=54, bits=[1, -1]), 4e6, **FEW), hertz=300)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x + 30 - 20j,
        lambda x: filtfilt([1], [1, -0.6], x),
        lambda x: x + 3 * np.exp(2j * np.pi * 123_456 / 4e6 * np.arange(x.size)),
        lambda x: x + 0.3 * np.tile(noise(4000, 1), 20),
        lambda x: x + satellite(22, 4e6, 0.02, 1345, 5, 55),
    ],
    ids=["dc offset", "coloured", "tone", "periodic noise", "unsought strong satellite"],
)
def test_interference_neither_hides_nor_makes_a_satellite(spoil):
    assert_only_prn_7(gnss.acquire(spoil(sky(0.02, bits=[1, -1])), 4e6, **FEW))


def test_a_weak_satellite_beside_one_24_db_stronger():
    samples = sky(0.02, cn0_dbhz=38) + satellite(3, 4e6, 0.02, 1345, 5, 62)
    strong, *others = gnss.acquire(samples, 4e6)
    assert strong.prn == 3
    assert_only_prn_7(others)


@pytest.mark.parametrize("beyond_hz", [1200, 1500, -1400])
def test_a_side_lobe_from_beyond_the_searched_shifts_is_not_taken_for_the_peak(beyond_hz):
    samples = sky(0.02, cn0_dbhz=58)
    (found,) = gnss.acquire(samples, 4e6, 2345 - beyond_hz, 7, 0, false_alarm=0.01)
    assert found.doppler_hz == pytest.approx(beyond_hz, abs=5)


def test_a_signal_without_noise():
    assert_only_prn_7(gnss.acquire(satellite(7, 4e6, 0.01, 2345, 600.4, 45), 4e6))


def test_antennas_add_up_even_with_dead_or_copied_ones():
    rows = satellite(7, 4e6, 0.01, 2345, 600.4, 34) * 1j ** np.arange(8)[:, None] + noise(
        (8, 40000)
    )
    assert gnss.acquire(rows[0], 4e6, **FEW) == []
    assert_only_prn_7(gnss.acquire(np.vstack([rows, np.ones(40000)]), 4e6, **FEW))
    assert gnss.acquire(np.tile(noise(40000), (8, 1)), 4e6, **FEW) == []


def test_a_long_search_follows_the_drifting_code():
    samples = satellite(7, 2.6e6, 0.3, 9300, 600.4, 31) + noise(780_000)
    (found,) = gnss.acquire(samples, 2.6e6, prns=7, duration_s=0.3)
    assert (found.doppler_hz, found.delay_chips) == pytest.approx((9300, 600.4), abs=3)
    assert found.delay_chips == pytest.approx(600.4, abs=0.15)


def test_false_alarms_are_as_rare_as_asked():
    options = {"prns": 7, "max_doppler_hz": 2000, "false_alarm": 0.2}
    alarms = sum(len(gnss.acquire(noise(8000, seed), 2e6, **options)) for seed in range(200))
    assert 15 <= alarms <= 50  # at most 40 are expected


def test_the_deviations_match_the_errors():
    signal, errors = satellite(7, 4e6, 0.01, 2345, 600.4, 45), []
    for seed in range(60):
        (s,) = gnss.acquire(signal + noise(signal.size, seed), 4e6, 0, 7, 2500)
        errors.append(
            [(s.doppler_hz - 2345) / s.doppler_std_hz, (s.delay_chips - 600.4) / s.delay_std_chips]
        )
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx([1, 1], abs=0.3)


@settings(max_examples=8)
@given(st.integers(-200, 200), st.floats(0, 6.3), st.booleans())
def test_scale_phase_and_antenna_order_do_not_matter(exponent, phase, swap):
    rows = satellite(7, 2e6, 0.004, 2345, 600.4, 47) + noise((2, 8000))
    (expected,) = gnss.acquire(rows, 2e6, **FEW)
    (found,) = gnss.acquire(rows[:: -1 if swap else 1] * 10.0**exponent * 1j**phase, 2e6, **FEW)
    for name in ("doppler_hz", "delay_chips", "cn0_dbhz"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), abs=0.01)


@pytest.mark.parametrize("value", [0, 3, 3e38])
def test_a_constant_holds_no_satellite(value):
    assert gnss.acquire(np.full(8000, value, np.complex64), 4e6) == []


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((noise(3990), 4e6), {}, "less than one code period"),
        ((noise((4000, 2)), 4e6), {}, "antenna, time"),
        ((noise(4000) * np.nan, 4e6), {}, "finite"),
        ((noise(4000).real, 4e6), {}, "mirror"),
        ((noise(4000), 4), {}, "samples a second"),
        ((noise(4000), 4e6), {"prns": [33]}, "PRN"),
        ((noise(4000), 4e6), {"prns": range(1, 10**12)}, "PRN"),
        ((noise(4000), 4e6), {"max_doppler_hz": 1e9}, "max_doppler_hz"),
        ((noise(4000), 4e6), {"duration_s": 60}, "duration_s"),
        ((noise(4000), 4e6), {"false_alarm": 0}, "false_alarm"),
    ],
)
def test_bad_arguments(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        gnss.acquire(*arguments, **options)


@pytest.mark.parametrize(("shift", "drift"), [(0, 0), (-256, 1e-4), (256, -3e-5)])
def test_the_search_kernel_matches_numpy(simd_target, shift, drift):
    blocks, filters = noise((2, 13, 2048)), noise((3, 1536), 1)
    grid = _kernels.SearchGrid(filters)
    grid.load(blocks, 1 / 3)
    grid.scan(shift, drift)
    rows, shifts = grid.best()
    lines = np.arange(-768, 768)
    mixed = blocks * np.exp(-2j * np.pi * (shift + 1 / 3) * np.arange(2048) / 2048)
    spectra = np.fft.fft(mixed, norm="ortho")[..., lines]
    spectra *= np.exp(-2j * np.pi * drift * np.outer(np.arange(13), lines))
    correlations = np.fft.ifft(spectra * filters[:, None, None], norm="forward")
    np.testing.assert_allclose(rows, (abs(correlations) ** 2).mean(axis=(1, 2)), 1e-4)
    np.testing.assert_allclose(shifts, shift + 1 / 3)


def test_the_waveform_kernels_match_numpy():
    n, table = np.arange(1000), noise(64).real
    np.testing.assert_allclose(_kernels.carrier(-0.37, 1000), np.exp(-0.74j * np.pi * n), 0, 1e-6)
    expected = np.interp(-2.3 + 0.0071 * n, np.arange(64) / 64, table, period=1)
    np.testing.assert_allclose(_kernels.sample_table(table, -2.3, 0.0071, 1000), expected, 0, 1e-6)


def test_the_kernels_check_their_arrays():
    grid = _kernels.SearchGrid(noise((1, 1536)))
    grid.scan(0, 0)
    assert not grid.best()[0].any()
    for call in (
        lambda: _kernels.SearchGrid(noise((1, 1024))),
        lambda: grid.load(noise((2, 2048)), 0),
        lambda: grid.scan(257, 0),
        lambda: _kernels.sample_table(noise(48).real, 0, 1, 1),
        lambda: _kernels.sample_table(noise(64).real, np.nan, 1, 1),
    ):
        with pytest.raises(ValueError, match=r"must be|range"):
            call()
