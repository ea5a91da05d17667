"""Monte Carlo sweeps of the channel estimators."""

import itertools
import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np

from ..bounds.cramer_rao import channel_crb
from ..core import checks
from ..core.files import PathLike
from ..core.models.pilots import MAX_COEFFICIENTS, make_pilots
from ..core.quantizer import Quantizer
from ..estimators.channel.estimator import METHODS, estimate_channel
from ..simulation.mimo import gaussian
from .engine.monte_carlo import Engine, Point, generators
from .sweep_result import ROW, SweepResult

MAX_POINTS = 10_000
_MAX_BITS, _MAX_RX, _MAX_SNR_DB = 8, 1024, 60
_MAX_FRAME = 1 << 22  # samples on all antennas
_BATCH_SAMPLES, _BATCH_TRIALS = 1 << 18, 500  # a stored batch is reused only at the same size


def sweep(
    snr_db: float | Iterable[float] = (-10, -5, 0, 5, 10, 15, 20),
    bits: int | Iterable[int] = 1,
    pilot_length: int | Iterable[int] = 1000,
    method: str | Iterable[str] = ("mmse", "map", "bussgang", "ls"),
    *,
    num_tx: int = 4,
    num_rx: int = 4,
    pilots: str = "qpsk",
    trials: int = 500,
    seed: int = 0,
    store: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> SweepResult:
    """Measure `estimate_channel` at every combination of the first four arguments.

    A trial draws H with independent Gaussian coefficients of unit power and estimates it from
    ``adc(H @ pilots + noise)``, given the true prior and noise level. The ADC has the best uniform
    step for its mean input power. Trial k has the same channel at every point, and the same noise
    but for its scale, so differences between points are surer than their intervals suggest.

    Args:
        snr_db: Of one transmitter at one antenna, -20 log10(noise_std).
        bits: 1 to 8.
        pilot_length: In samples.
        method: As in `estimate_channel`.
        num_tx, num_rx: The numbers of antennas.
        pilots: A kind for `make_pilots`. The link is real for ``"bpsk"`` and ``"hadamard"``.
        trials: Channels at each point.
        seed: Of the pilots, the channels and the noise.
        store: A file that keeps each finished batch of trials. A later call with the same
            antennas, pilots and seed runs only what is missing; any other is refused.
        workers: Local processes; one for each core by default. No ``__main__`` guard is needed.
        scheduler: The address of a Dask scheduler, to run there instead.
        progress: Show a bar on standard error; by default, if that is a terminal.

    >>> result = sweep(snr_db=0, bits=[1, 3], method="mmse", trials=100, workers=1)
    >>> result.rows["mse_db"].round().tolist()
    [-23.0, -29.0]
    """
    axes = {
        "method": _axis("method", method, _check_method),
        "bits": _axis("bits", bits, checks.integer, 1, _MAX_BITS),
        "pilot_length": _axis("pilot_length", pilot_length, checks.integer, 1, _MAX_FRAME),
        "snr_db": _axis("snr_db", snr_db, _check_snr),
    }
    link: dict[str, Any] = {
        "num_tx": checks.integer("num_tx", num_tx, 1, MAX_COEFFICIENTS),
        "num_rx": checks.integer("num_rx", num_rx, 1, _MAX_RX),
        "pilots": pilots,
        "seed": checks.seed(seed),
    }
    trials = checks.integer("trials", trials, 2, 10**8)
    engine = Engine(store, workers, scheduler, progress)
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise ValueError(f"{count:,} points pass the limit of {MAX_POINTS:,}: sweep fewer values")
    if link["num_rx"] * max(axes["pilot_length"]) > _MAX_FRAME:
        raise ValueError(f"num_rx times pilot_length must stay within {_MAX_FRAME:,}: use fewer")
    for length in axes["pilot_length"]:  # refuse bad pilots before a store records them
        make_pilots(pilots, num_tx, length)

    grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    points = [Point(at, _batch_size(link["num_rx"] * at["pilot_length"])) for at in grid]

    @cache
    def bounds_db(bits: int, length: int, snr_db: float) -> np.ndarray:
        sent, adc, noise_std = _scene(bits, length, snr_db, link["num_tx"], pilots, link["seed"])
        row = np.zeros(len(sent))
        bounds = [channel_crb(row, sent, q, noise_std, prior=1.0).mean() for q in (adc, None)]
        return 10 * np.log10(bounds)

    rows = [
        (
            *at.values(),
            *10 * np.log10(means["error"].with_interval()),
            *bounds_db(at["bits"], at["pilot_length"], at["snr_db"]),
            *(means[name].value for name in ("coverage", "trusted", "iterations")),
        )
        for at, means in zip(grid, engine.run(channel_sweep, points, trials, **link), strict=True)
    ]
    return SweepResult(np.array(rows, ROW), link | {"trials": trials})


def channel_sweep(
    trials: range, *, method: str, num_rx: int, seed: int, **scene: Any
) -> dict[str, np.ndarray]:
    sent, adc, noise_std = _scene(seed=seed, **scene)
    streams = generators(seed, trials)
    channel, noise = (
        np.array([gaussian(rng, (num_rx, columns), sent.dtype) for rng in streams])
        for columns in sent.shape
    )
    received = adc(channel @ sent + noise_std * noise)
    estimate = estimate_channel(received, sent, adc, noise_std, 1.0, method)
    error = np.abs(estimate.channel - channel)
    return {
        "error": (error**2).mean((1, 2)),
        "coverage": (error <= 2 * estimate.std).mean((1, 2)),
        "trusted": estimate.trusted,
        "iterations": estimate.iterations,
    }


def _scene(
    bits: int, pilot_length: int, snr_db: float, num_tx: int, pilots: str, seed: int
) -> tuple[np.ndarray, Quantizer, float]:
    """The pilots, the ADC and the noise level."""
    sent, noise_std = make_pilots(pilots, num_tx, pilot_length, seed), 10 ** (-snr_db / 20)
    rail_power = (num_tx + noise_std**2) / (1 + np.iscomplexobj(sent))
    return sent, Quantizer.optimal(bits, math.sqrt(rail_power)), noise_std


def _batch_size(frame_samples: int) -> int:
    return min(max(_BATCH_SAMPLES // frame_samples, 1), _BATCH_TRIALS)


def _axis(name: str, values: Any, check: Callable[..., Any], *limits: int) -> list[Any]:
    """The distinct, checked values, in the order given."""
    if isinstance(values, np.ndarray) and not values.ndim:
        values = values.item()
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    checked = [check(name, value, *limits) for value in itertools.islice(values, MAX_POINTS + 1)]
    if not 0 < len(checked) <= MAX_POINTS:
        raise ValueError(f"{name} must have from 1 to {MAX_POINTS:,} values")
    return list(dict.fromkeys(checked))


def _check_method(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in METHODS:
        raise ValueError(f"{name} must be one of {', '.join(METHODS)}, not {value!r}")
    return str(value)


def _check_snr(name: str, value: Any) -> float:
    if abs(checks.finite(name, value)) > _MAX_SNR_DB:
        raise ValueError(f"{name} must be from -{_MAX_SNR_DB} to {_MAX_SNR_DB}, not {value!r}")
    return round(float(value), 9) + 0.0  # so that 0.1 + 0.2 is 0.3 in a store, and -0 is 0
