"""The faults of a real radio that the channel estimator can fit.

With x = (H @ pilots) exp(2j pi f (k - (n - 1) / 2)) at sample k of n, the ADC sees
x + g conj(x) + d + noise. A frame has one frequency offset f. Each antenna has its own IQ image g
and DC offset d.
"""

import numbers
from dataclasses import dataclass

import numpy as np

from .. import checks


@dataclass(frozen=True)
class Radio:
    """Which faults are fitted. The frequency offset is in cycles a sample."""

    max_frequency_offset: float = 0.0
    dc_offset: bool = False
    iq_imbalance: bool = False

    def __post_init__(self) -> None:
        if checks.non_negative("max_frequency_offset", self.max_frequency_offset) > 0.5:
            raise ValueError(
                "max_frequency_offset is in cycles a sample, so at most 0.5, not "
                f"{self.max_frequency_offset!r}: divide hertz by the sample rate"
            )
        for name in ("dc_offset", "iq_imbalance"):
            value = getattr(self, name)
            if not isinstance(value, np.bool_ | numbers.Integral) or value not in (0, 1):
                raise ValueError(f"{name} must be True, to estimate it, or False, not {value!r}")

    def check_samples(self, is_complex: bool) -> None:
        if not is_complex and (self.max_frequency_offset or self.iq_imbalance):
            raise ValueError(
                "max_frequency_offset and iq_imbalance need complex samples: pass I + jQ"
            )


def phase_per_cycle(length: int) -> np.ndarray:
    """The radians by which an offset of one cycle a sample turns each sample of a frame."""
    return 2 * np.pi * (np.arange(length) - (length - 1) / 2)
