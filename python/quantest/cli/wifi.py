"""``quantest wifi``: the 802.11a/g/n packets in a capture."""

import argparse
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..captures import Capture
from ..captures.capture import Piece
from ..captures.survey import format_warning, survey
from ..core import checks
from ..core.files import KeepEarlier, is_stream
from ..core.quantizer import Quantizer
from ..link.ofdm.synchronizer import CHUNK, checked_chunks
from ..link.ofdm.wifi.diagnosis import diagnose
from ..link.ofdm.wifi.packet import LEGACY, WifiPacket
from ..link.ofdm.wifi.pcap import PcapWriter
from ..link.ofdm.wifi.receiver import ITERATIONS, WifiStream, allowed_offset
from ..link.ofdm.wifi.standard import (
    CP_LENGTH,
    SAMPLE_RATE,
    SHORT_TRAINING_LENGTH,
    is_channel_width,
)
from .messages import note, progress_bar, write
from .options.adc import LevelFollower, add_adc_arguments, quantizer_from
from .options.capture import add_capture_arguments, open_from
from .options.output import add_json_argument
from .options.units import hertz
from .reports.json_output import json_list

_MOST_LEVELS = 32  # with more, the samples count as unquantized
_LEVEL_BLOCK = 256  # samples: less than the shortest packet
_GAIN_PIECE = 1 << 20  # samples: how far --requantize looks ahead
_FRAME_TYPES = ("management", "control", "data", "extension")
_EXAMINED_VALUES = 1 << 21  # the first, if no packet is found
_HEADING = (
    "    time s  Mb/s  bytes  SNR dB  offset kHz  CRC   type        to                 format"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_capture_arguments(parser)
    add = parser.add_argument
    add("--pcap", metavar="OUT", help="write the good packets for Wireshark; - is standard output")
    add_json_argument(parser, "the packets, with their payloads,")
    add(
        "--iterations",
        type=int,
        default=ITERATIONS,
        metavar="N",
        help=f"the most rounds for a packet; 0 is a linear receiver (default: {ITERATIONS})",
    )
    add(
        "--max-frequency-offset",
        type=hertz,
        metavar="HZ",
        help="from the channel's centre (default: 240k, and 40 ppm above 6 GHz)",
    )
    add_adc_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    capture = open_from(arguments)
    arguments.outputs.check(arguments, capture.files)
    rate = _checked_rate(capture)
    offset = allowed_offset(rate, max(each.frequency_hz or 0 for each in capture.segments))
    if arguments.max_frequency_offset is not None:
        offset = checks.non_negative("max_frequency_offset", arguments.max_frequency_offset) / rate
        if offset > 0.5:
            raise ValueError(
                f"--max-frequency-offset must be at most {rate / 2e6:g}M, half the rate"
            )
    stream = WifiStream(None, capture.channels, arguments.iterations, offset)
    head: list[np.ndarray] = []
    clock, tally, unread = _Clock(capture, rate), Counter[bool](), 0

    with ExitStack() as stack:
        if arguments.pcap:
            pcap = PcapWriter(
                stack.enter_context(arguments.outputs.open(arguments.pcap, "wb")),
                round(SAMPLE_RATE / rate),
            )
        if arguments.json:
            print_record = stack.enter_context(json_list("wifi", "packets"))
        for packet in _packets(capture, stream, arguments, head):
            record = _record(packet, rate)
            if arguments.json:
                print_record(record)
            else:
                write(f"{_HEADING}\n" * (not tally) + f"{_row(record, packet.payload)}\n")
            if arguments.pcap and packet.crc_ok:
                pcap.write(packet, *clock.at(packet.start))
            tally[packet.crc_ok] += 1
            unread += bool(packet.unsupported)
        if arguments.pcap and not tally[True] and _holds_something(arguments.pcap):
            note(f"{arguments.pcap} stays as it was, for there is no good packet to write")
            raise KeepEarlier

    if not tally:
        note(_why_nothing(capture, np.hstack(head), rate, stream.preambles))
    elif not arguments.json:
        source = stream.synchronizer.quantizer or "unquantized"
        print(f"{tally[True]} of {tally.total()} packets have a good CRC (samples: {source})")
        if unread:
            print(f"{unread} use a format that is not decoded")
    return 0


def _checked_rate(capture: Capture) -> float:
    if capture.dtype.kind != "c" or capture.if_hz:
        raise ValueError(
            "Wi-Fi needs complex samples that are centred on the channel, with no IF: check "
            "--format, or mix the capture down first"
        )
    rate = capture.sample_rate if capture.has_sample_rate else SAMPLE_RATE
    if not is_channel_width(rate):
        raise ValueError(
            f"the capture has {rate / 1e6:g} Msps, but Wi-Fi needs 20, or 10 or 5 for narrow "
            "channels: record at that rate, or resample the capture first"
        )
    return rate


def _why_nothing(capture: Capture, head: np.ndarray, rate: float, preambles: int) -> str:
    assumed = "" if capture.has_sample_rate else " (assumed: give --rate if not)"
    cause = format_warning(survey(head[0])) or diagnose(head, rate, preambles)
    what = f"{capture.length / rate:.3g} s of {capture.description} at {rate / 1e6:g} Msps"
    if head.shape[1] < capture.length:
        cause = f"in the first {head.shape[1] / rate:.2g} s, {cause}"
    return f"no packet found in {what}{assumed}:\n  {cause}"


def _holds_something(path: str) -> bool:
    return not is_stream(path) and Path(path).is_file() and Path(path).stat().st_size > 0


def _packets(
    capture: Capture, stream: WifiStream, arguments: argparse.Namespace, head: list[np.ndarray]
) -> Iterator[WifiPacket]:
    """`head` collects the first samples."""
    told, found = quantizer_from(arguments, (), _MOST_LEVELS), LevelFollower(_MOST_LEVELS)
    pieces = capture.pieces(size=CHUNK, eager=True)
    if told and arguments.requantize:
        pieces = _requantized(capture, told)
    with progress_bar(capture.length, "samples") as bar:
        for start, samples, break_before in pieces:
            if (room := _EXAMINED_VALUES // capture.channels - start) > 0:
                head.append(samples[:, :room])
            if break_before:
                yield from stream.flush()
            for part in (
                [samples] if told else found.split(samples.astype(np.complex64, copy=False))
            ):
                stream.synchronizer.set_quantizer(told or found.quantizer)
                for levels in checked_chunks(part, stream.synchronizer.quantizer):
                    yield from stream.feed(levels)
            if found.problem and not (start or capture._pipe):  # a file can be judged at once
                quantizer_from(arguments, (each.samples for each in capture.pieces()), _MOST_LEVELS)
            bar.update(samples.shape[1])
        yield from stream.flush()
    if found.problem and capture._pipe:
        note(f"warning: {found.problem}")


def _requantized(capture: Capture, quantizer: Quantizer) -> Iterator[Piece]:
    """Takes each antenna's DC offset away, and sets its gain for the packets, not for the pauses.

    The packets' power is the mean over the short blocks so far, each weighted by its power squared.
    """
    sums, count = np.zeros((3, capture.channels, 1), complex), 0
    for piece in capture.pieces(size=_GAIN_PIECE // min(capture.channels, 8)):
        clean = np.where(np.isfinite(piece.samples), piece.samples, 0).astype(complex)
        whole = clean.shape[1] // _LEVEL_BLOCK * _LEVEL_BLOCK
        powers = clean[:, :whole].reshape(len(clean), whole // _LEVEL_BLOCK, _LEVEL_BLOCK).var(-1)
        sums[..., 0] += clean.sum(1), (powers**2).sum(1), (powers**3).sum(1)
        count += clean.shape[1]
        weight, weighted = sums[1:].real
        gain = np.sqrt(
            np.divide(2 * weight, weighted, out=np.ones_like(weight), where=weighted > 0)
        )
        yield piece._replace(samples=quantizer((piece.samples - sums[0] / count) * gain))


class _Clock:
    """The time and the radio frequency at a sample, as far as the capture states them."""

    def __init__(self, capture: Capture, rate: float) -> None:
        self._period_ns, lost = 1e9 / rate, dict(capture.breaks)
        self._starts = [segment.start for segment in capture.segments]
        self._anchors: list[tuple[int, float | None]] = []  # the time of sample 0, by each segment
        origin_ns, frequency_hz = 0, None
        for segment in capture.segments:
            origin_ns += round((lost.get(segment.start) or 0) * self._period_ns)
            if segment.time_ns is not None:
                origin_ns = segment.time_ns - round(segment.start * self._period_ns)
            frequency_hz = segment.frequency_hz or frequency_hz
            self._anchors.append((origin_ns, frequency_hz))

    def at(self, start: int) -> tuple[int, float | None]:
        # A packet's short training may begin before the break, but its long training cannot.
        index = bisect_right(self._starts, start + SHORT_TRAINING_LENGTH + CP_LENGTH) - 1
        origin_ns, frequency_hz = self._anchors[index]
        return origin_ns + round(start * self._period_ns), frequency_hz


def _record(packet: WifiPacket, rate: float) -> dict[str, Any]:
    return {
        "start": packet.start,
        "time_s": packet.start / rate,
        "rate_mbps": packet.rate_mbps / round(SAMPLE_RATE / rate),
        "length": packet.length,
        "crc_ok": packet.crc_ok,
        "snr_db": round(packet.snr_db, 1),
        "frequency_offset_hz": round(packet.frequency_offset * rate),
        "standard": packet.standard,
        "mcs": packet.mcs,
        "short_gi": packet.short_gi,
        "aggregated": packet.aggregated,
        "unsupported": packet.unsupported or None,
        "payload": packet.payload.hex(),
    }


def _row(record: dict[str, Any], frame: bytes) -> str:
    mbps, length = (f"{record[key]:g}" if record[key] else "-" for key in ("rate_mbps", "length"))
    row = (
        f"{record['time_s']:10.6f}{mbps:>6}{length:>7}"
        f"{record['snr_db']:8.1f}{record['frequency_offset_hz'] / 1e3:12.1f}  "
    )
    if record["crc_ok"]:
        receiver = frame[4:10].hex(":") if len(frame) >= 14 else ""
        verdict = f"good  {_FRAME_TYPES[frame[0] >> 2 & 3]:12}{receiver}"
    else:
        verdict = "not decoded" if record["unsupported"] else "bad" if frame else "cut short"
    parts = {
        record["standard"]: record["standard"] != LEGACY,
        f"MCS {record['mcs']}": record["mcs"] is not None,
        "short GI": record["short_gi"],
        "A-MPDU": record["aggregated"],
    } | {record["unsupported"]: record["unsupported"]}
    return f"{row}{verdict:37}{', '.join(name for name in parts if parts[name])}".rstrip()
