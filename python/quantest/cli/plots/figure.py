"""Where the picture of a command's ``--plot`` goes."""

import sys
from itertools import chain, count
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from ...captures import Capture
from ...core.files import is_free
from ...core.printable import printable
from ...experiments.report import save_figure


def show_or_save(figure: Figure, capture: Capture | Path, image: str, command: str) -> None:
    """Without `image`, open a window; without a display either, write into the current folder."""
    source = capture if isinstance(capture, Path) else capture.files[0]
    figure.suptitle(printable(source.name), parse_math=False)
    if not image and figure.canvas.required_interactive_framework:
        plt.show()
        return
    stem = f"{source.stem}-{command}"
    names = chain([f"{stem}.png"], (f"{stem}-{number}.png" for number in count(2)))
    target = image or next(name for name in names if is_free(Path(name), "image"))
    save_figure(figure, target, dpi=120)
    plt.close(figure)
    print(f"wrote {printable(target)}", file=sys.stderr)
