"""Results that wait for room in a block's output buffers."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from .tags import Tag


class OutputQueue:
    """The backlog of one output port. Tag offsets count the items that were put in."""

    def __init__(self) -> None:
        self._arrays: deque[np.ndarray] = deque()
        self._tags: deque[Tag] = deque()
        self._put = self._taken = 0

    def __bool__(self) -> bool:
        return self._taken < self._put

    def put(self, items: np.ndarray, tags: Sequence[Tag] = ()) -> None:
        """Queue items, with tags whose offsets are indices into them."""
        for tag in sorted(tags, key=lambda tag: tag.offset):
            self._tags.append(tag._replace(offset=self._put + tag.offset))
        if len(items):
            self._arrays.append(items)
        self._put += len(items)

    def drain(self, block: Any, port: int, buffer: np.ndarray) -> None:
        """Move what fits into the scheduler's buffer."""
        count = 0
        while self._arrays and count < len(buffer):
            items = self._arrays.popleft()
            fits = min(len(items), len(buffer) - count)
            buffer[count : count + fits] = items[:fits].reshape(fits, *buffer.shape[1:])
            count += fits
            if fits < len(items):
                self._arrays.appendleft(items[fits:])
        shift = block.nitems_written(port) - self._taken
        self._taken += count
        while self._tags and self._tags[0].offset < self._taken:
            tag = self._tags.popleft()
            block._add_tag(port, tag.offset + shift, tag)
        block.produce(port, count)
