"""Monte Carlo means that depend neither on who ran which trial nor on interruptions.

A trial draws from a generator seeded by its own number. Trials run in batches of fixed sizes,
each batch is stored as it finishes, and the batches are combined in the order of their numbers.
"""

import itertools
import json
import math
import os
import pickle
import traceback
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ... import __version__
from ...core import checks
from ...core.files import PathLike
from .cluster import run_on_cluster
from .processes import run_on_processes
from .store import open_store

MAX_BATCHES = 200_000
MAX_WORKERS = 1024
_GROWTH, _LARGEST_BATCH = 8, 4096  # a growing batch has an eighth of the trials before it

# experiment(trial numbers, **arguments) gives the values of each named quantity.
Experiment = Callable[..., dict[str, np.ndarray]]


class Point(NamedTuple):
    arguments: dict[str, Any]  # plain values, because their JSON is the key in the store
    batch_size: int | None  # None where a trial's cost is unknown: the batches then grow
    objects: dict[str, Any] | None = None  # further arguments, which the plain ones identify


class Mean(NamedTuple):
    """The mean of `size` values, and the sum of their squared distances from it."""

    size: int
    value: float
    scatter: float
    signed: bool = False  # some of the values are negative

    @classmethod
    def of(cls, values: np.ndarray) -> "Mean":
        with np.errstate(invalid="ignore", over="ignore"):  # NaN and infinity pass on as such
            mean = float(values.mean(dtype=float)) if values.size else 0.0
            return cls(
                values.size, mean, float(((values - mean) ** 2).sum()), bool((values < 0).any())
            )

    @classmethod
    def pooled(cls, parts: Sequence["Mean"]) -> "Mean":
        sizes, means, scatters, signed = np.transpose(parts)
        size = int(sizes.sum())
        if not size or not np.isfinite([means, scatters]).all():
            return cls(size, sum((sizes * means).tolist()) / (size or math.nan), math.nan)
        mean = math.fsum(sizes * means) / size
        return cls(
            size, mean, math.fsum(scatters + sizes * (means - mean) ** 2), bool(signed.any())
        )

    def with_interval(self) -> np.ndarray:
        """The mean and the ends of its 95% confidence interval, which is Student's.

        Values that are never negative, such as squares and rates, are skewed, so theirs is taken
        for the logarithm of the mean.
        """
        from scipy.special import stdtrit  # slow to import

        if self.size < 2 or math.isnan(self.scatter):
            return np.array([self.value, math.nan, math.nan])
        reach = stdtrit(self.size - 1, 0.975) * math.sqrt(
            self.scatter / self.size / (self.size - 1)
        )
        steps = np.array([0, -reach, reach])
        return (
            self.value + steps
            if self.signed or not reach
            else self.value * np.exp(steps / self.value)
        )


def generators(seed: int, trials: range) -> list[np.random.Generator]:
    return [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[t])) for t in trials]


@dataclass(frozen=True)
class Engine:
    """Where trials run and are kept. See `sweep_trials` for the fields."""

    store: PathLike | None = None
    workers: int | None = None
    scheduler: str | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            checks.integer("workers", self.workers, 1, MAX_WORKERS)
        if self.scheduler is None:
            return
        if not isinstance(self.scheduler, str) or not self.scheduler:
            raise ValueError(
                f"scheduler must be an address such as 'tcp://host:8786', not {self.scheduler!r}"
            )
        if self.workers is not None:
            raise ValueError("a cluster has its own workers: give workers or scheduler, not both")

    def run(
        self, experiment: Experiment, points: Sequence[Point], trials: int, **settings: Any
    ) -> list[dict[str, Mean]]:
        """The means at each point. `settings` are the arguments that a store must keep fixed."""
        from tqdm import tqdm

        batches = _plan(experiment, points, trials)
        run = partial(_run_batch, __version__, experiment)
        with open_store(self.store, settings) as store:
            tasks = {
                key: partial(run, numbers, settings | arguments | (points[point].objects or {}))
                for key, (point, arguments, numbers) in batches.items()
                if store.get(key) is None
            }
            if tasks:
                store.check_can_grow()
            results = (
                run_on_cluster(tasks, self.scheduler)
                if self.scheduler and tasks
                else run_on_processes(tasks, int(self.workers or _usable_cores()))
            )
            total = trials * len(points)
            bar = tqdm(
                desc=experiment.__name__.replace("_", " "),
                total=total,
                initial=total - sum(len(batches[key].numbers) for key in tasks),
                unit=" trials",
                smoothing=0,  # the points differ in cost
                disable=None if self.progress is None else not self.progress,
            )
            with bar, closing(results):
                for key, means in results:
                    if isinstance(means, _Failure):
                        raise means.error from WorkerError(means.traceback)
                    store.put(key, means)
                    bar.update(len(batches[key].numbers))
            found: list[list[dict[str, Any]]] = [[] for _ in points]
            for key, batch in batches.items():
                found[batch.point].append(store.get(key))
        return list(map(_pool, found))


class WorkerError(Exception):
    """The cause of an exception that a trial raised elsewhere, with its traceback there."""


class _Failure(NamedTuple):
    error: Exception
    traceback: str


class _Batch(NamedTuple):
    point: int
    arguments: dict[str, Any]
    numbers: range


def _plan(experiment: Experiment, points: Sequence[Point], trials: int) -> dict[str, _Batch]:
    """The batches by key. Each point's first comes early, to expose one that cannot run."""
    bounds = {size: _batch_bounds(size, trials) for size in {point.batch_size for point in points}}
    count = sum(len(bounds[point.batch_size]) - 1 for point in points)
    if count > MAX_BATCHES:
        raise ValueError(
            f"this sweep has {count:,} batches of trials, past the limit of {MAX_BATCHES:,}: use "
            "fewer trials, or run it in parts"
        )
    batches = [
        _Batch(index, arguments, range(start, min(stop, trials)))
        for index, (arguments, size, _) in enumerate(points)
        for start, stop in itertools.pairwise(bounds[size])
    ]
    return {
        json.dumps(
            [experiment.__name__, b.arguments, b.numbers.start, b.numbers.stop], sort_keys=True
        ): b
        for b in sorted(batches, key=lambda batch: batch.numbers.start)
    }


def _batch_bounds(size: int | None, trials: int) -> Sequence[int]:
    """Where each batch starts, and the last ends. More trials move none of them.

    Growing batches spread a few slow trials over the workers, and cost many quick ones little.
    """
    if size is not None:
        return range(0, trials + size, size)
    bounds = [0]
    while bounds[-1] < trials:
        bounds.append(bounds[-1] + min(max(bounds[-1] // _GROWTH, 1), _LARGEST_BATCH))
    return bounds


def _run_batch(
    release: str, experiment: Experiment, numbers: range, arguments: dict[str, Any]
) -> dict[str, tuple[float, ...]] | _Failure:
    """The fields of each `Mean`, as a store keeps them: `signed` only where it is true."""
    if release != __version__:
        raise ValueError(f"a worker has gr-quantest {__version__}: install {release} on all")
    try:
        results = experiment(numbers, **arguments)
    except Exception as error:
        where = f"in trials {numbers.start} to {numbers.stop - 1} with {arguments}"
        return _Failure(_portable(error), f"{where}\n{traceback.format_exc()}")
    means = {name: Mean.of(values) for name, values in results.items()}
    return {name: mean[: 4 if mean.signed else 3] for name, mean in means.items()}


def _portable(error: Exception) -> Exception:
    """The exception itself, if it survives the way to the caller."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def _pool(batches: list[dict[str, Any]]) -> dict[str, Mean]:
    names = dict.fromkeys(name for batch in batches for name in batch)
    return {name: Mean.pooled([Mean(*b[name]) for b in batches if name in b]) for name in names}


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
