"""The choice between independent waves, coherent echoes, and errors in the array's gains."""

import math
from dataclasses import replace

import numpy as np

from ...core.rails import power
from ..geometry import Geometry
from ..search import LEAST_POWER_SHARE
from .covariance import Covariance
from .factors import HARMONIC_MARGIN, Factors
from .subspace_fit import SubspaceModel, WaveFit

_MAX_ECHOES = 3


def fit_waves(
    geometry: Geometry, covariance: Covariance, factors: Factors, false_alarm: float
) -> tuple[WaveFit, bool]:
    """The simplest fit that holds, and whether its echoes might be errors in the gains instead."""
    rank = factors.rank
    plain = SubspaceModel(geometry, covariance, factors).grow(np.empty((0, geometry.axes)), rank)
    misfits = plain.p_value < false_alarm
    if covariance.scales is None and (misfits or (rank > 1 and plain.is_correlated)):
        plain = SubspaceModel(geometry, covariance, factors, True).grow(plain.cosines, rank)
    if plain.p_value >= false_alarm:
        return plain, False

    fit = _with_echoes(plain, false_alarm)
    is_doubtful = fit is not plain and _gain_errors_chance(plain, fit) > false_alarm
    if covariance.scales is not None and (fit is plain or is_doubtful):
        # Receivers often differ in gain, which scales their noise as well.
        unscaled = SubspaceModel(geometry, replace(covariance, scales=None), factors, True)
        other = unscaled.grow(plain.cosines, rank)
        if not other.misfits or (fit is plain and other.phase_std < plain.phase_std / 2):
            return other, False
    return fit, is_doubtful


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
    """Whether each wave is more than an error in the gains, or a harmonic of the strongest."""
    powers = power(fit.mixing)
    if (powers / powers.max(axis=0)).max(axis=1).min() < LEAST_POWER_SHARE:
        return False
    strongest = np.argsort(powers.sum(axis=1))[-fit.mixing.shape[1] :]
    signals = fit.steering[:, strongest] @ fit.mixing[strongest]
    basis = np.linalg.qr(signals)[0]
    apart = fit.steering - basis @ (basis.conj().T @ fit.steering)
    ghosts = (apart.conj() * (fit.model.covariance.harmonics(signals) @ apart)).real.sum(axis=0)
    return bool(
        (
            powers.sum(axis=1) * power(apart).sum(axis=0) ** 2 >= HARMONIC_MARGIN * ghosts - 1e-12
        ).all()
    )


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
