"""Two short cuts through GNU Radio's gateway into Python, by way of the interpreter's C API."""

import ctypes
import threading
from types import SimpleNamespace
from typing import Any

import numpy as np

_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_ensure_state = ctypes.PYFUNCTYPE(ctypes.c_int)(("PyGILState_Ensure", ctypes.pythonapi))
_release_state = ctypes.PYFUNCTYPE(None, ctypes.c_int)(("PyGILState_Release", ctypes.pythonapi))
_this_thread = threading.local()


def buffer_view(capsule: Any, item: np.dtype, count: int) -> np.ndarray:
    """One of the scheduler's buffers as an array.

    The stock way defines a class for each buffer in each call, which costs 25 us a port and sets
    off the garbage collector.
    """
    interface = {
        "data": (_capsule_address(capsule, None), False),
        "typestr": item.base.str,
        "shape": (count, *item.shape),
        "version": 3,
    }
    return np.asarray(SimpleNamespace(__array_interface__=interface))


def keep_thread_state() -> None:
    """Keep the interpreter's record of this thread between calls, until `drop_thread_state`.

    Otherwise every call from the scheduler maps a fresh frame stack and unmaps it, which
    interrupts all cores. A block that waits for input gets a dozen such calls at each wake-up.
    """
    if not hasattr(_this_thread, "state"):
        _this_thread.state = _ensure_state()


def drop_thread_state() -> None:
    if hasattr(_this_thread, "state"):
        _release_state(vars(_this_thread).pop("state"))
