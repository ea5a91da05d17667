"""The first span of a capture in which satellites can be found."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...captures import Capture
from ..acquisition.acquire import acquire, search_duration_s, searched_samples
from ..acquisition.result import Acquisition
from ..acquisition.widening import LONG_S, MOST_VALUES, WideningSearch, count_clear
from ..interference.stage import Span, treat
from ..signal.definition import Signal
from ..signal.systems import signal_and_number
from .missing import fill_missing
from .receivers import SearchSettings
from .stretches import Stretch

_LATER_SPANS = 4
_ENOUGH = 4  # satellites
_AGREEMENT_CHIPS = 1.0


class Searched(NamedTuple):
    start: int
    if_hz: float
    span: Span
    found: list[Acquisition]


def search_capture(
    capture: Capture,
    stretches: Sequence[Stretch],
    channels: Sequence[int],
    settings: SearchSettings,
    duration_s: float,
    false_alarm: float = 1e-4,
) -> Searched:
    """Search the first span and, while that shows nothing, a few later ones.

    Recorders often lose samples as they start, and the code then jumps. A warning says so.
    """
    first, last = _search_spans(capture, stretches, channels, settings, duration_s, false_alarm)
    if last is not first:
        _report_late(last, first, capture.sample_rate, stretches[0].signal)
    return last


def _search_spans(
    capture: Capture,
    stretches: Sequence[Stretch],
    channels: Sequence[int],
    settings: SearchSettings,
    duration_s: float,
    false_alarm: float,
) -> tuple[Searched, Searched]:
    """The first span, and the first that shows something. Without one, that is the first too."""
    rate, first = capture.sample_rate, None
    count = math.ceil(duration_s * rate)
    for stretch, start in _starts(stretches, count):
        if first and capture.available(start, count) < count // 2 and capture._pipe:
            break
        if_hz, signal = stretch.if_hz, stretch.signal
        samples = capture.read(start, min(count, stretch.samples.stop - start))[list(channels)]
        span = _treated(samples, rate, stretch, settings, duration_s)
        found = acquire(
            span.samples,
            rate,
            if_hz,
            settings.prns,
            settings.max_doppler_hz,
            false_alarm=false_alarm if first is None else false_alarm / _LATER_SPANS,
            duration_s=duration_s,
            mitigate=False,
            signal=signal,
        )
        searched = Searched(start, if_hz, span, found)
        first = first or searched
        if found:
            if start + count > stretch.samples.stop < stretches[-1].samples.stop:
                message = f"the search ends at sample {stretch.samples.stop}, where there is a gap"
                warnings.warn(message, stacklevel=2)
            return first, searched
    assert first
    return first, first


def search_widely(
    capture: Capture,
    stretches: Sequence[Stretch],
    channel: int,
    settings: SearchSettings,
    false_alarm: float,
) -> Searched:
    """`search_capture`, and then a wider and a longer search if that finds too few."""
    rate, head = capture.sample_rate, stretches[0]
    count = min(len(head.samples), math.ceil(min(LONG_S * rate, MOST_VALUES)))
    # A pipe will have moved on, but a file is read only if need be.
    kept = capture.read(head.samples.start, count) if capture._pipe else None
    duration_s = search_duration_s(1, None)
    first, late = _search_spans(capture, stretches, [channel], settings, duration_s, false_alarm)

    def read(duration_s: float) -> np.ndarray:
        wanted = min(count, math.ceil(duration_s * rate))
        rows = capture.read(first.start, wanted) if kept is None else kept[:, :wanted]
        return fill_missing(rows)[channel]

    if late is first or not count_clear(late.found):  # a faint late find may be luck
        prns, max_doppler_hz, mitigate = settings
        search = WideningSearch(rate, prns, max_doppler_hz, _ENOUGH, false_alarm, mitigate)
        found = search.improve(first.found, read, head.if_hz)
        if late is first or len(found) >= len(late.found):
            span = first.span
            if search.is_weak:
                span = _treated(read(LONG_S)[None], rate, head, settings, LONG_S)
            return first._replace(span=span, found=found)
    _report_late(late, first, rate, head.signal)
    return late


def _treated(
    rows: np.ndarray, rate: float, stretch: Stretch, settings: SearchSettings, duration_s: float
) -> Span:
    if_hz, signal = stretch.if_hz, stretch.signal
    samples = searched_samples(rows, rate, if_hz, duration_s, signal)
    return treat(samples, rate, if_hz, signal=signal) if settings.mitigate else Span(samples)


def _starts(stretches: Sequence[Stretch], count: int) -> Iterator[tuple[Stretch, int]]:
    """The first span, and then later ones at growing distances."""
    start, step = stretches[0].samples.start, count
    for _ in range(1 + _LATER_SPANS):
        later = [each for each in stretches if each.samples.stop > start]
        if not later:
            return
        start = max(start, later[0].samples.start)
        if start == later[0].samples.start or later[0].samples.stop - start >= count // 2:
            yield later[0], start
        start, step = min(start + step, later[0].samples.stop), 4 * step


def _report_late(searched: Searched, first: Searched, rate: float, signal: Signal) -> None:
    """A jump shows as the same satellite at another delay in the first code periods."""
    best, elapsed_s = searched.found[0], (searched.start - first.start) / rate
    own = signal_and_number(best.prn)[0] if isinstance(best.prn, str) else signal
    head, carrier_hz = first.span.samples, first.if_hz + best.doppler_hz
    period, cause = math.ceil(rate * own.period_s), "the signal is missing or broken there"
    for start in range(0, head.shape[1] - 2 * period, 2 * period):
        part = head[:, start : start + 2 * period]
        near = acquire(part, rate, carrier_hz, [best.prn], 0, mitigate=False, signal=signal)
        chip_rate_hz = own.chip_rate_hz * own.stretch(best.doppler_hz)
        expected = best.delay_chips + (elapsed_s - start / rate) * chip_rate_hz
        jump = math.remainder(expected - near[0].delay_chips, own.code_length) if near else 0
        if abs(jump) > _AGREEMENT_CHIPS:
            cause = (
                f"the code jumps by {jump:+.0f} chips after {(start + period) / rate:.3f} s more, "
                "so samples were lost"
            )
    warnings.warn(
        f"no satellite is found from {first.start / rate:.3g} s: {cause}. The results are from "
        f"{searched.start / rate:.3g} s",
        stacklevel=3,
    )
