"""What acquisition returns."""

import math
from dataclasses import dataclass
from typing import Any

from ..interference.report import Interference


@dataclass(frozen=True)
class Acquisition:
    """A satellite in a capture.

    Attributes:
        prn: The number of a GPS satellite's code, or the name of another, such as "E09".
        doppler_hz: Its carrier's offset from the intermediate frequency.
        delay_chips: The time from the first sample to the first start of a code period.
        cn0_dbhz: Its carrier-to-noise density after the ADC, on average over the antennas.
        doppler_std_hz, delay_std_chips: Standard deviations. They cover noise and sampling, but
            neither reflections nor the front end's group delay.
        false_alarm: The probability that a search without satellites finds so high a peak.
        interference: What was treated before the search.
        peak_width, peak_skew: The shape of the correlation peak, in which reflections show. With
            the correlations E and L half a chip on either side of the prompt P, the width is
            Re (E + L) / 2P, less the share of the code's own side lobe. The skew is the imaginary
            part of the delay that (E - L) / P indicates, in chips.
        peak_width_std, peak_skew_std: Their standard deviations.
    """

    prn: Any
    doppler_hz: float
    delay_chips: float
    cn0_dbhz: float
    doppler_std_hz: float = math.nan
    delay_std_chips: float = math.nan
    false_alarm: float = math.nan
    interference: tuple[Interference, ...] = ()
    peak_width: float = math.nan
    peak_width_std: float = math.nan
    peak_skew: float = math.nan
    peak_skew_std: float = math.nan
