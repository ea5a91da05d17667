"""Parses the command line, runs the command, and turns its end into an exit status."""

import argparse
import importlib
import re
import signal
import warnings
from collections.abc import Mapping
from contextlib import ExitStack

from .. import __version__
from .interrupts import interruptible
from .messages import note, with_option_names
from .outputs import Outputs


def run(summaries: Mapping[str, str], argv: list[str]) -> int:
    command, outputs = argparse.ArgumentParser(), Outputs()
    signals: list[int] = []

    def report(level: str, message: object) -> None:
        note(f"{level}: {with_option_names(str(message), command, argv)}")

    with outputs.guarding_standard_streams():
        try:
            with interruptible(signals), warnings.catch_warnings(), ExitStack() as stack:
                warnings.showwarning = lambda message, *_, **__: report("warning", message)
                arguments = _parse(summaries, argv)
                command, arguments.outputs = arguments.command_parser, outputs
                arguments.cleanup = stack
                status: int = arguments.run(arguments)
                outputs.flush()
                return status
        except BrokenPipeError:  # the reader, such as `head`, has what it wants
            return 128 + (signals[0] if signals else signal.SIGPIPE)
        except (ValueError, OSError, ImportError) as error:
            report("error", error)
            return 128 + signals[0] if signals else 1
        except MemoryError:
            note("error: out of memory; process a shorter span")
            return 1
        except KeyboardInterrupt:
            note("interrupted")
            return 128 + (signals[0] if signals else signal.SIGINT)


def _parse(summaries: Mapping[str, str], argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="quantest", description="Estimates and bounds from 1- to 4-bit samples."
    )
    parser.add_argument("--version", action="version", version=f"quantest {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in summaries.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # Otherwise argparse takes values such as -50k and -10:20:5 for options.
        command._negative_number_matcher = re.compile(r"-\.?\d")
        if argv[:1] == [name]:  # import only the command that runs
            module = importlib.import_module(f".{name}", __package__)
            module.add_arguments(command)
            command.set_defaults(run=module.run, command_parser=command)
    return parser.parse_args(argv)
