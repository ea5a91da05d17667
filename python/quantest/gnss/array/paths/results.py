"""What the path estimator returns, and the way there from the kernels' parameters."""

import cmath
import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ....arrays.geometry import angle_slopes_deg, angles_deg
from ...interference.report import Interference
from ...signal.definition import L1CA
from .fit import DELAY, DIRECTION, DOPPLER, PathFit
from .model import PathModel


@dataclass(frozen=True)
class Path:
    """One wave: gain steering(azimuth, elevation) code(t - delay) exp(2j pi (IF + doppler) t).

    Attributes:
        gain: At the first sample, times the data bit there, so its sign is open.
        delay_chips: The time from the first sample to the first start of a code period.
        doppler_hz: The carrier's offset from the intermediate frequency.
        azimuth_deg, elevation_deg: Where the wave comes from.
        gain_std: The root of E|error|^2.
        delay_std_chips, doppler_std_hz, azimuth_std_deg, elevation_std_deg: Standard deviations.
            An angle that the array cannot measure has NaN here.
        direction_correlation: Between the errors of azimuth and elevation.
        snr_db: The path's log-likelihood ratio, in dB. That is about its SNR over all
            antennas and samples, after the ADC.
        ambiguous: A direction outside the main lobe fits about as well.
    """

    gain: complex
    delay_chips: float
    doppler_hz: float = 0.0
    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0
    _: KW_ONLY
    gain_std: float = math.nan
    delay_std_chips: float = math.nan
    doppler_std_hz: float = math.nan
    azimuth_std_deg: float = math.nan
    elevation_std_deg: float = math.nan
    direction_correlation: float = math.nan
    snr_db: float = math.nan
    ambiguous: bool = False


@dataclass(frozen=True)
class PathEstimate:
    """The paths of one satellite.

    Attributes:
        prn: The satellite.
        paths: Earliest first, so the direct path leads.
        fit: The share of the signal's power over the antennas that the paths explain, up to 1.
        bandwidth_hz: The one-sided bandwidth of the model, as given or as measured.
        unused_antennas: Those with a gain of zero, stuck at one level, or without the signal.
        iterations: Passes over the samples in the last fit.
        converged: The iteration reached its tolerance.
        weak: A path is no stronger than noise can make one.
        ambiguous: The first path is ambiguous, or two paths share a delay and a Doppler shift.
        poor_fit: The antennas contradict the paths: wrong gains, positions or order of inputs,
            or a strong path that is missing.
        interference: What was treated. Gains are then relative to the noise that is left.
    """

    prn: int
    paths: tuple[Path, ...]
    fit: float
    bandwidth_hz: float
    unused_antennas: tuple[int, ...]
    iterations: int
    converged: bool
    weak: bool
    ambiguous: bool
    poor_fit: bool
    interference: tuple[Interference, ...] = ()

    @property
    def trusted(self) -> bool:
        """Converged, and neither weak, ambiguous nor a poor fit."""
        return self.converged and not (self.weak or self.ambiguous or self.poor_fit)


def flag_estimate(
    model: PathModel, fit: PathFit, least: float, paths: tuple[Path, ...]
) -> PathEstimate:
    """The estimate with its flags. A path with a log-likelihood ratio below `least` is weak."""
    share, poor_fit, _ = fit.misfit()
    return PathEstimate(
        prn=model.prn,
        paths=paths,
        fit=share,
        bandwidth_hz=float(model.bandwidth_hz),
        unused_antennas=tuple(m for m, used in enumerate(fit.in_use.tolist()) if not used),
        iterations=fit.passes,
        converged=fit.converged,
        weak=min(fit.llrs) < least,
        ambiguous=fit.has_ambiguous_direction(fit.earliest) or any(fit.coincident),
        poor_fit=poor_fit or fit.has_impossible_direction(),
        interference=model.interference,
    )


def report_paths(model: PathModel, fit: PathFit) -> tuple[Path, ...]:
    """A fit's paths in the user's terms, earliest first."""
    front_end, geometry = model.front_end, model.geometry
    middle_s = (model.count - 1) / (2 * front_end.sample_rate)
    llrs, inflation = fit.llrs, fit.misfit().inflation
    paths = []
    for k in np.argsort(fit.parameters[:, DELAY]).tolist():
        real, imaginary, delay_chips, doppler_hz = fit.rows[k][:DIRECTION]
        covariance = fit.covariance(k, inflation)
        cosine_std = math.sqrt(abs(covariance[DIRECTION:, DIRECTION:].trace()))
        vector = geometry.unit_vector(fit.rows[k][DIRECTION:])
        slope = geometry.slope(fit.parameters[k, DIRECTION:], cosine_std)

        # The kernels' phase is that in the middle of the array and of the span.
        turn = 2 * math.pi * (front_end.if_hz + doppler_hz) * middle_s + geometry.middle @ vector
        gain = complex(real, imaginary)
        levers = np.array([0, 2 * math.pi * middle_s, *(geometry.middle @ slope)])
        gain_slopes = np.array([1, 1j, *(-1j * gain * levers)])
        gain_variance = abs(gain_slopes.conj() @ covariance @ gain_slopes)

        slope = angle_slopes_deg(vector) @ slope
        angles = slope @ covariance[DIRECTION:, DIRECTION:] @ slope.T
        deviations = np.where(geometry.observable_angles, np.sqrt(abs(angles.diagonal())), math.nan)
        paths.append(
            Path(
                gain * cmath.exp(-1j * turn) * front_end.gain_unit,
                wrap_chips(delay_chips),
                doppler_hz,
                *angles_deg(vector),
                gain_std=math.sqrt(gain_variance) * front_end.gain_unit,
                delay_std_chips=math.sqrt(abs(covariance[DELAY, DELAY])),
                doppler_std_hz=math.sqrt(abs(covariance[DOPPLER, DOPPLER])),
                azimuth_std_deg=min(float(deviations[0]), 180.0),
                elevation_std_deg=min(float(deviations[1]), 180.0),
                direction_correlation=float(angles[0, 1] / max(deviations.prod(), 1e-300)),
                snr_db=10 * math.log10(max(llrs[k], 1e-3)),
                ambiguous=fit.has_ambiguous_direction(k),
            )
        )
    return tuple(paths)


def wrap_chips(delay_chips: float) -> float:
    """Into [0, 1023). The second pass catches a tiny negative delay, which rounds up to 1023."""
    return delay_chips % L1CA.code_length % L1CA.code_length
