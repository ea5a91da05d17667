"""A satellite's paths, with the flags that say whether to believe them."""

from dataclasses import dataclass

from ....arrays.fit import PathFit
from ....arrays.path import Path
from ...interference.report import Interference
from .model import SatelliteModel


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
    model: SatelliteModel, fit: PathFit, least: float, paths: tuple[Path, ...]
) -> PathEstimate:
    """The estimate with its flags. A path with a log-likelihood ratio below `least` is weak."""
    share, poor_fit, _ = fit.misfit()
    return PathEstimate(
        prn=model.prn,
        paths=paths,
        fit=share,
        bandwidth_hz=float(model.bandwidth_hz),
        unused_antennas=tuple(m for m, used in enumerate(fit.in_use.tolist()) if not used),
        iterations=fit.kernel.passes,
        converged=fit.converged,
        weak=min(fit.llrs) < least,
        ambiguous=fit.has_ambiguous_direction(fit.earliest) or any(fit.coincident),
        poor_fit=poor_fit or fit.has_impossible_direction(),
        interference=model.span.found,
    )
