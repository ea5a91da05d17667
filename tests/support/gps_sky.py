"""GPS signals for the tests: a plain generator that shares no code with ours."""

from functools import cache

import numpy as np

# IS-GPS-200, table 3-Ia: the two stages of G2 that make each code.
G2_TAPS = [
    *[(2, 6), (3, 7), (4, 8), (5, 9), (1, 9), (2, 10), (1, 8), (2, 9), (3, 10), (2, 3), (3, 4)],
    *[(5, 6), (6, 7), (7, 8), (8, 9), (9, 10), (1, 4), (2, 5), (3, 6), (4, 7), (5, 8), (6, 9)],
    *[(1, 3), (4, 6), (5, 7), (6, 8), (7, 9), (8, 10), (1, 6), (2, 7), (3, 8), (4, 9)],
]


@cache
def register_code(prn):
    """The code as the standard's figure draws it: two shift registers and a pair of taps."""
    g1, g2, chips = [1] * 10, [1] * 10, []
    first, second = G2_TAPS[prn - 1]
    for _ in range(1023):
        chips.append(g1[9] ^ g2[first - 1] ^ g2[second - 1])
        g1 = [g1[2] ^ g1[9], *g1[:9]]
        g2 = [g2[1] ^ g2[2] ^ g2[5] ^ g2[7] ^ g2[8] ^ g2[9], *g2[:9]]
    return 1 - 2 * np.array(chips)


@cache
def filtered_code(prn, bandwidth_hz):
    """One period, at the middles of 64 parts of each chip."""
    spectrum = np.fft.rfft(register_code(prn).repeat(64))[: round(bandwidth_hz / 1e3) + 1]
    wave = np.fft.irfft(spectrum, 64 * 1023)
    return wave / wave.std()


def satellite(
    prn, rate, seconds, doppler_hz, delay_chips, cn0_dbhz, if_hz=0, bits=(1,), bandwidth_hz=None
):
    """One satellite without noise, at its level for complex noise of unit power."""
    time_s = np.arange(round(rate * seconds)) / rate
    chips = (1.023e6 * time_s - delay_chips) * (1 + doppler_hz / 1575.42e6)
    chip = np.floor(chips).astype(int)
    if bandwidth_hz:
        middles = (np.arange(64 * 1023) + 0.5) / 64
        code = np.interp(chips, middles, filtered_code(prn, bandwidth_hz), period=1023)
    else:
        code = register_code(prn)[chip % 1023]
    code = code * np.take(bits, chip // 20460, mode="wrap")
    angle = (2 * np.pi * ((if_hz + doppler_hz) * time_s % 1) + prn).astype("f")
    carrier = np.cos(angle) + 1j * np.sin(angle)
    return np.sqrt(10 ** (cn0_dbhz / 10) / rate) * code * carrier


def noise(shape, seed=0):
    rails = np.random.default_rng(seed).standard_normal((*np.atleast_1d(shape), 2), np.float32)
    return rails.view(np.complex64)[..., 0] / np.float32(np.sqrt(2))


def chips_apart(a, b):
    return (a - b + 511.5) % 1023 - 511.5
