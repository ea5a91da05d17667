"""``quantest inspect``: a capture's contents and interference, and advice on gain and format."""

import argparse
import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..captures import Capture
from ..captures.survey import FEW_LEVELS, Survey, advise, excerpts, survey
from ..core.printable import printable
from ..core.quantizer import Quantizer
from ..gnss.interference.advice import advise_adc
from ..gnss.interference.report import Interference, Log
from ..gnss.interference.stage import find_interference
from ..gnss.signal.gps import L1CA
from ..gnss.signal.gps_checks import MAX_SAMPLE_RATE
from ..link.ofdm.wifi.standard import SAMPLE_RATE as WIFI_RATE
from ..link.ofdm.wifi.standard import is_channel_width
from .options.capture import add_capture_arguments, open_from
from .options.output import add_plot_argument

_BAR_WIDTH = 50
_MOST_ANTENNAS = 32


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_capture_arguments(parser)
    add_plot_argument(parser, "histogram, spectrum and spectrogram")


def run(arguments: argparse.Namespace) -> int:
    capture = open_from(arguments)
    arguments.outputs.check(arguments, capture.files)
    if not capture.has_sample_rate:
        warnings.warn("the sample rate is unknown: give it with --rate", stacklevel=1)
    samples = excerpts(capture)
    channels = [survey(channel) for channel in samples]
    pooled = channels[0] if len(channels) == 1 else survey(samples)

    for name, value in [*_facts(capture, samples[0].size), *_adc_facts(pooled)]:
        print(f"{name:<13}{printable(value)}")
    wifi = list(_wifi_facts(capture, samples, pooled))
    for line in wifi:
        print(f"{'Wi-Fi':<13}{line}")
    found = None if wifi else _interference(capture, samples, pooled)
    for each in found or ():
        print(f"{'interference':<13}{each}")
    if found == ():
        print(f"{'interference':<13}none that would harm GPS")
    adc_advice = advise_adc(found, samples[0]) if found else None
    for section in (
        _histogram(pooled),
        _channel_table(channels),
        _advice(capture, channels, adc_advice),
    ):
        if lines := list(section):
            print("", *lines, sep="\n")
    if arguments.plot is not None:
        from .plots.inspect import plot

        plot(capture, samples, pooled, arguments.plot)
    return 0


def _facts(capture: Capture, examined: int) -> Iterator[tuple[str, str]]:
    yield "file", capture.files[0].name
    yield "format", capture.description
    yield "channels", f"{capture.channels}, {'complex' if capture.dtype.kind == 'c' else 'real'}"
    part = f" ({examined:,} examined)" if examined < capture.length else ""
    is_cut = capture._pipe is not None and examined < capture.length
    yield "samples", f"the first {examined:,} of a pipe" if is_cut else f"{capture.length:,}{part}"
    if capture.has_sample_rate:
        yield "sample rate", _hertz(capture.sample_rate)
    if capture.has_sample_rate and not is_cut:
        yield "duration", f"{capture.length / capture.sample_rate:.6g} s"
    first = capture.segments[0]
    if first.frequency_hz is not None:
        yield "frequency", _hertz(first.frequency_hz)
    if capture.if_hz:
        yield "IF", _hertz(capture.if_hz)
    if first.time_ns is not None:
        yield "start", f"{np.datetime64(first.time_ns // 1000, 'us')}Z"
    if len(capture.segments) > 1:
        yield "segments", f"{len(capture.segments):,}"
    if capture.annotations:
        yield "annotations", f"{len(capture.annotations):,}"


def _wifi_facts(capture: Capture, samples: np.ndarray, pooled: Survey) -> Iterator[str]:
    """A line for each standard, unless the capture is tuned to GPS or no packet is beyond doubt."""
    rate = capture.sample_rate if capture.has_sample_rate else WIFI_RATE
    is_gps = capture.if_hz or abs((capture.segments[0].frequency_hz or 0) - L1CA.carrier_hz) < rate
    if is_gps or np.isrealobj(samples) or pooled.unusable or not is_channel_width(rate):
        return
    from ..link.ofdm.wifi.receiver import allowed_offset, decode_wifi  # slow to import

    offset = allowed_offset(rate, capture.segments[0].frequency_hz)
    spans = samples[:_MOST_ANTENNAS].swapaxes(0, 1)
    packets = [
        packet
        for span in spans
        for packet in {
            p.start: p for p in decode_wifi(span, None, 0, max_frequency_offset=offset)
        }.values()
    ]
    if not any(packet.crc_ok or packet.mcs is not None or packet.snr_db > 10 for packet in packets):
        return
    for standard in sorted({packet.standard for packet in packets}):
        snrs_db = [packet.snr_db for packet in packets if packet.standard == standard]
        count, snr_db = len(snrs_db), np.median(snrs_db)
        yield f"{count:,} packet(s) of {standard}, at a median SNR of {snr_db:.0f} dB"
    yield "`quantest wifi` lists and decodes them"


def _interference(
    capture: Capture, samples: np.ndarray, pooled: Survey
) -> tuple[Interference, ...] | None:
    """None if the capture cannot be one of GPS."""
    if not capture.has_sample_rate or pooled.unusable or not 1e-15 < pooled.rms < 1e15:
        return None
    rate, tuned_hz = capture.sample_rate, capture.segments[0].frequency_hz
    if_hz = capture.if_hz or L1CA.carrier_hz - (tuned_hz or L1CA.carrier_hz)
    is_tuned_elsewhere = tuned_hz and abs(L1CA.carrier_hz - tuned_hz) > rate / 2
    if is_tuned_elsewhere or not L1CA.chip_rate_hz <= rate <= MAX_SAMPLE_RATE:
        return None
    guess_hz = rate / 4 if np.isrealobj(samples) and not if_hz else 0.0
    log = Log()
    for span in samples[:_MOST_ANTENNAS].swapaxes(0, 1):
        log.add(find_interference(span, rate, if_hz + guess_hz), span.shape[1])
    return tuple(replace(each, frequency_hz=each.frequency_hz + guess_hz) for each in log.summary())


def _hertz(value: float) -> str:
    return f"{value / 1e6:.12g} MHz" if abs(value) >= 1e6 else f"{value:,.9g} Hz"


def _adc_facts(found: Survey) -> Iterator[tuple[str, str]]:
    count = found.levels.size
    best_loss = best_share = ""
    if found.quantizer is None:
        yield "quantizer", "none fits: the values are constant, too few or not quantized"
    else:
        bits = math.ceil(math.log2(count))
        remark = "; if the ADC has more, raise the gain" if bits == 1 else ""
        yield "quantizer", f"{count:,} levels in use ({bits} bit{'s' * (bits > 1)}{remark})"
        shown = _listed(found.quantizer.thresholds[[0, -1]], " to ")
        if count <= FEW_LEVELS:
            shown, best = _listed(found.quantizer.thresholds), Quantizer.optimal(bits)
            best_loss = f" (at best {-10 * math.log10(best.efficiency()):.2f} dB)"
            best_share = f" ({math.erfc(best.thresholds[-1] / math.sqrt(2)):.0%} at the best gain)"
        yield "thresholds", f"{shown} rail standard deviations"
        yield "loss", f"{found.loss_db:.2f} dB{best_loss}"
    if count > 1:
        yield "offset", f"{_listed(found.offsets)} rail standard deviations"
    if count > 2:
        yield "clipping", f"{found.outer_share:.2%} at the outermost levels{best_share}"


def _listed(values: Iterable[float], separator: str = ", ") -> str:
    return separator.join(f"{value:+.3f}" for value in values)


def _histogram(found: Survey) -> Iterator[str]:
    if not found.levels.size:
        return
    groups = np.arange(found.levels.size)
    if groups.size > FEW_LEVELS:
        halves = found.levels.astype(float) / 2  # the whole range may overflow
        position = (halves - halves[0]) / (halves[-1] - halves[0])
        groups = np.minimum(position * FEW_LEVELS, FEW_LEVELS - 1).astype(int)
    shares = np.bincount(groups, found.shares)
    names = {}
    for group in np.unique(groups):
        low, high = found.levels[groups == group][[0, -1]]
        names[group] = f"{low:.5g}" if low == high else f"{low:.5g} to {high:.5g}"
    width = max(map(len, ["level", *names.values()]))
    yield f"{'level':>{width}}    share"
    for group, name in names.items():
        bar = "#" * round(_BAR_WIDTH * shares[group] / shares.max())
        yield f"{name:>{width}}  {shares[group]:7.2%}  {bar}".rstrip()


def _channel_table(channels: list[Survey]) -> Iterator[str]:
    if len(channels) == 1:
        return
    yield "channel         rms  levels  outermost  loss dB  offset"
    for number, found in enumerate(channels):
        loss = "-" if found.loss_db is None else f"{found.loss_db:.2f}"
        outer = f"{found.outer_share:.2%}" if found.levels.size > 2 else "-"
        yield (
            f"{number:7}  {found.rms:10.4g}  {found.levels.size:6}  {outer:>9}  {loss:>7}  "
            + _listed(found.offsets)
        )


def _advice(capture: Capture, channels: list[Survey], adc_advice: str | None) -> Iterator[str]:
    """The usual advice on the gain is for a Gaussian input, so that under a jammer replaces it."""
    concerned: dict[str, list[str]] = {}
    for number, found in enumerate(channels):
        for advice in advise(found, with_gain=not adc_advice):
            concerned.setdefault(advice, []).append(str(number))
    lines = [
        advice if len(numbers) == len(channels) else f"channel {', '.join(numbers)}: {advice}"
        for advice, numbers in concerned.items()
    ]
    lines += filter(None, [adc_advice])
    tuned_hz = capture.segments[0].frequency_hz
    if tuned_hz and not capture.if_hz and capture.has_sample_rate:
        l1_hz = L1CA.carrier_hz - tuned_hz
        if 0 < abs(l1_hz) < capture.sample_rate / 2:
            lines.append(f"GPS L1 is off centre: give the GPS commands --if={l1_hz:.9g}")
    for line in lines:
        yield textwrap.fill(line, 100, initial_indent=f"{'advice':<13}", subsequent_indent=" " * 13)
