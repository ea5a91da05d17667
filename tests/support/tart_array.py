"""The 24-antenna, 1-bit recording of the TART telescope."""

import json
import warnings
from dataclasses import dataclass

import numpy as np
from gnuradio import quantest as qt
from gnuradio.quantest import gnss

RATE, IF_HZ, ADC = 16.368e6, 4.092e6, qt.Quantizer.uniform(1, 2)
_FILE = "tart/mg-tana-raw.hdf"
# (azimuth, elevation) at the time of the capture, from public orbital elements.
DIRECTIONS = {
    27: (-85.66, 68.94),
    31: (98.32, 68.14),
    28: (59.44, 42.28),
    8: (-58.37, 36.44),
    16: (-161.1, 43.92),
    4: (-116.55, 30.26),
    26: (156.76, 44.49),
    32: (14.83, 6.73),
}


@dataclass
class Tart:
    samples: np.ndarray
    array: gnss.Array
    directions: dict
    found: list

    @property
    def high(self):
        """The seven satellites above 25 degrees."""
        high = [each for each in self.found if self.directions[each.prn][1] > 25]
        assert len(high) == 7
        return high

    def calibrated_without(self, prn):
        others = [each for each in self.found if each.prn != prn]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "antenna 15 is ")
            return gnss.calibrate(self.samples, RATE, self.array, others, self.directions, IF_HZ)

    def estimate(self, satellite, array, paths=1):
        return gnss.estimate_paths(self.samples, RATE, array, satellite, paths, ADC, if_hz=IF_HZ)

    def block(self, prn, array, periods):
        return qt.gnss_array_estimator(
            RATE, array, [prn], ADC, if_hz=IF_HZ, periods=periods, dtype=float
        )


def load_tart(recordings, duration_s):
    samples = qt.open_capture(recordings / _FILE).read(0, round(duration_s * RATE))
    positions = json.loads((recordings / "tart/antenna_positions.json").read_text())
    found = gnss.acquire(samples, RATE, IF_HZ, DIRECTIONS, 4000)
    return Tart(samples, gnss.Array(positions["antenna_positions"]), DIRECTIONS, found)
