import atexit
import tempfile
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt

from block_case import Case

FOLDER = tempfile.TemporaryDirectory()
PATH = Path(FOLDER.name, "packed.bin")
PATH.write_bytes(np.random.default_rng(0).bytes(150_000))
atexit.register(FOLDER.cleanup)


def make(**overrides):
    defaults = {"format": qt.RawFormat("ci2", channels=2), "sample_rate": 4e6}
    return qt.capture_source(PATH, **defaults | overrides)


CASE = Case(
    make,
    bad_parameters=[
        {"format": "ci3"},
        {"sample_rate": -1},
        {"stream": "L1"},
        {"start": 150_000},
        {"count": 0},
        {"num_outputs": 3},
        {"dtype": np.float32},
    ],
)
