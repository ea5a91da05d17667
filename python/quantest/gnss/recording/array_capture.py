"""Spans of an array's capture, and the receiver that takes its direct paths to the navigator."""

import warnings
from collections.abc import Callable

import numpy as np

from ...arrays.search import MAX_PATHS
from ...captures import Capture
from ...core.adc_finder import find_levels, midway_quantizer
from ...core.quantizer import Quantizer
from ..acquisition.result import Acquisition
from ..array.antenna_array import Array, check_array
from ..array.paths.estimator import SatelliteEstimator
from ..array.paths.model import FitOptions
from ..array.receiver import ArrayReceiver
from ..array.sampler import MAX_DURATION_S, MAX_VALUES, ArraySampler
from ..array.spoofer import Spoofer
from ..attitude.bearing import as_rows
from .missing import fill_missing
from .receivers import Receiver, SearchSettings, Tracks
from .stretches import Stretch

SPAN_S = 0.1
_EPOCH_PERIODS, _DLL_BANDWIDTH_HZ = 20, 1.0


def check_channels(capture: Capture, array: Array) -> None:
    if capture.channels != len(array):
        raise ValueError(
            f"the array has {len(array)} antennas, but {capture.files[0].name} has "
            f"{capture.channels} channels: check the positions, and --channels for a raw file"
        )


def longest_span_s(capture: Capture) -> float:
    most = MAX_VALUES // capture.channels // (2 if capture.dtype.kind == "c" else 1)
    return min(MAX_DURATION_S, most / capture.sample_rate)


def read_span(
    capture: Capture, stretch: Stretch, duration_s: float
) -> tuple[np.ndarray, ArraySampler]:
    """The stretch's first samples, and a sampler with the levels that occur in them."""
    count = round(capture.sample_rate * min(duration_s, longest_span_s(capture)))
    rows = fill_missing(capture.read(stretch.samples.start, min(count, len(stretch.samples))))
    levels = find_levels(rows)
    # The thresholds do not matter: the fit takes them from the levels' shares.
    adc = midway_quantizer(levels) if levels is not None and levels.size > 1 else None
    return rows, _sampler(capture, stretch, adc)


def _sampler(capture: Capture, stretch: Stretch, adc: Quantizer | None) -> ArraySampler:
    radio = capture.channels, capture.sample_rate, stretch.if_hz, capture.dtype.kind == "c"
    return ArraySampler(*radio, adc, signal=stretch.signal)


class AllAntennas(Receiver):
    """For a calibrated array."""

    def __init__(self, capture: Capture, settings: SearchSettings, array: Array) -> None:
        super().__init__(capture, settings)
        self.array, self._options = check_array(array), FitOptions(mitigate=settings.mitigate)
        check_channels(capture, self.array)
        self._reported: set[bool] = set()

    def acquire(self, stretch: Stretch) -> list[Acquisition]:
        rows, sampler = read_span(self.capture, stretch, SPAN_S)
        estimator = SatelliteEstimator(rows, sampler, self.array, self._options)
        self.log.add(estimator.span.found, rows.shape[1])
        search = self.settings.prns, self.settings.max_doppler_hz
        satellites = estimator.search(*search)
        spoofer, true = estimator.look_beneath(satellites, *search)
        nulled = spoofer if true else None
        self._report(spoofer, bool(true))
        direct, self.bearings = [], {}
        for found in true or satellites:
            estimate, fit = estimator.estimate_with_fit(found, None)
            if estimate.trusted:
                self.bearings[found.prn] = estimator.bearing(fit, nulled)
                path = estimate.paths[0]
                values = path.doppler_hz, path.delay_chips, found.cn0_dbhz
                direct.append(
                    Acquisition(found.prn, *values, path.doppler_std_hz, path.delay_std_chips)
                )
        return direct

    def track(self, stretch: Stretch, below_horizon: Callable[[], list[int]]) -> Tracks:
        sampler = read_span(self.capture, stretch, SPAN_S)[1]
        receiver = ArrayReceiver(
            sampler,
            self.array,
            self.settings.prns,
            periods=min(_EPOCH_PERIODS, max(int(1000 * longest_span_s(self.capture)), 1)),
            max_paths=MAX_PATHS,
            max_doppler_hz=self.settings.max_doppler_hz,
            options=self._options,
        )
        length, span = receiver.epoch_length, stretch.samples
        for start, samples, _ in self.capture.pieces(span.start, span.stop, length):
            if samples.shape[1] < length:
                break
            first = start - span.start
            ((_, epochs, fault),) = receiver.process(
                fill_missing(samples), first, _DLL_BANDWIDTH_HZ
            )
            if fault and sampler.quantizers:  # the gain may have risen, and brought further levels
                receiver.set_sampler(sampler := _sampler(self.capture, stretch, None))
            self.log.add(receiver.interference, length)
            self._report(receiver.spoofer, receiver.is_nulling)
            pairs = [p for epoch in epochs.values() if epoch for p in receiver.with_bearings(epoch)]
            yield as_rows(sorted(pairs, key=lambda pair: pair[0].sample)), length

    def _report(self, spoofer: Spoofer | None, is_nulled: bool) -> None:
        if spoofer and is_nulled not in self._reported and (is_nulled or spoofer.is_evident):
            self._reported.add(is_nulled)
            warnings.warn(spoofer.warning(is_nulled), stacklevel=1)
