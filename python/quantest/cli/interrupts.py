"""Ctrl-C, SIGTERM and a hang-up all end a command in the same way, with its clean-up done."""

import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
_RETRY_S, _MOST_RETRIES = 0.05, 100
_holds: list[list[int]] = []  # the signals that wait for each `uninterrupted` to end
_endings: list[Callable[[], object]] = []  # of `ending_input`


@contextmanager
def interruptible(received: list[int]) -> Iterator[None]:
    """Turn the signals into KeyboardInterrupt, and note their numbers in `received`.

    A signal waits for the end of an import, because an extension module that is loading would
    print the exception, swallow it or turn it into another.
    """
    retries: list[threading.Timer] = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        received.append(number)
        if _endings:
            _endings.pop()()
            return
        if _holds and not _holds[-1]:
            _holds[-1].append(number)
            return
        if not _is_importing(frame) or len(retries) == _MOST_RETRIES:
            raise KeyboardInterrupt
        again = threading.get_ident(), number
        retries.append(threading.Timer(_RETRY_S, signal.pthread_kill, again))
        retries[-1].start()

    is_main = threading.current_thread() is threading.main_thread()
    # One that is ignored, as under nohup, stays ignored.
    wanted = [n for n in _SIGNALS if is_main and signal.getsignal(n) not in (signal.SIG_IGN, None)]
    handlers = {number: signal.signal(number, interrupt) for number in wanted}
    try:
        yield
        if received:
            raise KeyboardInterrupt
    finally:
        for timer in retries:
            timer.cancel()
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Within `interruptible`, one signal waits for the end of this block. A second does not."""
    held: list[int] = []
    _holds.append(held)
    try:
        yield
    finally:
        _holds.pop()
    if held:
        raise KeyboardInterrupt


@contextmanager
def ending_input(end: Callable[[], object]) -> Iterator[None]:
    """The first signal only calls `end`, so that a live run finishes its outputs."""
    _endings.append(end)
    try:
        yield
    finally:
        _endings.clear()


def _is_importing(frame: FrameType | None) -> bool:
    callers = (caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame))
    return "<frozen importlib._bootstrap>" in callers
