"""The choice between independent waves, coherent echoes, and errors in the array's gains."""

import math
from dataclasses import replace

import numpy as np

from ...core.rails import power
from ..antenna_array import unit_vectors
from ..geometry import Geometry
from ..music import rap_music
from ..search import LEAST_POWER_SHARE
from .covariance import Covariance
from .factors import HARMONIC_MARGIN, Factors, fit_unequal_noise
from .subspace_fit import SubspaceModel, WaveFit

_MAX_ECHOES = 3
_SUSPECTED_CORRELATION, _CLEAR_CORRELATION = 0.1, 1e-4  # false-alarm rates


def fit_waves(
    geometry: Geometry, covariance: Covariance, factors: Factors, false_alarm: float
) -> tuple[WaveFit, bool]:
    """The simplest fit that holds, and whether its echoes might be errors in the gains instead.

    Where some signals are no plane waves, as with crosstalk, the least cost may spend several waves
    on one of them. So if no fit holds, MUSIC's directions stand: those lie within the subspace.
    """
    model = SubspaceModel(geometry, covariance, factors)
    plain, by_music = model.grow(np.empty((0, geometry.axes)), factors.rank), None
    if factors.rank > 1 and plain.misfits:
        subspace = model.loadings * abs(geometry.array.gains / model.gains)[:, None]
        azimuths, elevations, _ = np.transpose(rap_music(geometry, np.linalg.qr(subspace)[0]))
        by_music = model.start(geometry.cosines(unit_vectors(azimuths, elevations)))
        plain = min(plain, model.fit(by_music.cosines), key=lambda fit: fit.cost)
    fit, is_doubtful = _mend(plain, false_alarm)
    return (by_music, False) if by_music and fit.is_poor else (fit, is_doubtful)


def _mend(plain: WaveFit, false_alarm: float) -> tuple[WaveFit, bool]:
    """Allows for correlation, echoes or unequal receivers, as far as the fit asks for it."""
    geometry, covariance, factors = (
        plain.model.geometry,
        plain.model.covariance,
        plain.model.factors,
    )
    if covariance.scales is None:
        plain = _allow_for_correlation(plain, false_alarm)
    if plain.p_value >= false_alarm or not factors.suffices(false_alarm):
        return plain, False

    fit = _with_echoes(plain, false_alarm)
    is_doubtful = fit is not plain and _gain_errors_chance(plain, fit) > false_alarm
    if covariance.scales is not None and (fit is plain or is_doubtful):
        # Receivers often differ in gain, which scales their noise as well.
        unscaled = SubspaceModel(
            geometry, replace(covariance, scales=None), factors, normalized=True
        )
        other = unscaled.fit(plain.cosines)
        if not other.misfits or (fit is plain and other.phase_std < plain.phase_std / 2):
            return other, False
    return fit, is_doubtful


def _allow_for_correlation(fit: WaveFit, false_alarm: float) -> WaveFit:
    """Correlated waves bias a fit where the antennas' powers are unknown.

    The normalized fit has no such bias, but twice the errors or more. So it takes over only where
    it is clearly needed. In doubt, the difference between the two counts as an error.
    """
    model, rank = fit.model, fit.mixing.shape[1]
    chance = 0.0 if fit.p_value < false_alarm else fit.correlation_p_value if rank > 1 else 1.0
    if chance > _SUSPECTED_CORRELATION:
        return fit
    # At unit power, a standing wave makes each antenna's share of noise its own.
    factors = fit_unequal_noise(model.covariance, rank, false_alarm) or model.factors
    normalized = SubspaceModel(model.geometry, model.covariance, factors, normalized=True)
    if chance < _CLEAR_CORRELATION:
        return normalized.fit(fit.cosines)
    return replace(fit, bias=normalized.fit(fit.cosines).cosines - fit.cosines)


def _with_echoes(plain: WaveFit, false_alarm: float) -> WaveFit:
    """The fit with the fewest further waves that mend a misfit, or else the plain one."""
    fit, geometry = plain, plain.model.geometry
    each = 2 * plain.mixing.shape[1] + geometry.axes - geometry.is_on_sphere  # wave's parameters
    for _ in range(min(_MAX_ECHOES, (plain.freedom - 1) // each)):
        fit = fit.model.grow(fit.cosines, len(fit.cosines) + 1)
        is_mended = not fit.misfits or _gain_errors_chance(plain, fit) < false_alarm
        if is_mended and not fit.has_impossible_direction and _stand_out(fit):
            return fit
    return plain


def _stand_out(fit: WaveFit) -> bool:
    """Whether each wave is more than an error in the gains, or a harmonic of the others."""
    powers = power(fit.mixing)
    least = (powers / powers.max(axis=0)).max(axis=1).min()
    return least >= LEAST_POWER_SHARE and not may_be_harmonic(fit, HARMONIC_MARGIN)


def may_be_harmonic(fit: WaveFit, margin: float) -> bool:
    """Whether the weakest wave is under `margin` times the others' distortion in its direction."""
    weakest, *others = np.argsort(power(fit.mixing).sum(axis=1)).tolist()
    if not others:
        return False
    basis, wave = np.linalg.qr(fit.steering[:, others])[0], fit.steering[:, weakest]
    apart = wave - basis @ (basis.conj().T @ wave)
    harmonics = fit.model.covariance.harmonics(fit.steering[:, others] @ fit.mixing[others])
    own = power(fit.mixing[weakest]).sum() * power(apart).sum() ** 2
    return bool(own < margin * np.vdot(apart, harmonics @ apart).real)


def _gain_errors_chance(plain: WaveFit, fit: WaveFit) -> float:
    """That the further waves would take as much off the cost, if random gain errors had made it.

    For one set of directions the ratio of the costs has a beta distribution. The search tries
    about as many directions for each wave as the array has beams.
    """
    geometry = plain.model.geometry
    beams = math.prod(1 + 2 * geometry.spreads[: geometry.axes - geometry.is_on_sphere])
    freedom = min(fit.freedom, 2 * len(fit.residual))  # each signal meets the same gains
    return beams ** (len(fit.cosines) - len(plain.cosines)) * (fit.cost / plain.cost) ** (
        freedom / 2
    )
