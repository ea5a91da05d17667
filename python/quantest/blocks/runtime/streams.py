"""The three ways in which a block meets the scheduler: source, one to one, and any rate."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pmt
from numpy.typing import DTypeLike

from ...core import checks
from .base import CHUNK_ITEMS, WORK_CALLED_PRODUCE, WORK_DONE, Block
from .clock import CLOCK_KEYS, StreamClock
from .queue import OutputQueue
from .tags import Tag, read_tags

_MAX_WAITING_TAGS = 1 << 17  # beyond this the oldest go, so that memory stays flat


class SyncBlock(Block):
    """Input k goes to output k item for item, with its tags. Implement `_transform`."""

    def __init__(self, dtype: DTypeLike, ports: int) -> None:
        super().__init__([dtype] * ports, [dtype] * ports, required_outputs=ports)

    def _transform(
        self, inputs: list[np.ndarray], outputs: list[np.ndarray], tags: list[Tag]
    ) -> list[Tag]:
        """Fill the outputs and return their tags. Tag offsets are indices into the arrays."""
        raise NotImplementedError

    def _step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = min(CHUNK_ITEMS, *map(len, inputs), len(outputs[0]))
        tags = [
            tag._replace(offset=tag.offset - self.nitems_read(tag.port))
            for tag in read_tags(self, len(inputs), count)
        ]
        for tag in self._transform([x[:count] for x in inputs], [y[:count] for y in outputs], tags):
            self._add_tag(tag.port, self.nitems_written(tag.port) + tag.offset, tag)
        self.consume_each(count)
        return count


class _QueuedBlock(Block):
    """Hands its results to `_put`, whatever room the scheduler has just now."""

    def __init__(
        self,
        inputs: Sequence[DTypeLike],
        outputs: Sequence[DTypeLike],
        required_outputs: int = 0,
        message_outputs: Sequence[str] = (),
    ) -> None:
        super().__init__(inputs, outputs, required_outputs, message_outputs)
        self._queues: list[OutputQueue] = []

    def _put(self, port: int, items: np.ndarray, tags: Sequence[Tag] = ()) -> None:
        """Queue items, with tags whose offsets are indices into them, if the port is connected."""
        if port < len(self._queues):
            self._queues[port].put(items, tags)

    def _refill(self, inputs: list[np.ndarray]) -> bool:
        """Make more results; return False at the end of the stream."""
        raise NotImplementedError

    def _step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if len(self._queues) != len(outputs):
            self._queues = [OutputQueue() for _ in outputs]
        if not any(self._queues) and not self._refill(inputs):
            return WORK_DONE
        for port, queue in enumerate(self._queues):
            if queue:
                queue.drain(self, port, outputs[port])
        return WORK_CALLED_PRODUCE if outputs else 0

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Needing no input keeps the block alive after the end of a file, until the backlog is out.
        return [0 if self.error or any(self._queues) else 1] * ninputs


class SourceBlock(_QueuedBlock):
    """A block without inputs. Implement `_generate`."""

    def __init__(
        self,
        outputs: Sequence[DTypeLike],
        required_outputs: int,
        message_outputs: Sequence[str] = (),
    ) -> None:
        super().__init__([], outputs, required_outputs, message_outputs)

    def _generate(self) -> bool:
        """`_put` up to about CHUNK_ITEMS items on each port, or return False at the end."""
        raise NotImplementedError

    def _refill(self, inputs: list[np.ndarray]) -> bool:
        return self._generate()


class StreamBlock(_QueuedBlock):
    """Takes all the input there is and gives results at any rate.

    Implement `_restart`, `_consume` and `_gap`, and `_finish` if results are held back. Offsets
    are those of the input stream, and ``self._clock.time_at(offset)`` gives their time.
    """

    _samples_per_item = 1  # more, if the inputs are packed

    def __init__(
        self,
        inputs: Sequence[DTypeLike],
        outputs: Sequence[DTypeLike],
        required_outputs: int = 0,
        message_outputs: Sequence[str] = (),
        sample_rate: float | None = None,
    ) -> None:
        super().__init__(inputs, outputs, required_outputs, message_outputs)
        self._sample_rate = (
            None if sample_rate is None else checks.positive("sample_rate", sample_rate)
        )
        self._clock = StreamClock(self._sample_rate, 0, self._warn)
        self._most_at_once = CHUNK_ITEMS  # a call cannot be interrupted, so slow work lowers this
        self._first_run = self._restart_due = True
        self._waiting_tags: deque[Tag] = deque(maxlen=_MAX_WAITING_TAGS)
        self._seen = 0  # items that were taken, and yet left in the scheduler's buffer
        if self._holds_results_back():
            self._watch_inputs(message_outputs)

    def _holds_results_back(self) -> bool:
        """Whether `_finish` is needed. Watching for the end of the input has a cost."""
        return type(self)._finish is not StreamBlock._finish

    def _restart(self, offset: int) -> None:
        """A stream begins at this offset.

        That happens on each start and on each unlock, where GNU Radio drops the samples in
        flight and counts from zero again.
        """
        raise NotImplementedError

    def _consume(self, offset: int, samples: np.ndarray, tags: list[Tag]) -> None:
        """Take an unbroken run of samples, (input, time), which is the block's to keep."""
        raise NotImplementedError

    def _consume_in_place(self, offset: int, rows: list[np.ndarray], tags: list[Tag]) -> None:
        """Override this instead of `_consume` to spare a copy. The rows last only for the call."""
        self._consume(offset, np.stack(rows), tags)

    def _gap(self, offset: int, lost: int | None) -> None:
        """The stream breaks just before this offset.

        `lost` counts the missing items. It is None if that is unknown, and 0 for a retune.
        """
        raise NotImplementedError

    def _finish(self, offset: int) -> None:
        """The input has ended at this offset, as a file does. Results may still be put out."""

    def _emit(
        self,
        items: Sequence[np.ndarray],
        ends: np.ndarray,
        tags: Sequence[Tag] = (),
        port_tags: Sequence[Sequence[Tag]] = (),
    ) -> None:
        """Queue as many results on each port, and move the input tags onto them.

        Result i stands for the input before offset ``ends[i]``; the ends do not fall. `tags` are
        the block's own, with offsets that are indices into the results. `port_tags` may add
        some for each port.
        """
        moved = list(tags)
        while len(ends) and self._waiting_tags and self._waiting_tags[0].offset < ends[-1]:
            tag = self._waiting_tags.popleft()
            moved.append(tag._replace(offset=int(np.searchsorted(ends, tag.offset, "right"))))
        for port, results in enumerate(items):
            self._put(port, results, [*moved, *port_tags[port]] if port_tags else moved)

    def _refill(self, inputs: list[np.ndarray]) -> bool:
        if self._restart_due:
            self._begin_stream(self.nitems_read(0))
        count, seen = min(self._seen + self._most_at_once, *map(len, inputs)), self._seen
        origin = self.nitems_read(0)
        tags = [tag for tag in read_tags(self, len(inputs), count) if tag.offset >= origin + seen]
        self._keep_tags(tags)

        run_start = seen
        run_tags: list[Tag] = []
        for offset, group in groupby(tags, key=lambda tag: tag.offset):
            here = list(group)
            if clock_tags := [tag for tag in here if tag.key in CLOCK_KEYS]:
                run = [x[run_start : offset - origin] for x in inputs]
                self._take(origin + run_start, run, run_tags)
                run_start, run_tags = offset - origin, []
                self._follow_clock(clock_tags, len(here) > len(clock_tags))
            run_tags += here
        self._take(origin + run_start, [x[run_start:count] for x in inputs], run_tags)

        has_ended = origin + count >= self._input_end()
        if has_ended and count:
            self._finish(origin + count)
        # The scheduler ends a block whose input is over and empty, so one item stays until then.
        self._seen = int(bool(self._eof_probes) and count > 0 and not has_ended)
        self.consume_each(count - self._seen)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        needs = super().forecast(noutput_items, ninputs)
        if self._seen and needs[0] and self.nitems_read(0) + 1 < self._input_end():
            return [2] * ninputs
        return needs

    def start(self) -> bool:
        self._restart_due, self._seen = True, 0
        if not self._resumed:
            self._queues = []
        return super().start()

    def _begin_stream(self, offset: int) -> None:
        self._clock = StreamClock(self._sample_rate, offset, self._warn, self._samples_per_item)
        self._waiting_tags.clear()
        self._restart(offset)
        self._first_run = self._restart_due = False

    def _keep_tags(self, tags: list[Tag]) -> None:
        """Hold the input tags for `_emit`."""
        self._waiting_tags.extend(_without_repeats(tags))

    def _take(self, offset: int, rows: list[np.ndarray], tags: list[Tag]) -> None:
        if not rows[0].size:
            return
        if self._message_outputs and not self._clock.in_step:  # only estimators have these
            self._warn(
                "out_of_step",
                f"the inputs lost different numbers of samples before {offset}, so all results "
                "are spoiled until their rx_time tags agree: restart the radios together",
            )
            rows = [np.full_like(row, np.nan if row.dtype.kind in "fc" else 0) for row in rows]
        self._consume_in_place(offset, rows, tags)

    def _follow_clock(self, tags: list[Tag], has_other_tags: bool) -> None:
        offset = tags[0].offset
        retuned = self._clock.follow_tuning(tags)
        lost = self._clock.follow_time(tags, retuned or has_other_tags)
        if lost != 0:
            count = "samples" if lost is None else f"{lost * self._samples_per_item} samples"
            self._warn("overflow", f"the source's tags say that {count} were lost before {offset}")
        if lost != 0 or retuned:
            self._gap(offset, lost)


def _without_repeats(tags: list[Tag]) -> list[Tag]:
    """Drop the copies of a tag that arrive on the other inputs."""
    first: dict[tuple[int, str], Tag] = {}
    kept = []
    for tag in tags:
        twin = first.setdefault((tag.offset, tag.key), tag)
        if twin.port == tag.port or not pmt.equal(twin.value, tag.value):
            kept.append(tag)
    return kept
