"""Finding frames by their pilots."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..core import checks
from ..core.models.pilots import as_pilots, delay_pilots
from ..core.statistics import rice_threshold

MAX_ANTENNAS = 256
MAX_LENGTH = 1 << 17
MAX_DRIFT_CYCLES = 1024  # over the pilots; the cost of the search grows with it
_MAX_HELD = 1 << 22  # antennas times pilot length
_CHUNK = 1 << 16


class Frame(NamedTuple):
    """A frame that `find_frames` found.

    Attributes:
        start: The first sample for ``delay_pilots(pilots, taps)``. With one tap it is that of the
            strongest path. Taps that the channel does not need lie on both sides of its paths.
        frequency_offset: In cycles a sample.
        snr_db: The pilots' power over that of the noise and the quantization error, averaged over
            the antennas.
    """

    start: int
    frequency_offset: float
    snr_db: float


def find_frames(
    samples: ArrayLike,
    pilots: ArrayLike,
    max_frequency_offset: float = 0.0,
    taps: int = 1,
    false_alarm: float = 1e-9,
) -> list[Frame]:
    """Find every whole copy of the pilots, whatever the channel, the scale and the DC offset.

    At each start and frequency offset, each antenna's n samples are fitted by least squares with
    a constant and the d delayed pilot rows. Let S and R be the spatial covariances of the fitted
    pilots and of the residual. A frame is detected where Pillai's trace

        V = tr((S + R)^-1 S)

    passes a threshold. For one antenna, V is the share of the power that the pilots explain. In
    noise alone, (n - 1) V is close to a gamma variable of shape ``rx * d``. S is first reduced if
    the residual is concentrated at the same frequencies or times as the pilots. Of detections that
    overlap, such as the side lobes of a periodic preamble, the best fit is the frame.

    Args:
        samples: (n,) or (rx, n), real or complex, of any number of bits. NaN counts as missing.
        pilots: (tx, n), or (n,) for one transmitter.
        max_frequency_offset: The largest offset to search, in cycles a sample.
        taps: The length of each impulse response.
        false_alarm: The most that noise may give a frame, as a probability for each sample.

    >>> from gnuradio import quantest as qt
    >>> pilots = qt.make_pilots("qpsk", 1, 128)
    >>> samples = np.random.default_rng(0).normal(size=(2000, 2)) @ [1, 1j]
    >>> samples[700:828] += 2 * pilots[0] * np.exp(2j * np.pi * 0.004 * np.arange(128))
    >>> (frame,) = qt.find_frames(qt.Quantizer([0])(samples), pilots, max_frequency_offset=0.01)
    >>> frame.start, round(frame.frequency_offset, 3)
    (700, 0.004)
    """
    rows = np.atleast_2d(checks.numeric_array("samples", samples))
    if rows.ndim != 2 or not 0 < len(rows) <= MAX_ANTENNAS:
        raise ValueError(
            f"samples must have the shape (n,) or (rx, n), with time on the last axis and up to "
            f"{MAX_ANTENNAS} antennas, not {rows.shape}"
        )
    search = FrameSearch(pilots, len(rows), max_frequency_offset, taps, false_alarm)
    chunks = [rows[:, at : at + _CHUNK] for at in range(0, rows.shape[1], _CHUNK)]
    scale = _single_precision_scale(chunks)
    found = [search.feed(chunk if scale == 1 else chunk * scale) for chunk in chunks]
    return [Frame(*row) for row in np.concatenate([*found, search.flush()]).tolist()]


class FrameSearch:
    """`find_frames` on a stream. Frames come as arrays with the fields of `Frame`."""

    def __init__(
        self,
        pilots: ArrayLike,
        num_rx: int = 1,
        max_frequency_offset: float = 0.0,
        taps: int = 1,
        false_alarm: float = 1e-9,
    ) -> None:
        pilots = as_pilots(pilots)
        length = checks.integer("the length of the pilots", pilots.shape[1], 2, MAX_LENGTH)
        num_rx = checks.integer("num_rx", num_rx, 1, min(MAX_ANTENNAS, _MAX_HELD // length))
        widest = min(0.5, MAX_DRIFT_CYCLES / length)
        if checks.non_negative("max_frequency_offset", max_frequency_offset) > widest:
            raise ValueError(
                f"max_frequency_offset must be at most {widest:.3g} cycles a sample with these "
                f"pilots, not {max_frequency_offset:g}: divide hertz by the sample rate"
            )
        if not 1e-100 <= checks.finite("false_alarm", false_alarm) <= 0.01:
            raise ValueError(f"false_alarm must be from 1e-100 to 0.01, not {false_alarm:g}")
        if (pilots == pilots[:, :1]).all():
            raise ValueError(
                "constant pilots cannot be told from a DC offset: use pilots that vary, such as "
                'make_pilots("qpsk", ...)'
            )
        basis = _orthonormal_rows(delay_pilots(pilots, taps))
        # The range of the search, times the RMS rate at which an offset rotates the pilots.
        widths = [2 * max_frequency_offset * math.pi * length / math.sqrt(3)]
        if (least := rice_threshold(false_alarm, len(basis), widths)) > 0.9 * (length - 1):
            raise ValueError(
                f"{length} pilots are too few to tell from noise: use {math.ceil(1.5 * least)} or "
                "more, fewer taps, or a higher false_alarm"
            )
        threshold = rice_threshold(false_alarm, num_rx * len(basis), widths) / (length - 1)
        self._kernel = _kernels.FrameSearch(
            _orthonormal_rows(pilots), basis, int(taps), num_rx, max_frequency_offset, threshold
        )

    @property
    def horizon(self) -> int:
        """No frame that is still to be reported starts before this sample."""
        return int(self._kernel.horizon)

    def feed(self, samples: np.ndarray) -> np.ndarray:
        """Take the next samples, (rx, n), and return the frames that are now certain."""
        return self._kernel.feed(np.ascontiguousarray(samples, np.complex64))

    def flush(self) -> np.ndarray:
        """Return the remaining frames. Later samples begin a new stream, and the count goes on."""
        return self._kernel.flush()

    def reset(self, offset: int = 0) -> None:
        """Forget the stream, and begin another whose first sample has this offset."""
        self._kernel.reset(offset)


def _orthonormal_rows(rows: np.ndarray) -> np.ndarray:
    _, strengths, directions = np.linalg.svd(rows / np.abs(rows).max(), full_matrices=False)
    return np.ascontiguousarray(directions[strengths > 1e-4 * strengths[0]], np.complex64)


def _single_precision_scale(chunks: list[np.ndarray]) -> float:
    """A factor that brings samples of double precision within the range of single."""
    if not chunks or chunks[0].dtype.char not in "dDgG":
        return 1.0
    peak = max(np.abs(chunk).max(where=np.isfinite(chunk), initial=0) for chunk in chunks)
    return 1.0 if peak < 1e-300 or 1e-20 < peak < 1e20 else float(1 / peak)
