"""Imports run one way, and the maths works without GNU Radio."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import quantest as qt

SOURCE = Path(__file__).parents[2] / "python" / "quantest"
# Lowest first. A folder imports from the rows above its own, and never from a neighbour.
LAYERS = [
    ["_kernels", "__init__"],
    ["core"],
    ["estimators", "bounds", "captures"],
    ["link", "gnss"],
    ["simulation"],
    ["experiments", "ofdm"],
    ["blocks"],
    ["cli"],
    ["__main__"],
]
LAYER = {folder: height for height, row in enumerate(LAYERS) for folder in row}
MODULES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts): path for path in SOURCE.rglob("*.py")
}


def imports(module):
    """Every dotted name that a module imports; the package's own begin with a dot."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ["", *module.split(".")[: -node.level]] if node.level else []
            for alias in node.names:
                yield ".".join([*base, *filter(None, [node.module]), alias.name])


def own_imports(module):
    """The package's modules that a module imports from."""
    for name in imports(module):
        if name.startswith("."):
            parent = name.rpartition(".")[0]
            homes = [name, f"{name}.__init__", parent, f"{parent}.__init__"]
            yield next(home[1:] for home in homes if home[1:] in {*MODULES, "_kernels"})


def test_imports_run_one_way():
    wrong = []
    for module in MODULES.keys() - {"__init__"}:
        own = module.split(".")[0]
        for imported in own_imports(module):
            other = imported.split(".")[0]
            if other != own and LAYER[other] >= LAYER[own]:
                wrong.append(f"{module} imports {imported}")
    assert not wrong


def test_only_blocks_and_commands_import_gnu_radio():
    users = {
        module.split(".")[0]
        for module in MODULES
        if any(name.split(".")[0] in ("gnuradio", "pmt") for name in imports(module))
    }
    assert users == {"blocks", "cli"}


def test_no_imports_run_in_a_circle():
    graph = {module: set(own_imports(module)) for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > len(MODULES)


def test_no_two_folders_of_gnss_need_each_other():
    graph = {}
    for module in MODULES:
        for imported in own_imports(module):
            own, other = module.split(".")[:2], imported.split(".")[:2]
            if own[0] == other[0] == "gnss" and own != other:
                graph.setdefault(own[1], set()).add(other[1])
    assert next(graphlib.TopologicalSorter(graph).static_order()) == "signal"


def test_without_gnu_radio_the_functions_work_and_a_block_says_why_not():
    code = """
import sys
sys.modules["gnuradio.gr"] = sys.modules["pmt"] = None
from gnuradio import quantest as qt
from gnuradio.quantest import *
from gnuradio.quantest.gnss import *
import random
signs = random.Random(0).choices([1, 1, 1, -1], k=200)
print(estimate_channel(signs, [1] * 200, Quantizer([0]), 1.0).trusted)
qt.channel_estimator
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "True\n" and "the blocks need GNU Radio" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("package", [qt, qt.gnss])
def test_every_public_name_loads_and_is_in_the_manual(package):
    manual = (SOURCE.parent.parent / "docs" / "reference.md").read_text()
    for name in set(dir(package)) - {"__version__"}:
        assert getattr(package, name).__doc__ and f"{name}`" in manual, name
