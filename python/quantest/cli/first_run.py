"""What GNU Radio lacks in a home folder where it has never run."""

import contextlib
import importlib
from pathlib import Path


def prepare_gnu_radio() -> None:
    """Make the file in which GNU Radio remembers its kind of buffer, if there is none.

    GNU Radio 3.10.12 reports a missing one as an I/O failure. An empty one names no kind, so it
    still tests each, and writes its own choice there.
    """
    importlib.import_module("..blocks", __package__)  # says what is missing without GNU Radio
    from gnuradio import gr

    path = Path(gr.userconf_path(), "prefs", "vmcircbuf_default_factory")
    with contextlib.suppress(OSError):  # it is there, or GNU Radio will say why it cannot be
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(exist_ok=False)
