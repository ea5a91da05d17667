import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.link.frame_detection import FrameSearch

import renew
import wifi_training
from links import normal
from wifi_training import LONG_FIELD, SHORT_FIELD

PILOTS, SIGNS = qt.make_pilots("qpsk", 1, 128), qt.Quantizer([0])
STARTS = [0, 700, 828, 2500, 3872]


def stream(pilots=PILOTS, starts=STARTS, snr_db=5, antennas=1, offset=0.0, length=4000, seed=0):
    rng, pilots = np.random.default_rng(seed), np.atleast_2d(pilots)
    sent = np.zeros((antennas, length), complex)
    for start in starts:
        phases = np.exp(2j * np.pi * rng.random((antennas, len(pilots))))
        sent[:, start : start + pilots.shape[1]] += phases @ pilots / np.sqrt(len(pilots))
    turning = np.exp(2j * np.pi * offset * np.arange(length))
    return 10 ** (snr_db / 20) * sent * turning + normal(rng, sent.shape, True)


def starts_of(*arguments, **options):
    return [frame.start for frame in qt.find_frames(*arguments, **options)]


@pytest.mark.parametrize("offset", [-0.02, 0.0031, 0.0117])
def test_frames_from_one_bit_with_their_offset(simd_target, offset):
    frames = qt.find_frames(SIGNS(stream(offset=offset)), PILOTS, 0.02)
    assert [frame.start for frame in frames] == STARTS
    np.testing.assert_allclose([frame.frequency_offset for frame in frames], offset, atol=7e-4)


def test_the_offset_and_the_snr_are_those_of_plain_least_squares():
    samples, pilots = stream(starts=[900], offset=0.0043, snr_db=10)[0], PILOTS[0]
    (frame,) = qt.find_frames(samples, pilots, 0.01)
    grid, window, residuals = np.linspace(0.004, 0.0046, 601), samples[900:1028], []
    for offset in grid:
        columns = np.stack([np.ones(128), pilots * np.exp(2j * np.pi * offset * np.arange(128))], 1)
        residuals.append(np.linalg.lstsq(columns, window, rcond=None)[1][0])
    assert frame.frequency_offset == pytest.approx(grid[np.argmin(residuals)], abs=5e-6)
    assert frame.snr_db == pytest.approx(
        10 * np.log10(128 * window.var() / min(residuals) - 1), abs=0.1
    )


@pytest.mark.parametrize("scale", [1e-200, 1e-6, 3e4, 1e200])
def test_any_scale(scale):
    assert starts_of(scale * stream(), PILOTS / scale**0.5) == STARTS


@pytest.mark.parametrize("dc", [8, 300j])
def test_a_dc_offset_does_not_blind_it(dc):
    assert starts_of(stream(offset=0.004) + dc, PILOTS, 0.01) == STARTS


def test_antennas_add_up_even_if_one_is_dead():
    samples = SIGNS(stream(snr_db=-9, antennas=16))
    samples[3], samples[7] = 1, np.nan
    assert starts_of(samples, PILOTS) == STARTS and len(starts_of(samples[0], PILOTS)) < 2


def test_several_transmitters_and_real_samples():
    pilots = qt.make_pilots("bpsk", 3, 128)
    assert starts_of(stream(pilots, snr_db=10, antennas=2).real, pilots) == STARTS


@pytest.mark.parametrize("pilots", [LONG_FIELD, np.r_[SHORT_FIELD, LONG_FIELD]])
@pytest.mark.parametrize("snr_db", [5, 40])
def test_the_true_peak_of_a_periodic_preamble(pilots, snr_db):
    starts = list(range(200, 20_000, 700))
    sent = stream(pilots, starts, snr_db, offset=-0.011, length=20_400)
    assert starts_of(SIGNS(sent), pilots, 230e3 / 20e6) == starts


@pytest.mark.parametrize("snr_db", [5, 40])
def test_transmitters_that_take_turns_with_one_sequence(snr_db):
    pilots, starts = np.kron(np.eye(2), PILOTS), list(range(300, 20_000, 900))
    assert starts_of(stream(pilots, starts, snr_db, antennas=2, length=20_400), pilots) == starts


def test_a_frame_that_the_stream_cuts_off_is_none():
    samples = stream(LONG_FIELD, [0, 1000, 2000], 20)[:, 40:2140]
    assert starts_of(samples, LONG_FIELD) == [960]


def test_spare_taps_lie_on_both_sides_of_the_paths():
    sent = np.convolve(stream(starts=[500], snr_db=60)[0], [0.5, 0, 1e-3, -0.9j]) / 1e3
    samples = sent + 0.1 * normal(np.random.default_rng(1), sent.shape, True)
    assert [starts_of(samples, PILOTS, taps=taps) for taps in (1, 4, 8)] == [[503], [500], [498]]


@pytest.mark.parametrize(
    ("antennas", "offset", "taps", "adc"),
    [(1, 0, 1, None), (1, 0.02, 1, SIGNS), (3, 0.01, 4, SIGNS)],
)
def test_the_false_alarm_rate_is_as_stated(antennas, offset, taps, adc):
    noise = normal(np.random.default_rng(0), (antennas, 500_000), True)
    count = len(qt.find_frames(adc(noise) if adc else noise, PILOTS, offset, taps, 2e-4))
    assert 3 < count <= 100


@pytest.mark.parametrize("kind", ["tone", "narrow band", "bursts", "shared"])
def test_what_is_not_white_noise_is_no_frame_either(kind):
    rng, time = np.random.default_rng(0), np.arange(100_000)
    noise = normal(rng, time.shape, True)
    samples = {
        "tone": noise + 30 * np.exp(0.7j * time),
        "narrow band": np.convolve(noise, np.ones(12)),
        "bursts": noise * np.where(time % 400 < 10, 100, 1),
        "shared": noise * [[1], [1j], [-2], [0.5]] + 0.01 * normal(rng, (4, time.size), True),
    }[kind]
    assert not qt.find_frames(samples, LONG_FIELD, 0.01, taps=4)


@pytest.mark.parametrize(("antennas", "taps", "excess_db", "bits"), [(2, 1, 30, 8), (8, 3, 15, 3)])
def test_frames_beside_a_far_stronger_interferer(simd_target, antennas, taps, excess_db, bits):
    rng, sent = np.random.default_rng(1), stream(snr_db=60, offset=0.002)[0] / 1e3
    own, other = np.exp(np.outer([0.3j, 2j], np.arange(antennas)))[..., None]
    samples = own * sent + 10 ** (excess_db / 20) * other * normal(rng, sent.shape, True)
    samples += 0.3 * normal(rng, samples.shape, True)
    levels = qt.Quantizer.optimal(bits, samples.std() / 2**0.5)(samples)
    starts, offsets, _ = np.transpose(qt.find_frames(levels, PILOTS, 0.003, taps))
    np.testing.assert_allclose(starts, STARTS, atol=taps - 1)
    np.testing.assert_allclose(offsets, 0.002, atol=4e-4)


@pytest.mark.parametrize(("antennas", "taps"), [(1, 1), (3, 4)])
def test_the_false_alarm_rate_holds_in_filtered_noise(antennas, taps):
    noise = normal(np.random.default_rng(0), (antennas, 200_000), True)
    filtered = SIGNS(noise[:, 2:] + 2 * noise[:, 1:-1] + noise[:, :-2])
    assert len(qt.find_frames(filtered, PILOTS, 0.003, taps, 2e-4)) <= 40


def test_the_cuts_of_a_stream_change_nothing():
    samples, search = stream(offset=0.003, antennas=2), FrameSearch(PILOTS, 2, 0.01, 3)
    found = []
    for piece in np.array_split(samples, 173, axis=1):
        horizon = search.horizon
        found += [frame for frame in search.feed(piece).tolist() if frame[0] >= horizon]
    assert found + search.flush().tolist() == qt.find_frames(samples, PILOTS, 0.01, 3) != []


@pytest.mark.parametrize("length", [0, 1, 127])
def test_too_few_samples_hold_no_frame(length):
    assert qt.find_frames(PILOTS[:, :length], PILOTS) == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"samples": np.ones((4000, 2))}, "time on the last axis"),
        ({"pilots": np.ones(64)}, "DC offset"),
        ({"pilots": PILOTS[:, :16]}, "too few"),
        ({"max_frequency_offset": 35e3}, "divide hertz"),
        ({"false_alarm": 0.5}, "false_alarm"),
    ],
)
def test_bad_arguments_name_their_remedy(changes, message):
    with pytest.raises(ValueError, match=message):
        qt.find_frames(**{"samples": np.ones(500), "pilots": PILOTS} | changes)


@pytest.mark.parametrize("bits", [1, 2])
@pytest.mark.parametrize("taps", [1, 8])
def test_every_recorded_wifi_packet_and_nothing_else(recordings, bits, taps):
    for _, samples, starts in wifi_training.recorded(recordings):
        levels = qt.Quantizer.optimal(bits, samples.std() / 2**0.5)(samples)
        found = starts_of(levels, LONG_FIELD, 230e3 / 20e6, taps)
        np.testing.assert_allclose(starts - found, (taps - 1) / 2, atol=(taps + 1) / 2)


@pytest.mark.parametrize("bits", [1, 2, 3, 12])
@pytest.mark.parametrize("name", renew.STARTS)
def test_a_recorded_mimo_frame_and_none_in_its_payload(recordings, name, bits):
    levels = qt.Quantizer.optimal(bits)(renew.samples(recordings, name))
    (start,) = starts_of(levels, renew.pilots(), 1 / 64, renew.TAPS)
    assert abs(start + renew.LEAD - renew.STARTS[name]) <= 2
