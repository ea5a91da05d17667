"""Tasks on local processes.

The pools of the standard library either fork, which is unsafe beside threads such as GNU Radio's,
or import the caller's script again, which needs a ``__main__`` guard. These workers are fresh
interpreters that import only what a task names, and they end when their parent does.
"""

import os
import subprocess
import sys
from collections import Counter, deque
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any

Tasks = Mapping[str, Callable[[], Any]]
Results = Generator[tuple[str, Any], None, None]

_ATTEMPTS = 3
_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(sys.argv[1])"
# Threads would oversubscribe the cores, and make the rounding of sums depend on their number.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


def run_on_processes(tasks: Tasks, count: int) -> Results:
    """Each task's key and result, as they finish. A worker that dies is replaced."""
    waiting, deaths = deque(tasks), Counter[str]()
    workers: dict[Any, subprocess.Popen] = {}
    busy: dict[Any, str] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                pipe = next((pipe for pipe in workers if pipe not in busy), None)
                if pipe is None:
                    pipe, workers[pipe] = _start()
                busy[pipe] = waiting.popleft()
                with suppress(ConnectionError):  # a death shows when the answer is read
                    pipe.send(tasks[busy[pipe]])
            ready: Any = wait(list(busy))[0]
            key = busy.pop(ready)
            try:
                answer = ready.recv()
            except (EOFError, OSError):
                status = _stop(ready, workers.pop(ready))
                deaths[key] += 1
                if deaths[key] == _ATTEMPTS:
                    raise ChildProcessError(
                        f"{_ATTEMPTS} workers died on the same batch, the last with status "
                        f"{status}: if memory ran out, use fewer workers or smaller trials"
                    ) from None
                waiting.appendleft(key)
                continue
            if isinstance(answer, Exception):
                raise answer
            yield key, answer
    finally:
        for pipe, process in workers.items():
            _stop(pipe, process)


def serve(descriptor: str) -> None:
    """A worker's life: answer each task with its result or its exception."""
    with Connection(int(descriptor)) as pipe, suppress(EOFError, ConnectionError):
        while True:
            task = pipe.recv()
            try:
                answer = task()
            except Exception as error:
                answer = error
            pipe.send(answer)


def _start() -> tuple[Any, subprocess.Popen]:
    ours, theirs = Pipe()
    with theirs:
        return ours, subprocess.Popen(
            [sys.executable, "-c", _START, str(theirs.fileno()), *map(str, sys.path)],
            stdin=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C is the parent's to handle
        )


def _stop(pipe: Any, process: subprocess.Popen) -> int:
    process.kill()
    pipe.close()
    return process.wait()
