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
from ..core.printable import printable

# By the name of the argument.
_INPUTS = ("positions", "calibration", "directions", "nav")
_KINDS = {"csv": "csv", "gpx": "gpx", "nmea": "nmea", "pcap": "pcap", "plot": "image"}
_STDOUT, _DASH = "standard output", "/dev/stdout"


class Outputs:
    """A closed or full stream stops a command only once it has no other output to write."""

    def __init__(self) -> None:
        self._unfinished: set[PathLike] = set()
        self._failure: OSError | None = None

    @contextmanager
    def guarding_standard_streams(self) -> Iterator[None]:
        self._stdout = _GuardedStream(sys.stdout, partial(self._fail, _STDOUT))
        stderr = _GuardedStream(sys.stderr, lambda error: None, controls="\n\r")  # for a bar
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
        for name in (*_KINDS.keys() - {"plot"}, "output"):
            if given.get(name) == "-":
                given[name] = _DASH
        outputs = [Output(given[name], kind) for name, kind in _KINDS.items() if given.get(name)]
        outputs += [each._replace(path=_DASH) if each.path == "-" else each for each in others]
        files.check_outputs(outputs, [*inputs, *filter(None, map(given.get, _INPUTS))])
        self._unfinished = {output.path for output in outputs}
        if kinds := [each.kind for each in outputs if files.descriptor(each.path) == 1]:
            if "pcap" in kinds and sys.stdout.isatty():
                raise ValueError("a pcap is not for a terminal: pipe it into `tshark -r -`")
            sys.stdout = sys.stderr  # so that the output stays in its own format
        if given.get("plot") == "":
            self._unfinished.add("the plot")

    def unbuffer(self) -> None:
        """For a live input, whose results should show as they come."""
        self._stdout.is_buffered = False

    @contextmanager
    def open(self, path: PathLike | None, mode: str = "w") -> Iterator[Any]:
        """`files.open_output`, or None for an output that was not asked for.

        A pipe or a device gets each write at once.
        """
        if not path:
            yield None
            return
        path = _DASH if path == "-" else path
        with files.open_output(path, mode) as file:
            if files.is_stream(path):
                yield _GuardedStream(file, partial(self._fail, path), "\n\r", is_buffered=False)
            else:
                yield file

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
    """Reports a failure to `on_error`, and discards what is written after it.

    Of the control characters in text, only `controls` pass as they are.
    """

    def __init__(
        self,
        stream: Any,
        on_error: Callable[[OSError], object],
        controls: str = "\n",
        is_buffered: bool = True,
    ) -> None:
        self._stream, self._on_error, self._controls = stream, on_error, controls
        self.is_buffered = is_buffered

    def write(self, data: Any) -> int:
        if self._stream is None:  # the shell closed it
            self._on_error(OSError(errno.EBADF, "it is closed"))
        else:
            safe = printable(data, self._controls) if isinstance(data, str) else data
            self._attempt(self._stream.write, safe)
            if not self.is_buffered:
                self.flush()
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
