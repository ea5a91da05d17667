"""The interference stage on a stream, and on a whole array of samples."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from ...arrays.antenna_array import as_array
from ...arrays.digitizer import Quantizers, Rows
from ...arrays.geometry import Geometry
from ...core import checks
from ..signal import gps_checks
from ..signal.definition import Signal
from ..signal.gps import L1CA
from .measurement.band import Band
from .measurement.block import power_of_two
from .report import Interference, Log
from .scaling import FRAMES, LEAST_FRAME, BlockInput
from .selection import Selector

_BLOCK_S = 4e-3
_MOST_FRAME = 1 << 14
_HANGOVER_BLOCKS = 8  # are examined after interference, before samples pass at once again
_ROUTINE_BLOCKS = 256  # from one look at a clean stream to the next
_MAX_ANTENNAS = 256


class Span(NamedTuple):
    """Samples that leave the stage.

    Attributes:
        treated: If not, they are the input itself. If so they are no levels, have no DC offset,
            and are NaN where the input was bad.
        whitener: The matrix by which an array's samples were multiplied, if any.
    """

    samples: np.ndarray
    treated: bool = False
    found: tuple[Interference, ...] = ()
    whitener: np.ndarray | None = None


class Mitigator:
    """Finds interference in a stream, (time,) or (antenna, time), and treats it.

    It examines the stream in blocks, each with a margin of its neighbours. After a clean block,
    samples pass at once and untouched while a cheap detector watches for a change.

    Attributes:
        latency: The most samples that it holds back.
        found: The interference in the latest span.
    """

    _buffer: np.ndarray
    _detector: Any
    _until_routine: int

    def __init__(
        self,
        sample_rate: float,
        if_hz: float = 0,
        quantizer: Quantizers = None,
        array: object = None,
        signal: Signal = L1CA,
    ) -> None:
        self._rate, self._if_hz, self._quantizer = sample_rate, if_hz, quantizer
        self._signal = signal
        geometry = None if array is None else Geometry(array)
        self._geometry = geometry if geometry and geometry.axes else None
        self._margin = power_of_two(sample_rate * _BLOCK_S / FRAMES, 512, _MOST_FRAME)
        self._length = FRAMES * self._margin
        self.latency = self._length + 2 * self._margin
        self.found: tuple[Interference, ...] = ()
        self._restart()

    def process(self, samples: np.ndarray) -> list[Span]:
        """The spans that these samples complete. How the stream is cut makes no difference."""
        rows, self._is_flat = np.atleast_2d(samples), samples.ndim == 1
        spans: list[Span] = []
        if rows.size and self._buffer.dtype != np.result_type(rows, np.float32):
            spans += self.flush()
            self._buffer = np.empty((len(rows), self.latency), np.result_type(rows, np.float32))
        while rows.shape[1]:
            taken = self._watch(rows, spans) if self._detector else self._hold(rows, spans)
            rows = rows[:, taken:]
        return spans

    def process_block(self, rows: np.ndarray) -> Span:
        """Treat (antenna, time) samples as one block, at once. Use this or `process`, not both."""
        self._is_flat, count = False, rows.shape[1]
        return Span(rows) if self.pass_clean(rows, count) else self._examine(rows, slice(None))

    @property
    def is_watching(self) -> bool:
        """Whether the stream is clean, so that `pass_clean` may pass some of it."""
        return self._detector is not None

    def pass_clean(self, rows: Rows, length: int) -> int:
        """Count the leading samples, in blocks of `length`, that need no treatment.

        If that leaves a block over, give it to `process_block` next.
        """
        count = min(len(rows[0]), self._until_routine - 1) // length * length
        if not self._detector or count <= 0:
            return 0
        quiet: int = self._detector.scan(*_watched([rows[0][:count], rows[-1][:count]]))
        if quiet < count:
            self._detector, self._hangover = None, _HANGOVER_BLOCKS // 2
        self._until_routine -= count
        return quiet // length * length

    def flush(self) -> list[Span]:
        """The samples that are held back. Those that follow are taken as a new stream."""
        spans = []
        if self._filled > self._released:
            rows = np.concatenate([self._previous, self._buffer[:, : self._filled]], axis=1)
            held = self._filled - self._released
            spans.append(self._examine(rows[:, -self.latency :], slice(-held, None)))
        self._restart()
        return spans

    def set_quantizer(self, quantizer: Quantizers) -> None:
        """Call `flush` first."""
        self._quantizer = quantizer

    def _restart(self) -> None:
        self._buffer = self._previous = np.empty((0, 0), bool)
        self._filled = self._released = self._hangover = self._until_routine = 0
        self._detector = None
        self._selector = Selector()

    def _hold(self, rows: np.ndarray, spans: list[Span]) -> int:
        """Fill the buffer, and treat it once it is full."""
        if not self._previous.size:
            self._previous = self._buffer[:, :0]
        count = min(rows.shape[1], self.latency - self._filled)
        self._buffer[:, self._filled : self._filled + count] = rows[:, :count]
        self._filled += count
        if self._filled == self.latency:
            full = self._buffer
            span = self._examine(full, slice(self._released, -self._margin))
            spans.append(self._shaped(Span(full[:, self._released :])) if self._detector else span)
            self._buffer, self._previous = np.empty_like(full), full[:, : self._length]
            self._filled = 2 * self._margin
            self._released = self._filled if self._detector else self._margin
            self._buffer[:, : self._filled] = full[:, self._length :]
        return count

    def _arm_detector(self, clean: np.ndarray) -> None:
        rail_count = 1 + np.iscomplexobj(clean)
        self._detector = _kernels.ChangeDetector(*_watched(clean), rail_count, self._length)
        self._until_routine = _ROUTINE_BLOCKS * self._length

    def _watch(self, rows: np.ndarray, spans: list[Span]) -> int:
        """Pass samples on, until the detector sees a change or a routine look is due."""
        rows = rows[:, : self._until_routine]
        count = self._detector.scan(*_watched(rows))
        if count:
            spans.append(self._shaped(Span(rows[:, :count])))
        self._until_routine -= count
        self._remember(rows[:, :count], self.latency if self._until_routine < self.latency else 0)
        if count < rows.shape[1]:
            self._disarm_detector()
        elif not self._until_routine:
            seen = self._buffer[:, : self._filled]
            if self._selector.treat(self._input(seen).block):
                self._disarm_detector()
            else:
                self._arm_detector(seen)
        return count

    def _remember(self, rows: np.ndarray, wanted: int) -> None:
        """Keep the last samples that have passed: a margin, or as many as are `wanted`."""
        wanted = max(wanted, self._margin)
        new = min(rows.shape[1], wanted)
        old = min(self._filled, wanted - new)
        if old:
            self._buffer[:, :old] = self._buffer[:, self._filled - old : self._filled]
        self._buffer[:, old : old + new] = rows[:, rows.shape[1] - new :]
        self._filled = self._released = old + new

    def _disarm_detector(self) -> None:
        self._remember(self._buffer[:, :0], 0)
        self._detector, self._previous, self._hangover = (
            None,
            self._buffer[:, :0],
            _HANGOVER_BLOCKS // 2,
        )

    def _input(self, rows: np.ndarray) -> BlockInput:
        band = Band(self._signal, self._rate, self._if_hz, np.isrealobj(rows))
        return BlockInput(rows, band, self._quantizer, self._geometry, self._margin)

    def _examine(self, rows: np.ndarray, wanted: slice) -> Span:
        """Treat a block if that pays. After enough clean ones, the change detector takes over."""
        self._detector, self._hangover = None, self._hangover - 1
        if rows.shape[1] >= FRAMES * LEAST_FRAME:
            source = self._input(rows)
            if block := self._selector.treat(source.block):
                self._hangover, found = _HANGOVER_BLOCKS, self._selector.found
                return self._shaped(Span(source.output(block, wanted), True, found, block.whitener))
            if self._hangover <= 0:
                self._arm_detector(rows)
        return self._shaped(Span(rows[:, wanted]))

    def _shaped(self, span: Span) -> Span:
        self.found = span.found
        return span._replace(samples=span.samples[0]) if self._is_flat else span


def treat(
    samples: np.ndarray,
    sample_rate: float,
    if_hz: float = 0,
    quantizer: Quantizers = None,
    array: object = None,
    signal: Signal = L1CA,
) -> Span:
    """Treat all the samples as one span. An array's are one block, so that one whitener serves."""
    stage = Mitigator(sample_rate, if_hz, quantizer, array, signal)
    if samples.size > samples.shape[-1]:
        return stage.process_block(samples)
    spans = stage.process(samples) + stage.flush()
    if not any(span.treated for span in spans):
        return Span(samples)
    pieces, log = [], Log()
    for span in spans:
        log.add(span.found, span.samples.size)
        source = None if span.treated else stage._input(np.atleast_2d(span.samples))
        pieces.append(source.output(source.block, slice(None)) if source else span.samples)
    return Span(np.concatenate(pieces, axis=None).reshape(samples.shape), True, log.summary())


def find_interference(
    samples: ArrayLike,
    sample_rate: float,
    if_hz: float = 0,
    *,
    quantizer: Quantizers = None,
    array: object = None,
) -> tuple[Interference, ...]:
    """The jammers and spurs in samples, (time,) or (antenna, time), that would harm GPS.

    With an `array`, each has a direction. The receivers run the same test by themselves.

    >>> from gnuradio.quantest import gnss
    >>> sky = gnss.simulate([], 4e6, 0.01, jammers=[gnss.Jammer("tone", 10, 300e3)])
    >>> [(f.kind, round(f.power_db)) for f in find_interference(sky.samples, 4e6)]
    [('tone', 10)]
    """
    rate, if_hz = gps_checks.sample_rate(sample_rate), gps_checks.if_hz(if_hz)
    rows = np.atleast_2d(checks.numeric_array("samples", samples))
    antennas = len(rows) if array is None else len(as_array(array))
    if rows.ndim != 2 or not 0 < len(rows) == antennas <= _MAX_ANTENNAS:
        raise ValueError(
            f"samples must be (time,) or (antenna, time), with a row for each of up to "
            f"{_MAX_ANTENNAS} antennas, not of shape {rows.shape}"
        )
    stage, log = Mitigator(rate, if_hz, quantizer, array), Log()
    for start in range(0, rows.shape[1], stage.latency):
        for span in stage.process(rows[:, start : start + stage.latency]):
            log.add(span.found, span.samples.shape[1])
    for span in stage.flush():
        log.add(span.found, span.samples.shape[1])
    return log.summary()


def _watched(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The rails of the first antenna and the last."""
    first, last = rows[0], rows[-1]
    kind = np.complex64 if first.dtype.kind == "c" else np.float32
    if first.dtype != kind:
        with np.errstate(over="ignore"):
            first, last = first.astype(kind), last.astype(kind)
    return np.ascontiguousarray(first).view(np.float32), np.ascontiguousarray(last).view(np.float32)
