"""A poor crystal and weak signals, with default options."""

import re
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest import gnss
from gnuradio.quantest.cli import main
from gnuradio.quantest.gnss.acquisition import widening

from gps_measurements import PLACE, TIME, error_m

RATE, L1_HZ = 1_250_000, 1575.42e6
AIDS = "built-in", "2026-03-01T12:00:20", (48.4, 11.4)


@pytest.fixture
def record(tmp_path):
    def record(seconds, cn0_dbhz, ppm=0.0):
        """One crystal drives the mixer and the ADC, and the file states the nominal rate."""
        sky = gnss.satellites_in_view(PLACE, TIME, cn0_dbhz=cn0_dbhz)[:7]
        rate, if_hz = RATE * (1 + ppm / 1e6), -L1_HZ * ppm / 1e6
        gnss.simulate(sky, rate, seconds, if_hz=if_hz).samples.tofile(tmp_path / "sky.cf32")
        return qt.open_capture(tmp_path / "sky.cf32", sample_rate=RATE)

    return record


@pytest.mark.parametrize(("seconds", "ppm"), [(0.03, 49.0), (1.1, -20.0)])
def test_a_poor_crystal(record, seconds, ppm):
    with pytest.warns(UserWarning, match=f"clock is .{abs(ppm)} ppm off"):
        fix = next(gnss.locate(record(seconds, 46, ppm), *AIDS))
    assert fix.trusted and error_m(fix) < 60 and fix.clock_drift_ppm == pytest.approx(ppm, abs=0.01)


def test_a_sky_too_weak_to_track_gives_snapshots(record):
    with pytest.warns(UserWarning, match="too weak to track"):
        first, second = gnss.locate(record(1.6, 30), *AIDS)
    assert first.trusted and second.trusted and second.sample == RATE
    assert max(error_m(first), error_m(second)) < 60


def test_a_strong_sky_is_searched_once(record, monkeypatch):
    calls = []
    monkeypatch.setattr(
        widening, "acquire", lambda *a, **k: calls.append(k) or gnss.acquire(*a, **k)
    )
    assert next(gnss.locate(record(0.02, 46), *AIDS)).trusted and len(calls) == 1


def test_the_command_acquire_widens_unless_it_is_told_a_range(record, capsys):
    command = ["acquire", str(record(0.01, 46, 30).files[0]), "--rate", str(RATE)]
    assert main(command) == 0
    out, err = capsys.readouterr()
    assert len(out.splitlines()) == 8 and "ppm off" in err
    assert main([*command, "--max-doppler", "5k"]) == 1


@pytest.mark.parametrize(("doppler_hz", "blames_clock"), [(8e3, False), (12e3, True)])
def test_the_clock_is_blamed_only_beyond_the_usual_range(
    tmp_path, capsys, doppler_hz, blames_clock
):
    gnss.simulate([gnss.Satellite(7, doppler_hz)], RATE, 0.02).samples.tofile(tmp_path / "a.cf32")
    assert main(["acquire", str(tmp_path / "a.cf32"), "--rate", str(RATE)]) == 0
    assert ("ppm off" in capsys.readouterr().err) == blames_clock


def test_the_command_track_widens_unless_it_is_told_a_range(record, capsys):
    command = ["track", str(record(0.3, 46, 30).files[0]), "--rate", str(RATE)]
    assert main(command) == 0
    out, err = capsys.readouterr()
    assert len(out.splitlines()) == 8
    assert int(re.search(r"about (\S+) ppm", err)[1]) == pytest.approx(30, abs=3)  # the sky's 5 kHz
    assert main([*command, "--max-doppler", "5k"]) == 1
    assert "too weak to track" in capsys.readouterr().err


def test_a_chance_find_in_a_later_span_does_not_stand_for_a_weak_sky(record, capsys):
    path = record(0.5, 31).files[0]
    samples, late = np.fromfile(path, np.complex64), slice(RATE // 25, 2 * RATE // 25)
    samples[late] += 10 ** (33 / 20) / RATE**0.5 * gnss.replica(32, RATE, RATE // 25)  # 33 dB-Hz
    samples.tofile(path)
    assert main(["acquire", str(path), "--rate", str(RATE)]) == 0
    out, err = capsys.readouterr()
    assert len(out.splitlines()) >= 8 and not err


def test_a_clear_satellite_after_a_broken_start_is_not_dated_back(tmp_path, capsys):
    samples = gnss.simulate([gnss.Satellite(7, 1000, 300)], RATE, 0.5).samples
    samples[: RATE // 25] = gnss.simulate([], RATE, 0.04, seed=1).samples
    samples.tofile(tmp_path / "a.cf32")
    assert main(["acquire", str(tmp_path / "a.cf32"), "--rate", str(RATE)]) == 0
    assert "The results are from 0.04 s" in capsys.readouterr().err


def test_a_weak_sky_with_a_wrong_time_gets_the_right_one(record):
    with pytest.raises(ValueError, match=r"\+180 minutes"):
        next(gnss.locate(record(0.5, 31), "built-in", "2026-03-01T09:00:00", (48.4, 11.4)))


def test_a_long_search_gives_the_delay_at_the_first_sample():
    """The coarse Doppler shift is 300 Hz off, which slides the code by 0.1 chip in this time."""
    true = gnss.Satellite(7, 20_300, 500.25, 42)
    samples = gnss.simulate([true, replace(true, prn=8, doppler_hz=0)], 2.5e6, 0.5).samples
    (found,) = gnss.acquire(samples, 2.5e6, 0, [7, 8], 1000, duration_s=0.5, expected_hz=20e3)
    assert abs(found.delay_chips - true.delay_chips) < 4 * found.delay_std_chips < 0.02
    assert np.isclose(found.doppler_hz, true.doppler_hz, atol=1)
