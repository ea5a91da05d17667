"""The ``quantest`` command. Each sub-command is a module with `add_arguments` and `run`."""

import argparse
import importlib
import re
import signal
import sys
import warnings
from collections.abc import Sequence

from .. import __version__
from .interrupts import interruptible
from .messages import note, with_option_names
from .outputs import Outputs

COMMANDS = {
    "demo": "compare the channel estimators in a flowgraph on a simulated 4x4 link",
    "channel": "estimate a MIMO channel from a file of samples and a file of pilots",
    "wifi": "decode the 802.11a/g packets in a capture",
    "inspect": "describe a capture: format, levels, quantizer and gain",
    "acquire": "find the GPS satellites in a capture",
    "track": "track the GPS satellites in a capture",
    "fix": "compute positions from a GPS capture, and write RINEX and NMEA",
    "array": "estimate delays and directions of GPS paths on an antenna array",
    "calibrate": "calibrate an antenna array on the satellites in view",
    "sweep": "run a Monte Carlo sweep of the channel estimators",
    "reproduce": "recompute the paper's tables and figures",
    "grc": "open GNU Radio Companion with these blocks",
    "doctor": "check the installation and say how to mend it",
}


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else list(argv)
    command, outputs = argparse.ArgumentParser(), Outputs()
    signals: list[int] = []

    def report(level: str, message: object) -> None:
        note(f"{level}: {with_option_names(str(message), command, argv)}")

    with outputs.guarding_standard_streams():
        try:
            with interruptible(signals), warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: report("warning", message)
                arguments = _parse(argv)
                command, arguments.outputs = arguments.command_parser, outputs
                status: int = arguments.run(arguments)
                outputs.flush()
                return status
        except BrokenPipeError:  # the reader, such as `head`, has what it wants
            return 128 + signal.SIGPIPE
        except (ValueError, OSError, ImportError) as error:
            report("error", error)
            return 1
        except MemoryError:
            note("error: out of memory; process a shorter span")
            return 1
        except KeyboardInterrupt:
            note("interrupted")
            return 128 + (signals[0] if signals else signal.SIGINT)


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="quantest", description="Estimates and bounds from 1- to 4-bit samples."
    )
    parser.add_argument("--version", action="version", version=f"quantest {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # Otherwise argparse takes values such as -50k and -10:20:5 for options.
        command._negative_number_matcher = re.compile(r"-\.?\d")
        if argv[:1] == [name]:  # import only the command that runs
            module = importlib.import_module(f".{name}", __name__)
            module.add_arguments(command)
            command.set_defaults(run=module.run, command_parser=command)
    return parser.parse_args(argv)
