"""The direct signal and its reflections, from the quantized samples of an antenna array."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from ....arrays.digitizer import ArraySpan, Quantizers, antenna_rows
from ....arrays.fit import PathFit
from ....arrays.path import Path, report_paths
from ....arrays.search import MAX_PATHS
from ....core import checks
from ...acquisition.acquire import acquire
from ...acquisition.result import Acquisition
from ...attitude.bearing import Bearing
from ..antenna_array import Array, check_array, geometry_at
from ..bearings import bearing_of
from ..conditioning import Conditioner
from ..sampler import ArraySampler
from ..spoofer import (
    LEAST_NULLING_ANTENNAS,
    Spoofer,
    common_pattern,
    common_source,
    describe,
    source_direction,
    uncovered,
)
from .cross_correlation import ISOLATION_DB, STRONGEST_CROSS_CORRELATION_DBHZ, cn0_dbhz, replicas
from .model import FitOptions, SatelliteModel
from .results import PathEstimate, flag_estimate
from .search import SatelliteSearch, initial_estimate
from .signatures import amplitudes_of, measure_signature

__all__ = ["Path", "PathEstimate", "estimate_paths"]

_WEAK_FALSE_ALARM = 1e-2
_MAX_SAMPLE_SNR = 3.0  # the SNR of one sample


def estimate_paths(
    samples: ArrayLike,
    sample_rate: float,
    array: Array,
    acquisition: Acquisition,
    paths: int | None = 2,
    quantizer: Quantizers = None,
    noise_std: float | None = None,
    if_hz: float = 0,
    bandwidth_hz: float | None = None,
    *,
    common_doppler: bool = False,
    mitigate: bool = True,
    others: Iterable[Acquisition] | None = None,
) -> PathEstimate:
    """Maximum likelihood of the gain, delay, Doppler shift and direction of a satellite's paths.

    The samples, (antenna, time) and from 1 ms to 1 s long, are taken to be

        Q(bit(t) sum of gain steering code(t - delay) exp(2j pi (IF + doppler) t) + noise)

    or the same of the real part. Q is `quantizer`, a list with one for each antenna, or None for
    samples that are not quantized. The data bits are estimated too.

    `acquisition` may be half a chip and 200 Hz off. `paths` is 1 to 4, or None to add paths for as
    long as each passes a likelihood-ratio test that noise passes once in 1,000 times. Without
    `noise_std`, each antenna's noise and thresholds come from its levels, and gains are relative to
    the noise. `bandwidth_hz` is the receiver's one-sided bandwidth, the paper's B; by default it
    comes from the spectrum of the noise. `common_doppler` gives all paths one Doppler shift.

    Interference is treated first, unless `mitigate` is false. A weak reflection may be another
    satellite's cross-correlation, so the stronger of the `others` are then taken out of the samples
    and the fit is repeated. By default they are searched for.

    >>> from gnuradio.quantest import Quantizer, gnss
    >>> array, q = gnss.Array.ula(8), Quantizer.uniform(1, 2)
    >>> echo = gnss.Reflection(0.3, 0.5, azimuth_deg=60)
    >>> satellite = gnss.Satellite(1, 500, 100, 48, azimuth_deg=-30, reflections=[echo])
    >>> sky = gnss.simulate([satellite], 2.046e6, 0.04, array=array, bandwidth_hz=1.023e6)
    >>> [found] = gnss.acquire(q(sky.samples), 2.046e6, prns=[1])
    >>> r = estimate_paths(q(sky.samples), 2.046e6, array, found, paths=None, quantizer=q)
    >>> r.trusted, [(round(p.delay_chips, 1), round(p.azimuth_deg)) for p in r.paths]
    (True, [(100.0, -30), (100.3, 60)])
    """
    rows = antenna_rows(samples, len(check_array(array)))
    count = None if paths is None else checks.integer("paths", paths, 1, MAX_PATHS)
    sampler = ArraySampler(
        len(array), sample_rate, if_hz, np.iscomplexobj(rows), quantizer, noise_std
    )
    initial_estimate(acquisition, sampler.signal)
    options = FitOptions(bandwidth_hz, common_doppler, mitigate)
    estimator = SatelliteEstimator(rows, sampler, array, options, others)
    estimate = estimator.estimate(acquisition, count)
    if estimate.trusted and noise_std is None and estimator.sample_snr > _MAX_SAMPLE_SNR:
        message = "the signal hides the noise level, which biases the paths: give noise_std"
        warnings.warn(message, stacklevel=2)
    return estimate


class SatelliteEstimator:
    """Estimates one satellite after the other in the same samples. See `estimate_paths`.

    Attributes:
        sample_snr: That of the strongest path in the last estimate.
    """

    def __init__(
        self,
        rows: np.ndarray,
        sampler: ArraySampler,
        array: Array,
        options: FitOptions,
        others: Iterable[Acquisition] | None = None,
    ) -> None:
        sampler.check_span(rows.shape[1])
        self._sampler, self._geometry = sampler, geometry_at(array, sampler.signal)
        self._geometry.check_size()
        self._array, self._options = array, options
        self._others = None if others is None else list(others)
        for each in self._others or ():
            initial_estimate(each, sampler.signal)
        self._conditioner = Conditioner(sampler, array, options.mitigate)
        self.span, self.sample_snr = self._conditioner(rows), 0.0

    def search(self, prns: Iterable[int], max_doppler_hz: float = 10_000) -> list[Acquisition]:
        """The satellites in the treated samples."""
        sampler, samples = self._sampler, self.span.samples[self.span.gains != 0]
        radio = sampler.sample_rate, sampler.if_hz
        found = acquire(
            samples, *radio, prns, max_doppler_hz, mitigate=False, signal=sampler.signal
        )
        if set(prns) == set(sampler.signal.prns):
            self._others = found
        return found

    def look_beneath(
        self, found: Sequence[Acquisition], prns: Iterable[int], max_doppler_hz: float
    ) -> tuple[Spoofer | None, list[Acquisition]]:
        """If some of these satellites come from one direction: that, and the true ones beneath.

        If there are any, the null stays for all later estimates.
        """
        sampler, span = self._sampler, self.span
        signatures = [measure_signature(sampler, span, each, self._options) for each in found]
        rows = amplitudes_of(filter(None, signatures))
        if not (members := common_source(rows)).size:
            return None, []
        copies = [list(compress(found, signatures))[k] for k in members]
        pattern, others = common_pattern(rows[members]), self._others
        direction = source_direction(self._geometry, span, pattern)
        spoofer = describe(copies, len(rows), self._geometry, direction)
        if np.count_nonzero(span.gains) < LEAST_NULLING_ANTENNAS:
            return spoofer, []
        self.span, self._others = self._conditioner.nulled(span, pattern), None
        if not (true := uncovered(copies, self.search(prns, max_doppler_hz), sampler.signal)):
            self.span, self._others = span, others
        return spoofer, true

    def estimate(self, acquisition: Acquisition, paths: int | None) -> PathEstimate:
        return self.estimate_with_fit(acquisition, paths)[0]

    def bearing(self, fit: PathFit, nulled: Spoofer | None) -> Bearing:
        return bearing_of(fit, self._geometry, self._array, nulled)

    def estimate_with_fit(
        self, acquisition: Acquisition, paths: int | None
    ) -> tuple[PathEstimate, PathFit]:
        search, fit = self._fit(self.span, acquisition, paths)
        least = search.threshold(_WEAK_FALSE_ALARM)
        if stronger := self._interferers(search.model, fit, least):
            span = self._conditioner.without(self.span, replicas(search.model, stronger))
            search, fit = self._fit(span, acquisition, paths)
        self.sample_snr = float(np.mean(np.abs(fit.amplitudes[0]) ** 2) / 2)
        return flag_estimate(search.model, fit, least, report_paths(search.model, fit)), fit

    def _fit(
        self, span: ArraySpan, acquisition: Acquisition, paths: int | None
    ) -> tuple[SatelliteSearch, PathFit]:
        prn, delay_chips, doppler_hz = initial_estimate(acquisition, self._sampler.signal)
        model = SatelliteModel(self._sampler, self._geometry, prn, self._options)
        model.attach(span)
        search = SatelliteSearch(model)
        return search, search.find(delay_chips, doppler_hz, paths)

    def _interferers(self, model: SatelliteModel, fit: PathFit, least: float) -> list[Acquisition]:
        """The satellites that are strong enough to explain one of the fit's reflections."""
        echoes = [k for k in range(1, len(fit.rows)) if fit.llrs[k] > least]
        weakest = min((cn0_dbhz(model, fit, k) for k in echoes), default=np.inf)
        if weakest > STRONGEST_CROSS_CORRELATION_DBHZ:
            return []
        others = self.search(model.signal.prns) if self._others is None else self._others
        return [s for s in others if s.prn != model.prn and s.cn0_dbhz > weakest + ISOLATION_DB]
