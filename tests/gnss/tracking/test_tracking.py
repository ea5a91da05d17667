from functools import cache

import numpy as np
import pytest
from gnuradio.quantest import Quantizer, _kernels, gnss
from gnuradio.quantest.gnss.tracking.search_schedule import SearchSchedule
from hypothesis import given, settings
from hypothesis import strategies as st

from gps_recordings import RECORDINGS
from gps_sky import chips_apart, noise, satellite

RATE, DOPPLER_HZ, DELAY = 2.6e6, 2345, 600.4
BITS = np.random.default_rng(1).choice([-1, 1], 100)


@cache
def signal():
    return satellite(7, RATE, 1.2, DOPPLER_HZ, DELAY, 45, bits=BITS).astype(np.complex64)


@cache
def sky():
    return signal() + noise(signal().size)


def tracker(**options):
    return gnss.Tracker(RATE, **{"prns": [7], "max_doppler_hz": 3000} | options)


def periods(sample):
    """The true number of the code period that starts at this sample."""
    return (sample * 1.023e6 / RATE - DELAY) * (1 + DOPPLER_HZ / 1575.42e6) / 1023


def delay_error(sample):
    return chips_apart(1023 * periods(sample), 0)


def assert_right_bits(rows, lost=0, least=10):
    ends = rows[rows["bit"] != 0]
    bit, place = np.divmod(periods(ends["sample"] + lost).round().astype(int), 20)
    assert (place == 19).all() and abs(ends["bit"] @ BITS[bit]) == len(ends) >= least


def test_the_measurements_match_the_truth(simd_target):
    rows = tracker().process(sky())
    assert rows["locked"][20:].all() and not rows["spoiled"].any()
    np.testing.assert_array_equal(np.diff(periods(rows["sample"]).round()), 1)
    assert (np.abs(delay_error(rows["sample"])) < 4 * rows["delay_std_chips"]).all()
    assert (np.abs(rows["doppler_hz"] - DOPPLER_HZ) < 4 * rows["doppler_std_hz"]).all()
    late = rows[600:]
    assert late["cn0_dbhz"].mean() == pytest.approx(45, abs=0.6)
    assert np.abs(late["prompt"].real).mean() == pytest.approx(abs(signal()[0]), rel=0.05)
    assert np.ptp(late["carrier_cycles"] - DOPPLER_HZ * late["sample"] / RATE) < 0.04
    assert_right_bits(rows, least=45)


@cache
def uncut(quantized):
    adc = Quantizer.optimal(2, 0.7)
    samples, options = (
        adc(sky()[:600_000]),
        {"prns": [7, 9], "quantizer": adc if quantized else None},
    )
    return samples, options, tracker(**options).process(samples)


@settings(max_examples=12)
@given(st.lists(st.integers(0, 600_000), max_size=30), st.booleans())
def test_any_chunking_gives_the_same_rows(cuts, quantized):
    samples, options, expected = uncut(quantized)
    cut = tracker(**options)
    rows = np.concatenate([cut.process(chunk) for chunk in np.split(samples, sorted(cuts))])
    np.testing.assert_array_equal(rows, expected)


@pytest.mark.parametrize(("gain", "offset"), [(-1e-12, 0), (1e12j, 0), (1, 20 - 9j)])
def test_scale_and_dc_offset_do_not_matter(gain, offset):
    expected, rows = (
        tracker().process(x) for x in (sky()[:300_000], sky()[:300_000] * gain + offset)
    )
    np.testing.assert_allclose(rows["sample"], expected["sample"], rtol=0, atol=1e-3)
    np.testing.assert_allclose(rows["cn0_dbhz"][20:], expected["cn0_dbhz"][20:], atol=0.01)


def test_an_inexact_sample_rate_is_learnt():
    rows = gnss.Tracker(RATE * (1 + 1e-5), prns=7).process(sky())
    error = np.abs(delay_error(rows["sample"]))  # the code drifts by 10 chips a second
    assert rows["locked"][200:].all() and error[-1] < 0.05 < error.max()


@pytest.mark.parametrize(("cn0_dbhz", "rate_hz_s"), [(37, 0), (45, 60), (45, -300)])
def test_weak_and_accelerating_satellites(cn0_dbhz, rate_hz_s):
    made = gnss.simulate(
        [gnss.Satellite(7, 900, 5, cn0_dbhz, doppler_rate_hz_s=rate_hz_s)], RATE, 1.5
    )
    rows = tracker().process(made.samples)[-700:]
    assert rows["locked"].all()
    assert np.abs(rows["doppler_hz"] - 900 - rate_hz_s * rows["sample"] / RATE).max() < 3


@pytest.mark.parametrize("lost", [2, 777, 10 * 2600 + 1300, 300_000])
@pytest.mark.parametrize("told", ["nothing", "that", "how many"])
def test_after_lost_samples(lost, told):
    own, gap = tracker(), 780_000
    own.process(sky()[:gap])
    if told != "nothing":
        own.skip(lost if told == "how many" else None)
    rows = own.process(sky()[gap + lost :])
    rows = rows[rows["sample"] > gap + 3 * 2600 * (told == "nothing")]
    locked = rows[rows["locked"]]
    assert not rows["locked"][0]
    assert np.abs(delay_error(locked["sample"] + lost)).max() < (0.1 if lost > 2 else 0.5)
    assert (locked["sample"][0] - gap) / RATE < (0.025 if told == "how many" else 0.31)
    assert_right_bits(rows, lost)


def test_half_a_cycle_a_period_is_no_lock():
    time_s = np.arange(1_500_000) / RATE
    retuned = sky()[: time_s.size] * np.exp(2j * np.pi * 500 * np.maximum(time_s - 0.25, 0))
    rows = tracker().process(retuned)
    late = rows[rows["locked"] & (rows["sample"] > 0.28 * RATE)]
    assert late.size > 100 and np.abs(late["doppler_hz"] - DOPPLER_HZ - 500).max() < 10


def test_whole_lost_periods_move_the_bit_edges():
    rows = tracker().process(np.delete(sky(), np.s_[1_000_000 : 1_000_000 + 7 * 2600]))
    assert_right_bits(rows[rows["sample"] > 1_300_000], 7 * 2600)


def test_a_satellite_that_rises_sets_and_returns():
    visible = np.repeat([0, 1, 1, 0, 1, 1], signal().size // 6).astype("f")
    rows = tracker().process(signal() * np.roll(visible, 100_000) + noise(visible.size))
    locked_s = (rows["sample"][rows["locked"]] - 100_000) / RATE
    assert not ((locked_s > 0.604) & (locked_s < 0.8)).any()
    assert locked_s.min() < 0.45 and locked_s.max() > 1.15


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300, 1e12, 0])
@pytest.mark.parametrize("start", [10_000, 530_000, 700_000])
def test_bad_samples_are_flagged_and_tracking_goes_on(value, start):
    samples = sky().astype(complex if value == 1e300 else np.complex64)
    samples[start : start + 12_000] = value
    rows = tracker().process(samples)
    inside = rows[(rows["sample"] > start + 2 * 2600) & (rows["sample"] < start + 9000)]
    assert not inside["locked"].any() and rows["locked"][-500:].all()
    assert (np.isnan(rows["prompt"]) == rows["spoiled"]).all()
    assert np.abs(delay_error(rows["sample"][rows["locked"]])).max() < 0.1


def test_an_invalid_level_is_refused_and_nothing_is_lost():
    adc = Quantizer.uniform(2, 2)
    samples, own = adc(3 * sky()[:300_000]), tracker(quantizer=adc)
    bad = np.where(np.arange(samples.size) == 200_000, 127, samples)
    with pytest.raises(ValueError, match="127 is none of"):
        own.process(bad)
    np.testing.assert_array_equal(own.process(samples), tracker(quantizer=adc).process(samples))
    assert tracker(quantizer=adc).process(bad, strict=False)["spoiled"].sum() == 1


@cache
def unquantized(coloured):
    samples = (sky()[1:] + sky()[:-1]) * np.float32(0.7) if coloured else sky()
    return samples, tracker().process(samples)


@pytest.mark.parametrize("thresholds", [[0], [0.5], [-0.7, 0, 0.7]])
@pytest.mark.parametrize("coloured", [False, True])
def test_the_cn0_before_the_adc_comes_back(thresholds, coloured):
    samples, exact = unquantized(coloured)
    adc = Quantizer(thresholds, [9, -4, 1, 0][: len(thresholds) + 1])  # labels only
    rows = tracker(quantizer=adc).process(adc(samples))
    reference = exact["cn0_dbhz"][200:].mean()
    assert rows["cn0_before_adc_dbhz"][200:].mean() == pytest.approx(reference, abs=0.3)
    if not coloured:
        loss_db = -10 * np.log10(adc.efficiency(samples.real.std()))
        assert reference - rows["cn0_dbhz"][200:].mean() == pytest.approx(loss_db, abs=0.3)


def test_the_quantizer_may_change():
    one, three = Quantizer.optimal(1), Quantizer.optimal(3, 0.7)
    own = tracker(quantizer=one)
    own.process(one(sky()[:400_000]))
    own.set_quantizer(three)
    last = own.process(three(sky()[400_000:800_000]))[-1]
    assert last["locked"] and last["cn0_before_adc_dbhz"] - last["cn0_dbhz"] < 0.2


def test_searching_is_bounded_and_reaches_everyone():
    schedule, tracked = SearchSchedule(range(1, 33)), set(range(1, 13))
    assert len(schedule.next_search(())) == 32
    turns = [schedule.next_search(tracked) for _ in range(10)]
    assert sorted(np.concatenate(turns)) == list(range(13, 33))
    turns = [schedule.next_search(()) for _ in range(2)]
    assert max(map(len, turns)) <= 10 and tracked <= set(np.concatenate(turns))


@pytest.mark.parametrize(("absent", "first_turns"), [(2, [2, 4, 8, 16]), (22, [2, 13, 26, 52])])
def test_absent_satellites_are_sought_in_rounds(absent, first_turns):
    schedule = SearchSchedule(range(1, 11 + absent))
    turns = [schedule.next_search(range(1, 11) if k else ()) for k in range(1000)]
    for prn in range(11, 11 + absent):
        own = [k for k, prns in enumerate(turns, 1) if prn in prns]
        assert np.diff([*own, 1000]).max() <= 102 and (prn > 11 or own[1:5] == first_turns)
    assert sum(map(bool, turns)) <= 3 * len(own) and max(map(len, turns[1:])) <= 8


@pytest.mark.parametrize("rate", [4e6, 4.00002e6, 4.0004e6])
@pytest.mark.parametrize("doppler_hz", [-4500, 300])
def test_a_reused_replica_leaves_no_error_in_the_delay(rate, doppler_hz):
    # The samples slide along the code by 0.0002 to 0.1 chips a period. There is next to no noise.
    wave = satellite(7, rate, 0.3, doppler_hz, DELAY, 75, bandwidth_hz=1.5e6).astype("F")
    own = gnss.Tracker(rate, prns=7, dll_bandwidth_hz=20, mitigate=False)
    starts = own.process(wave + noise(wave.size))["sample"][100:]
    error = chips_apart((starts * 1.023e6 / rate - DELAY) * (1 + doppler_hz / 1575.42e6), 0)
    assert abs(error.mean()) < 5e-4 and error.std() < 1e-3


def test_pocketsdr_locks_early_and_stays_locked(recordings):
    _, _, rate, if_hz, _, firm = recording = RECORDINGS["pocketsdr-iq"]
    rows = gnss.Tracker(rate, if_hz).process(recording.read(recordings))
    assert (np.diff(rows["sample"]) >= 0).all()
    for prn, (doppler_hz, _, cn0_dbhz) in firm.items():
        own = rows[(rows["prn"] == prn) & (rows["sample"] > 0.1 * rate)]
        assert len(own) >= 398 and own["locked"].all()
        assert np.abs(own["cn0_dbhz"] - cn0_dbhz).max() < 1.5
        assert np.abs(own["doppler_hz"] - doppler_hz).max() < 10


def test_a_real_gap_drops_every_lock(recordings):
    _, _, rate, if_hz, _, firm = recording = RECORDINGS["pocketsdr-i"]
    rows = gnss.Tracker(rate, if_hz, firm).process(recording.read(recordings))
    after_ms = (rows["sample"] - 2**20) / rate * 1e3
    assert rows["locked"][(after_ms > -40) & (after_ms < -2)].all()
    assert not rows["locked"][after_ms > 6].any() and after_ms.max() > 10


@pytest.mark.parametrize("bits", [1, 2])
def test_bladerf_cut_to_few_bits(recordings, bits):
    _, _, rate, _, _, firm = recording = RECORDINGS["bladerf"]
    samples = recording.read(recordings)
    samples = samples - samples.mean()
    adc = Quantizer.optimal(bits, float(samples.real.std()))
    exact, rows = (
        np.sort(gnss.Tracker(rate, 0, firm, quantizer=q).process(x)[-len(firm) :], order="prn")
        for q, x in ((None, samples), (adc, adc(samples)))
    )
    assert np.abs(rows["cn0_before_adc_dbhz"] - exact["cn0_dbhz"]).max() < 0.5
    white_loss_db = {1: 1.96, 2: 0.54}[bits]
    assert 0.5 < np.mean(exact["cn0_dbhz"] - rows["cn0_dbhz"]) / white_loss_db < 1


def test_bad_arrays():
    own = tracker()
    assert own.process([]).size == 0
    for samples, message in (noise((2, 9)), "one antenna"), (["a"], "numbers"), ([1.0], "mirror"):
        with pytest.raises(ValueError, match=message):
            own.process(samples)
    with pytest.raises(ValueError, match="lost"):
        own.skip(-1)


def test_the_kernel_checks_what_it_is_given():
    good = [RATE, 0, 1575.42e6, 1.023e6, 1023, 20, 0.5, 1, 18]
    for place, value in enumerate([1, np.nan, 0, 0, 1, 0, 1, np.nan, 1e3]):
        with pytest.raises(ValueError, match=r"needs|range|unstable"):
            _kernels.ChannelBank(_kernels.TrackingSetup(*good[:place], value, *good[place + 1 :]))
    bank, code = _kernels.ChannelBank(_kernels.TrackingSetup(*good)), gnss.ca_code(7)
    for chips, sample, delay_s in (code[:9], 0, 0), (code, 5, 0), (code, 0, np.nan):
        with pytest.raises(ValueError, match=r"length|range"):
            bank.open(chips, _kernels.Handover(7, sample, delay_s, 0, 0, 0))
    bank.open(code, _kernels.Handover(7, 0, DELAY / 1.023e6, DOPPLER_HZ, 0, 0))
    strided = np.repeat(sky()[:100_000], 2)[::2]
    strided.flags.writeable = False
    assert bank.process(strided[:0], 0).size == 0 and bank.process(strided, 0)["locked"][-1]
    with pytest.raises(TypeError):
        bank.process(np.zeros(9, complex), 0)


def test_it_holds_a_satellite_that_fades_to_27_dbhz():
    rate, seconds, bits = 2.046e6, 5, np.tile(BITS, 3)
    wave = satellite(7, rate, seconds, 1234, 300.2, 0, bits=bits, bandwidth_hz=1.023e6).astype("F")
    wave *= np.where(np.arange(wave.size) < 1.5 * rate, 10**2.1, 10**1.35).astype("f")
    rows = gnss.Tracker(rate, prns=[7]).process(wave + noise(wave.size))[-2000:]
    assert rows["locked"].all() and rows["sample"][-1] > (seconds - 0.01) * rate
    assert rows["cn0_dbhz"].mean() == pytest.approx(27, abs=1)
    ends = rows[rows["bit"] != 0]
    sent = bits[((ends["sample"] / 2 - 300.2) // 20460).astype(int)]
    assert abs(ends["bit"] @ sent) >= ends.size - 2 > 90
