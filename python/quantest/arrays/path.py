"""A path in the user's terms, and the way there from the kernels' parameters."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .fit import DELAY, DIRECTION, DOPPLER, PathFit
from .geometry import angle_slopes_deg, angles_deg
from .model import PathModel


@dataclass(frozen=True)
class Path:
    """One wave: gain steering(azimuth, elevation) waveform(t - delay) exp(2j pi (IF + doppler) t).

    Attributes:
        gain: At the first sample, times any data bit there, whose sign is open.
        delay_chips: The time from the first sample to the waveform's first start.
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


def report_paths(
    model: PathModel, fit: PathFit, covariances: Sequence[np.ndarray] = ()
) -> tuple[Path, ...]:
    """A fit's paths in the user's terms, earliest first.

    `covariances` take the place of the fit's own, one for each path.
    """
    waveform, geometry = model.waveform, model.geometry
    gain_unit = model.span.gain_unit * waveform.scale
    middle_s = (model.count - 1) / (2 * waveform.sample_rate)
    llrs, inflation = fit.llrs, fit.misfit().inflation
    paths = []
    for k in np.argsort(fit.parameters[:, DELAY]).tolist():
        real, imaginary, delay_chips, doppler_hz = fit.rows[k][:DIRECTION]
        covariance = covariances[k] if covariances else fit.covariance(k, inflation)
        cosine_std = math.sqrt(abs(covariance[DIRECTION:, DIRECTION:].trace()))
        vector = geometry.unit_vector(fit.rows[k][DIRECTION:])
        slope = geometry.slope(fit.parameters[k, DIRECTION:], cosine_std)

        # The kernels' phase is that in the middle of the array, at the path's epoch.
        epoch_s = middle_s + (fit.epochs_s[k] if fit.epochs_s else 0)
        by_delay = waveform.radians_per_chip
        phase = math.tau * (waveform.if_hz + doppler_hz) * epoch_s + geometry.middle @ vector
        phase -= by_delay * delay_chips
        gain = complex(real, imaginary)
        phase_slopes = np.array([-by_delay, math.tau * epoch_s, *(geometry.middle @ slope)])
        gain_slopes = np.array([1, 1j, *(-1j * gain * phase_slopes)])
        gain_variance = abs(gain_slopes.conj() @ covariance @ gain_slopes)

        slope = angle_slopes_deg(vector) @ slope
        angles = slope @ covariance[DIRECTION:, DIRECTION:] @ slope.T
        deviations = np.where(geometry.observable_angles, np.sqrt(abs(angles.diagonal())), math.nan)
        paths.append(
            Path(
                gain * cmath.exp(-1j * phase) * gain_unit,
                waveform.wrap(delay_chips),
                doppler_hz,
                *angles_deg(vector),
                gain_std=math.sqrt(gain_variance) * gain_unit,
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
