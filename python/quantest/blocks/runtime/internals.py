"""Every use of GNU Radio's and CPython's internals. Each has a fall-back for when it is absent."""

from __future__ import annotations

import ctypes
import inspect
import math
import os
import sys
import threading
from collections.abc import Sequence
from itertools import repeat
from types import SimpleNamespace
from typing import Any

import numpy as np
from gnuradio import blocks, gr
from numpy.typing import DTypeLike


def _c_function(name: str, result: Any, *arguments: Any) -> Any:
    """A function of the interpreter's C API, or None if it has none of that name."""
    try:
        return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))
    except AttributeError:
        return None


_capsule_address = _c_function(
    "PyCapsule_GetPointer", ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p
)
_ensure_state = _c_function("PyGILState_Ensure", ctypes.c_int)
_release_state = _c_function("PyGILState_Release", None, ctypes.c_int)
_this_thread = threading.local()
_immortal: set[Gateway] = set()


class Gateway(gr.basic_block):
    """A Python block with optional outputs, cheap calls, and a life as long as its flowgraph's."""

    def __init__(
        self, inputs: Sequence[DTypeLike], outputs: Sequence[DTypeLike], required_outputs: int
    ) -> None:
        out_sig = _optional_ports(required_outputs, outputs)
        super().__init__(type(self).__name__, list(inputs), out_sig)
        self._input_types = [np.dtype(item) for item in inputs]
        self._output_types = [np.dtype(item) for item in outputs]
        self._last_detail: object = None
        self._eof_probes: list[Any] = []
        self._hier_wrapper: Any = None

    def _watch_inputs(self, message_outputs: Sequence[str]) -> None:
        """Make `_input_end` work. Call it before the block is connected.

        A Python block cannot ask whether its input has ended, but it can ask whether another block
        is done. So a stock Copy goes in front of each input, and the flowgraph connects to a
        hierarchical block around them all.
        """
        sizes = [[t.itemsize for t in types] for types in (self._input_types, self._output_types)]
        signatures = [gr.io_signature.makev(len(s), len(s), s or [0]) for s in sizes]
        self._hier_wrapper = wrapper = gr.hier_block2(type(self).__name__, *signatures)
        bare = SimpleNamespace(to_basic_block=super().to_basic_block)
        self._eof_probes = [blocks.copy(size) for size in sizes[0]]
        for port, probe in enumerate(self._eof_probes):
            wrapper.connect((wrapper, port), probe, (bare, port))
        for port in range(len(sizes[1])):
            wrapper.connect((bare, port), (wrapper, port))
        for name in message_outputs:
            wrapper.message_port_register_hier_out(name)
            wrapper.msg_connect(bare, name, wrapper, name)

    def _input_end(self) -> float:
        """The offset at which the shortest input has ended, or infinity if none is known to."""
        try:
            ends = [each.nitems_written(0) for each in self._eof_probes if each.detail().done()]
        except (AttributeError, TypeError):
            return math.inf
        return min(ends, default=math.inf)

    def _follows_unlock(self) -> bool | None:
        """Whether this start is due to an unlock, or None if that is unknown. Ask once a start."""
        try:
            detail = self.detail()  # an unlock keeps this object, and a new start replaces it
        except (AttributeError, TypeError):
            return None
        is_same, self._last_detail = detail is self._last_detail, detail
        return None if detail is None else is_same

    def to_basic_block(self) -> Any:
        """Called on connection: tie this object's life to the flowgraph's.

        GNU Radio's C++ side holds no reference to a Python block and crashes if it is collected.
        A hierarchical block may itself be collected, so only a top block can be the keeper.
        Without a keeper the block lives as long as the process.
        """
        caller: Any = sys._getframe(1) if hasattr(sys, "_getframe") else None
        while caller and "self" not in caller.f_locals and caller.f_code.co_name == "<listcomp>":
            caller = caller.f_back
        owner = caller.f_locals.get("self") if caller else None
        if isinstance(owner, gr.top_block):
            vars(owner).setdefault("_quantest_blocks", set()).add(self)
        else:
            _immortal.add(self)
        return (
            self._hier_wrapper.to_basic_block() if self._hier_wrapper else super().to_basic_block()
        )

    def handle_general_work(self, *arguments: Any) -> int:
        """Turn the scheduler's buffers into arrays, and call `general_work`.

        The stock method defines a class for each buffer in each call, which costs 25 us a port
        and sets off the garbage collector.
        """
        try:
            room, counts, input_capsules, output_capsules = arguments
            inputs = list(map(_view, input_capsules, self._input_types, counts))
            outputs = list(map(_view, output_capsules, self._output_types, repeat(room)))
        except (TypeError, ValueError):  # other arguments, or no way to open a capsule
            return int(super().handle_general_work(*arguments))
        return int(self.general_work(inputs, outputs))


def _view(capsule: Any, item: np.dtype, count: int) -> np.ndarray:
    interface = {
        "data": (_capsule_address(capsule, None), False),
        "typestr": item.base.str,
        "shape": (count, *item.shape),
        "version": 3,
    }
    return np.asarray(SimpleNamespace(__array_interface__=interface))


def _optional_ports(required: int, types: Sequence[DTypeLike]) -> Any:
    """A signature whose later ports may stay open. The fall-back requires them all."""
    try:
        from gnuradio.gr.gateway import py_io_signature
    except ImportError:
        return list(types)
    return py_io_signature(required, len(types), types)


def keep_thread_state() -> None:
    """Keep the interpreter's record of this thread between calls, until `drop_thread_state`.

    Otherwise every call from the scheduler maps a fresh frame stack and unmaps it, which
    interrupts all cores. A block that waits for input gets a dozen such calls at each wake-up.
    """
    if _ensure_state and _release_state and not hasattr(_this_thread, "state"):
        _this_thread.state = _ensure_state()


def drop_thread_state() -> None:
    if hasattr(_this_thread, "state"):
        _release_state(vars(_this_thread).pop("state"))


def companion_block_paths() -> list[str]:
    """Where Companion looks for blocks. The fall-back reads the same settings itself."""
    prefs = gr.prefs()
    try:
        from gnuradio.grc.core.Config import Config

        known = {"version": gr.version(), "prefs": prefs, "install_prefix": gr.prefix()}
        wanted = inspect.signature(Config).parameters
        return list(Config(**{name: known[name] for name in known if name in wanted}).block_paths)
    except (ImportError, AttributeError, TypeError):
        lists = [
            os.environ.get("GRC_BLOCKS_PATH", ""),
            prefs.get_string("grc", "local_blocks_path", ""),
            prefs.get_string("grc", "global_blocks_path", ""),
            f"{gr.prefix()}/share/gnuradio/grc/blocks",
        ]
        folders = os.pathsep.join(lists).split(os.pathsep)
        return list(dict.fromkeys(map(os.path.normpath, filter(os.path.isdir, folders))))
