"""Imports run one way, and the maths works without GNU Radio."""

import ast
import graphlib
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest
from gnuradio import quantest as qt

SOURCE = Path(__file__).parents[2] / "python" / "quantest"
# Lowest first. A folder imports from the rows above its own, and never from a neighbour.
LAYERS = [
    ["_kernels", "__init__"],
    ["core"],
    ["arrays"],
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
IMPORTERS = {"import_module", "__import__", "lazy_names"}


def imports(module, source=None):
    """Every dotted name that a module imports; the package's own begin with a dot."""
    tree = ast.parse(source or MODULES[module].read_text())
    nodes = list(ast.walk(tree))
    assignments = [node for node in tree.body if isinstance(node, ast.Assign | ast.AnnAssign)]
    names = []
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = "." * node.level + (f"{node.module}." if node.module else "")
            names += [base + alias.name for alias in node.names]
    # Where a module imports by name, take the names and beginnings of names in those calls and in
    # its tables. The package's own table is the exception: it offers every layer.
    calls = [
        node
        for node in nodes
        if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in IMPORTERS
    ]
    if calls and module != "__init__":
        parts = [part for node in calls + assignments for part in ast.walk(node)]
        strings = [str(part.value) for part in parts if isinstance(part, ast.Constant)]
        names += [text for text in strings if re.fullmatch(r"(\.+\w|gnuradio|pmt)[\w.]*", text)]
    package = ".".join([qt.__name__, *module.split(".")[:-1]])
    return [resolve_name(name, package).rstrip(".").removeprefix(qt.__name__) for name in names]


def own_imports(module, source=None):
    """The package's modules that a module imports from. Lazy names count where they are defined."""
    for name in imports(module, source):
        if name.startswith("."):
            parent, _, last = name.rpartition(".")
            if parent in ("", ".gnss") and last in dir(package := qt.gnss if parent else qt):
                home = getattr(getattr(package, last), "__module__", qt.__name__ + name)
                name = home.removeprefix(qt.__name__)
            homes = [name, f"{name}.__init__", parent, f"{parent}.__init__"]
            yield next(home[1:] for home in homes if home[1:] in {*MODULES, "_kernels"})


def wrong_way(module, source=None):
    own = module.split(".")[0]
    others = {imported.split(".")[0] for imported in own_imports(module, source)} - {own}
    return {other for other in others if LAYER[other] >= LAYER[own]}


def test_imports_run_one_way():
    wrong = {module: wrong_way(module) for module in MODULES.keys() - {"__init__"}}
    wrong["gnss.__init__"] -= {"simulation"}  # its table of public names offers the simulators
    assert not {module: folders for module, folders in wrong.items() if folders}


@pytest.mark.parametrize(
    "source",
    [
        "from ..gnss.signal import codes",
        "import gnuradio.quantest.gnss",
        "importlib.import_module('..gnss', __package__)",
        "__import__('gnuradio.quantest.gnss.signal')",
        "import_module(f'..gnss.{stage}', __package__)",
        "HOMES = {'acquire': '..gnss.acquisition.acquire'}; lazy_names(__name__, HOMES)",
    ],
)
def test_an_import_the_wrong_way_is_seen_however_it_is_written(source):
    assert wrong_way("core.example", source) == {"gnss"}


def test_an_import_through_the_public_names_is_seen():
    assert wrong_way("core.example", "from .. import Quantizer, sweep") == {"experiments"}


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
