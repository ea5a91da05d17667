"""The number and the directions of unknown signals."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.quantizer import Quantizers, check_quantizers
from ..antenna_array import Array, as_array
from ..digitizer import antenna_rows
from ..geometry import Geometry
from ..search import FALSE_ALARM, check_false_alarm
from .covariance import BatchMoments, Covariance
from .echoes import fit_waves, may_be_harmonic
from .factors import MAX_SOURCES, Factors, find_factors, fit_factors
from .horizon import HorizonGeometry
from .report import music_spectrum, report_sources, spectrum_angles_deg
from .result import DirectionEstimate
from .subspace_fit import SubspaceModel, WaveFit

_DOUBTFUL_MARGIN = 4  # few samples of a tone can leave this multiple of its usual harmonics
_PIECE_VALUES = 1 << 18
_REASONS = {
    "poor_fit": "no plane waves explain the antennas: calibrate the array, and check its "
    "positions, its carrier and the order of the inputs; or give strong signals more bits",
    "echo": "a coherent echo fits, but so might errors in the gains: calibrate the array, or use "
    "more antennas or samples",
    "ambiguous": "a direction in another lobe fits about as well: see the alternatives, or set "
    "some antennas under half a wavelength apart",
    "crowded": "there may be more sources than the array can count: use more antennas, or filter "
    "the band",
    "harmonic": "the weakest source may be the ADC's distortion of the others: use more bits, or "
    "attenuate the signals toward the noise",
    "weak": "a source is no stronger than noise can make one: ask for fewer, or give more samples",
    "noncircular": "signs distort a strong signal of fixed phase, such as BPSK at 0 Hz: tune a "
    "little to one side, or use more bits",
}


def estimate_directions(
    samples: ArrayLike,
    array: Array,
    quantizer: Quantizers = None,
    sources: int | None = None,
    *,
    on_horizon: bool = False,
    false_alarm: float = FALSE_ALARM,
) -> DirectionEstimate:
    """The directions of unknown narrowband signals in complex samples, (antenna, time).

    `quantizer` is the ADC, a list with one for each antenna, or None for samples that are not
    quantized. Its effect on the covariance is undone, and each antenna's DC is taken out. Sources
    are added until what is left passes for noise, which wrongly adds one at the rate `false_alarm`.
    `sources` asks for a fixed number instead. An echo that is coherent with its source is fitted
    as a source of its own. `on_horizon` fixes every elevation at zero, which lets a small ring
    resolve more.

    >>> from gnuradio.quantest import Quantizer
    >>> array, q = Array.ula(8, 2.4e9), Quantizer.uniform(1, 2)
    >>> white = np.random.default_rng(1).normal(size=(10, 4000, 2)) @ [1, 1j]
    >>> samples = array.steering([20, 30]).T @ ([[1], [0.5]] * white[:2]) + white[2:]
    >>> r = estimate_directions(q(samples), array, q)
    >>> r.trusted, [(round(s.azimuth_deg), round(s.snr_db)) for s in r.sources]
    (True, [(20, 0), (30, -6)])
    """
    finder = DirectionFinder(array, sources, on_horizon, false_alarm)
    return finder.estimate(finder.measure(samples, quantizer))


class DirectionFinder:
    """`estimate_directions` in two steps, with its arguments checked once."""

    def __init__(
        self,
        array: Array,
        sources: int | None = None,
        on_horizon: bool = False,
        false_alarm: float = FALSE_ALARM,
    ) -> None:
        self.array, self._on_horizon = as_array(array), bool(on_horizon)
        self._geometry = _geometry(self.array, tuple(self.array.gains != 0), self._on_horizon)
        most = min(len(self._geometry.phases) - 1, MAX_SOURCES)
        self._sources = None if sources is None else checks.integer("sources", sources, 1, most)
        self._false_alarm = check_false_alarm(false_alarm)
        self.spectrum_deg = spectrum_angles_deg(self._geometry)

    def measure(self, samples: ArrayLike, quantizer: Quantizers) -> BatchMoments:
        rows = antenna_rows(samples, len(self.array))
        moments = BatchMoments(len(rows), check_quantizers(quantizer, len(rows)), rows.shape[1])
        step = _PIECE_VALUES // len(rows)
        for first in range(0, rows.shape[1], step):
            moments.add(rows[:, first : first + step])
        return moments

    def estimate(self, moments: BatchMoments) -> DirectionEstimate:
        covariance = moments.covariance(self.array.gains)
        geometry = _geometry(self.array, tuple(covariance.in_use), self._on_horizon)
        factors = find_factors(covariance, self._false_alarm)
        fit, flags = self._fit(geometry, covariance, factors)
        sources = report_sources(fit) if fit else ()
        spectrum = np.zeros_like(self.spectrum_deg)
        if fit:
            spectrum = music_spectrum(fit, sources, self.spectrum_deg)
            flags |= {
                "poor_fit": fit.is_poor,
                "ambiguous": any(source.ambiguous for source in sources[: self._sources]),
                "harmonic": may_be_harmonic(fit, _DOUBTFUL_MARGIN),
                "crowded": self._is_crowded(factors),
                "noncircular": factors.is_distorted(covariance),
            }
        return DirectionEstimate(
            sources[: self._sources],
            spectrum,
            self.spectrum_deg,
            geometry.ambiguity,
            tuple(np.flatnonzero(~covariance.in_use).tolist()),
            tuple(words for name, words in _REASONS.items() if flags.get(name)),
        )

    def _fit(
        self, geometry: Geometry, covariance: Covariance, factors: Factors
    ) -> tuple[WaveFit | None, dict[str, bool]]:
        fit, flags, none = None, {}, np.empty((0, geometry.axes))
        if factors.rank:
            fit, flags["echo"] = fit_waves(geometry, covariance, factors, self._false_alarm)
        found = len(fit.cosines) if fit else 0
        wanted = min(self._sources or 0, len(geometry.phases) - 1)
        if found < wanted:
            if not (fit and fit.misfits):
                factors = fit_factors(covariance, factors.rank + wanted - found, equal_noise=True)
            model = SubspaceModel(geometry, covariance, factors)
            fit, flags["weak"] = model.grow(fit.cosines if fit else none, wanted), True
        return fit, flags

    def _is_crowded(self, factors: Factors) -> bool:
        """With a signal for all antennas but one, nothing is left to show that there is no more."""
        is_full = factors.rank == len(factors.noise) - 1 > 1 and factors.rank != self._sources
        return is_full or not factors.suffices(self._false_alarm)


@lru_cache(maxsize=4)
def _geometry(array: Array, in_use: tuple[bool, ...], on_horizon: bool) -> Geometry:
    """That of the antennas in use, without the others."""
    kept = np.flatnonzero(in_use)
    positions_m, gains = array.positions_m[kept], array.gains[kept]
    kind = HorizonGeometry if on_horizon else Geometry
    geometry = kind(Array(positions_m, array.carrier_hz, gains, gain_std=array.gain_std))
    if not geometry.axes:
        raise ValueError(
            "the antennas in use must spread over a twentieth of a wavelength to show a direction: "
            "check that the positions are in metres and the carrier in hertz"
        )
    geometry.check_size()
    return geometry
