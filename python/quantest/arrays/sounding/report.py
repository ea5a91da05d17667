"""A pulse's paths in the user's terms, with their deviations and bounds."""

import numpy as np

from ...core.rails import power
from ..fit import DELAY, DOPPLER, PathFit, student_factor
from ..path import Path, report_paths
from .pulse import PulseModel, are_near
from .result import PulsePath

_LEAST_SHARE_WITHIN = 0.5  # of a path's energy
_RIDGE_CORRELATION = 0.9  # between delay and frequency, from which they lie on a ridge
_RIDGE_REACH = 0.05  # of the pulse's length: so far along it, the scan's grid loses as much


def report_pulse_paths(
    model: PulseModel, fit: PathFit, keep_all: bool, ridge_offset: float
) -> tuple[PulsePath, ...]:
    """Earliest first. Unless `keep_all`, those that lie mostly outside the samples are left out.

    `ridge_offset` is the largest frequency offset if the pulse ends abruptly, and otherwise zero.
    """
    chip = 1 / model.waveform.chip_rate_hz

    def deviations(path: Path) -> tuple[float, float, float, float, float]:
        angles = path.azimuth_std_deg, path.elevation_std_deg
        return path.gain_std, path.delay_std_chips * chip, path.doppler_std_hz, *angles

    actual = [fit.covariance(k, factor) for k, factor in enumerate(_inflations(model, fit))]
    for covariance, offset in zip(actual, fit.parameters[:, DOPPLER], strict=True):
        if ridge_offset:
            reach = _RIDGE_REACH * model.pulse.length / chip
            covariance += _along_ridge(covariance, np.hypot(ridge_offset / 3**0.5, offset), reach)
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


def _along_ridge(covariance: np.ndarray, offset_rms: float, reach: float) -> np.ndarray:
    """The covariance of the choice among a chirp's peaks, which that of one peak does not show.

    A chirp that is a sample later and off in frequency differs only at its ends. If those are
    abrupt, the likelihood has a peak at each sample along that ridge, and the fit stays on one.
    """
    of_delay, of_both = covariance[DELAY, DELAY], covariance[DELAY, DOPPLER]
    if not of_both**2 > _RIDGE_CORRELATION**2 * of_delay * covariance[DOPPLER, DOPPLER]:
        return np.zeros_like(covariance)
    ridge = covariance[DELAY] / of_delay
    return min(offset_rms / abs(ridge[DOPPLER]), reach) ** 2 * np.outer(ridge, ridge)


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
