"""A user's function: sending it to workers, and knowing it again in a store."""

import dis
import functools
import hashlib
import io
import pickle
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PACKAGE = __name__.rsplit(".", 3)[0]
_CACHED_FUNCTION = type(functools.cache(abs))


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def pickled(trial: Any, values: Any) -> bytes:
    """Both, with the code that they use from the trial's own file, which a worker may not have."""
    import cloudpickle  # `sweep` runs without it

    class Pickler(cloudpickle.CloudPickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, _CACHED_FUNCTION) and not _is_installed(value.__module__):
                return _cached, (value.__wrapped__, value.cache_parameters())  # not by its name
            return super().reducer_override(value)

    function = trial.func if isinstance(trial, functools.partial) else trial
    name = getattr(function, "__module__", "")
    file = io.BytesIO()
    with ExitStack() as stack:
        if not _is_installed(name) and name in sys.modules:
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        try:
            Pickler(file).dump((trial, values))
        except (TypeError, pickle.PicklingError) as error:
            raise ValueError(
                f"the trial cannot be sent to a worker ({error}): create files, flowgraphs and "
                "the like inside it"
            ) from None
    return file.getvalue()


def fingerprint(value: Any) -> str:
    """A digest of a value, and of the user's code and data that it reaches.

    Unlike a pickle, it is the same in every run, and wherever in a file the code stands.
    """
    digest = hashlib.sha256()
    for part in _parts(value, ()):
        digest.update(part.encode(errors="backslashreplace") + b"\0")
    return digest.hexdigest()[:16]


def _parts(value: Any, parents: tuple[int, ...]) -> Iterator[str]:
    if id(value) in parents:
        return
    yield type(value).__name__
    if value is None or value is ... or isinstance(value, int | float | complex | str):
        yield repr(value)
    elif isinstance(value, bytes):
        yield hashlib.sha256(value).hexdigest()
    elif isinstance(value, set | frozenset):
        yield from sorted("".join(_parts(item, (*parents, id(value)))) for item in value)
    else:
        for item in _contents(value):
            yield from _parts(item, (*parents, id(value)))
        yield "end"


def _contents(value: Any) -> list[Any]:
    """What decides a value's behaviour. Installed code counts by its name alone."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, np.ndarray | np.generic):
        data = value.tolist() if value.dtype.hasobject else value.tobytes()
        return [str(value.dtype), value.shape, data]
    if isinstance(value, ModuleType):
        file = Path(getattr(value, "__file__", None) or "")
        is_own = not _is_installed(value.__name__) and file.is_file()
        return [file.read_bytes() if is_own else value.__name__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, staticmethod | classmethod | _CACHED_FUNCTION):
        return [value.__wrapped__]
    if isinstance(value, FunctionType | type) and _is_installed(value.__module__):
        return [value.__qualname__]
    if isinstance(value, FunctionType):
        used = [value.__globals__.get(name) for name in _names(value.__code__)]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
    if isinstance(value, type):
        members = vars(value).items()
        return [value.__bases__, *(v for name, v in members if callable(v) or name[:2] != "__")]
    try:
        recipe = value.__reduce_ex__(4)
    except TypeError:
        return [getattr(value, "__name__", "")]
    if isinstance(recipe, str):
        return [recipe]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _names(code: CodeType) -> list[str]:
    """The globals that this code, or any nested in it, loads."""
    loads = ("LOAD_GLOBAL", "LOAD_NAME")
    own = [step.argval for step in dis.get_instructions(code) if step.opname in loads]
    nested = (name for c in code.co_consts if isinstance(c, CodeType) for name in _names(c))
    return list(dict.fromkeys([*own, *nested]))


def _is_installed(module: str | None) -> bool:
    """Whether a module is this package, Python's own or a library, and so not the user's."""
    name = module or ""
    if name.partition(".")[0] in sys.stdlib_module_names or f"{name}.".startswith(f"{_PACKAGE}."):
        return True
    folders = Path(getattr(sys.modules.get(name), "__file__", None) or "").parts
    return name != "__main__" and bool({"site-packages", "dist-packages"} & set(folders))
