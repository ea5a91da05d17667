"""Writing result files without ever losing one."""

import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]
_IMAGE_TYPES = (".png", ".svg", ".pdf")


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse, before any long work, a destination that cannot or must not be written."""
    target = Path(path)
    if target.exists() and any(Path(i).exists() and target.samefile(i) for i in inputs):
        raise ValueError(f"{path} is also an input: choose another name for the output")
    if target.is_dir():
        raise ValueError(f"{path} is a folder: name a file for the output")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: create the folder {target.parent} first")
    return target


def check_outputs(
    *paths: PathLike | None, image: PathLike | None = None, inputs: Sequence[PathLike] = ()
) -> None:
    """`check_output` for all that a command will write; those not asked for are None or empty."""
    targets = [check_output(path, inputs).resolve() for path in (*paths, image) if path]
    for target in targets:
        if targets.count(target) > 1:
            raise ValueError(f"{target} is named for two outputs: choose another name for one")
    if image and Path(image).suffix.lower() not in _IMAGE_TYPES:
        raise ValueError(f"cannot draw into {image}: end the name with {', '.join(_IMAGE_TYPES)}")


@contextmanager
def atomic_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that replaces `path` only once it is whole."""
    target = check_output(path, inputs)
    if target.exists() and not target.is_file():
        yield target  # a pipe or a device, such as /dev/stdout, must not be replaced
        return
    target = target.resolve()
    scratch = target.with_name(f".{target.stem}.{secrets.token_hex(4)}{target.suffix}")
    try:
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
