"""``quantest track``: follow the GPS satellites through a capture."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any, TextIO

import numpy as np

from ..captures import Capture
from ..core.quantizer import Quantizer
from ..gnss.acquisition.acquire import search_duration_s
from ..gnss.interference.report import Log
from ..gnss.recording.first_signal import search_capture
from ..gnss.recording.receivers import OneAntenna, SearchSettings, Tracks
from ..gnss.recording.stretches import Stretch, find_stretches
from ..gnss.tracking.tracker import EPOCH, Tracker
from .messages import progress_bar
from .options import gps
from .options.capture import open_from
from .options.output import add_csv_argument

_BATCH_ROWS = 4096
_SEARCHED_AHEAD_S = 0.3  # a shorter capture ends before the tracker can search again and lock
_LEAST_S = 0.042  # a search, and the time to prove a lock
_PLOTTED_PERIODS = 4000
_FITTED_VALUES = 1 << 21
_TOO_WEAK = "the signals' strength: `quantest acquire` and `fix` find those too weak to track"
_CSV_FORMATS = {
    "prn": "%d",
    "sample": "%.4f",
    "doppler_hz": "%.3f",
    "prompt": "(%.5g%+.5gj)",  # the brackets keep a spreadsheet from seeing a formula
    "cn0_dbhz": "%.2f",
    "locked": "%d",
    "spoiled": "%d",
    "bit": "%d",
    "cn0_before_adc_dbhz": "%.2f",
    "cn0_std_db": "%.2f",
    "delay_std_chips": "%.5f",
    "doppler_std_hz": "%.3f",
    "carrier_cycles": "%.4f",
    "carrier_std_cycles": "%.4f",
    "lock_s": "%.3f",
    **dict.fromkeys(["peak_width", "peak_width_std", "peak_skew", "peak_skew_std"], "%.4f"),
}


@dataclass
class _Summary:
    """One satellite so far; `last` is its last locked row."""

    last: Any = None
    locked: int = 0
    bits: int = 0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    gps.add_gps_arguments(parser, default_duration="to the end")
    gps.add_channel_argument(parser, default=0)
    add = parser.add_argument
    add("--quantized", action="store_true", help="weight the ADC's levels; give C/N0 before it too")
    add("--dll-bandwidth", type=float, default=1.0, metavar="HZ", help="(default: 1)")
    add("--pll-bandwidth", type=float, default=18.0, metavar="HZ", help="(default: 18)")
    add_csv_argument(parser, "satellite and code period")


def run(arguments: argparse.Namespace) -> int:
    capture, settings = open_from(arguments), gps.settings_from(arguments)
    stretches = find_stretches(capture, arguments.start, arguments.duration)
    channel, count = gps.channel_number(capture, arguments.channel), _count(capture, stretches)
    arguments.outputs.check(arguments, capture.files)
    if count < _SEARCHED_AHEAD_S * capture.sample_rate:
        stretches = _from_first_signal(capture, stretches, channel, settings)
    make_tracker = partial(
        Tracker,
        capture.sample_rate,
        prns=settings.prns,
        mitigate=settings.mitigate,
        signal=stretches[0].signal,
        quantizer=_fitted_adc(capture, stretches[0], channel) if arguments.quantized else None,
        dll_bandwidth_hz=arguments.dll_bandwidth,
        pll_bandwidth_hz=arguments.pll_bandwidth,
    )
    period_s = stretches[0].signal.period_s
    period = capture.sample_rate * period_s
    stride, first, plotted_span = 1, stretches[0].samples.start, _PLOTTED_PERIODS * period
    summaries: dict[int, _Summary] = {}
    plotted, spoiled, log = np.empty(0, EPOCH), 0, Log()
    track = partial(_track, make_tracker, capture, channel, stretches, log)
    tracks = (
        OneAntenna(capture, settings, channel).after_trial(stretches[0], track)
        if gps.may_widen(arguments) and len(stretches[0].samples) > _LEAST_S * capture.sample_rate
        else track(settings.max_doppler_hz)
    )
    with arguments.outputs.open(arguments.csv) as table:
        if table:
            print(*EPOCH.names, sep=",", file=table)
        for rows in _batches(_with_progress(tracks, stretches)):
            spoiled += rows["spoiled"].sum()
            _summarise(summaries, rows.compress(rows["locked"]))
            if table:
                _write_csv(table, rows)
            if arguments.plot is not None:
                plotted = np.concatenate([plotted, rows])
                while plotted.size and plotted["sample"][-1] - first > stride * plotted_span:
                    stride *= 2
                plotted = plotted[plotted["sample"] // period % stride == 0]
        gps.report_interference(log.summary())
        if spoiled:
            warnings.warn(f"{spoiled:,} code periods held a NaN or an unknown level", stacklevel=1)
        if not summaries:
            raise gps.empty_sky_error(capture, _TOO_WEAK)

    _print_summaries(summaries, period_s, arguments.quantized)
    if arguments.plot is not None:
        from .plots.gps import plot_tracks

        plot_tracks(capture, plotted, stride, period_s, arguments.plot)
    return 0


def _fitted_adc(capture: Capture, stretch: Stretch, channel: int) -> Quantizer:
    """From the first samples, which a pipe has too."""
    count = _FITTED_VALUES // capture.channels
    return Quantizer.fit(capture.read(stretch.samples.start, count)[channel])


def _count(capture: Capture, stretches: list[Stretch]) -> int:
    count = sum(len(each.samples) for each in stretches)
    if (duration_s := count / capture.sample_rate) < _LEAST_S - stretches[0].signal.period_s:
        raise ValueError(
            f"{duration_s:.3g} s are too short to track, which takes {_LEAST_S} s: check --rate "
            "and --format, or use `quantest acquire`"
        )
    return count


def _from_first_signal(
    capture: Capture, stretches: list[Stretch], channel: int, settings: SearchSettings
) -> list[Stretch]:
    try:
        start = search_capture(
            capture, stretches, [channel], settings, search_duration_s(1, None)
        ).start
    except ValueError:  # bad samples, which the tracker can pass over
        return stretches
    return [
        each._replace(samples=range(max(start, each.samples.start), each.samples.stop))
        for each in stretches
        if each.samples.stop > start
    ]


def _track(
    make_tracker: Callable[..., Tracker],
    capture: Capture,
    channel: int,
    stretches: list[Stretch],
    log: Log,
    max_doppler_hz: float,
) -> Tracks:
    """Rows that count from the first stretch's start. Each tuning has a tracker of its own."""
    for if_hz, group in groupby(stretches, key=lambda stretch: stretch.if_hz):
        tracker = make_tracker(if_hz=if_hz, max_doppler_hz=max_doppler_hz)
        for span in (stretch.samples for stretch in group):
            origin = span.start - stretches[0].samples.start - tracker.tracked_samples
            for piece in capture.pieces(span.start, span.stop):
                samples = piece.samples[channel]
                yield _counted_from(origin, tracker.process(samples, strict=False)), samples.size
            yield _counted_from(origin, tracker.flush()), 0
            tracker.skip()
        log.add(tracker.past_interference, tracker.tracked_samples)


def _with_progress(tracks: Tracks, stretches: list[Stretch]) -> Iterator[np.ndarray]:
    """Rows that count the capture's samples."""
    with progress_bar(sum(len(each.samples) for each in stretches), "samples") as bar:
        for rows, count in tracks:
            yield _counted_from(stretches[0].samples.start, rows)
            bar.update(count)


def _counted_from(origin: int, rows: np.ndarray) -> np.ndarray:
    if origin:
        rows["sample"] += origin
    return rows


def _batches(tables: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """The same rows in fewer tables, each of which has a fixed cost."""
    pending = bytearray()  # several times faster than to concatenate record arrays
    for table in tables:
        pending += table.tobytes()
        if len(pending) >= _BATCH_ROWS * EPOCH.itemsize:
            yield np.frombuffer(pending, EPOCH)
            pending = bytearray()
    yield np.frombuffer(pending, EPOCH)


def _write_csv(table: TextIO, rows: np.ndarray) -> None:
    line = ",".join(_CSV_FORMATS[name] for name in EPOCH.names) + "\n"
    columns = []
    for column in (rows[name] for name in EPOCH.names):
        columns += [column.real, column.imag] if column.dtype.kind == "c" else [column]
    table.write(line * len(rows) % tuple(np.column_stack(columns).ravel().tolist()))


def _summarise(summaries: dict[int, _Summary], locked: np.ndarray) -> None:
    for prn in np.unique(locked["prn"]).tolist():
        own = np.flatnonzero(locked["prn"] == prn)
        summary = summaries.setdefault(prn, _Summary())
        summary.last = locked[own[-1]].copy()
        summary.locked += own.size
        summary.bits += np.count_nonzero(locked["bit"][own])


def _print_summaries(summaries: dict[int, _Summary], period_s: float, quantized: bool) -> None:
    print("PRN  locked s  data bits  Doppler Hz  C/N0 dB-Hz" + "  before the ADC" * quantized)
    for prn, summary in sorted(summaries.items()):
        last = summary.last
        print(
            f"{prn:3}  {summary.locked * period_s:8.3f}  {summary.bits:9}  "
            f"{last['doppler_hz']:10.1f}  {last['cn0_dbhz']:10.1f}"
            + f"  {last['cn0_before_adc_dbhz']:14.1f}"
            * quantized
        )
