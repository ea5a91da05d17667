"""Where the picture of a command's ``--plot`` goes."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from ...captures import Capture
from ...core.files import atomic_output


def show_or_save(figure: Figure, capture: Capture, image: str, command: str) -> None:
    """Without `image`, open a window; without a display either, write into the current folder."""
    figure.suptitle(capture.files[0].name, parse_math=False)
    if not image and figure.canvas.required_interactive_framework:
        plt.show()
        return
    target = Path(image or f"{capture.files[0].stem}-{command}.png")
    with atomic_output(target, capture.files) as scratch:
        figure.savefig(scratch, dpi=120, format=target.suffix[1:] or "png")
    plt.close(figure)
    print(f"wrote {target}", file=sys.stderr)
