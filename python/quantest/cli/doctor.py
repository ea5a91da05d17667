"""``quantest doctor``: check the installation, and say how to mend it.

NumPy and the kernels may be what is broken, so nothing here imports them before its check.
"""

import argparse
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .. import __version__
from .options import companion

_OK, _NOTE, _FAULT = "ok", "note", "FAULT"
_FLOWGRAPH = """
from gnuradio import blocks, gr, quantest
top, sink = gr.top_block(), blocks.vector_sink_f()
adc = quantest.adc_quantizer(quantest.Quantizer([0]), float)
top.connect(blocks.vector_source_f([-0.5, 2.0]), adc, sink)
top.run()
assert list(sink.data()) == [-1, 1], adc.error
print(gr.version())
"""


class Finding(NamedTuple):
    status: str
    subject: str
    text: str
    remedy: str = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def run(arguments: argparse.Namespace) -> int:
    healthy = True
    for finding in _findings():
        print(f"{finding.status:<7}{finding.subject:<12}{finding.text}")
        if finding.remedy:
            print(f"{'':<19}-> {finding.remedy}")
        healthy &= finding.status != _FAULT
    return 0 if healthy else 1


def _findings() -> Iterator[Finding]:
    yield Finding(_OK, "Python", f"{sys.version.split()[0]} at {sys.executable}")
    yield from _copies()
    kernels = _kernels()
    yield kernels
    if kernels.status == _OK:
        radio = _gnu_radio()
        yield radio
        if radio.status == _OK:
            yield _blocks_in_companion()


def _copies() -> Iterator[Finding]:
    ours = companion.PACKAGE
    yield Finding(_OK, "quantest", f"{__version__} at {ours}")
    parents = [*sys.modules["gnuradio"].__path__, *(f"{folder}/gnuradio" for folder in sys.path)]
    others = {Path(parent, "quantest").resolve() for parent in parents} - {ours.resolve()}
    for other in sorted(path for path in others if (path / "__init__.py").exists()):
        if _installed_at(other) > _installed_at(ours):
            remedy = f"uninstall the stale copy at {ours} (pip uninstall gr-quantest)"
            yield Finding(_FAULT, "quantest", f"this copy shadows a newer one at {other}", remedy)
        else:
            yield Finding(_NOTE, "quantest", f"an older, unused copy is at {other}", "remove it")


def _installed_at(package: Path) -> float:
    return max((path.stat().st_mtime for path in package.glob("_kernels*.so")), default=0.0)


def _kernels() -> Finding:
    done = _python(
        "import numpy; from gnuradio.quantest import _kernels, cell_moments\n"
        "assert abs(cell_moments([0.0, 0.0], numpy.inf)[1][1] - (2 / numpy.pi) ** 0.5) < 1e-9\n"
        "print(f'SIMD target {_kernels.simd_targets()[0]}, NumPy {numpy.__version__}')"
    )
    if done.returncode:
        remedy = f"build it again for this Python and NumPy: {sys.executable} -m pip install ."
        return Finding(_FAULT, "kernels", _last_line(done), remedy)
    return Finding(_OK, "kernels", done.stdout.strip())


def _gnu_radio() -> Finding:
    done = _python(_FLOWGRAPH)
    if done.returncode == 0:
        return Finding(_OK, "GNU Radio", f"{done.stdout.split()[-1]}, and a flowgraph runs")
    if _python("import importlib.util as u; assert u.find_spec('gnuradio.gr')").returncode == 0:
        if _python("import numpy; assert int(numpy.__version__.split('.')[0]) > 1").returncode == 0:
            text = "fails under NumPy 2: it was most likely built against NumPy 1.x"
            return Finding(_FAULT, "GNU Radio", text, f"{sys.executable} -m pip install 'numpy<2'")
        return Finding(_FAULT, "GNU Radio", _last_line(done), "reinstall GNU Radio 3.10")
    for folder in (*os.get_exec_path(), "/usr/bin"):
        python = Path(folder, "python3")
        if os.access(python, os.X_OK) and not _python("import gnuradio.gr", python).returncode:
            remedy = f"install into a venv made by `{python} -m venv --system-site-packages`"
            text = f"belongs to another Python, {python}; only the array functions work in this one"
            return Finding(_FAULT, "GNU Radio", text, remedy)
    text = "is not installed; the array functions work, the blocks do not"
    return Finding(_NOTE, "GNU Radio", text, "for the blocks: sudo apt install gnuradio")


def _blocks_in_companion() -> Finding:
    ours = {path.name: path.read_bytes() for path in companion.BLOCKS.glob("*.block.yml")}
    seen = [path for folder in companion.search_path() for path in folder.rglob("quantest_*.yml")]
    for path in seen:
        if ours.get(path.name) != path.read_bytes():
            text = f"finds stale blocks in {path.parent}"
            return Finding(_FAULT, "Companion", text, "delete the quantest_*.yml files there")
    if ours.keys() <= {path.name for path in seen}:
        return Finding(_OK, "Companion", f"sees all {len(ours)} blocks")
    remedy = f"start it with `quantest grc`, or export GRC_BLOCKS_PATH={companion.BLOCKS}"
    return Finding(_NOTE, "Companion", "does not see the blocks by itself", remedy)


def _python(code: str, python: Path | None = None) -> subprocess.CompletedProcess[str]:
    """Run a check in a process of its own, since a mismatched extension can crash."""
    path = "" if python else f"import sys; sys.path[:] = {sys.path!r}\n"
    command = [str(python or sys.executable), "-c", path + code]
    return subprocess.run(command, capture_output=True, text=True, errors="replace")


def _last_line(done: subprocess.CompletedProcess[str]) -> str:
    lines = done.stderr.strip().splitlines()
    return lines[-1] if lines else f"the check crashed with status {done.returncode}"
