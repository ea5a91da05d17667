"""estimate_directions and calibrate_array."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from scipy import signal

from array_scenes import direction, noisy
from root_music import root_music_deg

SIGN = qt.Quantizer.uniform(1, 2)
LINE, RING = qt.Array.ula(8, 2.4e9), qt.Array.uca(5, 433e6)
SOLID = qt.Array(np.random.default_rng(0).uniform(0, 0.3, (9, 3)), 1e9)


def white(shape, seed):
    return noisy(np.zeros(shape), 10**6 + seed)


def received(array, waves, signals, seed, gains=1):
    """`waves` has rows of SNR in dB, azimuth, and perhaps elevation."""
    total = np.zeros((len(array), signals.shape[-1]), complex)
    for (snr_db, *angles), each in zip(waves, signals, strict=True):
        lead_s = array.positions_m @ direction(*[*angles, 0][:2]) / 299_792_458
        phasors = gains * np.exp(2j * np.pi * array.carrier_hz * lead_s)
        total += 10 ** (snr_db / 20) * np.outer(phasors, each)
    return noisy(total, seed)


def scene(array, waves, count=2000, seed=0, gains=1):
    return received(array, waves, white((len(waves), count), seed), seed, gains)


def estimate(samples, array, bits=1, **options):
    adc = bits and (SIGN if bits == 1 else qt.Quantizer.optimal(bits, samples.real.std()))
    return qt.estimate_directions(adc(samples) if adc else samples, array, adc, **options)


def assert_found(result, waves, with_snr=True):
    assert result.trusted and len(result.sources) == len(waves)
    for s, (snr_db, azimuth, *elevation) in zip(result.sources, waves, strict=True):
        assert abs(s.azimuth_deg - azimuth) < 4 * s.azimuth_std_deg < 12
        assert not elevation or abs(s.elevation_deg - elevation[0]) < 4 * s.elevation_std_deg
        assert not with_snr or abs(s.snr_db - snr_db) < 4 * s.snr_std_db


def test_two_close_sources_at_one_bit_beside_root_music():
    errors, deviations, reference, snrs_db = [], [], [], []
    for seed in range(150):
        signs = SIGN(scene(LINE, [(0, 5), (0, 15)], 500, seed))
        sources = qt.estimate_directions(signs, LINE, SIGN).sources
        if len(sources) == 2:
            rows = np.array(sorted((s.azimuth_deg, s.azimuth_std_deg) for s in sources))
            errors.append(rows[:, 0] - [5, 15]), deviations.append(rows[:, 1])
            snrs_db += [s.snr_db for s in sources]
            reference.append(root_music_deg(signs, 2) - [5, 15])
    assert len(errors) >= 148
    assert np.linalg.norm(errors) < 1.05 * np.linalg.norm(reference)
    assert np.std(np.divide(errors, deviations)) == pytest.approx(1, abs=0.15)
    assert abs(np.mean(snrs_db)) < 0.15


def test_without_an_adc_the_deviation_is_the_stochastic_bound():
    """Stoica and Nehorai's closed form for one source on a half-wave line."""
    results = [estimate(scene(LINE, [(0, 0)], 1000, seed), LINE, None) for seed in range(20)]
    variance = 6 / (1000 * 8 * (8**2 - 1)) * (1 + 1 / 8) / np.pi**2
    deviations = [result.sources[0].azimuth_std_deg for result in results]
    assert np.mean(deviations) == pytest.approx(np.degrees(variance**0.5), 0.08)


@pytest.mark.parametrize("taps", [[1], signal.firwin(31, 0.25)], ids=["white", "oversampled"])
def test_noise_gives_a_source_at_about_the_stated_rate(taps):
    noise = (signal.lfilter(taps, 1, white((5, 1000), seed)) for seed in range(200))
    found = [bool(estimate(each, RING, false_alarm=0.1).sources) for each in noise]
    assert 0.04 < np.mean(found) < 0.17


@pytest.mark.parametrize("bits", [1, 3, 8, None])
@pytest.mark.parametrize("array", [SOLID, qt.Array.ura(3, 3, 1e9)], ids=["solid", "plane"])
def test_three_sources_in_azimuth_and_elevation_beside_dc(array, bits):
    waves = [(3, -120, 40), (0, 30, 25), (-4, 100, 60)]
    result = estimate(scene(array, waves) + white((9, 1), 1) / 2, array, bits)
    assert_found(result, waves)
    peaks = result.spectrum_deg[signal.find_peaks(result.spectrum, 13)[0]]
    np.testing.assert_allclose(peaks, [-120, 30, 100], atol=3)


def test_each_antenna_may_have_its_own_adc_or_be_stuck():
    adcs, waves = [SIGN] * 5 + [qt.Quantizer.uniform(3, 0.6)] * 2 + [None], [(0, -30), (-3, 20)]
    rows = [adc(x) if adc else x for adc, x in zip(adcs, scene(LINE, waves), strict=True)]
    rows[2] = np.full(2000, 1 + 1j)
    result = qt.estimate_directions(rows, LINE, adcs)
    assert_found(result, waves)
    assert result.unused_antennas == (2,)


@pytest.mark.parametrize("bits", [1, 3, None])
@pytest.mark.parametrize(("array", "options"), [(LINE, {}), (RING, {"on_horizon": True})])
def test_a_coherent_echo_is_a_source_of_its_own(array, options, bits):
    waves, sent = [(0, -20), (-5, 45)], white(8000, 0)
    samples = received(array, waves, np.array([sent, 1j * sent]), 0)
    result = estimate(samples, array, bits, **options)
    assert_found(result, waves)
    assert [source.echo_of for source in result.sources] == [None, 0]
    peaks = result.spectrum_deg[signal.find_peaks(result.spectrum, 15)[0]]
    np.testing.assert_allclose(peaks, [-20, 45], atol=3)


TIME = np.arange(20_000)


@pytest.mark.parametrize("bits", [1, 2])
@pytest.mark.parametrize("snr_db", [5, 25])
@pytest.mark.parametrize("sent", [np.exp(0.77j * TIME), white(TIME.size, 0) * (TIME < 3000)])
def test_the_harmonics_of_a_tone_or_a_burst_are_no_sources(sent, snr_db, bits):
    result = estimate(received(LINE, [(snr_db, 20)], sent[None], 1), LINE, bits)
    assert_found(result, [(snr_db, 20)], with_snr=False)


def test_a_tone_at_the_noise_level_is_one_source():
    for seed in range(15):
        samples = received(LINE, [(0, 20)], np.exp(0.77j * TIME)[None], seed)
        assert_found(estimate(samples, LINE), [(0, 20)])


def test_receivers_of_unequal_gain_or_noise_add_no_source():
    samples = scene(LINE, [(0, 20)], 20_000)
    sizes = np.array([1, 2, 0.6, 1, 1.5, 1, 0.7, 1])[:, None]
    assert_found(estimate(samples * sizes, LINE, None), [(0, 20)])
    assert_found(estimate(samples + sizes * white(samples.shape, 5), LINE), [(0, 20)], False)


def test_errors_in_the_phases_widen_the_deviation():
    scores = []
    for seed in range(40):
        gains = np.exp(0.08j * np.random.default_rng(seed).standard_normal(8))
        if (result := estimate(scene(LINE, [(10, 20)], 2000, seed, gains), LINE)).trusted:
            [source] = result.sources
            scores.append((source.azimuth_deg - 20) / source.azimuth_std_deg)
    # Errors that happen to look like a wave cannot show, so the tails are long.
    assert len(scores) > 37 and np.mean(np.abs(scores) < 2) > 0.85
    assert np.median(np.abs(scores)) > 0.4


def test_the_geometry_says_what_it_leaves_open():
    result = estimate(scene(LINE, [(0, 150)]), LINE)
    assert_found(result, [(0, 30)])
    assert result.sources[0].alternatives[0] == pytest.approx((150, 0), abs=1)
    assert "line" in result.ambiguity and np.isnan(result.sources[0].elevation_std_deg)
    assert not estimate(scene(SOLID, [(0, 150)]), SOLID).ambiguity

    wide = qt.Array.ula(8, 2.4e9, spacing_m=LINE.wavelength_m)
    result = estimate(scene(wide, [(0, 20)]), wide)
    [source] = result.sources
    assert source.ambiguous and not result.trusted
    both = sorted([source.azimuth_deg, source.alternatives[0][0]])
    np.testing.assert_allclose(both, [np.degrees(np.arcsin(np.sin(np.radians(20)) - 1)), 20], 0.02)


def test_two_antennas_give_one_direction():
    pair = qt.Array.ula(2, 1e9)
    assert_found(estimate(scene(pair, [(0, 35)]), pair), [(0, 35)])


def test_partly_coherent_sources_at_one_bit_have_honest_deviations():
    scores = []
    for seed in range(30):
        signals = [[1, 0], [0.7j, 0.51**0.5]] @ white((2, 500), seed)
        result = estimate(received(LINE, [(0, 5), (0, 15)], signals, seed), LINE)
        rows = np.array(sorted((s.azimuth_deg, s.azimuth_std_deg) for s in result.sources))
        scores.append((rows[:, 0] - [5, 15]) / rows[:, 1])
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_a_fixed_number_of_sources():
    samples = scene(LINE, [(0, -30), (-3, 20)])
    assert_found(estimate(samples, LINE, sources=1), [(0, -30)])
    result = estimate(samples, LINE, sources=3)
    assert len(result.sources) == 3 and "no stronger than noise" in " ".join(result.reasons)


CABLES = np.array([1, 1.3, 0.8, 1, 1.1]) * np.exp(1j * np.array([0, 2, -1, 3, 0.5]))
BPSK = np.sign(white((1, 4000), 0).real) * np.exp(0.4j)


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (scene(RING, [(5, 40)], gains=CABLES), "calibrate"),
        (scene(RING, [(0, 60 * k) for k in range(6)], 20_000), "more sources"),
        (received(RING, [(10, 40)], BPSK, 0), "fixed phase"),
    ],
)
def test_what_the_model_leaves_out_is_flagged(samples, words):
    result = estimate(samples, RING)
    assert not result.trusted and words in " ".join(result.reasons)


@pytest.mark.parametrize("bits", [1, 4])
def test_a_calibration_is_stored_and_its_error_reaches_the_deviations(bits, tmp_path):
    adc, scores = qt.Quantizer.optimal(bits, 1.5), []
    for seed in range(25):
        samples = adc(scene(RING, [(3, 75)], 500, seed, CABLES))
        qt.calibrate_array(samples, RING, adc, 75).save(tmp_path / "array.json")
        array = qt.Array.load(tmp_path / "array.json")
        samples = adc(scene(RING, [(3, -130)], 4000, 100 + seed, CABLES))
        [source] = qt.estimate_directions(samples, array, adc, on_horizon=True).sources
        scores.append((source.azimuth_deg + 130) / source.azimuth_std_deg)
    assert 0.65 < np.sqrt(np.mean(np.square(scores))) < 1.35
    array = qt.calibrate_array(adc(scene(RING, [(0, 75)], 10**5, 0, CABLES)), RING, adc, 75)
    np.testing.assert_allclose(array.gains / array.gains[0], CABLES, 0.04)


def test_a_calibration_leaves_a_deaf_antenna_out_and_needs_one_source():
    samples = SIGN(scene(RING, [(0, 75)], gains=np.array([1, 1, 0, 1, 1])))
    with pytest.warns(UserWarning, match="antenna 2"):
        assert qt.calibrate_array(samples, RING, SIGN, 75).gains[2] == 0
    for waves, words in ([], "no source"), ([(0, 75), (-3, -40)], "2 signals"):
        with pytest.raises(ValueError, match=words):
            qt.calibrate_array(SIGN(scene(RING, waves)), RING, SIGN, 75)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"samples": np.ones((5, 99))}, "complex"),
        ({"samples": np.ones((4, 99), complex)}, "5 antennas"),
        ({"samples": np.full((5, 9), 1 + 1j)}, "too few"),
        ({"samples": np.full((5, 99), 1 + 1j)}, "under two antennas"),
        ({"samples": white((5, 99), 0)}, "none of the quantizer's levels"),
        ({"samples": white((5, 99), 0) * np.nan, "quantizer": None}, "finite"),
        ({"array": qt.Array(RING.positions_m, 433e3)}, "carrier in hertz"),
        ({"sources": 5}, "from 1 to 4"),
    ],
)
def test_bad_input_is_refused(changes, words):
    good = {"samples": SIGN(white((5, 99), 0)), "array": RING, "quantizer": SIGN}
    with pytest.raises(ValueError, match=words):
        qt.estimate_directions(**good | changes)


def test_strong_crosstalk_is_flagged_and_hides_no_source():
    samples = scene(LINE, [(0, -35), (-2, 10)], 4000) + 2 * white((8, 1), 3) * white(4000, 4)
    result = estimate(samples, LINE, None)
    azimuths = np.array([source.azimuth_deg for source in result.sources])
    assert not result.trusted and all(abs(azimuths - each).min() < 1 for each in (-35, 10))
