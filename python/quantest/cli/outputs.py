"""What every command's results go through: `core.files`, and streams that may fail."""

import argparse
import errno
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import partial
from typing import Any

from ..core import files
from ..core.files import Output, PathLike

# By the name of the argument.
_INPUTS = ("positions", "calibration", "directions", "nav")
_KINDS = {"csv": "csv", "nmea": "nmea", "pcap": "pcap", "plot": "image"}
_STDOUT = "standard output"


class Outputs:
    """A closed or full stream stops a command only once it has no other output to write."""

    def __init__(self) -> None:
        self._unfinished: set[PathLike] = set()
        self._failure: OSError | None = None

    @contextmanager
    def guarding_standard_streams(self) -> Iterator[None]:
        self._stdout = _GuardedStream(sys.stdout, partial(self._fail, _STDOUT))
        stderr = _GuardedStream(sys.stderr, lambda error: None)
        with redirect_stdout(self._stdout), redirect_stderr(stderr):
            try:
                yield
            finally:
                with suppress(OSError):  # Python's own flush at exit would complain
                    self._stdout.flush()

    def check(
        self,
        arguments: argparse.Namespace,
        inputs: Iterable[PathLike] = (),
        others: Iterable[Output] = (),
    ) -> None:
        """Call it before the work, with the inputs and outputs that no common option names."""
        given = vars(arguments)
        outputs = [Output(given[name], kind) for name, kind in _KINDS.items() if given.get(name)]
        outputs += others
        files.check_outputs(outputs, [*inputs, *filter(None, map(given.get, _INPUTS))])
        self._unfinished = {output.path for output in outputs}
        if any(files.descriptor(path) == 1 for path in self._unfinished):
            sys.stdout = sys.stderr  # so that the output stays in its own format
        if given.get("plot") == "":
            self._unfinished.add("the plot")

    @contextmanager
    def open(self, path: PathLike | None, mode: str = "w") -> Iterator[Any]:
        """`files.open_output`, or None for an output that was not asked for."""
        if not path:
            yield None
            return
        with files.open_output(path, mode) as file:
            stream = (
                _GuardedStream(file, partial(self._fail, path)) if files.is_stream(path) else file
            )
            yield stream
            stream.flush()

    def flush(self) -> None:
        """Raise the error of any stream that has failed so far."""
        self._stdout.flush()
        if self._failure:
            raise self._failure

    def _fail(self, name: PathLike, error: OSError) -> None:
        if not isinstance(error, BrokenPipeError):
            error = OSError(f"cannot write to {name} ({error.strerror}): send it elsewhere")
        self._failure = self._failure or error
        self._unfinished.discard(name)
        if not self._unfinished:
            raise error


class _GuardedStream:
    """Reports a failure to `on_error`, and discards what is written after it."""

    def __init__(self, stream: Any, on_error: Callable[[OSError], object]) -> None:
        self._stream, self._on_error = stream, on_error

    def write(self, data: Any) -> int:
        if self._stream is None:  # the shell closed it
            self._on_error(OSError(errno.EBADF, "it is closed"))
        else:
            self._attempt(self._stream.write, data)
        return len(data)

    def flush(self) -> None:
        if self._stream is not None:
            self._attempt(self._stream.flush)

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, action: Callable[..., object], *data: Any) -> None:
        try:
            action(*data)
        except OSError as error:
            with suppress(OSError), open(os.devnull, "wb") as sink:  # noqa: PTH123
                os.dup2(sink.fileno(), self._stream.fileno())
            self._on_error(error)
