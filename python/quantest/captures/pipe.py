"""Standard input or a named pipe, as a file of which only a moving window is kept."""

import fcntl
import os
import select
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

import numpy as np

from ..core.files import PathLike

UNKNOWN_SIZE = 1 << 58  # bytes: even as samples of 1 bit, they can be counted in 64
_STANDARD_INPUT = Path("/dev/stdin")
_CHUNK_BYTES = 1 << 20
_LOOK_BACK_BYTES = 8 << 20  # kept before the start of the latest read
_BACKLOG_BYTES = 32 << 20  # taken in ahead of need, since a radio cannot wait for a slow search
_DRAIN_S, _POLL_S = 1.0, 0.1


def is_pipe(name: PathLike) -> bool:
    return name == "-" or Path(name).is_fifo() or Path(name).is_socket()


class Pipe:
    """A thread takes the bytes in. Offsets count from the end of the header, if there is one.

    Attributes:
        size: `UNKNOWN_SIZE` until a reader has met the end.
        sample_bits: Of all the channels. The format's reader sets it.
    """

    def __init__(self, name: PathLike) -> None:
        self.path = _STANDARD_INPUT if name == "-" else Path(name)
        self.size, self.sample_bits = UNKNOWN_SIZE, 8
        if name == "-" and os.isatty(0):
            raise ValueError("standard input is a terminal: pipe the samples in, or name a file")
        try:
            descriptor = os.dup(0) if self.path == _STANDARD_INPUT else os.open(name, os.O_RDONLY)
        except OSError as error:
            raise OSError(f"cannot read {self.path} ({error.strerror})") from None
        with suppress(OSError, AttributeError):  # Linux's 64 KiB last 2 ms at a HackRF's rate
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _CHUNK_BYTES)
        self._window, self._first, self._floor = bytearray(), 0, 0
        self._wanted, self._deadline, self._held = 0, float("inf"), UNKNOWN_SIZE
        self._has_ended = self._is_closed = False
        self._error: OSError | None = None
        self._stated_end: tuple[int, Callable[[bytes], object]] | None = None
        self._changed = threading.Condition()
        threading.Thread(target=self._take_in, args=[descriptor], daemon=True).start()

    def head(self, count: int) -> bytes:
        """The first bytes, or all if there are fewer."""
        self._wait(0, count)
        with self._changed:
            return bytes(self._window[:count])

    def skip_header(self, count: int) -> None:
        with self._changed:
            self._first -= count
            self._wanted -= count
            if self.size < UNKNOWN_SIZE:
                self.size = max(self.size - count, 0)

    def end_at(self, size: int, is_trailer: Callable[[bytes], object]) -> None:
        """The samples end here, unless the next four bytes show that the header was wrong."""
        self._stated_end = size, is_trailer

    def wait(self, start: int, stop: int) -> None:
        """Until these samples have come or the input has ended. Far earlier ones are dropped."""
        self._wait(start * self.sample_bits // 8, -(-stop * self.sample_bits // 8))

    @contextmanager
    def holding(self, start: int) -> Iterator[None]:
        """Meanwhile no sample from `start` on is dropped."""
        self._held = start * self.sample_bits // 8
        try:
            yield
        finally:
            self._held = UNKNOWN_SIZE

    @property
    def arrived(self) -> int:
        """How many samples have come so far."""
        with self._changed:
            return (self._first + len(self._window)) * 8 // self.sample_bits

    @property
    def earliest(self) -> int:
        """The first sample that can still be read."""
        return -(-self._floor * 8 // self.sample_bits)

    @property
    def is_cut(self) -> bool:
        return self._deadline < float("inf")

    def cut(self) -> None:
        """End the input at what has come, or sooner if that takes long. A signal may call this."""
        self._deadline = time.monotonic() + _DRAIN_S

    def close(self) -> None:
        self._is_closed = True

    def open(self) -> AbstractContextManager[None]:
        return nullcontext()

    def read(self, file: object, first: int, into: np.ndarray) -> None:
        """As `Extent.read`."""
        self._wait(self._floor, first + into.size)
        with self._changed:
            if first < self._first:
                raise ValueError(
                    f"{self.path} is a pipe, and this job needs samples that have passed: save "
                    "them to a file first"
                )
            at = first - self._first
            part = np.frombuffer(self._window[at : at + into.size], np.uint8)
        into[: part.size] = part

    def _wait(self, start: int, stop: int) -> None:
        if self._stated_end and stop > self._stated_end[0]:
            (end, is_trailer), self._stated_end = self._stated_end, None
            self._wait(min(start, end), end + 4)
            with self._changed:
                if is_trailer(bytes(self._window[end - self._first :][:4])):
                    self.size = end
        with self._changed:
            if self.size < UNKNOWN_SIZE:
                return
            if time.monotonic() > self._deadline:
                self.size = max(min(self._wanted, self._first + len(self._window)), 0)
                return
            self._floor = max(self._floor, min(start - _LOOK_BACK_BYTES, self._held))
            self._wanted = max(self._wanted, stop)
            self._changed.notify_all()
            while self._drop_passed() < stop:
                if self._error:
                    raise OSError(f"cannot read {self.path} ({self._error.strerror})")
                if self._has_ended or time.monotonic() > self._deadline:
                    self.size = max(self._first + len(self._window), 0)
                    return
                self._changed.wait(_POLL_S)

    def _drop_passed(self) -> int:
        """Returns the end of the window."""
        if self._floor:
            count = min(max(self._floor - self._first, 0), len(self._window))
            del self._window[:count]
            self._first += count
        return self._first + len(self._window)

    def _take_in(self, descriptor: int) -> None:
        try:
            while not (self._is_closed or self.is_cut) and self.size == UNKNOWN_SIZE:
                with self._changed:
                    if self._drop_passed() >= self._wanted + _BACKLOG_BYTES:
                        self._changed.wait(_POLL_S)
                        continue
                if select.select([descriptor], [], [], _POLL_S)[0]:
                    if not (data := os.read(descriptor, _CHUNK_BYTES)):
                        break
                    with self._changed:
                        self._window += data
                        self._changed.notify_all()
        except OSError as error:
            self._error = error
        finally:
            os.close(descriptor)
            with self._changed:
                self._has_ended = True
                self._changed.notify_all()
