"""Finding frames by their pilots."""

from __future__ import annotations

import math
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..core import checks
from ..core.models.pilots import as_pilots, delay_pilots
from ..core.models.pulse_shape import PulseShape
from ..core.statistics import rice_threshold
from .matched_filter import MatchedFilter

MAX_ANTENNAS = 256
MAX_LENGTH = 1 << 17
MAX_DRIFT_CYCLES = 1024  # over the pilots; the cost of the search grows with it
_MAX_HELD = 1 << 22  # antennas times pilot length
_CHUNK = 1 << 16
_MAX_SHAPED_OFFSET = 0.25  # of the symbol rate: beyond it the signal leaves the matched filter
_Index = TypeVar("_Index", int, np.ndarray)


class Frame(NamedTuple):
    """A frame that `find_frames` found.

    Attributes:
        start: The first sample for ``delay_pilots(pilots, taps)``. With one tap it is that of the
            strongest path. Taps that the channel does not need lie on both sides of its paths.
            With shaped pulses, the first pilot's peaks lie within `taps` symbols from here.
        frequency_offset: In cycles a sample.
        snr_db: The pilots' power over that of the noise and the quantization error, averaged over
            the antennas. With shaped pulses it is measured behind a matched filter.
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
    *,
    samples_per_symbol: int = 1,
    excess_bw: float = 0.35,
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
        taps: The length of each impulse response, in symbols.
        false_alarm: The most that noise may give a frame, as a probability for each sample.
        samples_per_symbol, excess_bw: Those of the stock Constellation Modulator, whose
            root-raised-cosine pulses carry the pilots.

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
    shape = PulseShape.of(samples_per_symbol, excess_bw, taps)
    search = frame_search(pilots, len(rows), max_frequency_offset, shape or taps, false_alarm)
    chunks = [rows[:, at : at + _CHUNK] for at in range(0, rows.shape[1], _CHUNK)]
    scale = _single_precision_scale(chunks)
    found = [search.feed(chunk if scale == 1 else chunk * scale) for chunk in chunks]
    return [Frame(*row) for row in np.concatenate([*found, search.flush()]).tolist()]


def frame_search(
    pilots: ArrayLike,
    num_rx: int,
    max_frequency_offset: float,
    response: int | PulseShape,
    false_alarm: float = 1e-9,
) -> FrameSearch:
    """For a `response` of so many taps, or of shaped pulses."""
    if isinstance(response, PulseShape):
        return _ShapedSearch(pilots, num_rx, max_frequency_offset, response, false_alarm)
    return FrameSearch(pilots, num_rx, max_frequency_offset, response, false_alarm)


class FrameSearch:
    """`find_frames` on a stream. Frames come as arrays with the fields of `Frame`."""

    _rows = 1  # that the kernel gets for each antenna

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
        _check_offset(max_frequency_offset, min(0.5, MAX_DRIFT_CYCLES / length))
        false_alarm = _checked_false_alarm(false_alarm)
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
            _orthonormal_rows(pilots),
            basis,
            int(taps),
            self._rows * num_rx,
            max_frequency_offset,
            self._rows * threshold,  # at worst, an antenna's rows hold the same noise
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


class _ShapedSearch(FrameSearch):
    """The search at the symbol rate, behind a `MatchedFilter`. One more tap covers any timing."""

    _rows = 2

    def __init__(
        self,
        pilots: ArrayLike,
        num_rx: int,
        max_frequency_offset: float,
        shape: PulseShape,
        false_alarm: float,
    ) -> None:
        step, length = shape.samples_per_symbol, as_pilots(pilots).shape[1]
        _check_offset(
            max_frequency_offset, min(_MAX_SHAPED_OFFSET, MAX_DRIFT_CYCLES / length) / step
        )
        for_a_symbol = min(step * _checked_false_alarm(false_alarm), 0.01)
        super().__init__(pilots, num_rx, step * max_frequency_offset, shape.taps + 1, for_a_symbol)
        self._step, self._length, self._lead = step, step * length, shape.taps + 1
        # Spare taps may begin before the stream does, so long as the paths lie within it.
        self._most_early = step * (1 + 3 * shape.taps / 4)
        self._filter = MatchedFilter(shape, int(num_rx))
        self.reset()

    @property
    def horizon(self) -> int:
        return min(max(self._sample_of(super().horizon), self._begin), self._end)

    def feed(self, samples: np.ndarray) -> np.ndarray:
        self._end += samples.shape[1]
        return self._in_samples(super().feed(self._filter.feed(samples)))

    def flush(self) -> np.ndarray:
        rest = super().feed(self._filter.flush(self._lead))
        frames = self._in_samples(np.concatenate([rest, super().flush()]))
        self.reset(self._end)
        return frames

    def reset(self, offset: int = 0) -> None:
        self._begin = self._end = offset
        self._filter.reset(self._lead)
        super().reset(-self._lead)

    def _sample_of(self, symbol: _Index) -> _Index:
        """The start whose taps have the same middle as those of the search."""
        return self._begin + self._step * symbol + self._step // 4

    def _in_samples(self, frames: np.ndarray) -> np.ndarray:
        starts = self._sample_of(frames["start"])
        frames["start"] = np.maximum(starts, self._begin)
        frames["frequency_offset"] /= self._step
        is_whole = (starts >= self._begin - self._most_early) & (starts + self._length <= self._end)
        return frames[is_whole]


def _check_offset(max_frequency_offset: float, widest: float) -> None:
    if checks.non_negative("max_frequency_offset", max_frequency_offset) > widest:
        raise ValueError(
            f"max_frequency_offset must be at most {widest:.3g} cycles a sample with these "
            f"pilots, not {max_frequency_offset:g}: divide hertz by the sample rate"
        )


def _checked_false_alarm(false_alarm: float) -> float:
    if not 1e-100 <= checks.finite("false_alarm", false_alarm) <= 0.01:
        raise ValueError(f"false_alarm must be from 1e-100 to 0.01, not {false_alarm:g}")
    return false_alarm


def _orthonormal_rows(rows: np.ndarray) -> np.ndarray:
    _, strengths, directions = np.linalg.svd(rows / np.abs(rows).max(), full_matrices=False)
    return np.ascontiguousarray(directions[strengths > 1e-4 * strengths[0]], np.complex64)


def _single_precision_scale(chunks: list[np.ndarray]) -> float:
    """A factor that brings samples of double precision within the range of single."""
    if not chunks or chunks[0].dtype.char not in "dDgG":
        return 1.0
    peak = max(np.abs(chunk).max(where=np.isfinite(chunk), initial=0) for chunk in chunks)
    return 1.0 if peak < 1e-300 or 1e-20 < peak < 1e20 else float(1 / peak)
