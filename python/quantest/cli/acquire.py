"""``quantest acquire``: the GPS satellites at the start of a capture."""

import argparse
import json
from dataclasses import asdict

from ..core.files import check_outputs
from ..gnss.acquisition.acquire import search_duration_s, whole_periods
from ..gnss.acquisition.result import Acquisition
from ..gnss.interference.report import as_json
from ..gnss.recording.first_signal import search_capture
from .options.capture import open_from
from .options.gps import (
    add_gps_arguments,
    channel_number,
    explain_empty_sky,
    parse_prns,
    report_interference,
    stretches_from,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_gps_arguments(parser)
    add = parser.add_argument
    add("--duration", type=float, metavar="S", help="seconds to search (default: up to 0.04)")
    add("--channel", type=int, metavar="N", help="search this antenna alone (default: all)")
    add("--false-alarm", type=float, default=1e-4, metavar="P", help="per search (default: 1e-4)")
    add("--json", action="store_true", help="print JSON instead of a table")


def run(arguments: argparse.Namespace) -> int:
    capture, prns = open_from(arguments), parse_prns(arguments.prn)
    check_outputs(image=arguments.plot, inputs=capture.files)
    rate, channels = capture.sample_rate, list(range(capture.channels))
    if arguments.channel is not None:
        channels = [channel_number(capture, arguments.channel)]
    start, if_hz, span, found = search_capture(
        capture,
        stretches_from(capture, arguments.start),
        channels,
        prns,
        arguments.max_doppler,
        search_duration_s(len(channels), arguments.duration),
        arguments.false_alarm,
        arguments.mitigate,
    )

    report_interference(span.found)
    if arguments.json:
        document = {
            "format": "quantest-acquisition",
            "version": 1,
            "sample_rate": rate,
            "if_hz": if_hz,
            "first_sample": start,
            "satellites": [
                {k: v for k, v in asdict(each).items() if k != "interference"} for each in found
            ],
            "interference": as_json(span.found),
        }
        print(json.dumps(document, indent=2))
    elif found:
        print("PRN        Doppler Hz         delay chips  C/N0 dB-Hz", *map(_line, found), sep="\n")
    if not found:
        return explain_empty_sky(capture)
    if arguments.plot is not None:
        from .plots.gps import plot_acquisition

        baseband = whole_periods(span.samples, rate, if_hz)
        plot_acquisition(capture, baseband, found, arguments.plot)
    return 0


def _line(s: Acquisition) -> str:
    return (
        f"{s.prn:3}  {s.doppler_hz:8.1f} +-{s.doppler_std_hz:5.1f}  "
        f"{s.delay_chips:9.3f} +- {s.delay_std_chips:5.3f}  {s.cn0_dbhz:10.1f}"
    )
