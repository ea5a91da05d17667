"""Following satellites through a stream of samples."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from ...core import checks
from ...core.quantizer import Quantizer, check_quantizer, find_cells
from ...core.rails import rails
from ..acquisition.acquire import find_satellites, searched_span
from ..acquisition.sampling_error import SamplingError
from ..acquisition.steps import finish
from ..signal import gps_checks
from ..signal.definition import L1CA
from .level_weights import LevelWeights
from .search_schedule import SearchSchedule

EPOCH = _kernels.EPOCH
_SEARCH_INTERVAL_PERIODS = (
    200  # from one window, which measures the ADC and is searched, to the next
)
_WINDOW_PERIODS = 20
_LOCK_TIMEOUT_PERIODS = 60  # without a lock, before a satellite is given up
_MAX_COAST_S = 10.0
_MAX_SAMPLE = 1e30  # sums of such samples still fit single precision
_CHUNK = 1 << 16  # samples that are converted at a time, to stay in the cache


class Tracker:
    """Acquires GPS L1 C/A satellites in a stream from one antenna, and tracks them.

    `process` gives a row for each code period of each satellite, with these fields:

    - ``prn``, and ``sample``, the index of the period's start since the first sample;
    - ``doppler_hz``, and ``carrier_cycles``, its integral up to ``sample``;
    - ``prompt``, the signal's complex gain: when locked, the data bit times its amplitude;
    - ``cn0_dbhz`` as seen, and ``cn0_before_adc_dbhz``, the same without the quantizer's loss;
    - ``locked``: trust a row only if this is set; ``spoiled``: the period held a bad sample;
    - ``bit``: in the last period of a data bit, that bit as +1 or -1, and otherwise 0;
    - ``cn0_std_db``, ``delay_std_chips``, ``doppler_std_hz`` and ``carrier_std_cycles``, standard
      deviations;
    - ``lock_s``, for how long the lock has been unbroken.

    Given the `quantizer` whose levels the samples are, it replaces each level by the likelihood's
    score. The loops' bandwidths are one-sided noise bandwidths, and `spacing_chips` runs from the
    early to the late correlator. The delay then jitters by sqrt(bandwidth spacing / (2 C/N0)).

    >>> from gnuradio.quantest import gnss
    >>> sky = gnss.simulate([gnss.Satellite(7, doppler_hz=1200)], 4e6, 0.1)
    >>> last = Tracker(4e6, prns=[5, 7]).process(sky.samples)[-1]
    >>> int(last["prn"]), bool(last["locked"]), round(float(last["doppler_hz"]), -1)
    (7, True, 1200.0)
    """

    def __init__(
        self,
        sample_rate: float,
        if_hz: float = 0,
        prns: Iterable[int] = range(1, 33),
        *,
        quantizer: Quantizer | None = None,
        max_doppler_hz: float = 10_000,
        dll_bandwidth_hz: float = 1.0,
        pll_bandwidth_hz: float = 18.0,
        spacing_chips: float = 0.5,
    ) -> None:
        self._rate, self._if_hz = gps_checks.sample_rate(sample_rate), gps_checks.if_hz(if_hz)
        self._schedule = SearchSchedule(gps_checks.prns(prns))
        self._max_doppler_hz = gps_checks.max_doppler_hz(max_doppler_hz)
        self._sampling = SamplingError(self._rate, self._if_hz)
        spacing_chips = gps_checks.within("spacing_chips", spacing_chips, 0.02, 0.5)
        self._bank = _kernels.ChannelBank(
            _kernels.TrackingSetup(
                self._rate,
                self._if_hz,
                L1CA.carrier_hz,
                L1CA.chip_rate_hz,
                L1CA.code_length,
                L1CA.periods_per_bit,
                min(max(spacing_chips, self._sampling.step_chips), 0.5),  # or it holds no sample
                *_bandwidths(dll_bandwidth_hz, pll_bandwidth_hz),
            )
        )
        self._period = math.ceil(self._rate * L1CA.period_s)
        self._position = self._window_start = 0
        self._window = np.empty(_WINDOW_PERIODS * self._period, np.complex64)
        self._reset_front_end(quantizer)

    @property
    def latency(self) -> int:
        """A period's row comes out once so many samples, just over 1 ms, follow its start."""
        return self._bank.latency()

    def process(self, samples: ArrayLike, *, strict: bool = True) -> np.ndarray:
        """The rows that the next samples complete, in order of ``sample``.

        The samples are real or complex, and how the stream is cut makes no difference. NaN and
        infinity spoil their code period. A value that is none of the quantizer's levels raises
        ValueError before any sample is taken or, if not `strict`, spoils its period too.
        """
        samples = checks.numeric_array("samples", samples)
        if samples.ndim != 1 and samples.shape[:-1] != (1,):
            raise ValueError(f"samples must be one antenna's, (time,), not {samples.shape}")
        samples = samples.reshape(-1)
        if samples.size and not np.iscomplexobj(samples):
            gps_checks.require_real_if(self._rate, self._if_hz)
        if strict and self._quantizer:
            for start in range(0, samples.size, _CHUNK):
                find_cells(self._quantizer, samples[start : start + _CHUNK])

        rows = bytearray()  # joining record arrays is slow
        while samples.size:
            window_end = self._window_start + self._window.size
            count = min(_CHUNK, window_end - self._position)
            piece, samples = samples[:count], samples[count:]
            rows += self._track(piece).data
            if self._position == window_end:
                window = self._window if np.iscomplexobj(piece) else self._window.real
                self._search(self._measure_front_end(window))
                self._window_start += _SEARCH_INTERVAL_PERIODS * self._period
        return np.frombuffer(rows, EPOCH)

    def skip(self, lost: int | None = None) -> None:
        """Report that samples are missing before the next one: so many, or an unknown number.

        Every lock drops. Given the number, the satellites are picked up where they must be by
        now; otherwise the next search finds them. ``sample`` counts only the samples given.
        """
        lost = 0 if lost is None else checks.integer("lost", lost, 0, 2**53)
        self._bank.skip(lost if lost < _MAX_COAST_S * self._rate else 0)
        self._window_start = max(self._window_start, self._position)

    def set_bandwidths(self, dll_bandwidth_hz: float, pll_bandwidth_hz: float) -> None:
        """Change the loops from the next code period on."""
        self._bank.set_bandwidths(*_bandwidths(dll_bandwidth_hz, pll_bandwidth_hz))

    def set_quantizer(self, quantizer: Quantizer | None) -> None:
        """Change the ADC from the next sample on. Its levels are measured afresh."""
        if quantizer != self._quantizer:
            self._reset_front_end(quantizer)
            self._window_start = self._position

    def set_below_horizon(self, prns: Iterable[int]) -> None:
        """Spend no search on these satellites, until the next call names others."""
        self._schedule.below_horizon = frozenset(map(gps_checks.prn, prns))

    def _reset_front_end(self, quantizer: Quantizer | None) -> None:
        self._quantizer = None if quantizer is None else check_quantizer(quantizer)
        self._level_weights: LevelWeights | None = None
        self._dc_offset, self._adc_loss_db = 0j, 0.0

    def _track(self, piece: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            piece = np.ascontiguousarray(piece, "F" if np.iscomplexobj(piece) else "f")
        self._position += piece.size
        if (filled := self._position - self._window_start) > 0:
            self._window[max(filled - piece.size, 0) : filled] = piece[-filled:]
        epochs = self._bank.process(self._apply_weights(piece), self._dc_offset)
        epochs["cn0_before_adc_dbhz"] += self._adc_loss_db
        return epochs

    def _apply_weights(self, samples: np.ndarray) -> np.ndarray:
        if not (self._quantizer and self._level_weights):
            return samples
        cells = find_cells(self._quantizer, samples, strict=False)
        return self._level_weights.weights.take(cells).view(samples.dtype)

    def _measure_front_end(self, window: np.ndarray) -> np.ndarray:
        """Renew the scores, the DC offset and the ADC's loss, and return the weighted window."""
        if self._quantizer:
            cells = find_cells(self._quantizer, window, strict=False)
            self._level_weights = LevelWeights(cells, self._quantizer.levels.size)
        window = self._apply_weights(np.ascontiguousarray(window))
        if not -_MAX_SAMPLE < rails(window).min() <= rails(window).max() < _MAX_SAMPLE:
            window = np.where(abs(rails(window)) < _MAX_SAMPLE, rails(window), 0).view(window.dtype)
        means = window.reshape(_WINDOW_PERIODS, -1).mean(axis=1)
        self._dc_offset = complex(np.median(means.real), np.median(means.imag))  # deaf to a glitch
        if self._level_weights:
            self._adc_loss_db = self._level_weights.loss_db(window, self._rate, self._if_hz)
        return window

    def _search(self, window: np.ndarray) -> None:
        tracked, sampling = self._bank.close_unlocked(_LOCK_TIMEOUT_PERIODS), self._sampling
        wanted = self._schedule.next_search(tracked) + (
            tracked[:1] if sampling.is_undecided else []
        )
        if not wanted:
            return
        baseband = searched_span(window, self._rate, self._if_hz, None)
        found = finish(find_satellites(baseband, wanted, self._max_doppler_hz))
        sampling.test_edges(window, found)
        errors = sampling.components(np.isrealobj(window))
        self._bank.set_sampling_errors([_kernels.Sawtooth(*each) for each in errors])
        found = [satellite for satellite in found if satellite.prn not in tracked]
        self._schedule.mark_seen([satellite.prn for satellite in found])
        for satellite in found:
            handover = _kernels.Handover(
                satellite.prn,
                self._window_start,
                satellite.delay_chips / L1CA.chip_rate_hz,
                satellite.doppler_hz,
                satellite.delay_std_chips,
                satellite.doppler_std_hz,
            )
            self._bank.open(L1CA.code(satellite.prn), handover)


def _bandwidths(dll_hz: float, pll_hz: float) -> tuple[float, float]:
    return (
        gps_checks.within("dll_bandwidth_hz", dll_hz, 0.01, 20),
        gps_checks.within("pll_bandwidth_hz", pll_hz, 2, 100),
    )
