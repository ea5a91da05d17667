import gc
import sys
import threading
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import gr
from gnuradio import quantest as qt
from gnuradio.quantest.blocks.runtime import internals
from gnuradio.quantest.blocks.runtime.streams import SyncBlock

from flowgraphs import Rig, finish, run_block


class Marker:
    """Not an array: NumPy 2 crashes Python 3.13 if it frees one while a thread state is cleared."""


class Witness(SyncBlock):
    """Thread-local data lives exactly as long as the interpreter's record of the thread."""

    def __init__(self):
        super().__init__(np.float32, 1)
        self.local, self.markers, self.calls = threading.local(), [], 0

    def _transform(self, inputs, outputs, tags):
        self.calls += 1
        if not hasattr(self.local, "marker"):
            self.local.marker = Marker()
            self.markers.append(weakref.ref(self.local.marker))
        return tags


def test_a_thread_state_lasts_for_a_run_and_no_longer():
    block = Witness()
    rig = Rig(block, np.zeros((1, 200_000), "f"))
    for run in (1, 2):
        rig.sources[0].rewind()
        rig.run()
        assert block.calls > 3 * run
        assert [marker() for marker in block.markers] == [None] * run


PILOTS = np.array([[1, 1, 1, 1, -1, -1, -1, -1]], "F")
CONFIG = "gnuradio.grc.core.Config"


def estimator(kind=None):
    return (kind or qt.channel_estimator)(PILOTS, qt.Quantizer.uniform(4, 0.25), 0.3)


def frames(count):
    return qt.Quantizer.uniform(4, 0.25)(np.tile(PILOTS, count) * (0.6 + 0.3j)).astype("F")


def unbound_detail(self):
    raise TypeError("Unable to convert function return value to a Python type")


REMOVALS = {
    "capsules": lambda patch: patch.setattr(internals, "_capsule_address", None),
    "thread state": lambda patch: patch.setattr(internals, "_ensure_state", None),
    "frames": lambda patch: patch.setattr(internals, "sys", SimpleNamespace()),
    "gateway hook": lambda patch: patch.delattr(internals.Gateway, "handle_general_work"),
    "signature": lambda patch: patch.setitem(sys.modules, "gnuradio.gr.gateway", None),
    "detail": lambda patch: patch.setattr(gr.basic_block, "detail", unbound_detail, raising=False),
}


@pytest.mark.parametrize("internal", REMOVALS)
def test_results_are_the_same_without_an_internal(internal, monkeypatch):
    expected = run_block(estimator(), frames(5)).streams
    REMOVALS[internal](monkeypatch)
    assert expected[0].shape == (5, 1)
    np.testing.assert_array_equal(run_block(estimator(), frames(5)).streams, expected)


def test_a_block_outlives_its_flowgraph_if_the_caller_is_unknown(monkeypatch):
    REMOVALS["frames"](monkeypatch)
    block = weakref.ref(Rig(estimator(), frames(1)).block)
    gc.collect()
    assert block() is not None


def test_an_absent_c_function_is_none():
    assert internals._c_function("PyNothing_OfTheKind", None) is None


def test_companion_is_given_its_prefix_if_it_asks(monkeypatch):
    class Config:
        def __init__(self, version, install_prefix, version_parts=None, name=None, prefs=None):
            self.block_paths = [install_prefix]

    monkeypatch.setitem(sys.modules, CONFIG, SimpleNamespace(Config=Config))
    assert internals.companion_block_paths() == [gr.prefix()]


def test_block_folders_are_found_without_companion(monkeypatch, tmp_path):
    monkeypatch.setenv("GRC_BLOCKS_PATH", f"{tmp_path}:{tmp_path}/absent")
    own = internals.companion_block_paths()
    monkeypatch.setitem(sys.modules, CONFIG, None)
    folders = internals.companion_block_paths()
    assert folders[0] == str(tmp_path) and len(folders) > 1 and set(folders) <= set(own)


@pytest.mark.parametrize("outputs", [0, 2])
@pytest.mark.parametrize("method", ["start", "stop"])
def test_an_exception_in_start_or_stop_ends_the_flowgraph(method, outputs):
    faults = [OSError("no device")]

    def fail_once(self):
        if faults:
            raise faults.pop()
        return getattr(qt.channel_estimator, method)(self)

    block = estimator(type("Failing", (qt.channel_estimator,), {method: fail_once}))
    rig = Rig(block, frames(5), outputs=outputs, pdus=False, repeat=method == "start")
    rig.top.start()
    finish(rig.top)
    assert str(block.error) == "no device"
    rig.top.start()
    rig.top.stop()
    finish(rig.top)
    assert block.error is None


def test_an_exception_in_stop_is_not_forgotten_by_an_unlock():
    class Failing(qt.channel_estimator):
        def stop(self):
            raise OSError("no device")

    rig = Rig(estimator(Failing), frames(5), pdus=False, repeat=True)
    rig.top.start()
    rig.top.lock()
    rig.top.unlock()
    finish(rig.top)
    assert str(rig.block.error) == "no device"
