"""The stage in front of acquisition and the tracker. The satellite comes from a generator apart."""

from functools import cache

import numpy as np
import pytest
from gnuradio.quantest import Quantizer, gnss

from gps_recordings import RECORDINGS
from gps_sky import noise, satellite

RATE, SECONDS, CN0_DBHZ = 4.092e6, 0.5, 51
STEPS = {1: 1.596, 2: 0.9957, 3: 0.586}
INDEX = np.arange(round(RATE * SECONDS))


@cache
def sky():
    return (satellite(7, RATE, SECONDS, 1234, 300.4, CN0_DBHZ) + noise(INDEX.size)).astype("F")


@cache
def jammer(kind):
    """20 dB over the noise. The sweep crosses 80% of the band in 80 samples."""
    tone = np.exp(2j * np.pi * 0.0731 * INDEX)
    waves = {
        "tone": lambda: tone,
        "sweep": lambda: np.exp(2j * np.pi * np.cumsum(0.8 * (INDEX % 80 / 80 - 0.5))),
        "pulses": lambda: noise(INDEX.size, 2) * (INDEX % 1000 < 100),
        "bursts": lambda: tone * (INDEX % 1000 < 100),
    }
    return (10 * waves[kind]()).astype("F")


def cut(samples, bits, rail_std=None):
    adc = bits and Quantizer.uniform(bits, STEPS[bits] * (rail_std or samples.real.std()))
    return adc(samples) if adc else samples


def track(samples, **options):
    tracker = gnss.Tracker(RATE, **{"prns": [7], "max_doppler_hz": 2000} | options)
    return np.concatenate([tracker.process(samples), tracker.flush()]), tracker


def loss_db(rows):
    """From the scatter of the prompts themselves, not from the tracker's own C/N0."""
    prompts = rows["prompt"][-300:]
    assert rows["locked"][-300:].all() and prompts.size == 300
    return CN0_DBHZ - 10 * np.log10(1000 * abs(prompts.mean()) ** 2 / prompts.var())


# The losses with the jammer's waveform known, plus 1.5 dB for a tone and 2.5 dB for a sweep.
@pytest.mark.parametrize(
    ("kind", "bits", "most_db"),
    [
        ("tone", 1, 15.1),
        ("tone", 2, 9.3),
        ("sweep", 1, 17.0),
        ("sweep", 2, 10.8),
        ("sweep", 3, 8.2),
    ],
)
def test_the_loss_is_near_that_with_the_jammer_known(kind, bits, most_db):
    rows, tracker = track(cut(sky() + jammer(kind), bits))
    assert loss_db(rows) < most_db
    assert tracker.past_interference[0].kind == kind


def test_a_tone_costs_little_without_an_adc():
    assert loss_db(track(sky() + jammer("tone"))[0]) < loss_db(track(sky())[0]) + 0.5


@pytest.mark.parametrize(("kind", "bits"), [("pulses", None), ("pulses", 2), ("bursts", 1)])
def test_pulses_cost_little_more_than_their_time(kind, bits):
    clean_db = loss_db(track(cut(sky(), bits))[0])
    rows, tracker = track(cut(sky() + jammer(kind), bits, 0.5**0.5))
    assert loss_db(rows) < clean_db - 10 * np.log10(0.9) + 1
    (found,) = tracker.past_interference
    assert found.kind == "pulses" and found.duty == pytest.approx(0.1, abs=0.03)


def test_it_can_be_switched_off():
    samples = (sky() + 3 * jammer("tone"))[: round(0.02 * RATE)]
    tracker = track(samples, mitigate=False)[1]
    assert not tracker.past_interference
    (found,) = gnss.acquire(samples, RATE)
    (tone,) = found.interference
    assert found.prn == 7 and tone.power_db == pytest.approx(29.2, abs=1)
    assert tone.frequency_hz == pytest.approx(0.0731 * RATE, abs=2e3)


def test_it_follows_a_jammer_that_comes_and_goes_however_the_stream_is_cut():
    samples = sky() + jammer("tone") * (abs(INDEX / RATE - 0.25) < 0.1).astype("f")
    whole, tracker = track(samples)
    assert whole["locked"][-400:].all() and not tracker.interference and tracker.past_interference
    tracker = gnss.Tracker(RATE, prns=[7], max_doppler_hz=2000)
    pieces = [tracker.process(piece) for piece in np.array_split(samples, 77)]
    np.testing.assert_allclose(
        np.concatenate([*pieces, tracker.flush()])["sample"], whole["sample"]
    )


@pytest.mark.parametrize("kind", ["tone", "sweep", "pulses"])
@pytest.mark.parametrize("bits", [None, 1])
def test_no_jammer_makes_a_satellite_or_keeps_one_that_has_gone(kind, bits):
    samples = np.where(INDEX < 0.2 * RATE, sky(), noise(INDEX.size, 1)) + jammer(kind)
    rows, _ = track(cut(samples, bits), prns=range(1, 13))
    locked = rows[rows["locked"]]
    assert set(locked["prn"]) == {7} and locked["sample"].max() < 0.45 * RATE
    assert not gnss.acquire(cut(samples, bits)[round(0.3 * RATE) :], RATE)


@pytest.mark.parametrize("name", RECORDINGS)
def test_the_clean_recordings_are_left_alone(recordings, name):
    recording = RECORDINGS[name]
    samples = recording.read(recordings, 0.08)
    assert not gnss.find_interference(samples, recording.sample_rate, recording.if_hz)
