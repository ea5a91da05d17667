"""What ``quantest sweep`` and ``quantest reproduce`` share."""

import argparse
import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..messages import note


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--seed", type=int, default=0, metavar="N", help="of all that is random (default: 0)")
    add("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar (default: on a terminal)",
    )


def scratch_store(command: str, settings: object) -> Path:
    """A file name that the same settings find again, and that no other run removes."""
    digest = hashlib.sha256(json.dumps(settings).encode()).hexdigest()[:8]
    return Path(f"quantest-{command}-{digest}.db")


@contextmanager
def resumable(store: Path, keep: bool = False) -> Iterator[None]:
    """Say how to resume a run that is cut short. Success removes the store, unless `keep`."""
    try:
        yield
    except (KeyboardInterrupt, OSError):
        if store.exists():
            note(f"finished trials are in {store}; the same command goes on from there")
        raise
    if not keep:
        store.unlink(missing_ok=True)
