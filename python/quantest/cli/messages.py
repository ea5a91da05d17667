"""The library's messages, in the words of the command line."""

import argparse
import re
import sys
from contextlib import nullcontext
from types import SimpleNamespace
from typing import Any

from ..core.printable import printable

# Python arguments whose option stores its value under another name.
_DESTINATIONS = {
    "sample_rate": "rate",
    "prns": "prn",
    "max_doppler_hz": "max_doppler",
    "bandwidth_hz": "bandwidth",
    "start_s": "start",
    "duration_s": "duration",
    "interval_s": "interval",
    "elevation_mask_deg": "elevation_mask",
}
_LONGEST_KNOWN = 2**43  # more stands for a pipe
_PYTHON_ASIDE = re.compile(r" \(\w+= in\s+Python\)")
# A name with an underscore, or one that opens a complaint. Parts of paths are left alone.
_ARGUMENT = re.compile(r"(?<![\w/.:'\"-])(?:[a-z]+(?:_[a-z]+)+(?![\w/]|\.\w)|^[a-z]+(?= must ))")


def with_option_names(message: str, command: argparse.ArgumentParser, argv: list[str]) -> str:
    """Name this command's options where the message names their Python arguments."""
    options = {a.dest: a.option_strings[-1] for a in command._actions if a.option_strings}

    def rename(match: re.Match[str]) -> str:
        name = match[0]
        if name in argv:  # the user's own word, such as a file's name
            return name
        return options.get(name) or options.get(_DESTINATIONS.get(name, ""), name)

    return _ARGUMENT.sub(rename, _PYTHON_ASIDE.sub("", message))


def note(text: object) -> None:
    """Only an indented line continues a message, so a name cannot begin one of its own."""
    print("quantest:", "\n  ".join(map(printable, str(text).split("\n  "))), file=sys.stderr)


def write(text: str) -> None:
    """To standard output, and clear of a progress bar."""
    if _shows_progress():
        from tqdm import tqdm

        tqdm.write(text, end="")
    else:
        print(text, end="")


def progress_bar(total: int | None, unit: str, task: str | None = None) -> Any:
    """It shows only on a terminal, and leaves no trace."""
    if not _shows_progress():
        return nullcontext(SimpleNamespace(update=lambda count=1: None))
    from tqdm import tqdm  # slow to import

    total = None if total and total > _LONGEST_KNOWN else total
    scaled = total is None or total > 1000
    return tqdm(desc=task, total=total, unit=f" {unit}", unit_scale=scaled, leave=False)


def _shows_progress() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
