"""Monte Carlo means that depend neither on who ran which trial nor on interruptions.

A trial draws from a generator seeded by its own number. Trials run in batches of a fixed size,
each batch is stored as it finishes, and the batches are combined in the order of their numbers.
"""

import json
import math
import os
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

# experiment(trial numbers, **arguments) gives the values of each named quantity.
Experiment = Callable[..., dict[str, np.ndarray]]


class Point(NamedTuple):
    arguments: dict[str, Any]  # plain values, because their JSON is the key in the store
    batch_size: int


class Mean(NamedTuple):
    """The mean of `size` values, and the sum of their squared distances from it."""

    size: int
    value: float
    scatter: float

    @classmethod
    def of(cls, values: np.ndarray) -> "Mean":
        mean = float(values.mean(dtype=float)) if values.size else 0.0
        return cls(values.size, mean, float(((values - mean) ** 2).sum()))

    @classmethod
    def pooled(cls, parts: Sequence[Sequence[float]]) -> "Mean":
        sizes, means, scatters = np.transpose(parts)
        mean = math.fsum(sizes * means) / sizes.sum() if sizes.any() else math.nan
        return cls(int(sizes.sum()), mean, math.fsum(scatters + sizes * (means - mean) ** 2))

    def with_interval(self) -> np.ndarray:
        """A positive mean and the ends of its 95% confidence interval.

        Student's interval is taken for the logarithm, which suits skewed values such as squares.
        """
        from scipy.special import stdtrit  # slow to import

        if self.size < 2:
            return np.array([self.value, math.nan, math.nan])
        error = math.sqrt(self.scatter / self.size / (self.size - 1))
        reach = stdtrit(self.size - 1, 0.975) * error / self.value if error else 0.0
        return self.value * np.exp([0, -reach, reach])


def generators(seed: int, trials: range) -> list[np.random.Generator]:
    return [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[t])) for t in trials]


@dataclass(frozen=True)
class Engine:
    """Where trials run and are kept. See `sweep` for the fields."""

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
        with open_store(self.store, settings) as store:
            tasks = {
                key: partial(_run_batch, __version__, experiment, numbers, settings | arguments)
                for key, (_, arguments, numbers) in batches.items()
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
                    store.put(key, means)
                    bar.update(len(batches[key].numbers))
            found: list[list[dict[str, Any]]] = [[] for _ in points]
            for key, batch in batches.items():
                found[batch.point].append(store.get(key))
        return [{name: Mean.pooled([b[name] for b in own]) for name in own[0]} for own in found]


class _Batch(NamedTuple):
    point: int
    arguments: dict[str, Any]
    numbers: range


def _plan(experiment: Experiment, points: Sequence[Point], trials: int) -> dict[str, _Batch]:
    """The batches by key. Each point's first comes early, to expose one that cannot run."""
    count = sum(-(-trials // point.batch_size) for point in points)
    if count > MAX_BATCHES:
        raise ValueError(
            f"this sweep has {count:,} batches of trials, past the limit of {MAX_BATCHES:,}: use "
            "fewer trials, or run it in parts"
        )
    batches = [
        _Batch(index, arguments, range(trials)[start : start + size])
        for index, (arguments, size) in enumerate(points)
        for start in range(0, trials, size)
    ]
    return {
        json.dumps(
            [experiment.__name__, b.arguments, b.numbers.start, b.numbers.stop], sort_keys=True
        ): b
        for b in sorted(batches, key=lambda batch: batch.numbers.start)
    }


def _run_batch(
    release: str, experiment: Experiment, numbers: range, arguments: dict[str, Any]
) -> dict[str, Mean]:
    if release != __version__:
        raise ValueError(f"a worker has gr-quantest {__version__}: install {release} on all")
    return {name: Mean.of(values) for name, values in experiment(numbers, **arguments).items()}


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
