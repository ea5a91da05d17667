"""The arguments with which every command names a capture."""

import argparse
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path

from ...captures import Capture, RawFormat, open_capture
from ...captures.formats.raw import MAPPINGS, PRESETS, named_format
from ...captures.formats.text_samples import FORMATS as TEXT_FORMATS
from ...captures.opening import implied_format, open_pipe
from ...captures.pipe import Pipe, is_pipe
from ...captures.readers import Rewired
from ..interrupts import ending_input
from .units import Time, hertz


def add_capture_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="raw samples, WAV, .sdriq, File Meta, SigMF, ION, text, .npy, .mat or HDF5; "
        "a named pipe, or - for standard input",
    )
    add = parser.add_argument_group("capture").add_argument
    add(
        "--format",
        help="the type of a raw file, such as cf32, ci16, ci8, cu8, ri8 or ri2, or a preset: "
        + ", ".join([*PRESETS, *TEXT_FORMATS]),
    )
    add("--rate", type=hertz, metavar="HZ", help="samples a second, such as 4e6 or 4M")
    add("--if", type=hertz, metavar="HZ", dest="if_hz", help="the IF, such as 4.092M or -50k")
    add("--stream", metavar="ID", help="the stream or variable to read; A,B makes two channels")

    add = parser.add_argument_group("layout of a raw file").add_argument
    add("--channels", type=int, metavar="N", help="how many channels the file holds")
    add("--planar", action="store_const", const=True, help="one whole channel follows another")
    add("--header-bytes", type=int, metavar="N", help="bytes to skip at the start")
    add("--swap-iq", action="store_const", const=True, help="Q is stored before I")
    add("--negate-q", action="store_const", const=True, help="the file holds I - jQ")
    add("--bit-order", choices=("msb", "lsb"), help="where a byte's first packed value lies")
    add(
        "--mapping",
        type=mapping,
        help=f"the values of the packed codes, as in --mapping=-1,1,-3,3, or {', '.join(MAPPINGS)}",
    )


def open_from(arguments: argparse.Namespace) -> Capture:
    """Also turns each `Time` among the arguments into a number, which can take the sample rate."""
    layout = arguments.format
    options = {field.name: getattr(arguments, field.name) for field in fields(RawFormat)[1:]}
    if given := {name: value for name, value in options.items() if value is not None}:
        raw = implied_format(Path(arguments.file)) if layout is None else named_format(layout)
        if raw is not None:
            layout, given = replace(raw, **given), {}
        elif names := [name for name in given if name not in ("swap_iq", "negate_q")]:
            flag = names[0].replace("_", "-")
            raise ValueError(f"--{flag} describes a raw file: give its --format too, or drop it")
    told = layout, arguments.rate, arguments.stream
    if is_pipe(arguments.file):
        pipe = arguments.cleanup.enter_context(closing(Pipe(arguments.file)))
        capture = open_pipe(pipe, *told, arguments.if_hz)
        arguments.cleanup.enter_context(ending_input(pipe.cut))
        arguments.outputs.unbuffer()
    else:
        try:
            capture = open_capture(arguments.file, *told, if_hz=arguments.if_hz)
        except ValueError:
            _refuse_log(Path(arguments.file))
            raise
    if given:  # a file that describes itself can be wired wrongly too
        if capture.dtype.kind != "c":
            raise ValueError(
                "the samples are real, so have no I and Q to swap: negate --if instead"
            )
        reader = Rewired(capture._reader, "swap_iq" in given, False, "negate_q" in given)
        capture = replace(capture, _reader=reader)
    for name, value in vars(arguments).items():
        if isinstance(value, Time):
            setattr(arguments, name, value.converted(capture))
    return capture


def _refuse_log(path: Path) -> None:
    from ...gnss.snapshot.log import is_log  # slow to import

    if is_log(path):
        raise ValueError(f"{path} is a log of snapshots: give it to `quantest fix`") from None


def mapping(text: str) -> str | list[float]:
    return [float(value) for value in text.split(",")] if "," in text else text
