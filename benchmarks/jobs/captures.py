"""Reading a capture from the page cache, beside the usual lines of NumPy."""

import tempfile
from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt

from harness import Row, measure

FILE_BYTES, READ_BYTES = 32 << 20, 1 << 16
LEVELS = np.float32([1, 3, -3, -1])
SHIFTS = np.uint8([6, 4, 2, 0])
PEERS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "ci8": lambda data: data.view(np.int8).astype(np.float32),
    "ci2": lambda data: LEVELS[data[:, None] >> SHIFTS & 3].ravel(),
    "cu1": lambda data: np.unpackbits(data).astype(np.float32) * 2 - 1,
}


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "samples.bin")
        path.write_bytes(np.random.default_rng(0).bytes(FILE_BYTES))
        return [_compare(path, datatype) for datatype in PEERS]


def _compare(path: Path, datatype: str) -> Row:
    capture = qt.open_capture(path, datatype)
    count, reads = capture.length * READ_BYTES // FILE_BYTES, range(FILE_BYTES // READ_BYTES)

    def ours(index: int) -> np.ndarray:
        return capture.read(index * count, count)[0]

    def peer(index: int) -> np.ndarray:
        data = np.fromfile(path, np.uint8, READ_BYTES, offset=index * READ_BYTES)
        return PEERS[datatype](data).view(np.complex64)

    np.testing.assert_array_equal(ours(reads[-1]), peer(reads[-1]))
    own, other = measure(lambda: deque(map(ours, reads), 0), lambda: deque(map(peer, reads), 0))
    rates = (f"{capture.length / timing.cpu_s / 1e6:,.0f} Msps" for timing in (own, other))
    # Both sides convert whole bytes with NumPy, so there the aim is only to add little.
    target = 0.5 if datatype == "ci8" else 1
    return Row(
        f"Read {datatype}, against NumPy", *rates, other.cpu_s / own.cpu_s, target, own.cpu_s
    )
