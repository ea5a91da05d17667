"""The Frame Detector block."""

from __future__ import annotations

from collections import deque

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..core.models.pulse_shape import PulseShape
from ..link.frame_detection import frame_search
from .runtime.base import sample_type
from .runtime.streams import StreamBlock
from .runtime.tags import Tag, to_pmt


class frame_detector(StreamBlock):
    """Runs `find_frames` on a stream."""

    def __init__(
        self,
        pilots: ArrayLike,
        num_rx: int = 1,
        max_frequency_offset: float = 0.0,
        taps: int = 1,
        false_alarm: float = 1e-9,
        start_tag: str = "frame_start",
        dtype: DTypeLike = np.complex64,
        *,
        sample_rate: float | None = None,
        samples_per_symbol: int = 1,
        excess_bw: float = 0.35,
    ) -> None:
        """Each antenna's samples pass on untouched, with their tags and a tag at each frame.

        Args:
            num_rx: The number of inputs, and of outputs.
            start_tag: The key of the new tags. Their value is a dictionary with the
                ``frequency_offset`` in cycles a sample and the ``snr_db``.
            sample_rate: Lets repeated ``rx_time`` tags prove that no sample was lost, where
                ``rx_rate`` is absent or stale.

        The other arguments are as for `find_frames`.
        """
        response = PulseShape.of(samples_per_symbol, excess_bw, taps) or taps
        self._search = frame_search(pilots, num_rx, max_frequency_offset, response, false_alarm)
        if not isinstance(start_tag, str) or not start_tag:
            raise ValueError(f"start_tag must be a tag's key, not {start_tag!r}")
        self._start_tag, self._num_rx = start_tag, int(num_rx)
        ports = [sample_type(dtype)] * self._num_rx
        super().__init__(ports, ports, required_outputs=1, sample_rate=sample_rate)

    def _restart(self, offset: int) -> None:
        self._search.reset(offset)
        self._held: deque[np.ndarray] = deque()  # the samples that may yet get a tag
        self._held_from = offset
        self._tags: list[Tag] = []

    def _keep_tags(self, tags: list[Tag]) -> None:
        self._tags += tags  # each stays on its own port

    def _consume(self, offset: int, samples: np.ndarray, tags: list[Tag]) -> None:
        self._held.append(samples)
        self._pass_on(self._search.feed(samples))

    def _gap(self, offset: int, lost: int | None) -> None:
        self._finish(offset)

    def _finish(self, offset: int) -> None:
        self._pass_on(self._search.flush())

    def _pass_on(self, frames: np.ndarray) -> None:
        """Tag the frames, and release the samples before the search's horizon."""
        for start, frequency_offset, snr_db in frames.tolist():
            value = to_pmt({"frequency_offset": frequency_offset, "snr_db": snr_db})
            self._tags += [Tag(start, self._start_tag, value, port=p) for p in range(self._num_rx)]
        first, horizon = self._held_from, self._search.horizon
        if horizon <= first:
            return
        due: list[list[Tag]] = [[] for _ in range(self._num_rx)]
        for tag in self._tags:
            if tag.offset < horizon:
                due[tag.port].append(tag._replace(offset=tag.offset - first))
        self._tags = [tag for tag in self._tags if tag.offset >= horizon]
        while self._held_from < horizon:
            samples, count = self._held.popleft(), horizon - self._held_from
            if count < samples.shape[1]:
                self._held.appendleft(samples[:, count:])
            for port, row in enumerate(samples[:, :count]):
                self._put(port, row, due[port] if self._held_from == first else ())
            self._held_from += min(count, samples.shape[1])
