"""The array fit on made-up signals with other carriers, periods, bit rates and modulations."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.gnss import Array
from gnuradio.quantest.gnss.array.paths.estimator import SatelliteEstimator
from gnuradio.quantest.gnss.array.paths.model import FitOptions
from gnuradio.quantest.gnss.array.receiver import ArrayReceiver
from gnuradio.quantest.gnss.array.sampler import ArraySampler
from gnuradio.quantest.gnss.signal.definition import Signal
from scipy.signal import resample

from array_scenes import Wave, direction, errors, noisy

PRN, RATE, DOPPLER_HZ, SIGN = 41, 2e6, -321.0, qt.Quantizer.uniform(1, 2)
CODE, BITS = np.random.default_rng(0).choice(np.float32([-1, 1]), (2, 1000))
WAVES = Wave(0.1, 600.2, -30, 50, DOPPLER_HZ), Wave(0.06j, 600.9, 110, 20, DOPPLER_HZ)
SIGNALS = {
    "bpsk": Signal("X", 2.5e9, 0.8e6, 400, 4, range(41, 42), lambda prn: CODE[:400]),
    "boc": Signal("X", 1.2e9, 0.5e6, 1000, 1, range(41, 42), lambda prn: CODE, subchips=2),
}
each_signal = pytest.mark.parametrize("signal", SIGNALS.values(), ids=SIGNALS)


def scene(signal, periods):
    """A ring and its samples. The chips are drawn 50 times finer, and then filtered."""
    positions, count = (
        qt.Array.uca(6, signal.carrier_hz).positions_m,
        round(periods * signal.period_s * RATE),
    )
    time_s, total = np.arange(50 * count) / (50 * RATE), 0
    for wave in WAVES:
        chips = (time_s * signal.chip_rate_hz - wave.delay) * (1 + DOPPLER_HZ / signal.carrier_hz)
        period, chip = np.divmod(np.floor(chips).astype(int), signal.code_length)
        fine = CODE[chip] * BITS[period // signal.periods_per_bit]
        fine = fine * (-1) ** np.floor(chips % 1 * signal.subchips)
        cycles = (
            positions @ direction(wave.azimuth, wave.elevation) * signal.carrier_hz / 299_792_458
        )
        carriers = np.exp(2j * np.pi * (cycles[:, None] + DOPPLER_HZ * time_s[::50]))
        total += wave.gain * resample(fine, count) * carriers
    sampler = ArraySampler(6, RATE, 0, True, SIGN, signal=signal)
    return Array(positions), sampler, SIGN(noisy(total, 1))


@each_signal
def test_one_fit(signal):
    array, sampler, samples = scene(signal, 12)
    estimator = SatelliteEstimator(samples, sampler, array, FitOptions())
    [found] = estimator.search(signal.prns, 1000)
    estimate = estimator.estimate(found, None)
    assert estimate.trusted and len(estimate.paths) == 2
    error, std = errors(
        estimate.paths, [w._replace(delay=w.delay % signal.code_length) for w in WAVES]
    )
    assert (abs(error) < 4 * std).all()
    snr = 2 / np.pi * np.abs([wave.gain for wave in WAVES]) ** 2 * samples.size  # after one bit
    np.testing.assert_allclose(
        std[:, 1], (6 / snr) ** 0.5 / (2 * np.pi * 12 * signal.period_s), 0.2
    )


@each_signal
def test_a_stream_gives_the_direct_path_and_its_bits(signal):
    array, sampler, samples = scene(signal, 30 * signal.periods_per_bit)
    receiver = ArrayReceiver(sampler, array, signal.prns, 5, 4, 1000, FitOptions())
    rows = []
    for result in receiver.process(samples, 0, 2.0):
        epoch = result.satellites[PRN]
        rows += [(row.sample, row.bit) for row in epoch.measurements if row.bit]
    assert epoch.state.paths == 2
    assert epoch.angles_deg == pytest.approx((-30, 50), abs=5)
    sample, bits = np.transpose(rows)
    chips = sample / RATE * signal.chip_rate_hz - WAVES[0].delay
    period = chips * (1 + DOPPLER_HZ / signal.carrier_hz) / signal.code_length
    assert len(rows) > 10 and abs(period - period.round()).max() * signal.code_length < 0.05
    assert abs(bits @ BITS[period.round().astype(int) // signal.periods_per_bit]) == len(rows)
