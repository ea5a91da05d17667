"""``quantest grc``: GNU Radio Companion, on this interpreter and with these blocks."""

import argparse
import os
import shutil
import sys
from pathlib import Path

from .first_run import prepare_gnu_radio
from .options.companion import EXAMPLES, environment


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(sorted(path.stem for path in EXAMPLES.glob("*.grc")))
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help=f"a flowgraph, or the name of an example to copy here and open: {names}",
    )


def run(arguments: argparse.Namespace) -> int:
    prepare_gnu_radio()
    companion = shutil.which("gnuradio-companion")
    if companion is None:
        raise ValueError("gnuradio-companion is not on PATH: install it (apt install gnuradio)")
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        raise ValueError("Companion needs a display: run this on a desktop, or through ssh -X")
    files = [] if arguments.file is None else [str(_flowgraph(Path(arguments.file)))]
    # Its own first line names the system's Python, which would not see a virtual environment.
    os.execve(sys.executable, [sys.executable, companion, *files], environment())


def _flowgraph(path: Path) -> Path:
    if path.is_file():
        return path.absolute()
    example = EXAMPLES / f"{path.stem}.grc"
    if path.name != str(path) or not example.is_file():
        raise ValueError(f"{path} is no file and no example: `quantest grc --help` lists them")
    copy = Path(example.name).absolute()  # Companion writes beside the flowgraph
    if not copy.exists():
        shutil.copyfile(example, copy)
        print(f"copied the example to {copy}", flush=True)
    return copy
