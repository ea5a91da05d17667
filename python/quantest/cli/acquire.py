"""``quantest acquire``: the GPS satellites at the start of a capture."""

import argparse
import json
import math
import warnings
from dataclasses import asdict

from ..core.files import check_outputs
from ..gnss.acquisition.acquire import acquire, search_duration_s, searched_span
from ..gnss.acquisition.result import Acquisition
from .options.capture import open_from
from .options.gps import (
    add_gps_arguments,
    channel_number,
    explain_empty_sky,
    first_sample,
    parse_prns,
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
    start, rate = first_sample(capture, arguments.start), capture.sample_rate
    antennas = capture.channels if arguments.channel is None else 1
    duration_s = search_duration_s(antennas, arguments.duration)
    count = math.ceil(duration_s * rate)
    if gaps := [s.start for s in capture.segments if s.after_gap and 0 < s.start - start < count]:
        warnings.warn(f"the search ends at sample {gaps[0]}, where there is a gap", stacklevel=1)
        count = gaps[0] - start
    samples = capture.read(start, count)
    if arguments.channel is not None:
        samples = samples[channel_number(capture, arguments.channel)]
    found = acquire(
        samples,
        rate,
        capture.if_hz,
        prns,
        arguments.max_doppler,
        false_alarm=arguments.false_alarm,
        duration_s=duration_s,
    )

    if arguments.json:
        header = {"format": "quantest-acquisition", "version": 1}
        setting = {"sample_rate": rate, "if_hz": capture.if_hz, "first_sample": start}
        print(json.dumps(header | setting | {"satellites": list(map(asdict, found))}, indent=2))
    elif found:
        print("PRN        Doppler Hz         delay chips  C/N0 dB-Hz", *map(_line, found), sep="\n")
    if not found:
        return explain_empty_sky(capture)
    if arguments.plot is not None:
        from .plots.gps import plot_acquisition

        baseband = searched_span(samples, rate, capture.if_hz, duration_s)
        plot_acquisition(capture, baseband, found, arguments.plot)
    return 0


def _line(s: Acquisition) -> str:
    return (
        f"{s.prn:3}  {s.doppler_hz:8.1f} +-{s.doppler_std_hz:5.1f}  "
        f"{s.delay_chips:9.3f} +- {s.delay_std_chips:5.3f}  {s.cn0_dbhz:10.1f}"
    )
