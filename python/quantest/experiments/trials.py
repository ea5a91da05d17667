"""Monte Carlo sweeps of any function."""

import itertools
import math
import numbers
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..core.files import PathLike
from .engine.monte_carlo import Engine, Experiment, Mean, Point, generators
from .trials_result import TrialsResult

MAX_POINTS = 10_000
_MAX_TRIALS = 10**8
_ENDS = ("", "_low", "_high")

Trial = Callable[..., Mapping[str, Any]]


class Batched(NamedTuple):
    """Trials that run a batch at a time, and the names under which a store keeps them."""

    experiment: Experiment
    point: Callable[[dict[str, Any]], Point]
    settings: dict[str, Any]  # what one store keeps fixed, beside the seed


def sweep_trials(
    trial: Trial | Batched,
    grid: Mapping[str, Any] | None = None,
    trials: int = 500,
    *,
    seed: int = 0,
    store: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    trial_id: str | None = None,
) -> TrialsResult:
    """Average what ``trial(rng, **point)`` returns, at every combination of the values in `grid`.

    Trial k gets the same generator at every point, so differences between points are surer than
    their intervals suggest. The rows do not depend on who ran which trial.

    Args:
        trial: Any function, a lambda too, that draws from `rng` alone and returns a dict of real
            numbers. A name that some trials leave out is averaged over the others.
        grid: A list of values, or one value, for each of the trial's arguments.
        trials: At each point.
        seed: Of all the generators.
        store: A file that keeps each finished batch of trials. A later call runs only the points
            and trials that are missing. It refuses another seed, and a trial that has changed.
        workers: Local processes; one for each core by default. No ``__main__`` guard is needed.
        scheduler: The address of a Dask scheduler, to run there instead.
        progress: Show a bar on standard error; by default, if that is a terminal.
        trial_id: The name by which a store knows the trial. By default it is a digest of the
            trial's code, and of the variables and the functions of your own that it uses.

    >>> def power(rng, scale):
    ...     return {"power": rng.normal(0, scale) ** 2}
    >>> sweep_trials(power, {"scale": [1, 3]}, 4000, workers=1).rows["power"].round().tolist()
    [1.0, 9.0]
    """
    axes = _check_grid({} if grid is None else grid)
    trials, seed = checks.integer("trials", trials, 2, _MAX_TRIALS), checks.seed(seed)
    engine = Engine(store, workers, scheduler, progress)
    if not isinstance(trial, Batched):
        trial = _one_at_a_time(trial, axes, trial_id if trial_id or store else "unstored")
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    means = engine.run(
        trial.experiment, list(map(trial.point, points)), trials, **trial.settings, seed=seed
    )
    return TrialsResult(_rows(axes, points, means), {"seed": seed, "trials": trials}, tuple(axes))


def axis(name: str, values: Any, check: Callable[..., Any], *limits: int) -> list[Any]:
    """The distinct, checked values, in the order given."""
    if isinstance(values, np.ndarray) and not values.ndim:
        values = values.item()
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        values = [values]
    checked = [check(name, value, *limits) for value in itertools.islice(values, MAX_POINTS + 1)]
    if not 0 < len(checked) <= MAX_POINTS:
        raise ValueError(f"{name} must have from 1 to {MAX_POINTS:,} values")
    return list({_key(value): value for value in checked}.values())


def _check_grid(grid: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping) or not all(isinstance(name, str) and name for name in grid):
        raise ValueError(
            f"grid must be a dict of the trial's arguments, such as {{'snr_db': [0, 10]}}, not "
            f"{grid!r:.200}"
        )
    axes = {name: axis(name, values, _plain) for name, values in grid.items()}
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise ValueError(f"{count:,} points pass the limit of {MAX_POINTS:,}: sweep fewer values")
    return axes


def _plain(name: str, value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _key(value: Any) -> str:
    if value is None or isinstance(value, int | float | complex | str):
        return repr(value)
    from .engine.user_code import fingerprint

    return f"{type(value).__name__} {fingerprint(value)}"


def _one_at_a_time(trial: Trial, axes: dict[str, list[Any]], trial_id: str | None) -> Batched:
    from .engine.user_code import fingerprint, pickled  # `sweep` must work without cloudpickle

    if not callable(trial):
        raise ValueError(f"trial must be a function trial(rng, **point), not {trial!r:.200}")
    keys = {id(value): _key(value) for values in axes.values() for value in values}
    values = {keys[id(value)]: value for values in axes.values() for value in values}
    return Batched(
        _EachTrial(pickled(trial, values)),
        lambda point: Point({"point": {name: keys[id(v)] for name, v in point.items()}}, None),
        {"trial_id": fingerprint(trial) if trial_id is None else str(trial_id)},
    )


class _EachTrial:
    """Each batch unpickles the trial afresh, so what it changes does not reach other batches."""

    def __init__(self, code: bytes) -> None:
        self.__name__, self._code = "trials", code

    def __call__(
        self, batch: range, *, point: dict[str, str], seed: int, trial_id: str
    ) -> dict[str, np.ndarray]:
        trial, values = pickle.loads(self._code)
        arguments = {name: values[key] for name, key in point.items()}
        results = defaultdict(list)
        for rng in generators(seed, batch):
            for name, value in _check_result(trial(rng, **arguments), point).items():
                results[name].append(value)
        return {name: np.array(each) for name, each in results.items()}


def _check_result(result: Any, arguments: Iterable[str]) -> dict[str, float]:
    if not isinstance(result, Mapping) or not all(isinstance(n, str) and n for n in result):
        raise ValueError(
            f"the trial must return a dict of numbers, like {{'error': 0.1}}, not {result!r:.200}"
        )
    values = {}
    for name, given in result.items():
        value = (
            given.item()
            if isinstance(given, np.generic | np.ndarray) and given.size == 1
            else given
        )
        if not isinstance(value, numbers.Real):
            raise ValueError(
                f"the trial's {name!r} must be one real number, not {given!r:.200}: return its "
                "mean or magnitude, or a name for each part"
            )
        values[name] = float(value)
    _columns(arguments, values)
    return values


def _columns(arguments: Iterable[str], quantities: Iterable[str]) -> list[str]:
    names = [*arguments, *(name + end for name in quantities for end in _ENDS)]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(
            f"two columns would be named {twice!r}: have the trial return another name"
        )
    return names


def _rows(
    axes: dict[str, list[Any]], points: list[dict[str, Any]], means: list[dict[str, Mean]]
) -> np.ndarray:
    quantities = list(dict.fromkeys(name for own in means for name in own))
    if not quantities:
        raise ValueError("no trial returned a number: return a dict such as {'error': 0.1}")
    kinds = {name: _column_type(values) for name, values in axes.items()}
    rows = np.empty(len(points), [(n, kinds.get(n, float)) for n in _columns(axes, quantities)])
    absent = Mean(0, math.nan, math.nan)
    for index, (point, own) in enumerate(zip(points, means, strict=True)):
        intervals = [own.get(name, absent).with_interval() for name in quantities]
        rows[index] = (*point.values(), *np.concatenate(intervals))
    return rows


def _column_type(values: list[Any]) -> np.dtype:
    is_uniform = any(
        all(isinstance(value, kind) for value in values) for kind in (str, int | float | complex)
    )
    return np.array(values).dtype if is_uniform else np.dtype(object)
