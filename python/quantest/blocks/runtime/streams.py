"""The three ways in which a block meets the scheduler: source, one to one, and any rate."""

from collections import deque
from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pmt
from numpy.typing import DTypeLike

from ...core import checks
from .base import CHUNK_ITEMS, WORK_CALLED_PRODUCE, WORK_DONE, Block
from .clock import StreamClock
from .queue import OutputQueue
from .tags import RX_RATE, RX_TIME, Tag, read_tags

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

    Implement `_restart`, `_consume` and `_gap`. Offsets are those of the input stream, and
    ``self._clock.time_at(offset)`` gives their time.
    """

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
        self._clock = StreamClock(self._sample_rate, 0)
        self._most_at_once = CHUNK_ITEMS  # a call cannot be interrupted, so slow work lowers this
        self._first_run = self._restart_due = True
        self._waiting_tags: deque[Tag] = deque(maxlen=_MAX_WAITING_TAGS)

    def _restart(self, offset: int) -> None:
        """A stream begins at this offset.

        That happens on each start and on each unlock, where GNU Radio drops the samples in
        flight and counts from zero again.
        """
        raise NotImplementedError

    def _consume(self, offset: int, samples: np.ndarray, tags: list[Tag]) -> None:
        """Take an unbroken run of samples, (input, time), which is the block's to keep."""
        raise NotImplementedError

    def _gap(self, offset: int, lost: int | None) -> None:
        """The radio lost samples just before this offset: so many, or None if it did not say."""
        raise NotImplementedError

    def _emit(
        self, items: Sequence[np.ndarray], ends: np.ndarray, tags: Sequence[Tag] = ()
    ) -> None:
        """Queue as many results on each port, and move the input tags onto them.

        Result i stands for the input before offset ``ends[i]``; the ends do not fall. `tags` are
        the block's own, with offsets that are indices into the results.
        """
        moved = list(tags)
        while len(ends) and self._waiting_tags and self._waiting_tags[0].offset < ends[-1]:
            tag = self._waiting_tags.popleft()
            moved.append(tag._replace(offset=int(np.searchsorted(ends, tag.offset, "right"))))
        for port, results in enumerate(items):
            self._put(port, results, moved)

    def _refill(self, inputs: list[np.ndarray]) -> bool:
        count = min(self._most_at_once, *map(len, inputs))
        start = self.nitems_read(0)
        if self._restart_due:
            self._clock = StreamClock(self._sample_rate, start)
            self._waiting_tags.clear()
            self._restart(start)
            self._first_run = self._restart_due = False
        samples = np.stack([x[:count] for x in inputs])
        tags = read_tags(self, len(inputs), count)
        self._waiting_tags.extend(_without_repeats(tags))

        run_start = start
        run_tags: list[Tag] = []
        for offset, group in groupby(tags, key=lambda tag: tag.offset):
            here = list(group)
            clock_tags = [tag for tag in here if tag.key in (RX_TIME, RX_RATE)]
            if clock_tags:
                if offset > run_start:
                    self._take(run_start, samples[:, run_start - start : offset - start], run_tags)
                run_start, run_tags = offset, []
                self._follow_clock(clock_tags)
            run_tags += here
        if count:
            self._take(run_start, samples[:, run_start - start :], run_tags)
        self.consume_each(count)
        return True

    def start(self) -> bool:
        self._restart_due = True
        if not self._resumed:
            self._queues = []
        return super().start()

    def _take(self, offset: int, samples: np.ndarray, tags: list[Tag]) -> None:
        if self._message_outputs and not self._clock.in_step:  # only estimators have these
            self._warn(
                "out_of_step",
                f"the inputs lost different numbers of samples before {offset}, so all results "
                "are spoiled until their rx_time tags agree: restart the radios together",
            )
            samples[:] = np.nan if samples.dtype.kind in "fc" else 0
        self._consume(offset, samples, tags)

    def _follow_clock(self, tags: list[Tag]) -> None:
        if (lost := self._clock.update(tags)) != 0:
            offset = tags[0].offset
            self._warn("gap", f"an {tags[0].key} tag marks lost samples at {offset}")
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
