"""The ``quantest`` command. Each sub-command is a module with `add_arguments` and `run`."""

import sys
from collections.abc import Sequence

COMMANDS = {
    "demo": "compare the channel estimators in a flowgraph on a simulated 4x4 link",
    "channel": "estimate a MIMO channel from a file of samples and a file of pilots",
    "wifi": "decode the 802.11a/g/n packets in a capture",
    "paths": "find the delay and direction of each path of a known waveform",
    "directions": "count unknown signals on an antenna array and find their directions",
    "inspect": "describe a capture: format, levels, quantizer and gain",
    "acquire": "find the GPS satellites in a capture",
    "track": "track the GPS satellites in a capture",
    "fix": "compute positions from a GPS capture or a SnapperGPS log",
    "array": "estimate delays and directions of GPS paths on an antenna array",
    "calibrate": "calibrate an antenna array on the satellites in view",
    "sweep": "run a Monte Carlo sweep of the channel estimators",
    "reproduce": "recompute the paper's tables and figures",
    "grc": "open GNU Radio Companion with these blocks",
    "doctor": "check the installation and say how to mend it",
}


def main(argv: Sequence[str] | None = None) -> int:
    try:
        from .program import run  # here, so that Ctrl-C during the imports is caught too

        return run(COMMANDS, sys.argv[1:] if argv is None else list(argv))
    except KeyboardInterrupt:
        return 130
