"""Imports run one way, and the maths works without GNU Radio."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import quantest as qt

SOURCE = Path(__file__).parents[2] / "python" / "quantest"
LAYERS = {"cli": 4, "blocks": 3, "quantizer": 1, "likelihood": 1, "__main__": 5}
LAYERS |= dict.fromkeys(["estimators", "gnss", "captures", "simulation", "bounds"], 2)


def layer(name):
    """Private helpers at the top serve the maths, and may use the quantizer."""
    return LAYERS.get(name, 1)


def imports(path):
    """Dotted names: the package's own relative to it, with a leading dot."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ["", *path.relative_to(SOURCE).parts[: -node.level]] if node.level else []
            for alias in node.names:
                yield ".".join([*base, *filter(None, [node.module]), alias.name])


def test_imports_run_one_way():
    wrong = []
    for path in SOURCE.rglob("*.py"):
        own = layer(path.relative_to(SOURCE).parts[0].removesuffix(".py"))
        for name in imports(path):
            if name.startswith("."):
                needed = layer(name.split(".")[1])
            else:
                needed = layer("blocks") if name.split(".")[0] in ("gnuradio", "pmt") else 0
            if needed > own:
                wrong.append(f"{path.name} imports {name}")
    assert not wrong


def test_without_gnu_radio_the_functions_work_and_a_block_says_why_not():
    code = """
import sys
sys.modules["gnuradio.gr"] = sys.modules["pmt"] = None
from gnuradio import quantest as qt
from gnuradio.quantest import *
from gnuradio.quantest.gnss import *
print(estimate_channel([1, -1, 1, 1], [1, 1, 1, 1], Quantizer([0]), 1.0).trusted)
qt.channel_estimator
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "True\n" and "the blocks need GNU Radio" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("package", [qt, qt.gnss])
def test_every_public_name_loads_and_is_in_the_manual(package):
    manual = (SOURCE.parent.parent / "docs" / "reference.md").read_text()
    for name in set(dir(package)) - {"__version__"}:
        assert getattr(package, name).__doc__ and f"{name}`" in manual, name
