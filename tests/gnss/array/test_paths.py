import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.experiments.paper import paper_array
from gnuradio.quantest.gnss import Array, Path, array_crb, estimate_paths
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

from array_scenes import (
    BANDWIDTH,
    CHIP_M,
    LINE,
    PAPER,
    RATE,
    WAVELENGTH,
    Wave,
    assert_found,
    errors,
    noisy,
    paper_trials,
    rough,
    signal,
)

ULA, SIGN, TWO_BITS = Array(LINE), qt.Quantizer.uniform(1, 2), qt.Quantizer.uniform(2, 0.7)
LONE = Wave(0.15, 100, -30)
CUBE = np.random.default_rng(0).uniform(0, 1.2 * WAVELENGTH, (10, 3))


def estimate(samples, paths=None, array=ULA, adc=SIGN, start=PAPER[0], **options):
    return estimate_paths(adc(samples), RATE, array, rough(start), paths, adc, **options)


@pytest.mark.parametrize("bits", [1, 3])
def test_the_papers_scenario_meets_the_bound(bits):
    error, std, wrong = paper_trials(qt.Quantizer.optimal(bits, 0.5**0.5), range(250))
    assert wrong.mean() < 0.02
    delay_m, azimuth_deg = paper_array.root_bound(bits)
    bound = np.column_stack([delay_m / CHIP_M, azimuth_deg])
    np.testing.assert_allclose(np.sqrt((error[~wrong] ** 2).mean(axis=0))[:, ::2], bound, 0.2)
    np.testing.assert_allclose(np.median(std, axis=0)[:, ::2], bound, 0.1)


def test_a_trial_of_the_papers_experiment_is_seeded_and_near_the_truth():
    first, again = paper_array.trial(2, seed=5), paper_array.trial(2, seed=5)
    np.testing.assert_array_equal(first[:2], again[:2])
    assert not first.wrong_peak
    assert (np.abs(first[:2]) < 4 * np.array(paper_array.root_bound(2))).all()


@pytest.mark.parametrize("gain", [0.1, 1.0])
def test_it_reaches_the_peak_of_the_quantized_likelihood(simd_target, gain):
    samples = SIGN(noisy(signal([Wave(gain, 100, -30)], positions=LINE[:3]), 1))
    [path] = estimate(samples, 1, Array(LINE[:3]), noise_std=1).paths
    found = np.array(
        [path.gain.real, path.gain.imag, path.delay_chips, path.doppler_hz, path.azimuth_deg]
    )
    scale = [path.gain_std] * 2 + [path.delay_std_chips, path.doppler_std_hz, path.azimuth_std_deg]

    def cost(step):
        x = found + step * scale
        clean = signal([Wave(x[0] + 1j * x[1], x[2], x[4], 0, x[3])], positions=LINE[:3])
        return min(
            -special.log_ndtr(s * 2**0.5 * clean.view(float) * samples.view(float)).sum()
            for s in (1, -1)
        )

    assert cost(np.zeros(5)) - optimize.minimize(cost, np.zeros(5), tol=1e-2).fun < 0.01


@pytest.mark.parametrize("noise_std", [1.0, None])
@pytest.mark.parametrize("adc", [SIGN, TWO_BITS, qt.Quantizer.uniform(10, 0.01), None])
@pytest.mark.parametrize("gain", [0.2j, 1.0])
def test_gains_and_deviations_at_any_resolution(adc, noise_std, gain):
    wave = Wave(gain, 1022.9, 20, doppler=-3000)
    samples = noisy(signal([wave], 2), 2)
    found = estimate_paths(
        adc(samples) if adc else samples, RATE, ULA, rough(wave), 1, adc, noise_std
    )
    assert_found(found, [wave])
    [path] = found.paths
    assert min(abs(path.gain - gain), abs(path.gain + gain)) < 4 * path.gain_std
    adc = adc if adc in (SIGN, TWO_BITS) else None  # ten bits lose nothing
    [bound] = array_crb([Path(gain, 1022.9, -3000, 20)], RATE, ULA, adc, duration_s=2e-3)
    reported = path.gain_std, path.delay_std_chips, path.doppler_std_hz, path.azimuth_std_deg
    np.testing.assert_allclose(reported, np.sqrt(bound.tolist()[:4]), 0.1)


@pytest.mark.parametrize("hertz", [-400, 100, 240])
@pytest.mark.parametrize("flips", [(3, 23), (0, 1, 9, 29)])
def test_many_periods_across_data_bits(flips, hertz):
    waves = [wave._replace(doppler=4321) for wave in PAPER]
    samples = SIGN(noisy(signal(waves, 30, flips=flips), 3))
    assert_found(
        estimate_paths(samples, RATE, ULA, rough(waves[0], -0.5, hertz), None, SIGN), waves
    )


def test_a_bit_that_flips_within_the_only_period():
    wave = LONE._replace(delay=500)
    assert_found(estimate(noisy(signal([wave], flips=[0]), 4), start=wave), [wave])


def test_four_paths_of_which_the_first_is_not_the_strongest():
    waves = [
        Wave(0.06, 99.6, 10),
        Wave(0.1j, 100, -40),
        Wave(-0.05, 100.5, 45, doppler=40),
        Wave(0.04, 101.4, -12),
    ]
    assert_found(estimate(noisy(signal(waves, 20), 5), adc=TWO_BITS), waves)


def test_a_signal_far_above_the_noise_needs_the_noise_level():
    samples, adc = noisy(50 * signal(PAPER), 0), qt.Quantizer.uniform(4, 0.7)
    assert_found(estimate(samples, adc=adc, noise_std=1), PAPER)
    with pytest.warns(UserWarning, match="give noise_std"):
        estimate(samples, adc=adc)


def test_a_common_doppler():
    found = estimate(noisy(signal(PAPER, 4), 6), 2, common_doppler=True)
    assert_found(found, PAPER)
    assert found.paths[0].doppler_hz == found.paths[1].doppler_hz


@pytest.mark.parametrize(
    ("positions", "directions"),
    [
        (Array.uca(8).positions_m, [(179, 50), (-70, 15)]),
        (np.add(Array.ura(3, 3).positions_m, [5, -3, 2]), [(0, 70), (120, 30)]),
        (CUBE, [(-100, 40), (-100, -40)]),
        (Array.ura(3, 3).positions_m[:, [0, 2, 1]], [(20, 30), (-40, -20)]),
        (LINE[:, [1, 0, 2]], [(120, 0), (50, 0)]),
        (LINE[:, ::-1], [(0, 35), (0, -35)]),
    ],
    ids=["ring", "grid", "solid", "wall", "line along north", "mast"],
)
def test_any_geometry(positions, directions):
    waves = [Wave(0.1, 100, *directions[0]), Wave(0.06, 100.5, *directions[1])]
    gains = np.exp(1j * np.arange(len(positions))) * np.linspace(0.8, 1.2, len(positions))
    samples = noisy(gains[:, None] * signal(waves, 5, positions), 7)
    assert_found(estimate(samples, array=Array(positions, gains)), waves)


def test_one_antenna_gives_a_delay_and_no_direction():
    found = estimate(noisy(signal([LONE], 5, LINE[:1]), 8)[0], array=Array.ula(1))
    assert_found(found, [LONE])
    assert np.isnan([found.paths[0].azimuth_std_deg, found.paths[0].elevation_std_deg]).all()


def test_deviations_allow_for_oversampled_noise_on_a_real_if():
    wave, rate, if_hz, array = Wave(0.1, 100, 20), 12e6, 3e6, Array(LINE[:4])
    clean = signal([wave], 1, LINE[:4], rate, if_hz, 1.25e6).real
    passband = abs(np.fft.rfftfreq(clean.shape[1], 1 / rate) - if_hz) < 1.25e6
    scores = []
    for seed in range(120):
        noise = np.fft.irfft(np.fft.rfft(noisy(0 * clean, seed, real=True)) * passband)
        found = estimate_paths(
            SIGN(clean + noise), rate, array, rough(wave), None, SIGN, if_hz=if_hz
        )
        assert len(found.paths) == 1 and abs(found.bandwidth_hz - 1.25e6) < 0.15e6
        scores.append(np.divide(*errors(found.paths, [wave]))[0, :3])
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, 0.2)


def test_a_quantizer_for_each_antenna():
    adcs = [qt.Quantizer([0.1 * m - 0.3]) for m in range(7)] + [
        qt.Quantizer([-1, 0, 1], [3, 0, 9, 1])
    ]
    samples = [adc(row) for adc, row in zip(adcs, noisy(signal(PAPER, 8), 9), strict=True)]
    found = estimate_paths(samples, RATE, ULA, rough(PAPER[0]), None, adcs, 1.0)
    assert_found(found, PAPER)
    assert abs(abs(found.paths[0].gain) - PAPER[0].gain) < 0.01


def test_noise_and_a_path_too_many_are_weak():
    assert not any(estimate(noisy(signal([]), seed), 1).trusted for seed in range(10))
    assert not any(estimate(noisy(signal([LONE]), seed), 2).trusted for seed in range(10))
    assert {len(estimate(noisy(signal([LONE]), seed)).paths) for seed in range(60)} == {1}


@pytest.mark.parametrize("adc", [SIGN, TWO_BITS])
def test_a_fit_that_runs_away_stays_finite_and_untrusted(adc):
    for seed in range(25):
        found = estimate(noisy(signal(PAPER[:1])[[0, 1, 2, 4, 3, 5, 6, 7]], seed), 4, adc=adc)
        assert not found.trusted and all(abs(path.gain) < 1e6 for path in found.paths)


def test_grating_lobes_are_ambiguous():
    found = estimate(noisy(signal([LONE], 2, 3 * LINE), 10), array=Array(3 * LINE))
    assert found.ambiguous and found.paths[0].ambiguous and not found.trusted


@pytest.mark.parametrize("paths", [1, 2, 4, None])
def test_swapped_inputs_and_unknown_phases_are_not_trusted(paths):
    clean = signal([LONE], 4)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((8, 1)))
    for samples in clean[[0, 1, 2, 4, 3, 5, 6, 7]], clean[[6, 1, 2, 3, 4, 5, 0, 7]], phases * clean:
        found = estimate(noisy(samples, 11), paths)
        assert not found.trusted and (found.poor_fit or paths in (2, 4))


@pytest.mark.parametrize("stuck", [True, False])
def test_a_dead_antenna_costs_only_its_share(stuck):
    clean = signal(PAPER, 10)
    whole = estimate(noisy(clean, 12))
    clean[3] = 1e3 + 1e3j if stuck else 0
    found = estimate(noisy(clean, 12))
    assert_found(found, PAPER)
    assert found.unused_antennas == (3,)
    assert 1 < found.paths[0].delay_std_chips / whole.paths[0].delay_std_chips < 1.15


@settings(max_examples=15)
@given(st.permutations(range(8)), st.floats(1e-6, 1e6), st.sampled_from([1, -1, 1j]))
def test_antenna_order_scale_and_sign_do_not_matter(order, scale, turn):
    samples = noisy(signal(PAPER, 3), 13)
    plain = estimate(samples, 2, adc=TWO_BITS, noise_std=1, bandwidth_hz=BANDWIDTH)
    adc = qt.Quantizer.uniform(2, 0.7 * scale)
    changed = estimate(scale * turn * samples[order], 2, Array(LINE[order]), adc, noise_std=scale)
    (error, std), (reference, _) = errors(changed.paths, PAPER), errors(plain.paths, PAPER)
    assert not (abs(error - reference) > 0.05 * std).any()
    assert (changed.paths[0].gain / plain.paths[0].gain / scale / turn) ** 2 == pytest.approx(
        1, 0.02
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"samples": np.ones((2046, 8), complex)}, "antenna, time"),
        ({"samples": np.ones((8, 2000), complex)}, "a code period"),
        ({"samples": np.broadcast_to(1j, (8, 10**10))}, "a code period"),
        ({"samples": np.full((8, 2046), 1 + 1j)}, "stuck"),
        ({"samples": np.full((8, 2046), 127j)}, "levels"),
        ({"samples": np.full((8, 2046), np.nan * 1j), "quantizer": None}, "finite"),
        ({"samples": np.ones((8, 2046))}, "mirror"),
        ({"array": LINE}, "gnss.Array"),
        ({"array": Array(1000 * LINE)}, "metres"),
        ({"array": Array(np.random.default_rng(0).uniform(-13, 13, (8, 3)))}, "too wide|metres"),
        ({"acquisition": []}, "one Acquisition"),
        ({"paths": 5}, "paths"),
        ({"quantizer": [SIGN] * 7}, "one for each"),
        ({"noise_std": 0}, "noise_std"),
        ({"noise_std": 1e-9, "quantizer": TWO_BITS}, "noise_std"),
        ({"bandwidth_hz": 1.023}, "bandwidth_hz"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    arguments = {"samples": SIGN(noisy(signal([]), 0)), "sample_rate": RATE, "array": ULA}
    with pytest.raises(ValueError, match=message):
        estimate_paths(**arguments | {"acquisition": rough(LONE), "quantizer": SIGN} | change)
