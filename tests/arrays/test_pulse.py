"""estimate_paths, on waveforms whose delayed copies come from a formula."""

from typing import NamedTuple

import numpy as np
import pytest
from gnuradio import quantest as qt
from scipy.stats import norm

from array_scenes import direction, noisy
from tart_array import RATE, load_tart

COUNT, LENGTH, SIGN = 700, 256, qt.Quantizer.uniform(1, 2)
LINE = qt.Array.ula(8, 2.4e9)
VALUES = "gain delay_samples azimuth_deg elevation_deg frequency_offset"
DEVIATIONS = "gain_std delay_std_samples azimuth_std_deg elevation_std_deg frequency_offset_std"
TONES = np.random.default_rng(0).uniform([-0.1, 0], [0.3, 1], (200, 2)).T


def taper(t):
    return np.sin(np.pi / 2 * np.clip(np.minimum(t, LENGTH - 1 - t) / 20, 0, 1)) ** 2


def chirp(t):
    """From -0.4 to 0.4 cycle a sample."""
    return taper(t) * np.exp(0.8j * np.pi * (t - LENGTH / 2) ** 2 / LENGTH)


def multitone(t):
    """Off the middle of the band, and not at unit power."""
    return taper(t) * np.exp(2j * np.pi * (np.outer(t, TONES[0]) + TONES[1])).sum(axis=1) / 5


class Echo(NamedTuple):
    gain: complex
    delay: float
    azimuth: float = 0.0
    elevation: float = 0.0
    frequency: float = 0.0


def received(shape, echoes, array, count=COUNT):
    """From the waveform's formula, with no interpolation."""
    time, total = np.arange(count), np.zeros((len(array), count), complex)
    for echo in echoes:
        lead_s = array.positions_m @ direction(echo.azimuth, echo.elevation) / 299_792_458
        cycles = array.carrier_hz * lead_s[:, None] + echo.frequency * time
        total += echo.gain * shape(time - echo.delay) * np.exp(2j * np.pi * cycles)
    return total


def estimate(samples, shape, array, adc=SIGN, **options):
    """Each path's values and their deviations, in the order of an Echo."""
    levels = adc(samples) if adc else samples
    result = qt.estimate_paths(levels, shape(np.arange(LENGTH)), array, adc, **options)
    return columns(result, VALUES), columns(result, DEVIATIONS)


def columns(result, names):
    return np.array([[getattr(path, name) for name in names.split()] for path in result.paths])


def assert_found(values, deviations, echoes):
    assert len(values) == len(echoes)
    assert not (abs(values - echoes) > 4 * deviations).any()


def test_one_bit_antennas_part_a_chirp_from_its_echo_with_honest_deviations():
    echoes = [Echo(10 ** (-8 / 20), 200.3, -10), Echo(1j * 10 ** (-12 / 20), 201.8, 20)]
    clean = received(chirp, echoes, LINE)
    trials = [estimate(noisy(clean, seed), chirp, LINE) for seed in range(100)]
    trials = [trial for trial in trials if len(trial[0]) == 2]
    assert len(trials) >= 98  # noise adds a third path once in 1,000 trials
    scores = [abs(values - echoes)[:, :3] / deviations[:, :3] for values, deviations in trials]
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, 0.2)


@pytest.mark.parametrize("adc", [SIGN, qt.Quantizer.uniform(3, 0.5), None])
def test_paths_far_apart_with_frequency_offsets_on_a_ring(adc):
    ring = qt.Array.uca(7, 77e9)
    echoes = [Echo(0.1, -0.4, 130, 50, 0.011), Echo(-0.2j, 443.5, -60, 25, -0.004)]
    samples = noisy(received(multitone, echoes, ring), 1)
    assert_found(*estimate(samples, multitone, ring, adc, max_frequency_offset=0.02), echoes)


@pytest.mark.parametrize("shape", [chirp, lambda t: taper(t) * np.cos(t * t / 250)])
def test_one_antenna_gives_delays_and_no_direction(shape):
    echoes, antenna = [Echo(-0.9, 31.25), Echo(0.7j, 150.6)], qt.Array.ula(1, 10e6)
    values, deviations = estimate(noisy(received(shape, echoes, antenna), 2), shape, antenna)
    assert_found(values, deviations, echoes)
    assert np.isnan(deviations[:, 2:4]).all() and not deviations[:, 4].any()


def test_the_deviations_without_an_adc_are_the_closed_form_bounds():
    """A variance is 1 / (2 SNR b), where b is the mean square slope of the phase."""
    echo, pulse = Echo(0.5, 100), chirp(np.arange(LENGTH))
    trials = [
        estimate(noisy(received(chirp, [echo], LINE), seed), chirp, LINE, None)[1][0]
        for seed in range(20)
    ]
    snr = abs(echo.gain) ** 2 * np.vdot(pulse, pulse).real * len(LINE)
    by_delay = np.average(
        (2 * np.pi * np.fft.fftfreq(LENGTH)) ** 2, None, abs(np.fft.fft(pulse)) ** 2
    )
    by_azimuth = np.var(np.pi * np.arange(8)) * np.radians(1) ** 2
    expected = (2 * snr * np.array([by_delay, by_azimuth])) ** -0.5
    np.testing.assert_allclose(np.mean(trials, axis=0)[1:3], expected, 0.03)


def test_noise_gives_a_path_at_about_the_stated_rate():
    silence = np.zeros((len(LINE), COUNT))
    found = [estimate(noisy(silence, seed), chirp, LINE, false_alarm=0.1)[0] for seed in range(200)]
    assert 0.05 < np.mean([len(paths) > 0 for paths in found]) < 0.15


def test_the_bounds_at_one_bit_are_those_of_the_general_fisher_information():
    def model(real, imaginary, delay, azimuth):
        return received(multitone, [Echo(real + 1j * imaginary, delay, azimuth)], LINE).ravel()

    samples = SIGN(noisy(model(0.4, 0.3, 90.4, 25).reshape(8, -1), 3))
    [path] = qt.estimate_paths(samples, multitone(np.arange(LENGTH)), LINE, SIGN).paths
    theta = np.array([path.gain.real, path.gain.imag, path.delay_samples, path.azimuth_deg])
    slopes = np.array([model(*(theta + h)) - model(*(theta - h)) for h in 1e-4 * np.eye(4)]) / 2e-4
    slopes, z = slopes.view(float) * 2**0.5, model(*theta).view(float) * 2**0.5
    probit = norm.pdf(z) ** 2 / (norm.cdf(z) * norm.sf(z))
    variances = np.linalg.inv(slopes * probit @ slopes.T).diagonal()
    bounds = path.gain_bound, path.delay_bound_samples, path.azimuth_bound_deg
    np.testing.assert_allclose(bounds, np.sqrt([variances[:2].sum(), *variances[2:]]), 0.03)


@pytest.mark.parametrize("bits", [None, 3, 16])
def test_a_faint_echo_far_from_a_strong_path_in_the_users_units_beside_dc(bits):
    echoes = [Echo(300j, 100.3, -10), Echo(8, 330.8, 40)]
    samples = 50 * noisy(received(chirp, echoes, LINE) / 50, 4) + (30 - 20j)
    adc = bits and qt.Quantizer.optimal(bits, samples.real.std())
    result = qt.estimate_paths(adc(samples) if adc else samples, chirp(np.arange(256)), LINE, adc)
    assert_found(columns(result, VALUES), columns(result, DEVIATIONS), echoes)
    assert result.trusted and result.noise_std == pytest.approx(50, 0.05)


def test_frequency_offsets_of_short_pulses_at_the_ends_of_a_long_span():
    echoes = [Echo(0.3, 10.5, -20, 0, 0.004), Echo(0.2j, 19_000.2, 30, 0, -0.007)]
    samples = noisy(received(multitone, echoes, LINE, 20_000), 5)
    result = qt.estimate_paths(SIGN(samples), multitone(np.arange(256)), LINE, SIGN, None, 0.01)
    assert_found(columns(result, VALUES), columns(result, DEVIATIONS), echoes)
    late = result.paths[1]
    assert abs(abs(late.gain) - 0.2) < 3 * late.magnitude_std < 0.03 < late.gain_std


def test_a_real_pulse_in_real_samples():
    def passband(t):
        return taper(t) * np.exp(2j * np.pi * (0.1 * t + 0.15 * t**2 / LENGTH))

    echoes = [Echo(0.7, 50.2, -35), Echo(-0.5j, 56.7, 10)]
    samples = noisy(received(passband, echoes, LINE), 6, real=True)
    assert_found(*estimate(samples, lambda t: passband(t).real, LINE), echoes)


def test_two_directions_at_one_delay():
    samples = noisy(received(chirp, [Echo(0.7, 100, -10), Echo(0.35j, 100, 30)], LINE), 7)
    np.testing.assert_allclose(sorted(estimate(samples, chirp, LINE)[0][:, 2].real), [-10, 30], 0.1)


def test_a_jammer_20_db_above_the_pulse_is_nulled():
    echoes, adc = [Echo(0.3, 100.5, -10)], qt.Quantizer.optimal(3, 2.3)
    jammer = 3 * np.outer(LINE.steering(55), noisy(np.zeros(COUNT), 8))
    assert_found(
        *estimate(noisy(received(chirp, echoes, LINE) + jammer, 9), chirp, LINE, adc), echoes
    )


def test_a_strong_pulse_that_is_mostly_cut_off_leaves_no_side_lobes():
    echoes = [Echo(0.3, 100, 20), Echo(10, 620, -10)]
    assert_found(*estimate(noisy(received(chirp, echoes, LINE), 1), chirp, LINE, None), echoes[:1])


def test_stated_gain_errors_widen_the_direction_and_not_its_bound():
    rough = qt.Array(LINE.positions_m, LINE.carrier_hz, gain_std=0.1)
    samples = noisy(received(chirp, [Echo(3, 100)], LINE), 2)
    [path] = qt.estimate_paths(samples, chirp(np.arange(LENGTH)), rough).paths
    by_regression = np.degrees(0.1 / 2**0.5 / (np.pi * np.std(np.arange(8)) * 8**0.5))
    assert path.azimuth_std_deg == pytest.approx(by_regression, 0.05)
    assert path.azimuth_bound_deg < by_regression / 4


WIDE = qt.Array.ula(8, 2.4e9, spacing_m=LINE.wavelength_m)
MISWIRED = qt.Array(LINE.positions_m[[0, 5, 2, 7, 4, 1, 6, 3]], 2.4e9)


@pytest.mark.parametrize(
    ("echo", "true", "told", "options", "words"),
    [
        (Echo(0.5, 99, 20), MISWIRED, LINE, {}, "calibrate"),
        (Echo(0.5, 99, 20), WIDE, WIDE, {}, "another lobe"),
        (Echo(0.5, 99, 20, 0, 0.001), LINE, LINE, {}, "max_frequency_offset"),
        (Echo(0.5, 99, 20), LINE, LINE, {"paths": 2}, "no stronger than noise"),
        (Echo(1e4, 99, 20), LINE, LINE, {}, "shows no noise"),
    ],
)
def test_what_the_model_leaves_out_is_flagged(echo, true, told, options, words):
    samples = SIGN(noisy(received(multitone, [echo], true), 3))
    result = qt.estimate_paths(samples, multitone(np.arange(LENGTH)), told, SIGN, **options)
    assert not result.trusted and words in " ".join(result.reasons)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"samples": np.ones((8, LENGTH - 1))}, "must fit within"),
        ({"samples": np.ones((7, COUNT))}, "8 antennas"),
        ({"samples": np.ones((8, COUNT))}, "stuck"),
        ({"samples": np.zeros((8, COUNT))}, "none of the quantizer's levels"),
        ({"samples": np.broadcast_to(1.0, (8, 10**7))}, "too many"),
        ({"waveform": np.zeros(9)}, "not zero"),
        ({"waveform": [1, np.nan]}, "finite"),
        ({"max_frequency_offset": 500}, "sample rate"),
        ({"false_alarm": 0}, "false_alarm"),
        ({"paths": 0}, "paths"),
    ],
)
def test_bad_input_is_refused(changes, words):
    good = {"samples": SIGN(noisy(np.zeros((8, COUNT)), 0)), "waveform": np.ones(LENGTH)}
    with pytest.raises(ValueError, match=words):
        qt.estimate_paths(**good | changes, array=LINE, quantizer=SIGN)


def test_a_gps_code_on_a_real_array_agrees_with_the_gps_estimator(recordings):
    tart = load_tart(recordings, 0.005)
    [satellite] = [each for each in tart.found if each.prn == 27]
    calibrated = tart.calibrated_without(27)
    [expected] = tart.estimate(satellite, calibrated).paths
    code = qt.gnss.replica(27, RATE, 2 * 16368) * 1j ** np.arange(2 * 16368)  # on the IF
    array = qt.Array(calibrated.positions_m, 1575.42e6, calibrated.gains)
    result = qt.estimate_paths(tart.samples[:, : 3 * 16368], code, array, SIGN, 1, 1000 / RATE)
    [path] = result.paths
    assert result.trusted and abs(path.delay_samples - 16 * expected.delay_chips) < 2
    assert abs(path.azimuth_deg - expected.azimuth_deg) < 3 * path.azimuth_std_deg < 1.5
    assert abs(path.elevation_deg - expected.elevation_deg) < 3 * path.elevation_std_deg < 0.6


@pytest.mark.parametrize("limit", [2e-3, 2e-2])
def test_an_untapered_chirps_deviations_cover_its_ridge_in_delay_and_frequency(limit):
    chirp = np.exp(0.8j * np.pi * np.arange(-128, 128) ** 2 / 256)
    sent = np.pad(chirp, (300, 144)) * np.exp(2e-3j * np.pi * np.arange(COUNT))
    for seed in range(6):
        samples = SIGN(noisy(np.outer(LINE.steering(-40), sent), seed))
        [path] = qt.estimate_paths(samples, chirp, LINE, SIGN, max_frequency_offset=limit).paths
        assert abs(path.delay_samples - 300) < 2 * path.delay_std_samples
        assert abs(path.frequency_offset - 1e-3) < 2 * path.frequency_offset_std
