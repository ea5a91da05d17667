"""What every block shares: lifetime, failure, warnings, setters, buffers and PDUs."""

import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from itertools import repeat
from typing import Any, TypeVar, cast

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.gr.gateway import py_io_signature
from numpy.typing import DTypeLike

from .internals import buffer_view, drop_thread_state, keep_thread_state
from .tags import Tag, to_pmt

WORK_DONE = int(gr.WORK_DONE)
WORK_CALLED_PRODUCE = int(gr.WORK_CALLED_PRODUCE)
MAX_PORTS = 256
# A call into Python costs about 100 us, so ask the scheduler for buffers that allow long calls.
CHUNK_ITEMS = 65536
_MAX_BUFFER_BYTES = 4 << 20
_WARNING_INTERVAL_S = 5.0

_immortal: set["Block"] = set()
_Setter = TypeVar("_Setter", bound=Callable[..., None])


def setter(method: _Setter) -> _Setter:
    """Run a public setter between two calls from the scheduler, never during one."""

    @wraps(method)
    def locked(self: "Block", *args: Any, **kwargs: Any) -> None:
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


class Block(gr.basic_block):
    """Derive from `SourceBlock`, `SyncBlock`, `StreamBlock` or `FrameBlock`, not from this.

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
        out_sig = py_io_signature(required_outputs, len(outputs), outputs)
        super().__init__(type(self).__name__, list(inputs), out_sig)
        self._input_types, self._output_types = list(self.in_sig()), list(self.out_sig())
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
            self._log.warn(message)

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

    # The rest is GNU Radio's interface.

    def to_basic_block(self) -> Any:
        """Called on connection: tie this object's life to the flowgraph's.

        GNU Radio's C++ side holds no reference to a Python block and crashes if it is collected.
        A hierarchical block may itself be collected, so only a top block can be the keeper.
        """
        caller: Any = sys._getframe(1)
        while caller and "self" not in caller.f_locals and caller.f_code.co_name == "<listcomp>":
            caller = caller.f_back
        owner = caller.f_locals.get("self")
        if isinstance(owner, gr.top_block):
            vars(owner).setdefault("_quantest_blocks", set()).add(self)
        else:
            _immortal.add(self)
        return super().to_basic_block()

    def start(self) -> bool:
        keep_thread_state()
        self.error = None
        # The buffers exist by now. A sink that still declared a decimation would wait to fill them.
        self.set_relative_rate(1, 1)
        return True

    def stop(self) -> bool:
        drop_thread_state()
        self._ask_for_long_inputs()
        # The scheduler records each buffer's size as its maximum, and on a second run any
        # maximum overrides the minimum. A smaller one is the user's own.
        for port in range(self.output_signature().max_streams()):
            if self.max_output_buffer(port) >= self.min_output_buffer(port):
                self.set_max_output_buffer(port, -1)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def handle_general_work(
        self, room: int, counts: list[int], inputs: list[Any], outputs: list[Any]
    ) -> int:
        return self.general_work(
            list(map(buffer_view, inputs, self._input_types, counts)),
            list(map(buffer_view, outputs, self._output_types, repeat(room))),
        )

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        try:
            with self._lock:
                return self._step(inputs, outputs)
        except Exception as error:  # left to GNU Radio, it would hang the flowgraph
            self.error = error
            self._log.error(f"stopped by {type(error).__name__}: {' '.join(str(error).split())}")
            return WORK_DONE
