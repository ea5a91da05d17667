"""How an array's receivers sample a navigation signal: the rate, the IF and the ADCs."""

import math

from ...arrays.digitizer import ArrayDigitizer, Quantizers
from ..signal import gps_checks
from ..signal.definition import Signal
from ..signal.gps import L1CA

MAX_VALUES = 1 << 26  # antennas times samples times rails, in one fit
MAX_DURATION_S = 1.0


class ArraySampler(ArrayDigitizer):
    """Every later stage takes the signal from here."""

    def __init__(
        self,
        antennas: int,
        sample_rate: float,
        if_hz: float,
        is_complex: bool,
        quantizer: Quantizers = None,
        noise_std: float | None = None,
        signal: Signal = L1CA,
    ) -> None:
        self.signal, self.sample_rate = signal, gps_checks.sample_rate(sample_rate, signal)
        self.if_hz = gps_checks.if_hz(if_hz)
        if not is_complex:
            gps_checks.require_real_if(self.sample_rate, self.if_hz, signal)
        super().__init__(antennas, is_complex, quantizer, noise_std)

    @property
    def widest_bandwidth_hz(self) -> float:
        """One-sided: the band reaches neither its alias nor, in real samples, its mirror image."""
        if self.rails == 2:
            return self.sample_rate / 2
        return abs(math.remainder(2 * self.if_hz, self.sample_rate)) / 2

    def check_span(self, count: int) -> None:
        least = math.floor(self.sample_rate * self.signal.period_s)
        most = min(
            round(self.sample_rate * MAX_DURATION_S), MAX_VALUES // self.antennas // self.rails
        )
        if not least <= count <= most:
            raise ValueError(
                f"one fit takes {least:,} (a code period) to {most:,} samples from each of "
                f"{self.antennas} antennas, not {count:,}: change the span. The GNSS Array "
                "Estimator block takes a stream of any length"
            )
