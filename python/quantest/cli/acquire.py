"""``quantest acquire``: the satellites at the start of a capture."""

import argparse
from dataclasses import asdict

from ..gnss.acquisition.acquire import search_duration_s, searched_samples
from ..gnss.acquisition.baseband import to_baseband
from ..gnss.acquisition.result import Acquisition
from ..gnss.interference.report import as_json
from ..gnss.recording.first_signal import search_capture, search_widely
from ..gnss.recording.stretches import find_stretches
from ..gnss.signal.systems import by_signal
from .options import gps
from .options.capture import open_from
from .options.output import add_json_argument
from .reports.json_output import json_document


def add_arguments(parser: argparse.ArgumentParser) -> None:
    gps.add_gps_arguments(parser, default_duration="up to 40ms, or 500ms for weak signals")
    gps.add_system_arguments(parser)
    gps.add_channel_argument(parser, default=None)
    add = parser.add_argument
    add("--false-alarm", type=float, default=1e-4, metavar="P", help="per search (default: 1e-4)")
    add_json_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    capture, settings = open_from(arguments), gps.settings_from(arguments)
    arguments.outputs.check(arguments, capture.files)
    rate, channels = capture.sample_rate, list(range(capture.channels))
    if arguments.channel is not None:
        channels = [gps.channel_number(capture, arguments.channel)]
    stretches = find_stretches(capture, arguments.start)
    duration_s = search_duration_s(len(channels), arguments.duration, stretches[0].signal)
    start, if_hz, span, found = (
        search_widely(capture, stretches, channels[0], settings, arguments.false_alarm)
        if gps.may_widen(arguments) and arguments.duration is None and len(channels) == 1
        else search_capture(
            capture, stretches, channels, settings, duration_s, arguments.false_alarm
        )
    )

    gps.report_interference(span.found)
    if arguments.json:
        document = {
            "sample_rate": rate,
            "if_hz": if_hz,
            "first_sample": start,
            "satellites": [
                {k: v for k, v in asdict(each).items() if k != "interference"} for each in found
            ],
            "interference": as_json(span.found),
        }
        print(json_document("acquisition", document))
    elif found:
        print("PRN        Doppler Hz         delay chips  C/N0 dB-Hz", *map(_line, found), sep="\n")
    if not found:
        raise gps.empty_sky_error(capture)
    if arguments.plot is not None:
        from .plots.gps import plot_acquisition

        duration_s = max(duration_s, span.samples.shape[1] / rate)  # after a longer search
        basebands = {
            signal: to_baseband(
                searched_samples(span.samples, rate, if_hz, duration_s, signal), rate, if_hz, signal
            )
            for signal in by_signal(each.prn for each in found)
        }
        plot_acquisition(capture, basebands, found, arguments.plot)
    return 0


def _line(s: Acquisition) -> str:
    return (
        f"{s.prn:>3}  {s.doppler_hz:8.1f} +-{s.doppler_std_hz:5.1f}  "
        f"{s.delay_chips:9.3f} +- {s.delay_std_chips:5.3f}  {s.cn0_dbhz:10.1f}"
    )
