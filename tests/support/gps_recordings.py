"""The GPS recordings, and their clear satellites as an independent FFT search measured them.

The figures are a cross-check, not surveyed truth: a C/N0 is good to about 1 dB.
"""

from typing import NamedTuple

from gnuradio import quantest as qt


class Recording(NamedTuple):
    path: str
    format: str | None
    sample_rate: float
    if_hz: float
    first_sample: int
    satellites: dict  # PRN: Doppler shift in Hz, delay in chips, C/N0 in dB-Hz

    def read(self, folder, seconds=1):
        """The first antenna's samples."""
        capture = qt.open_capture(folder / self.path, self.format, self.sample_rate)
        return capture.read(self.first_sample, round(seconds * self.sample_rate))[0].copy()


RECORDINGS = {
    "pocketsdr-iq": Recording(
        "pocketsdr/L1_20211202_084700_4MHz_IQ.bin",
        "pocketsdr-iq",
        4e6,
        0,
        0,
        {
            26: (648.3, 920.5, 48.0),
            31: (-203.2, 296.4, 47.9),
            29: (-2215.1, 422.72, 44.9),
            16: (2577.6, 1012.21, 44.2),
            32: (-3280.5, 707.37, 41.5),
        },
    ),
    "pocketsdr-i": Recording(
        "pocketsdr/L1_20211125_004000_12MHz_I.bin",
        "pocketsdr-i",
        12e6,
        3_000_000.0,
        0,
        {
            5: (145.9, 478.33, 48.2),
            13: (-242.2, 511.85, 48.0),
            15: (1743.8, 794.28, 47.4),
            20: (-1347.5, 696.63, 47.0),
            30: (-1862.9, 402.33, 44.0),
            11: (-3274.2, 938.05, 42.6),
            2: (-2749.4, 454.19, 41.5),
            18: (3229.7, 560.97, 40.3),
            29: (-2010.9, 773.64, 39.6),
        },
    ),
    "jrc": Recording(
        "ion-jrc/ref_1.dat",
        "ci8",
        5e6,
        -48_750,
        125_000,
        {
            30: (433.7, 522.53, 51.8),
            1: (-931.2, 691.82, 50.7),
            7: (-1763.2, 169.4, 50.3),
            11: (-2179.6, 610.05, 50.0),
            4: (-2554.6, 266.42, 45.4),
            28: (1924.7, 336.85, 44.9),
            17: (1028.0, 507.32, 40.6),
        },
    ),
    "ifen": Recording(
        "ion-ifen/SX3_AltBOC_DualRF_Band1_FE0_ANT0_f1575420000.stream",
        "ifen-sx3",
        20e6,
        5_000_445.89,
        0,
        {
            3: (716.6, 303.08, 51.2),
            1: (-1262.8, 118.91, 49.3),
            32: (-1729.3, 970.95, 48.4),
            23: (3283.0, 385.98, 47.9),
            17: (917.1, 39.27, 47.8),
            19: (655.5, 478.65, 47.7),
            11: (-2775.3, 914.33, 46.8),
            31: (1031.8, 599.76, 44.2),
            22: (-2527.3, 787.88, 42.3),
            6: (4110.8, 15.65, 41.2),
        },
    ),
    "bladerf": Recording(
        "ion-codc/20170911_1118Z.dat",
        "ci16",
        5e6,
        0,
        0,
        {
            27: (-861.6, 626.08, 53.7),
            10: (809.1, 392.19, 50.1),
            4: (-1809.4, 665.97, 47.6),
            8: (1546.0, 312.59, 47.5),
            11: (3946.2, 330.29, 44.1),
            16: (-3002.4, 350.38, 43.3),
            7: (-1299.7, 559.62, 41.6),
        },
    ),
    "tart": Recording(
        "tart/mg-tana-raw.hdf",
        None,
        16.368e6,
        4_092_000.0,
        0,
        {
            27: (588.0, 149.11, 43.5),
            31: (332.3, 114.08, 42.0),
            28: (-1610.0, 985.48, 41.8),
            8: (2265.2, 334.52, 39.5),
            16: (480.5, 152.13, 39.5),
            4: (1434.0, 754.2, 38.9),
        },
    ),
}
