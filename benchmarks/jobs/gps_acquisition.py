"""Acquisition of 32 PRNs over +-10 kHz in 10 ms at 4 Msps, beside a plain SciPy FFT search."""

import numpy as np
from gnuradio.quantest import gnss
from scipy import fft

from harness import Row, measure

RATE, PERIOD = 4e6, 4000
SATELLITES = [gnss.Satellite(prn, 1900 * prn - 8700, 111.1 * prn, 42 + prn) for prn in range(1, 9)]


def plain_search(samples):
    """The best (power, Doppler, delay) of each PRN: single precision, full rate, 500 Hz steps."""
    blocks, time_s = samples.reshape(-1, PERIOD), np.arange(PERIOD) / RATE
    codes = {prn: fft.fft(gnss.replica(prn, RATE)).conj() for prn in range(1, 33)}
    best = dict.fromkeys(codes, (0.0,))
    for doppler_hz in range(-10_000, 10_001, 500):
        spectra = fft.fft(blocks * np.exp(-2j * np.pi * doppler_hz * time_s).astype(np.complex64))
        for prn, code in codes.items():
            power = (np.abs(fft.ifft(spectra * code)) ** 2).sum(axis=0)
            best[prn] = max(best[prn], (power.max(), doppler_hz, power.argmax() * 1023 / PERIOD))
    return best


def run():
    samples = gnss.simulate(SATELLITES, RATE, 0.01).samples
    found, peaks = gnss.acquire(samples, RATE), plain_search(samples)
    assert {s.prn for s in found} == set(sorted(peaks, key=peaks.get)[-len(SATELLITES) :])
    for satellite in found:
        _, doppler_hz, delay_chips = peaks[satellite.prn]
        assert abs(satellite.doppler_hz - doppler_hz) < 400
        assert abs(satellite.delay_chips - delay_chips) < 0.3

    ours, peer = measure(lambda: gnss.acquire(samples, RATE), lambda: plain_search(samples))
    return [
        Row(
            "Acquisition, 32 PRNs, +-10 kHz, 10 ms at 4 Msps",
            f"{1e3 * ours.wall_s:.0f} ms",
            f"SciPy FFT search, {1e3 * peer.wall_s:.0f} ms",
            peer.wall_s / ours.wall_s,
            12,
            ours.cpu_s,
        )
    ]
