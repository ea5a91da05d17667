"""The gain, delay, frequency offset and direction of each path of a known waveform."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.quantizer import Quantizers, check_quantizers, each_quantizer
from ...core.statistics import normal_threshold
from ..antenna_array import Array, as_array
from ..digitizer import ArrayDigitizer, antenna_rows
from ..fit import APART_CHIPS, DELAY, DIRECTION, DOPPLER, PathFit
from ..geometry import Geometry
from ..model import Doppler
from ..search import FALSE_ALARM, check_false_alarm
from .pulse import Pulse, PulseModel
from .receivers import Receivers
from .report import report_pulse_paths
from .result import PathEstimate, PulsePath
from .search import MatchedFilter, PulseSearch
from .whitening import WhitenedReceivers

MAX_PATHS = 12
MAX_VALUES = 1 << 25  # antennas times samples
_MAX_SAMPLES = 1 << 22
_ABRUPT_END = 0.2  # of the peak
_LEAST_SAMPLES = 16
_OFFSET_DEVIATIONS = normal_threshold(1e-5)  # that show an offset where there should be none
_LEAST_OFFSET_CYCLES = 0.005  # over the pulse; less is an error in the waveform's interpolation
_LEAST_INFORMATION = 2  # for each parameter, in unquantized values
_ONE_ANTENNA = Array(np.zeros((1, 3)), 1e9)
_REASONS = {
    "poor_fit": "the antennas contradict the paths: calibrate the array, and check its positions, "
    "its carrier and the order of the inputs",
    "offset": "a path has a frequency offset, which moves its delay: raise max_frequency_offset",
    "varying": "paths that differ only in frequency may be one whose gain varies, as with data "
    "bits: check the waveform, or shorten it",
    "ambiguous": "a direction in another lobe fits about as well: set some antennas under half a "
    "wavelength apart, or send more energy",
    "crowded": f"there are {MAX_PATHS} paths, which is the most, or more: give the samples of one "
    "pulse, and check the waveform",
    "weak": "a path is no stronger than noise can make one: ask for fewer, or send more energy",
    "unconverged": "the fit did not settle, as when the ADC shows no noise or two paths merge: add "
    "dither, or ask for fewer paths",
}


def estimate_paths(
    samples: ArrayLike,
    waveform: ArrayLike,
    array: Array | None,
    quantizer: Quantizers = None,
    paths: int | None = None,
    max_frequency_offset: float = 0.0,
    false_alarm: float = FALSE_ALARM,
    *,
    noise_std: float | None = None,
) -> PathEstimate:
    """Maximum likelihood of the paths by which a band-limited `waveform` reaches an array.

    The samples, (antenna, time), are taken to be

        Q(sum of gain steering waveform(t - delay) exp(2j pi offset t) + DC + noise)

    or the same of the real part. Q is `quantizer`, a list with one for each antenna, or None for
    samples that are not quantized. `array` is None for one antenna. The waveform may lie anywhere
    within the samples, and offsets are searched up to `max_frequency_offset` cycles a sample.

    Paths are added while each passes a likelihood-ratio test that noise passes at the rate
    `false_alarm`. `paths` asks for a fixed number instead. Without `noise_std`, each antenna's
    noise level is fitted too; at 1 bit, gains are then relative to it. In complex samples, an
    interferer from another direction is nulled.

    >>> from gnuradio.quantest import Quantizer
    >>> array, q = Array.ula(8, 2.4e9), Quantizer.uniform(1, 2)
    >>> chirp = np.exp(0.8j * np.pi * np.arange(-128, 128) ** 2 / 256)
    >>> samples = np.random.default_rng(0).normal(size=(8, 600, 2)) @ [1, 1j]
    >>> samples[:, 100:356] += 0.6 * np.outer(array.steering(-10), chirp)
    >>> samples[:, 102:358] += 0.4 * np.outer(array.steering(20), chirp)
    >>> r = estimate_paths(q(samples), chirp, array, q)
    >>> r.trusted, [(round(p.delay_samples), round(p.azimuth_deg, -1)) for p in r.paths]
    (True, [(100, -10.0), (102, 20.0)])
    """
    estimator = PathEstimator(waveform, array, paths, max_frequency_offset, false_alarm)
    rows = antenna_rows(samples, estimator.antennas)
    return estimator.estimate(rows, quantizer, noise_std)


class PathEstimator:
    """`estimate_paths` for one span after another, with what they share prepared once."""

    def __init__(
        self,
        waveform: ArrayLike,
        array: Array | None,
        paths: int | None = None,
        max_frequency_offset: float = 0.0,
        false_alarm: float = FALSE_ALARM,
    ) -> None:
        self.waveform = np.squeeze(checks.finite_array("waveform", waveform)).astype(complex)
        if self.waveform.ndim != 1 or not self.waveform.any():
            raise ValueError("the waveform must be one row of samples, and not zero")
        self.geometry = Geometry(_ONE_ANTENNA if array is None else as_array(array))
        self.geometry.check_size()
        self.antennas = len(self.geometry.array)
        self._paths = None if paths is None else checks.integer("paths", paths, 1, MAX_PATHS)
        self._max_offset = checks.non_negative("max_frequency_offset", max_frequency_offset)
        if self._max_offset > 0.5:
            raise ValueError(
                "max_frequency_offset counts cycles a sample, up to 0.5, not "
                f"{self._max_offset:g}: divide it by the sample rate"
            )
        sizes = abs(np.trim_zeros(self.waveform))
        self._ridge_offset = self._max_offset * (sizes[[0, -1]].max() > _ABRUPT_END * sizes.max())
        self._false_alarm = check_false_alarm(false_alarm)
        self._prepared: dict[tuple[int, bool], tuple[Pulse, MatchedFilter]] = {}

    def check_count(self, count: int) -> None:
        least, most = self.least_samples, self.max_samples
        if count < least:
            raise ValueError(
                f"the waveform must fit within the samples: give {least:,}, not {count:,}"
            )
        if count > most:
            raise ValueError(f"{count:,} samples are too many: give up to {most:,} at a time")

    def check_quantizer(self, quantizer: Quantizers) -> Quantizers:
        each = each_quantizer(checked := check_quantizers(quantizer, self.antennas))
        if any(each) and not all(each):
            raise ValueError("give every antenna a quantizer, with 16 bits for a fine one, or none")
        return checked

    def prepare(self, count: int, is_complex: bool) -> tuple[Pulse, MatchedFilter]:
        """Raises ValueError if spans of this length cannot be searched."""
        self.check_count(count)
        if (count, is_complex) not in self._prepared:
            pulse = Pulse(self.waveform, count, is_complex)
            matched_filter = MatchedFilter(pulse, self._max_offset, self.antennas)
            self._prepared = {(count, is_complex): (pulse, matched_filter)}
        return self._prepared[count, is_complex]

    @property
    def least_samples(self) -> int:
        return max(self.waveform.size, _LEAST_SAMPLES)

    @property
    def max_samples(self) -> int:
        return min(_MAX_SAMPLES, MAX_VALUES // self.antennas)

    def estimate(
        self, rows: np.ndarray, quantizer: Quantizers, noise_std: float | None
    ) -> PathEstimate:
        pulse, matched_filter = self.prepare(rows.shape[1], np.iscomplexobj(rows))
        adcs: Any = self.check_quantizer(quantizer)
        digitizer = ArrayDigitizer(self.antennas, np.iscomplexobj(rows), adcs, noise_std)
        receivers = Receivers(rows, digitizer, self.geometry.array.gains)
        search = self._search(pulse, receivers, matched_filter)
        fit = search.find(self._paths, MAX_PATHS)
        if np.iscomplexobj(rows) and self.antennas > 1:
            signal = search.model.signal(fit) if fit else None
            replicas = pulse.replicas(fit) if fit else rows[:0]
            if whitened := WhitenedReceivers.if_needed(receivers, signal, replicas):
                search = self._search(pulse, whitened, matched_filter)
                fit = search.find(self._paths, MAX_PATHS)
        model = search.model
        paths = report_pulse_paths(model, fit, bool(self._paths), self._ridge_offset) if fit else ()
        flags = self._flags(search, fit, paths) if fit and paths else {}
        return PathEstimate(
            paths,
            receivers.noise_std,
            self.geometry.ambiguity,
            tuple(np.flatnonzero(model.gains == 0).tolist()),
            tuple(words for name, words in _REASONS.items() if flags.get(name)),
        )

    def _search(
        self, pulse: Pulse, receivers: Receivers | WhitenedReceivers, matched_filter: MatchedFilter
    ) -> PulseSearch:
        doppler = Doppler.EACH if self._max_offset else Doppler.KNOWN
        model = PulseModel(pulse, receivers, self.geometry, doppler)
        return PulseSearch(model, matched_filter, self._max_offset, self._false_alarm)

    def _flags(
        self, search: PulseSearch, fit: PathFit, paths: tuple[PulsePath, ...]
    ) -> dict[str, bool]:
        return {
            "poor_fit": fit.misfit().is_poor or fit.has_impossible_direction(),
            "offset": not self._max_offset and _has_offset(search.model, fit),
            "varying": bool(self._max_offset) and _has_sidebands(self.geometry, fit),
            "ambiguous": any(path.ambiguous for path in paths),
            "crowded": not self._paths and len(fit.rows) >= MAX_PATHS,
            "weak": min(fit.llrs) < search.threshold(self._false_alarm),
            "unconverged": not fit.converged or _shows_no_noise(search.model, fit),
        }


def _has_offset(model: PulseModel, fit: PathFit) -> bool:
    """A Wald test of the strongest path's frequency offset, in a fit that frees them."""
    # A rough fit will do, and a chirp's would else creep along its ridge in delay and frequency.
    rough = PulseModel(model.pulse, model.receivers, model.geometry, Doppler.EACH, is_tracking=True)
    free = rough.fit(fit.parameters)
    duration = model.waveform.duty * model.count
    variance = abs(free.white_covariance[0, DOPPLER, 0, DOPPLER]) * fit.beams[0].gain_noise_factor
    std = duration * math.sqrt(variance)
    # Cycles over the pulse. Where their deviation nears a radian, its tails are longer.
    least = max(_OFFSET_DEVIATIONS * std * (1 + math.tau * std), _LEAST_OFFSET_CYCLES)
    return abs(free.rows[0][DOPPLER]) * duration > least


def _has_sidebands(geometry: Geometry, fit: PathFit) -> bool:
    """Whether two paths share a delay and a direction, and so differ only in frequency."""
    delays, cosines = fit.parameters[:, DELAY], fit.parameters[:, DIRECTION:]
    is_alike = geometry.share_a_lobe(cosines[:, None], cosines)
    return bool(np.triu(is_alike & (abs(delays[:, None] - delays) < APART_CHIPS), 1).any())


def _shows_no_noise(model: PulseModel, fit: PathFit) -> bool:
    """Whether the strongest path leaves too few samples near a threshold for Gaussian errors."""
    information = fit.information[fit.in_use].sum() * model.waveform.duty * model.count
    return bool(information * model.rails < _LEAST_INFORMATION * fit.parameters.shape[1])
