"""Tasks on a Dask cluster, whose scheduler runs again whatever a lost worker held."""

import pickle
import warnings
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any

from .processes import Results, Tasks

_IN_FLIGHT = 4096  # enough to keep a large cluster busy, and little for its scheduler to hold
_BYTES_IN_FLIGHT, _LEAST_IN_FLIGHT = 1 << 28, 16  # for trials that carry their data


def run_on_cluster(tasks: Tasks, address: str) -> Results:
    """Each task's key and result, as they finish."""
    try:
        import distributed
    except ImportError:
        raise ImportError("a scheduler needs Dask: pip install 'dask[distributed]'") from None

    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {address} ({error}): give the address that "
            "`dask scheduler` prints, or none to run on this machine"
        ) from None
    with client:
        if not client.nthreads():
            warnings.warn(f"waiting for a worker: start `dask worker {address}`", stacklevel=1)
        waiting, keys = iter(tasks), {}
        running = distributed.as_completed(loop=client.loop)

        # Being local, this travels by value. A worker without our package then fails the task,
        # where unpickling the task itself would end the worker and leave the sweep waiting.
        def run_pickled(task: bytes) -> Any:
            return pickle.loads(task)()

        def submit(count: int) -> None:
            for key in islice(waiting, count):
                future = client.submit(run_pickled, pickle.dumps(tasks[key]), pure=False)
                keys[future.key] = key
                running.add(future)

        try:
            size = len(pickle.dumps(next(iter(tasks.values()))))
            submit(min(max(_BYTES_IN_FLIGHT // size, _LEAST_IN_FLIGHT), _IN_FLIGHT))
            for future in running:
                yield keys.pop(future.key), future.result()
                submit(1)
        except ImportError as error:
            raise ImportError(
                f"a worker of {address} cannot run the trials ({error}): install gr-quantest on all"
            ) from None
        except (CancelledError, distributed.KilledWorker, RuntimeError, OSError) as error:
            raise ConnectionError(
                f"the cluster at {address} failed ({error}): once it is up, run again"
            ) from None
