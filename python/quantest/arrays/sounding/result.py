"""What `estimate_paths` returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PulsePath:
    """One wave: gain steering(azimuth, elevation) waveform(t - delay) exp(2j pi offset t).

    t counts from the first sample. Each ``_std`` is a deviation, which allows for the noise's
    colour and the array's errors. Each ``_bound`` is the root of the Cramer-Rao bound in white
    noise, with the ADC. Those of the gain are roots of E|error|^2. An angle that the array cannot
    measure has NaN in both.

    Attributes:
        frequency_offset: In cycles a sample.
        magnitude_std: That of |gain| alone. An error in the offset turns the gain's phase.
        snr_db: The log-likelihood ratio in dB, which is about the SNR over all antennas and
            samples, after the ADC.
        ambiguous: A direction in another lobe of the array fits about as well.
    """

    gain: complex
    delay_samples: float
    frequency_offset: float
    azimuth_deg: float
    elevation_deg: float
    gain_std: float
    delay_std_samples: float
    frequency_offset_std: float
    azimuth_std_deg: float
    elevation_std_deg: float
    gain_bound: float
    delay_bound_samples: float
    frequency_offset_bound: float
    azimuth_bound_deg: float
    elevation_bound_deg: float
    magnitude_std: float
    snr_db: float
    ambiguous: bool


@dataclass(frozen=True)
class PathEstimate:
    """The paths of a waveform in a span of samples.

    Attributes:
        paths: Earliest first, and empty in noise.
        noise_std: As given or as measured. None where the ADC hides it, as at 1 bit: gains are
            then relative to the noise.
        ambiguity: What the array's shape leaves open for every path, as a sentence, or "".
        unused_antennas: Those with a gain of zero, stuck at one level, or without the signal.
        reasons: Why the result is not trusted, each with its remedy.
    """

    paths: tuple[PulsePath, ...]
    noise_std: float | None
    ambiguity: str
    unused_antennas: tuple[int, ...]
    reasons: tuple[str, ...]

    @property
    def trusted(self) -> bool:
        """Whether the number of paths and their deviations can be believed."""
        return not self.reasons
