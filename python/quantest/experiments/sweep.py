"""Monte Carlo sweeps of the channel estimators and the symbol detectors."""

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
from ..estimators.channel.estimator import METHODS
from ..link.symbol_detection.constellation import NAMED
from ..link.symbol_detection.detector import SymbolDetector
from ..simulation.mimo import check_frequency_offset
from .engine.monte_carlo import Engine, Mean, Point
from .link_trials import Scene, channel_sweep
from .sweep_result import SweepResult, row_type

MAX_POINTS = 10_000
_MAX_BITS, _MAX_RX, _MAX_SNR_DB, _MAX_DC_OFFSET = 8, 1024, 60, 1000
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
    constellation: str | None = None,
    payload_length: int = 256,
    frequency_offset: float = 0.0,
    dc_offset: float = 0.0,
    iq_image: float = 0.0,
    fit_radio: bool = True,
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
        constellation: ``"bpsk"``, ``"qpsk"``, ``"8psk"``, ``"16qam"``, ``"64qam"`` or ``"256qam"``
            sends a payload after the pilots and counts its bit errors. The methods ``"bussgang"``
            and ``"ls"`` get a linear detector, and the others the Symbol Detector's best.
        payload_length: In symbols from each transmitter.
        frequency_offset: Of the simulated radio, in cycles a sample.
        dc_offset, iq_image: Their magnitudes. Each antenna and trial draws their phases.
        fit_radio: Have the receiver fit the faults that are present, searching twice as far as
            the frequency offset. False shows the harm that they do otherwise.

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
    extras = _check_faults(frequency_offset, dc_offset, iq_image, fit_radio)
    extras |= _check_payload(constellation, payload_length)
    payload = extras.get("payload_length", 0)
    if link["num_rx"] * (max(axes["pilot_length"]) + payload) > _MAX_FRAME:
        raise ValueError(
            f"num_rx times pilot_length, with any payload, must be within {_MAX_FRAME:,}: use fewer"
        )
    for length in axes["pilot_length"]:  # refuse bad pilots before a store records them
        make_pilots(pilots, num_tx, length)
    if constellation:
        SymbolDetector(NAMED[constellation], "auto", link["num_tx"], 2 * link["num_rx"])

    grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    sizes = [_batch_size(link["num_rx"] * (at["pilot_length"] + payload)) for at in grid]
    points = [Point(at | extras, size) for at, size in zip(grid, sizes, strict=True)]

    @cache
    def bounds_db(bits: int, length: int, snr_db: float) -> np.ndarray:
        scene = Scene(bits, length, snr_db, **link, **extras)
        row = np.zeros(scene.num_tx, scene.sent.dtype)
        bounds = [
            channel_crb(row, scene.sent, q, scene.noise_std, prior=1.0) for q in (scene.adc, None)
        ]
        return 10 * np.log10(np.mean(bounds, axis=(1, 2)))

    def row(at: dict[str, Any], means: dict[str, Mean]) -> tuple[Any, ...]:
        values = [
            *at.values(),
            *10 * np.log10(means["error"].with_interval()),
            *bounds_db(at["bits"], at["pilot_length"], at["snr_db"]),
            *(means[name].value for name in ("coverage", "trusted", "iterations")),
        ]
        if constellation:
            values += [*means["ber"].with_interval().clip(max=1)]
            values += [means["stated_ber"].value, means["known_channel_ber"].value]
        return tuple(values)

    rows = list(map(row, grid, engine.run(channel_sweep, points, trials, **link)))
    settings = link | {"trials": trials} | extras
    return SweepResult(np.array(rows, row_type(bool(constellation))), settings)


def _check_faults(
    frequency_offset: float, dc_offset: float, iq_image: float, fit_radio: bool
) -> dict[str, Any]:
    """Only those that are present, so that an ideal radio's trials keep their keys in a store."""
    faults = {
        "frequency_offset": check_frequency_offset(frequency_offset),
        "dc_offset": checks.non_negative("dc_offset", dc_offset),
        "iq_image": checks.non_negative("iq_image", iq_image),
    }
    if faults["dc_offset"] > _MAX_DC_OFFSET or faults["iq_image"] >= 1:
        raise ValueError(
            f"dc_offset and iq_image are amplitudes, up to {_MAX_DC_OFFSET} and below 1: an image "
            "at -20 dB is 0.1"
        )
    faults = {name: value for name, value in faults.items() if value}
    return faults and faults | {"fit_radio": bool(fit_radio)}


def _check_payload(constellation: str | None, payload_length: int) -> dict[str, Any]:
    if constellation is None:
        return {}
    if not isinstance(constellation, str) or constellation not in NAMED:
        raise ValueError(f"constellation must be one of {', '.join(NAMED)}, not {constellation!r}")
    length = checks.integer("payload_length", payload_length, 1, _MAX_FRAME)
    return {"constellation": constellation, "payload_length": length}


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
