"""Following satellites through a stream of samples."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from ...core import checks
from ...core.cells import ObservedCells
from ...core.quantizer import Quantizer
from ..acquisition.sampling_error import SamplingError
from ..interference.report import Interference, Log
from ..interference.stage import Mitigator, Span
from ..signal import gps_checks
from ..signal.definition import Signal
from ..signal.gps import L1CA
from .level_correction import LevelCorrection, without_bad_values
from .searcher import Searcher

EPOCH = _kernels.EPOCH
# A window measures the ADC and is searched.
_WINDOW_PERIODS, _WINDOW_INTERVAL_PERIODS = 20, 200
_MAX_COAST_S = 10.0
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
    - ``lock_s``, for how long the lock has been unbroken;
    - ``peak_width`` and ``peak_skew`` with their ``_std``, as in `Acquisition`, over some seconds.

    Given the `quantizer` whose levels the samples are, it replaces each level by the likelihood's
    score. The loops' bandwidths are one-sided noise bandwidths, and `spacing_chips` runs from the
    early to the late correlator. The delay then jitters by sqrt(bandwidth spacing / (2 C/N0)).
    Below 35 dB-Hz it integrates over whole data bits, once their edges are known.

    Unless `mitigate` is false, interference is found and treated first. Rows then come up to 7 ms
    late, so call `flush` at the end of a stream. `signal` is as in `acquire`; with a subcarrier,
    the spacing counts subchips.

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
        mitigate: bool = True,
        signal: Signal = L1CA,
    ) -> None:
        self._rate, self.signal = gps_checks.sample_rate(sample_rate, signal), signal
        self._if_hz = gps_checks.if_hz(if_hz)
        sampling = SamplingError(self._rate, self._if_hz, signal)
        spacing_chips = gps_checks.within("spacing_chips", spacing_chips, 0.02, 0.5)
        self._bank = _kernels.ChannelBank(
            _kernels.TrackingSetup(
                self._rate,
                self._if_hz,
                signal.carrier_hz,
                signal.chip_rate_hz,
                signal.code_length,
                signal.periods_per_bit,
                min(max(spacing_chips, sampling.step_subchips), 0.5),  # or it holds no sample
                *_bandwidths(dll_bandwidth_hz, pll_bandwidth_hz),
                signal.subchips,
            )
        )
        sought = gps_checks.prns(prns, signal), gps_checks.max_doppler_hz(max_doppler_hz)
        self._searcher = Searcher(self._bank, sampling, *sought)
        self._levels = LevelCorrection(quantizer, self._rate, self._if_hz, signal)
        self._stage = None
        if mitigate:
            self._stage = Mitigator(self._rate, self._if_hz, quantizer, signal=signal)
        self._log, self._was_treated = Log(), False
        self._rows = bytearray()  # joining record arrays is slow
        self._period = math.ceil(self._rate * signal.period_s)
        self._position = self._window_start = 0
        self._window = np.empty(_WINDOW_PERIODS * self._period, np.complex64)
        self._is_treated = np.zeros(self._window.size, bool)

    @property
    def latency(self) -> int:
        """A period's row comes out once so many samples, just over 1 ms, have been tracked."""
        return self._bank.latency()

    @property
    def tracked_samples(self) -> int:
        """Those given so far, less any that the interference stage still holds."""
        return self._position

    @property
    def interference(self) -> tuple[Interference, ...]:
        """What is being treated now."""
        return self._stage.found if self._stage else ()

    @property
    def past_interference(self) -> tuple[Interference, ...]:
        """All that has been treated so far, the most lasting first."""
        return self._log.summary()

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
            gps_checks.require_real_if(self._rate, self._if_hz, self.signal)
        chunks = [samples[start : start + _CHUNK] for start in range(0, samples.size, _CHUNK)]
        if strict and self._levels.quantizer:
            for chunk in chunks:
                ObservedCells(chunk, self._levels.quantizer).check()
        for chunk in chunks:
            if chunk.dtype.char not in "fF" or not chunk.dtype.isnative:
                with np.errstate(over="ignore"):
                    chunk = chunk.astype("F" if np.iscomplexobj(chunk) else "f")
            chunk = np.ascontiguousarray(chunk)
            for span in self._stage.process(chunk) if self._stage else [Span(chunk)]:
                self._take(span)
        return self._finished_rows()

    def flush(self) -> np.ndarray:
        """The rows of the samples that the interference stage still holds."""
        self._drain()
        return self._finished_rows()

    def skip(self, lost: int | None = None) -> None:
        """Report that samples are missing before the next one: so many, or an unknown number.

        Every lock drops. Given the number, the satellites are picked up where they must be by
        now; otherwise the next search finds them. ``sample`` counts only the samples given.
        """
        lost = 0 if lost is None else checks.integer("lost", lost, 0, 2**53)
        self._drain()
        self._searcher.cancel()
        self._bank.skip(lost if lost < _MAX_COAST_S * self._rate else 0)
        self._window_start = max(self._window_start, self._position)

    def set_bandwidths(self, dll_bandwidth_hz: float, pll_bandwidth_hz: float) -> None:
        """Change the loops from the next code period on."""
        self._bank.set_bandwidths(*_bandwidths(dll_bandwidth_hz, pll_bandwidth_hz))

    def set_quantizer(self, quantizer: Quantizer | None) -> None:
        """Change the ADC from the next sample on. Its levels are measured afresh."""
        if quantizer != self._levels.quantizer:
            levels = LevelCorrection(quantizer, self._rate, self._if_hz, self.signal)
            self._drain()
            self._levels, self._window_start = levels, self._position
            if self._stage:
                self._stage.set_quantizer(quantizer)

    def set_below_horizon(self, prns: Iterable[int]) -> None:
        """Spend no search on these satellites, until the next call names others."""
        self._searcher.schedule.below_horizon = {gps_checks.prn(prn, self.signal) for prn in prns}

    def _finished_rows(self) -> np.ndarray:
        rows, self._rows = self._rows, bytearray()
        return np.frombuffer(rows, EPOCH)

    def _drain(self) -> None:
        for span in self._stage.flush() if self._stage else ():
            self._take(span)

    def _take(self, span: Span) -> None:
        """Track up to each sample at which the searcher has something to do."""
        samples = span.samples
        if span.treated:
            self._log.add(span.found, samples.size)
        elif self._was_treated and samples.size >= self._period:  # the jammer has gone
            self._levels.measure(samples)
        self._was_treated = span.treated
        while samples.size:
            stop = window_end = self._window_start + self._window.size
            if self._position < self._window_start:
                stop = self._window_start
            elif self._position == self._window_start:
                self._searcher.begin_window()
            if self._searcher.is_busy:
                stop = min(stop, (self._position // self._period + 1) * self._period)
            piece, samples = samples[: stop - self._position], samples[stop - self._position :]
            self._track(piece, span.treated)
            if self._position == window_end:
                window = self._window if np.iscomplexobj(piece) else self._window.real
                self._searcher.begin(self._measured(window), self._window_start)
                self._window_start += _WINDOW_INTERVAL_PERIODS * self._period
            elif self._position % self._period == 0:
                self._searcher.resume()

    def _track(self, piece: np.ndarray, is_treated: bool) -> None:
        if (first := self._position - self._window_start) >= 0:
            self._window[first : first + piece.size] = piece
            self._is_treated[first : first + piece.size] = is_treated
        self._position += piece.size
        if is_treated:
            epochs = self._bank.process(np.ascontiguousarray(piece), 0)
        else:
            epochs = self._bank.process(self._levels.weighted(piece), self._levels.dc_offset)
            if self._levels.adc_loss_db:
                epochs["cn0_before_adc_dbhz"] += self._levels.adc_loss_db
        self._rows += epochs.tobytes()

    def _measured(self, window: np.ndarray) -> np.ndarray:
        """Measure the levels, and return the window as the channels would see it."""
        if not self._is_treated.any():
            return self._levels.measure(window)
        window, is_raw = window.copy(), ~self._is_treated
        offset = self._levels.dc_offset
        window[is_raw] = self._levels.weighted(window[is_raw]) - (
            offset if np.iscomplexobj(window) else offset.real
        )
        return without_bad_values(window)


def _bandwidths(dll_hz: float, pll_hz: float) -> tuple[float, float]:
    return (
        gps_checks.within("dll_bandwidth_hz", dll_hz, 0.01, 20),
        gps_checks.within("pll_bandwidth_hz", pll_hz, 2, 100),
    )
