"""Timing and reporting for the benchmark jobs. A job is a module with ``run() -> list[Row]``."""

import resource
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    wall_s: float
    cpu_s: float


@dataclass(frozen=True)
class Row:
    """One line of the report. `ratio` meets `target` from above, unless `at_most`."""

    job: str
    ours: str
    peer: str
    ratio: float
    target: float
    cpu_s: float
    at_most: bool = False

    @property
    def met(self) -> bool:
        return self.ratio <= self.target if self.at_most else self.ratio >= self.target


def measure(*contenders: Callable[[], object], rounds: int = 5) -> list[Timing]:
    """Run the contenders in turn, round after round, and give each one's fastest round."""
    timings = [[_time(contender) for contender in contenders] for _ in range(rounds)]
    return [min(own, key=lambda timing: timing.wall_s) for own in zip(*timings, strict=True)]


def _time(work: Callable[[], object]) -> Timing:
    wall, cpu = time.perf_counter(), _cpu_s()
    work()
    return Timing(time.perf_counter() - wall, _cpu_s() - cpu)


def _cpu_s() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime
