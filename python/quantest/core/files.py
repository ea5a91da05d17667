"""The rules for every file that is written, so that no result and no input is ever lost."""

import os
import re
import shutil
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

PathLike = str | os.PathLike[str]
_IMAGE_TYPES = (".png", ".svg", ".pdf")
_HEAD_BYTES = 4096
_MOST_LINKS = 40
# How an earlier output of each kind begins.
_SIGNATURES = {
    "array": rb'\{\s*"format": "quantest-array"',
    "calibration": rb'\{\s*"format": "quantest-calibration"',
    "csv": rb"(prn,sample|prn,path|method,bits|curve|bits),",
    "gpx": rb'<\?xml[^>]*>\s*<gpx creator="quantest"',
    "image": rb"\x89PNG.*Software\0quantest",
    "nmea": rb"\$G[A-Z]{4},",
    "pcap": rb"\x4d\x3c\xb2\xa1|\xd4\xc3\xb2\xa1|\n\r\r\n",
    "rinex": rb"[^\n]*RINEX VERSION / TYPE\nquantest ",
    "store": rb"",  # it is added to and never replaced, and has checks of its own
}
_CAPTURE_SUFFIX = r"\.([cr]?[fisu]c?\d+(_[bl]e)?|bin|cfile|dat|iq|raw|sigmf.*|wav)"
_BINARY = r"[\0-\x08\x0e-\x1f\x7f]|\ufffd."  # the head may end inside a character
_METADATA = r"^\ufeff?\s*(<|[\[{].*\d)|RINEX VERSION"
_NUMBER = r"""["(]?[-+]?\.?\d[-+\d.eEij]*[")]?"""


class KeepEarlier(Exception):
    """Raised within `open_output`, it leaves the file as it was, and goes no further."""


class Output(NamedTuple):
    """`kind` is a key of `_SIGNATURES`. A derived name is one that the user did not type."""

    path: PathLike
    kind: str
    is_derived: bool = False


def check_outputs(outputs: Sequence[Output], inputs: Sequence[PathLike] = ()) -> None:
    """Refuse, before any long work, the destinations that cannot or must not be written."""
    places = [os.path.realpath(output.path) for output in outputs]
    for (path, kind, is_derived), place in zip(outputs, places, strict=True):
        if is_derived and not Path(path).parent.is_dir():
            continue  # its writer makes the folder
        target = check_output(path, inputs)
        if places.count(place) > 1 or _takes_printed_text(target):
            raise ValueError(f"{path} is named for two outputs: choose another name for one")
        if is_derived and not is_free(target, kind):
            raise ValueError(
                f"{path} would be replaced, but quantest did not write it: move it away, or "
                "choose another folder for the results"
            )
        if kind == "image":
            if target.suffix.lower() not in _IMAGE_TYPES:
                types = ", ".join(_IMAGE_TYPES)
                raise ValueError(f"cannot draw into {path}: end the name with {types}")
        elif not is_free(target, kind) and _looks_like_input(target):
            raise ValueError(
                f"{path} looks like a capture or another input, so it is not replaced: give the "
                "output a name of its own, or delete the file first"
            )


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """The checks that hold whatever the file's contents are."""
    target = Path(path)
    is_one_way = target.is_file() or target.is_fifo()
    if is_one_way and any(Path(i).exists() and target.samefile(i) for i in inputs):
        raise ValueError(f"{path} is also an input: choose another name for the output")
    if target.is_dir():
        raise ValueError(f"{path} is a folder: name a file for the output")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: create the folder {target.parent} first")
    if target.is_file() and not is_stream(target) and not os.access(target, os.W_OK):
        raise ValueError(f"{path} is read-only: choose another name, or change its permissions")
    return target


def is_free(path: Path, kind: str) -> bool:
    """Nothing is there but, at most, an earlier output of this kind."""
    if is_stream(path) or not path.exists():
        return True
    head = _head(path) if path.is_file() else b"folder"
    # Release 0.1 did not sign its pictures, but `reproduce` wrote a table beside each.
    if kind == "image" and re.match(rb"\x89PNG.*Software\0Matplotlib", head, re.DOTALL):
        table = path.with_suffix(".csv")
        return table.is_file() and _head(table).startswith((b"curve,", b"bits,"))
    return not head or re.match(_SIGNATURES[kind], head, re.DOTALL) is not None


def is_stream(path: PathLike) -> bool:
    """A pipe, a device or an open descriptor, which is written to and never replaced."""
    target = Path(path)
    is_special = target.exists() and not (target.is_file() or target.is_dir())
    return is_special or descriptor(target) is not None


def descriptor(path: PathLike) -> int | None:
    """The number that a name such as /dev/stdout or /dev/fd/3 stands for."""
    link = Path(path).absolute()
    for _ in range(_MOST_LINKS):
        if link.name.isdecimal() and os.path.realpath(link.parent) == os.path.realpath("/dev/fd"):
            return int(link.name)
        if link.is_symlink():
            link = link.parent / link.readlink()
    return None


@contextmanager
def open_output(path: PathLike, mode: str = "w") -> Iterator[IO[Any]]:
    """A file that replaces `path` only once it is whole, and keeps its permissions."""
    target = check_output(path)
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    if is_stream(target):
        # To open a descriptor's name anew would empty the file behind it.
        number = descriptor(target)
        with open(target if number is None else os.dup(number), mode, **text) as file:  # noqa: PTH123
            yield file
        return
    target = Path(os.path.realpath(target))
    scratch = target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}.part")
    try:
        try:
            scratch.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        except OSError as error:
            raise OSError(
                f"cannot write {path} ({error.strerror}): choose another folder"
            ) from None
        with scratch.open(mode, **text) as file:
            if target.exists():
                _copy_permissions(target, scratch)
            yield file
            file.flush()
            os.fsync(file.fileno())  # a disk may report only now that it is full
        scratch.replace(target)
    except KeepEarlier:
        pass
    finally:
        with suppress(OSError):
            scratch.unlink()


def _copy_permissions(old: Path, new: Path) -> None:
    """As far as this user and the file system allow."""
    before = old.stat()
    for owner in (before.st_uid, -1):
        with suppress(OSError):
            os.chown(new, owner, before.st_gid)
    with suppress(OSError):
        shutil.copystat(old, new)  # with its access control list
        os.utime(new)
        if new.stat().st_gid != before.st_gid:  # another group must not inherit the rights
            new.chmod(stat.S_IMODE(before.st_mode) & ~stat.S_IRWXG)


def _takes_printed_text(path: Path) -> bool:
    """The shell has sent standard output or standard error to this file."""
    for number in (1, 2) if path.is_file() and not is_stream(path) else ():
        with suppress(OSError):  # it may be closed
            if os.path.samestat(os.fstat(number), path.stat()):
                return True
    return False


def _looks_like_input(path: Path) -> bool:
    """Samples, their metadata, a navigation file or a table of numbers."""
    text = _head(path).decode(errors="replace")
    rows = (re.split(r"[\s,;]+", line.strip()) for line in text.splitlines())
    return bool(
        re.fullmatch(_CAPTURE_SUFFIX, path.suffix.lower())
        or re.search(f"{_BINARY}|{_METADATA}", text, re.DOTALL)
        or any(2 * sum(bool(re.fullmatch(_NUMBER, x)) for x in row) > len(row) for row in rows)
    )


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)
