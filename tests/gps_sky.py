"""GPS signals for the tests: a plain generator that shares no code with ours, and recordings."""

import json

import numpy as np
from gnuradio import quantest as qt

# IS-GPS-200, table 3-Ia: the two stages of G2 that make each code.
G2_TAPS = [
    *[(2, 6), (3, 7), (4, 8), (5, 9), (1, 9), (2, 10), (1, 8), (2, 9), (3, 10), (2, 3), (3, 4)],
    *[(5, 6), (6, 7), (7, 8), (8, 9), (9, 10), (1, 4), (2, 5), (3, 6), (4, 7), (5, 8), (6, 9)],
    *[(1, 3), (4, 6), (5, 7), (6, 8), (7, 9), (8, 10), (1, 6), (2, 7), (3, 8), (4, 9)],
]
# The name of each recording in the table of satellites, and how to open it.
RECORDINGS = {
    "pocketsdr-iq": ("pocketsdr/L1_20211202_084700_4MHz_IQ.bin", "pocketsdr-iq"),
    "pocketsdr-i": ("pocketsdr/L1_20211125_004000_12MHz_I.bin", "pocketsdr-i"),
    "jrc": ("ion-jrc/150408_125245_UTC.dat", "ci8", "ion-jrc/ref_1.dat"),
    "ifen": ("ion-ifen/SX3_AltBOC_DualRF_Band1_FE0_ANT0_f1575420000.stream", "ifen-sx3"),
    "bladerf": ("ion-codc/20170911_1118Z.dat", "ci16"),
    "tart": ("tart/mg-tana-raw.hdf", None),
}


def register_code(prn):
    """The code as the standard's figure draws it: two shift registers and a pair of taps."""
    g1, g2, chips = [1] * 10, [1] * 10, []
    first, second = G2_TAPS[prn - 1]
    for _ in range(1023):
        chips.append(g1[9] ^ g2[first - 1] ^ g2[second - 1])
        g1 = [g1[2] ^ g1[9], *g1[:9]]
        g2 = [g2[1] ^ g2[2] ^ g2[5] ^ g2[7] ^ g2[8] ^ g2[9], *g2[:9]]
    return 1 - 2 * np.array(chips)


def satellite(prn, rate, seconds, doppler_hz, delay_chips, cn0_dbhz, if_hz=0, bits=(1,)):
    """One satellite without noise, at its level for complex noise of unit power."""
    time_s = np.arange(round(rate * seconds)) / rate
    chip = np.floor((1.023e6 * time_s - delay_chips) * (1 + doppler_hz / 1575.42e6)).astype(int)
    code = register_code(prn)[chip % 1023] * np.take(bits, chip // 20460, mode="wrap")
    carrier = np.exp(2j * np.pi * (if_hz + doppler_hz) * time_s + 1j * prn)
    return np.sqrt(10 ** (cn0_dbhz / 10) / rate) * code * carrier


def noise(shape, seed=0):
    rails = np.random.default_rng(seed).standard_normal((*np.atleast_1d(shape), 2), np.float32)
    return rails.view(np.complex64)[..., 0] / np.float32(np.sqrt(2))


def chips_apart(a, b):
    return (a - b + 511.5) % 1023 - 511.5


def recording(folder, name):
    """The first antenna's samples, the rate, the IF and the firm satellites by PRN."""
    key, layout, *other_file = RECORDINGS[name]
    entry = json.loads((folder / "satellites.json").read_text())[key]
    capture = qt.open_capture(folder / [*other_file, key][0], layout, entry["sample_rate"])
    firm = {row["prn"]: row for row in entry["satellites"] if row["firm"]}
    return capture.read(entry["first_sample"])[0], entry["sample_rate"], entry["if_hz"], firm
