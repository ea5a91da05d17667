"""Compile an example with grcc, run it without a display, and tap its streams."""

import importlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt

PACKAGE = Path(qt.__file__).parent


def compile_flowgraph(path, folder):
    """Compile with the system's own grcc, which need not be able to import the module."""
    environment = os.environ | {"GRC_BLOCKS_PATH": str(PACKAGE / "grc"), "HOME": str(folder)}
    environment.pop("PYTHONPATH", None)
    command = ["grcc", "-o", str(folder), str(path)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder / f"{Path(path).stem}.py"


def run_example(name, folder, taps, *settings):
    """The first items on some outputs, as a dict for each run.

    `taps` maps "block_id" or "block_id:port" to a number of items. Each of `settings`, a dict of
    variables to set as a slider would, is a run of its own.
    An item comes as a row of float32, to view as complex64 where need be.
    """
    script = compile_flowgraph(PACKAGE / "examples" / f"{name}.grc", folder)
    settings = settings or ({},)
    command = [sys.executable, __file__, str(script), json.dumps([taps, settings])]
    done = subprocess.run(command, capture_output=True, text=True, timeout=150, cwd=folder)
    assert done.returncode == 0, done.stdout + done.stderr
    return [dict(np.load(folder / f"run{index}.npz")) for index in range(len(settings))]


def _run(top, taps, variables, application):
    from gnuradio import blocks

    for variable, value in variables.items():
        getattr(top, f"set_{variable}")(value)
    sinks = {}
    for tap, count in taps.items():
        block_id, _, port = tap.partition(":")
        block, port = getattr(top, block_id), int(port or 0)
        size = block.output_signature().sizeof_stream_item(port)
        sinks[tap] = blocks.vector_sink_b(size), count * size
        top.connect((block, port), sinks[tap][0])
    top.start()
    deadline = time.monotonic() + 60
    while any(sink.nitems_read(0) < taps[tap] for tap, (sink, _) in sinks.items()):
        assert time.monotonic() < deadline, "the example gave too little output"
        application.processEvents()
        time.sleep(0.02)
    top.stop()
    top.wait()
    errors = [block.error for block in vars(top).get("_quantest_blocks", ()) if block.error]
    assert not errors, errors
    return {
        tap: np.array(sink.data()[:size], np.uint8).view(np.float32).reshape(taps[tap], -1)
        for tap, (sink, size) in sinks.items()
    }


if __name__ == "__main__":
    from PyQt5 import Qt

    script = Path(sys.argv[1])
    sys.path.insert(0, str(script.parent))
    module = importlib.import_module(script.stem)
    application = Qt.QApplication([])
    taps, settings = json.loads(sys.argv[2])
    tops = [getattr(module, script.stem)() for _ in settings]
    for index, (top, variables) in enumerate(zip(tops, settings, strict=True)):
        np.savez(f"run{index}.npz", **_run(top, taps, variables, application))
    os._exit(0)  # GNU Radio's Qt sinks can crash while the interpreter shuts down
