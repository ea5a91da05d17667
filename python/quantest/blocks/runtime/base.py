"""What every block shares: lifetime, failure, warnings, setters, buffers and PDUs."""

from __future__ import annotations

import threading
import time
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import DTypeLike

from ...core.printable import printable
from .internals import Gateway, drop_thread_state, keep_thread_state
from .tags import Tag, to_pmt

WORK_DONE = int(gr.WORK_DONE)
WORK_CALLED_PRODUCE = int(gr.WORK_CALLED_PRODUCE)
MAX_PORTS = 256
# A call into Python costs about 100 us, so ask the scheduler for buffers that allow long calls.
CHUNK_ITEMS = 65536
_MAX_BUFFER_BYTES = 4 << 20
_WARNING_INTERVAL_S = 5.0

_Setter = TypeVar("_Setter", bound=Callable[..., None])


def setter(method: _Setter) -> _Setter:
    """Run a public setter between two calls from the scheduler, never during one."""

    @wraps(method)
    def locked(self: Block, *args: Any, **kwargs: Any) -> None:
        with self._lock:
            method(self, *args, **kwargs)

    return cast(_Setter, locked)


def sample_type(dtype: DTypeLike) -> np.dtype:
    """The stream type for a block's `dtype` parameter."""
    if dtype in (complex, np.complex64, "complex64"):
        return np.dtype(np.complex64)
    if dtype in (float, np.float32, "float32"):
        return np.dtype(np.float32)
    raise ValueError(f"dtype must be numpy.complex64 or numpy.float32, not {dtype!r}")


class Block(Gateway):
    """Derive from `SourceBlock`, `SyncBlock`, `StreamBlock` or `FrameBlock`, not from this.

    A subclass may override GNU Radio's `start` and `stop`. An exception in either ends the
    flowgraph, as one in the work does.

    Attributes:
        error: The exception that ended the flowgraph, or None.
    """

    def __init__(
        self,
        inputs: Sequence[DTypeLike],
        outputs: Sequence[DTypeLike],
        required_outputs: int,
        message_outputs: Sequence[str] = (),
    ) -> None:
        """Ports are NumPy types; a vector port is ``(type, (length,))``."""
        super().__init__(inputs, outputs, required_outputs)
        # The scheduler finds these before the methods of any subclass, which they guard.
        block = weakref.proxy(self)
        self.__dict__.update(start=lambda: block._begin_run(), stop=lambda: block._end_run())
        self._resumed: bool | None = False  # whether this run follows an unlock; None if unknown
        self.error: Exception | None = None
        self._lock = threading.RLock()
        self._log = gr.logger(self.alias())
        self._quiet_until: dict[str, float] = {}
        self._message_outputs = {name: pmt.intern(name) for name in message_outputs}
        for port in self._message_outputs.values():
            self.message_port_register_out(port)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for index, item in enumerate(outputs):
            items = min(2 * CHUNK_ITEMS, _MAX_BUFFER_BYTES // np.dtype(item).itemsize)
            self.set_min_output_buffer(index, max(items, 4))
        self._ask_for_long_inputs()

    def _step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        """One call from the scheduler, with the lock held."""
        raise NotImplementedError

    def _warn(self, kind: str, message: str) -> None:
        """Log a warning, unless one of this kind went out in the last few seconds."""
        now = time.monotonic()
        if now >= self._quiet_until.get(kind, 0.0):
            self._quiet_until[kind] = now + _WARNING_INTERVAL_S
            self._log.warn(printable(message))

    def _has_listeners(self, port: str) -> bool:
        """PDUs are dear to build, so ask first."""
        return not pmt.is_null(self.message_subscribers(self._message_outputs[port]))

    def _publish(self, port: str, metadata: Mapping[str, Any], vector: np.ndarray) -> None:
        pdu = pmt.cons(to_pmt(metadata), to_pmt(vector))
        self.message_port_pub(self._message_outputs[port], pdu)

    def _add_tag(self, port: int, offset: int, tag: Tag) -> None:
        self.add_item_tag(port, offset, pmt.intern(tag.key), tag.value, tag.source)

    def _ask_for_long_inputs(self) -> None:
        # The scheduler sizes the upstream buffers by the decimation that a block declares.
        if self.input_signature().max_streams():
            self.set_relative_rate(1, CHUNK_ITEMS)

    def _fail(self, error: Exception) -> None:
        """Record an exception. Left to GNU Radio, it would hang the flowgraph."""
        self.error = self.error or error
        reason = printable(" ".join(str(error).split()))
        self._log.error(f"stopped by {type(error).__name__}: {reason}")

    def _begin_run(self) -> bool:
        keep_thread_state()
        self._resumed = self._follows_unlock()
        if not self._resumed:
            self.error = None
        # The buffers exist by now. A sink that still declared a decimation would wait to fill them.
        self.set_relative_rate(1, 1)
        return self._guarded(type(self).start)

    def _end_run(self) -> bool:
        result = self._guarded(type(self).stop)
        drop_thread_state()
        self._ask_for_long_inputs()
        # The scheduler records each buffer's size as its maximum, and on a second run any
        # maximum overrides the minimum. A smaller one is the user's own.
        for port in range(self.output_signature().max_streams()):
            if self.max_output_buffer(port) >= self.min_output_buffer(port):
                self.set_max_output_buffer(port, -1)
        return result

    def _guarded(self, method: Callable[[Any], bool]) -> bool:
        try:
            return method(self) is not False
        except Exception as error:
            self._fail(error)
            return False

    # The rest is GNU Radio's interface.

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self.error else 1] * ninputs

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        try:
            with self._lock:
                return WORK_DONE if self.error else self._step(inputs, outputs)
        except Exception as error:
            self._fail(error)
            return WORK_DONE
