"""Compile an example with grcc and run it without a display, to tap streams or move sliders."""

import importlib
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt

PACKAGE = Path(qt.__file__).parent
EXAMPLES = sorted(path.stem for path in (PACKAGE / "examples").glob("*.grc"))
_PATIENCE_S = 120


@cache
def _home():
    """Shared, because Companion takes seconds to fill its cache of block definitions."""
    return tempfile.TemporaryDirectory()


def _companion_environment():
    return os.environ | {"GRC_BLOCKS_PATH": str(PACKAGE / "grc"), "HOME": _home().name}


def _call(command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def compile_flowgraph(path, folder):
    """Compile with the system's own grcc, which need not be able to import the module."""
    environment = _companion_environment()
    environment.pop("PYTHONPATH", None)
    _call(["grcc", "-o", str(folder), str(path)], env=environment)
    return folder / f"{Path(path).stem}.py"


def _run_script(name, folder, job, *arguments):
    script = compile_flowgraph(PACKAGE / "examples" / f"{name}.grc", folder)
    environment = os.environ | {"HOME": str(folder), "QT_QPA_PLATFORM": "offscreen"}
    command = [sys.executable, __file__, str(script), job, json.dumps(arguments)]
    _call(command, cwd=folder, env=environment)


def run_example(name, folder, taps, *settings):
    """The first items on some outputs, as a dict for each run.

    `taps` maps "block_id" or "block_id:port" to a number of items. Each of `settings`, a dict of
    variables to set as a slider would, is a run of its own.
    An item comes as a row of float32, to view as complex64 where need be. If the block is an
    Estimate Plot, the tap gives its curves instead, (curve, point), as they are drawn.
    """
    settings = settings or ({},)
    _run_script(name, folder, "tap", taps, settings)
    return [dict(np.load(folder / f"run{index}.npz")) for index in range(len(settings))]


def move_sliders(name, folder, dwell_s=0.0, screenshots=False, first_only=False):
    """Run an example's window, and move each slider to its low end, its high end and back.

    Each state lasts for `dwell_s`, and until the blocks have taken more samples. It is an error if
    a block fails, the flowgraph stalls, or an Estimate Plot cannot read its PDUs or stays empty.
    Returns the names of the states: "start", "snr_db-low", "snr_db-high", ..., "end". With
    `screenshots`, the window in each is saved as `folder`/NAME-STATE.png. With `first_only`, no
    slider moves.
    """
    _run_script(name, folder, "slide", dwell_s, screenshots, first_only)
    return json.loads((folder / "states.json").read_text())


def draw_canvases(names, folder):
    """Save each example as Companion draws it, as `folder`/canvas-NAME.png.

    Returns, by name, the "width" and "height" that it needs, the pairs of blocks or comments that
    "overlap", and Companion's "errors".
    """
    paths = [str(PACKAGE / "examples" / f"{name}.grc") for name in names]
    command = [sys.executable, str(Path(__file__).with_name("companion_canvas.py")), *paths]
    _call(command, cwd=folder, env=_companion_environment())
    return json.loads((folder / "canvases.json").read_text())


# The rest runs in the example's own process.


def _blocks(top, kind):
    return [block for block in vars(top).values() if isinstance(block, kind)]


def _wait(top, condition, failure):
    from gnuradio.quantest.blocks.qt.live_widget import LiveWidget
    from gnuradio.quantest.blocks.runtime.base import Block
    from PyQt5 import Qt

    deadline = time.monotonic() + _PATIENCE_S
    while True:
        Qt.QApplication.processEvents()
        errors = [block.error for block in _blocks(top, Block) if block.error]
        errors += [p._chart.problem for p in _blocks(top, qt.estimate_plot) if p._chart.problem]
        errors += [w.error for w in _blocks(top, LiveWidget) if w.error]
        assert not errors, errors
        if condition():
            return
        assert time.monotonic() < deadline, failure
        time.sleep(0.02)


def _tap_once(top, taps, variables):
    from gnuradio import blocks

    for variable, value in variables.items():
        getattr(top, f"set_{variable}")(value)
    sinks, results = {}, {}
    for tap in taps:
        block_id, _, port = tap.partition(":")
        block, port = getattr(top, block_id), int(port or 0)
        if not isinstance(block, qt.estimate_plot):
            size = block.output_signature().sizeof_stream_item(port)
            sinks[tap] = blocks.vector_sink_b(size), size
            top.connect((block, port), sinks[tap][0])

    def collect():
        for tap, count in taps.items():
            if tap in results:
                continue
            if tap not in sinks:
                curves = getattr(top, tap)._curves()
                sources = {curve.source for curve in curves if len(curve.x) >= count}
                if len(sources) == len(getattr(top, tap)._keys):
                    results[tap] = [c.value[-count:] for c in curves if len(c.x) >= count]
            elif sinks[tap][0].nitems_read(0) >= count:
                data = np.array(sinks[tap][0].data()[: count * sinks[tap][1]], np.uint8)
                results[tap] = data.reshape(count, -1).view(
                    np.float32 if sinks[tap][1] > 1 else np.uint8
                )
        return len(results) == len(taps)

    top.start()
    _wait(top, collect, "the example gave too little output")
    top.stop()
    top.wait()
    return results


def tap(module, taps, settings):
    tops = [getattr(module, module.__name__)() for _ in settings]
    for index, (top, variables) in enumerate(zip(tops, settings, strict=True)):
        np.savez(f"run{index}.npz", **_tap_once(top, taps, variables))


def slide(module, dwell_s, screenshots, first_only):
    from gnuradio.qtgui import RangeWidget
    from gnuradio.quantest.blocks.runtime.base import Block
    from PyQt5 import Qt

    top, states = getattr(module, module.__name__)(), []
    plots = _blocks(top, qt.estimate_plot)
    readers = [block for block in _blocks(top, Block) if block.input_signature().max_streams()]

    def hold(state, also=lambda: True):
        end, before = time.monotonic() + dwell_s, [block.nitems_read(0) for block in readers]
        for _ in range(2):  # the first call may have begun before the slider moved
            for block, count in zip(readers, before, strict=True):
                stalled = f"{block.name()} stalled at {state}"
                _wait(top, lambda: block.nitems_read(0) > count, stalled)  # noqa: B023
            before = [block.nitems_read(0) for block in readers]
        _wait(top, lambda: time.monotonic() > end and also(), f"a plot is empty at {state}")
        picture = top.grab()
        if screenshots:
            picture.save(f"{module.__name__}-{state}.png")
        states.append(state)

    getattr(module, "snippets_main_after_init", id)(top)
    top.start()
    getattr(module, "snippets_main_after_start", id)(top)
    top.show()
    hold("start", lambda: all(plot._traces for plot in plots))
    for attribute, widget in list(vars(top).items()):
        if isinstance(widget, RangeWidget) and not first_only:
            control = widget.findChild(Qt.QDoubleSpinBox) or widget.findChild(Qt.QAbstractSlider)
            variable, start = attribute[1:].removesuffix("_win"), control.value()
            for end, value in ("low", control.minimum()), ("high", control.maximum()):
                control.setValue(value)
                hold(f"{variable}-{end}")
            control.setValue(start)
    hold("end")
    top.stop()
    top.wait()
    Path("states.json").write_text(json.dumps(states))


if __name__ == "__main__":
    import traceback

    from PyQt5 import Qt

    script = Path(sys.argv[1])
    sys.path.insert(0, str(script.parent))
    application = Qt.QApplication([])
    try:
        job = {"tap": tap, "slide": slide}[sys.argv[2]]
        job(importlib.import_module(script.stem), *json.loads(sys.argv[3]))
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)  # GNU Radio's Qt sinks can crash while the interpreter shuts down
