"""What `estimate_directions` returns."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Source:
    """One wave. An angle that the array cannot measure has a deviation of NaN.

    Attributes:
        snr_db: Its power over the noise's, in one sample of an average antenna, ahead of the ADC.
            At 1 or 2 bits a tone reads high and a burst low, so the deviation is wide there.
        echo_of: The index of the stronger source with which it is coherent, or None.
        ambiguous: A direction in another lobe of the array fits about as well.
        alternatives: The (azimuth, elevation) of that lobe, and of the mirror image that a line
            or a plane cannot tell from the source.
    """

    azimuth_deg: float
    elevation_deg: float
    snr_db: float
    azimuth_std_deg: float
    elevation_std_deg: float
    snr_std_db: float
    echo_of: int | None = None
    ambiguous: bool = False
    alternatives: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class DirectionEstimate:
    """The sources in a span of samples.

    Attributes:
        sources: Strongest first, and empty in noise.
        spectrum, spectrum_deg: The MUSIC pseudo-spectrum in dB, and the azimuth of each value.
            An upright line has elevations there.
        ambiguity: What the array's shape leaves open for every source, as a sentence, or "".
        unused_antennas: Those with a gain of zero, or stuck at one level.
        reasons: Why the result is not trusted, each with its remedy.
    """

    sources: tuple[Source, ...]
    spectrum: np.ndarray = field(repr=False)
    spectrum_deg: np.ndarray = field(repr=False)
    ambiguity: str
    unused_antennas: tuple[int, ...]
    reasons: tuple[str, ...]

    @property
    def trusted(self) -> bool:
        """Whether the number of sources and their deviations can be believed."""
        return not self.reasons
