"""The receivers on made-up signals, from a generator that shares no code with them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from gnuradio.quantest import Quantizer, gnss
from gnuradio.quantest.gnss.acquisition.baseband import period_samples
from gnuradio.quantest.gnss.signal.definition import Signal

from gps_sky import noise

BITS = np.random.default_rng(2).choice([-1, 1], 1000)
PRN, DOPPLER_HZ, CN0_DBHZ = 41, -1234.5, 44


def made_up(length, chip_rate_hz, carrier_hz, periods_per_bit, subchips):
    def code(prn):
        return np.random.default_rng(prn).choice([-1, 1], length).astype("f")

    prns = range(40, 44)
    return Signal("X", carrier_hz, chip_rate_hz, length, periods_per_bit, prns, code, subchips)


# With their sample rates. The periods last 2, 0.5 and 4 ms.
CASES = {
    "long": (made_up(1250, 0.625e6, 1.2e9, 5, 1), 1.7e6),
    "short": (made_up(700, 1.4e6, 2.5e9, 10, 1), 3.3333e6),
    "subcarrier": (made_up(2000, 0.5e6, 1.6e9, 1, 2), 3.1e6),
}
each_case = pytest.mark.parametrize("case", CASES)


def code_phase(signal, time_s, delay_chips):
    return (signal.chip_rate_hz * time_s - delay_chips) * (1 + DOPPLER_HZ / signal.carrier_hz)


def received(case, periods, delay_chips, seed=0):
    signal, rate = CASES[case]
    time_s = np.arange(round(rate * periods * signal.code_length / signal.chip_rate_hz)) / rate
    chips = code_phase(signal, time_s, delay_chips)
    whole = np.floor(chips).astype(int)
    wave = signal.code(PRN)[whole % signal.code_length]
    wave = wave * BITS[whole // (signal.code_length * signal.periods_per_bit)]
    if signal.subchips == 2:
        wave = wave * np.sign(np.sin(2 * np.pi * chips))
    wave = wave * np.sqrt(10 ** (CN0_DBHZ / 10) / rate) * np.exp(2j * np.pi * DOPPLER_HZ * time_s)
    return wave.astype("F") + noise(time_s.size, seed)


@each_case
@pytest.mark.parametrize("seed", range(4))
def test_acquisition(case, seed):
    (signal, rate), delay_chips = CASES[case], 600 + 0.1 * seed  # across a cell of the search
    samples = received(case, 10, delay_chips, seed)
    (found,) = gnss.acquire(samples, rate, 0, signal.prns, 2000, signal=signal)
    assert found.prn == PRN and found.cn0_dbhz == pytest.approx(CN0_DBHZ, abs=1.5)
    assert abs(found.doppler_hz - DOPPLER_HZ) < 4 * found.doppler_std_hz < 100
    assert abs(found.delay_chips - delay_chips) < 4 * found.delay_std_chips < 0.2


@cache
def stream(case):
    return received(case, 500, 600.3)


@each_case
def test_tracking(case):
    signal, rate = CASES[case]
    rows = gnss.Tracker(rate, 0, [40, PRN], max_doppler_hz=2000, signal=signal).process(
        stream(case)
    )
    assert rows.size > 470 and (rows["prn"] == PRN).all() and rows["locked"][40:].all()
    periods = code_phase(signal, rows["sample"] / rate, 600.3) / signal.code_length
    error_chips = (periods - periods.round()) * signal.code_length
    assert (abs(error_chips) < 4 * rows["delay_std_chips"]).all()
    assert rows["delay_std_chips"][-1] < 0.015 / signal.subchips
    assert (abs(rows["doppler_hz"] - DOPPLER_HZ) < 4 * rows["doppler_std_hz"]).all()
    assert rows["cn0_dbhz"][-1] == pytest.approx(CN0_DBHZ, abs=1)
    is_end = rows["bit"] != 0
    bit, place = np.divmod(periods[is_end].round().astype(int), signal.periods_per_bit)
    assert (place == signal.periods_per_bit - 1).all()
    assert abs(rows["bit"][is_end] @ BITS[bit]) == bit.size > 20


@each_case
def test_the_loss_of_one_bit_in_white_noise(case):
    (signal, rate), adc = CASES[case], Quantizer.optimal(1)
    tracker = gnss.Tracker(rate, 0, PRN, quantizer=adc, max_doppler_hz=2000, signal=signal)
    last = tracker.process(adc(stream(case)[:400_000]))[-1]
    loss_db = last["cn0_before_adc_dbhz"] - last["cn0_dbhz"]
    assert loss_db == pytest.approx(10 * np.log10(np.pi / 2), abs=0.15)


def test_the_spectrum_of_a_subcarrier():
    signal = CASES["subcarrier"][0]
    cycles = np.linspace(0.01, 3.9, 50)  # a chip; Betz's formula for BOC(1,1)
    expected = (np.sinc(cycles) * np.tan(np.pi * cycles / 2)) ** 2
    np.testing.assert_allclose(signal.density(cycles * signal.chip_rate_hz), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("length", "subchips", "size"), [(1023, 1, 2048), (4092, 2, 16384), (10230, 2, 40960)]
)
def test_the_search_grid_follows_the_code(length, subchips, size):
    assert period_samples(replace(CASES["long"][0], code_length=length, subchips=subchips)) == size


def test_the_checks_follow_the_signal():
    signal, rate = CASES["subcarrier"]
    with pytest.raises(ValueError, match="PRN"):
        gnss.Tracker(rate, prns=[7], signal=signal)
    with pytest.raises(ValueError, match="1,000,000"):
        gnss.Tracker(0.9e6, prns=[PRN], signal=signal)
    with pytest.raises(ValueError, match="at least 12400"):
        gnss.acquire(noise(10_000), rate, prns=[PRN], signal=signal)
