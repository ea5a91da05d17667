import threading
import weakref

import numpy as np
from gnuradio.quantest.blocks.runtime.streams import SyncBlock

from flowgraphs import Rig


class Witness(SyncBlock):
    """Thread-local data lives exactly as long as the interpreter's record of the thread."""

    def __init__(self):
        super().__init__(np.float32, 1)
        self.local, self.markers, self.calls = threading.local(), [], 0

    def _transform(self, inputs, outputs, tags):
        self.calls += 1
        if not hasattr(self.local, "marker"):
            self.local.marker = np.zeros(1)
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
