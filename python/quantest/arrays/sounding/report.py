"""A pulse's paths in the user's terms, with their deviations and bounds."""

import numpy as np

from ...core.rails import power
from ..fit import DELAY, PathFit, student_factor
from ..path import Path, report_paths
from .pulse import PulseModel, are_near
from .result import PulsePath

_LEAST_SHARE_WITHIN = 0.5  # of a path's energy


def report_pulse_paths(model: PulseModel, fit: PathFit, keep_all: bool) -> tuple[PulsePath, ...]:
    """Earliest first. Unless `keep_all`, those that lie mostly outside the samples are left out."""
    chip = 1 / model.waveform.chip_rate_hz

    def deviations(path: Path) -> tuple[float, float, float, float, float]:
        angles = path.azimuth_std_deg, path.elevation_std_deg
        return path.gain_std, path.delay_std_chips * chip, path.doppler_std_hz, *angles

    actual = [fit.covariance(k, factor) for k, factor in enumerate(_inflations(model, fit))]
    ideal = [fit.white_covariance[k, :, k] for k in range(len(actual))]
    along = fit.parameters[:, :DELAY]
    relative = np.einsum("ki,kij,kj->k", along, np.array(actual)[:, :DELAY, :DELAY], along)
    relative = np.sqrt(abs(relative)) / (np.sum(along**2, axis=1) + 1e-300)
    order = np.argsort(fit.parameters[:, DELAY])
    reports = report_paths(model, fit, actual), report_paths(model, fit, ideal)
    return tuple(
        PulsePath(
            path.gain,
            path.delay_chips * chip,
            path.doppler_hz,
            path.azimuth_deg,
            path.elevation_deg,
            *deviations(path),
            *deviations(bound),
            abs(path.gain) * share,
            path.snr_db,
            path.ambiguous,
        )
        for path, bound, share in zip(*reports, relative[order].tolist(), strict=True)
        if keep_all or model.pulse.share_within(path.delay_chips * chip) >= _LEAST_SHARE_WITHIN
    )


def _inflations(model: PulseModel, fit: PathFit) -> np.ndarray:
    """The factor by which errors in the array's gains raise each path's variances.

    The errors are as stated, or as the strongest path's misfit shows them, if they are all in
    phase. They scale with the strongest path near each one.
    """
    antennas, geometry = int(fit.in_use.sum()), model.geometry
    stated = geometry.array.gain_std**2 * power(fit.explained).sum() / fit.noise_factor / antennas
    shown = 2 * (fit.misfit().inflation - 1) * student_factor(antennas - 1 - geometry.axes) ** 2
    powers = np.sum(fit.parameters[:, :DELAY] ** 2, axis=1)
    return 1 + max(stated, shown) * (are_near(fit) * powers).max(axis=1) / powers[0]
