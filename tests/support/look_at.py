"""Save an example's canvas, and its window with each slider at both ends, to look at.

Usage: python tests/support/look_at.py NAME FOLDER [SECONDS_IN_EACH_STATE]
"""

import sys
from pathlib import Path

from example_runner import draw_canvases, move_sliders

if __name__ == "__main__":
    name, folder, *dwell_s = sys.argv[1:]
    Path(folder).mkdir(parents=True, exist_ok=True)
    print(draw_canvases([name], Path(folder).resolve())[name])
    states = move_sliders(name, Path(folder).resolve(), float(*dwell_s or [4]), screenshots=True)
    print(f"canvas-{name}.png", *(f"{name}-{state}.png" for state in states))
