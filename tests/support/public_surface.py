"""The public surface as a set of facts, one a line. A release may add facts, but not drop one.

Run as a script, it prints them: see "Releasing" in docs/architecture.md.
"""

import argparse
import dataclasses
import importlib
import inspect
import runpy
from pathlib import Path

import pmt
import yaml
from gnuradio import blocks
from gnuradio import quantest as qt
from gnuradio.quantest.cli import COMMANDS

import flowgraphs

CASES = Path(flowgraphs.__file__).parents[1] / "blocks" / "cases"
# A fact with this word binds the other way: a release may drop it, but not add it.
REQUIRES = " requires "


def python_facts(module=qt, prefix="qt"):
    for name in sorted(set(dir(module)) - {"__version__"}):
        value, path = getattr(module, name), f"{prefix}.{name}"
        if name.startswith("_"):
            continue
        yield f"{path} exists"
        if inspect.ismodule(value):
            yield from python_facts(value, path)
        elif inspect.isclass(value):
            yield from _class_facts(path, value)
        else:
            yield from _call_facts(path, value)


def _class_facts(path, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(qt.__name__)]
    if any("__init__" in vars(base) for base in ours):
        yield from _call_facts(path, kind.__init__)
    names = {name for base in ours for name in vars(base)} | set(getattr(kind, "_fields", ()))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    if hasattr(kind, "to_basic_block"):  # a block's other methods are the scheduler's
        names = {name for name in names if name.startswith(("set_", "get_", "qwidget"))}
    for name in sorted(names):
        if not name.startswith("_") or name == "__call__":
            yield f"{path}.{name} exists"
            if inspect.isroutine(member := getattr(kind, name, None)):
                yield from _call_facts(f"{path}.{name}", member)


def _call_facts(path, function):
    arguments = [a for a in inspect.signature(function).parameters.values() if a.name != "self"]
    for position, argument in enumerate(a for a in arguments if not a.name.startswith("_")):
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            continue
        yield f"{path} takes {argument.name}"
        if argument.kind is not argument.KEYWORD_ONLY:
            yield f"{path} takes {argument.name} at {position}"
        if argument.default is argument.empty:
            yield f"{path}{REQUIRES}{argument.name}"
        elif isinstance(argument.default, bool | int | float | str | range | None):
            yield f"{path} defaults to {argument.name}={argument.default!r}"


def command_facts():
    for command in COMMANDS:
        parser, path = argparse.ArgumentParser(add_help=False), f"quantest-{command}"
        importlib.import_module(f"{qt.__name__}.cli.{command}").add_arguments(parser)
        yield f"{path} exists"
        positional = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for name in action.option_strings or [f"argument {positional.index(action)}"]:
                yield f"{path} takes {name}{' alone' if action.nargs == 0 else ''}"
                yield from (f"{path} takes {name} {choice}" for choice in action.choices or ())
                if action.required and action.nargs != "*":
                    yield f"{path}{REQUIRES}{name}"


def grc_facts():
    for file in sorted((Path(qt.__file__).parent / "grc").glob("*.yml")):
        block = yaml.safe_load(file.read_text())
        path = block["id"]
        yield f"{path} exists"
        for parameter in block["parameters"]:
            yield f"{path} has {parameter['id']}"
            for option in parameter.get("options", ()):
                yield f"{path} has {parameter['id']} {option}"
        for side in ("inputs", "outputs"):
            streams = [port for port in block.get(side, ()) if port.get("domain") != "message"]
            for port in block.get(side, ()):
                name = streams.index(port) if port in streams else port["id"]
                yield f"{path} has {side} {name}"


def pdu_facts(cases):
    for name in cases:
        case = runpy.run_path(str(CASES / f"{name}.py"))["CASE"]
        tags = [flowgraphs.time_tag(0, 5)] if case.inputs is not tuple else []
        rig = flowgraphs.Rig(case.make(), case.inputs(), tags, pdus=False)
        stores = {port: blocks.message_debug() for port in rig.block._message_outputs}
        for port, store in stores.items():
            rig.top.msg_connect(rig.block, port, store, "store")
        rig.run()
        for port, store in stores.items():
            pdus = map(store.get_message, range(store.num_messages()))
            keys = {key for pdu in pdus for key in pmt.to_python(pmt.car(pdu))}
            yield from (f"pdu.{name} {port} has {key}" for key in sorted(keys))


if __name__ == "__main__":
    every_case = sorted(path.stem for path in CASES.glob("*.py"))
    print(*python_facts(), *command_facts(), *grc_facts(), *pdu_facts(every_case), sep="\n")
