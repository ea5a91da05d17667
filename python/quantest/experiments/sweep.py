"""Monte Carlo sweeps of the channel estimators and the symbol detectors."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..bounds.cramer_rao import channel_crb
from ..core import checks
from ..core.files import PathLike
from ..core.models.pilots import MAX_COEFFICIENTS, make_pilots
from ..estimators.channel.estimator import METHODS
from ..estimators.channel.priors.gaussian import GaussianPrior
from ..estimators.channel.priors.paths import PathPrior
from ..link.symbol_detection.constellation import NAMED
from ..link.symbol_detection.detector import SymbolDetector
from ..simulation.mimo import check_frequency_offset
from .channel_law import ChannelLaw
from .engine.monte_carlo import Point
from .link_trials import Scene, channel_sweep
from .sweep_result import SweepResult, as_rows
from .trials import Batched, axis, sweep_trials
from .trials_result import TrialsResult

_MAX_BITS, _MAX_RX, _MAX_SNR_DB, _MAX_DC_OFFSET = 8, 1024, 60, 1000
_MAX_STEP_SCALE = 100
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
    step_scale: float | Iterable[float] = 1.0,
    paths: int = 0,
    angle_spread_deg: float = 0.0,
    doppler_spread: float | None = None,
    frames: int | None = None,
    prior: GaussianPrior | PathPrior | None = None,
    tracking: bool = False,
) -> SweepResult:
    """Measure `estimate_channel` at every combination of the first four arguments and the step.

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
        step_scale: The ADC's step, over that of `Quantizer.optimal`. That one is best for a weak
            signal. At high SNR a finer step can give far fewer bit errors.
        paths, angle_spread_deg, doppler_spread: As in `mimo_channel`. The array is that of a
            `PathPrior`, or else a line with half a wavelength between its antennas.
        frames: In each trial, of which the later half counts. By default there are 64 with a
            `doppler_spread` or `tracking`, and else there is one.
        prior, tracking: For the method ``"mmse"``. The other methods and the bounds still take the
            coefficients as independent. Without `paths`, a `GaussianPrior` also draws the channel.

    >>> result = sweep(snr_db=0, bits=[1, 3], method="mmse", trials=100, workers=1)
    >>> result.rows["mse_db"].round().tolist()
    [-23.0, -29.0]
    """
    axes = {
        "method": axis("method", method, _check_method),
        "bits": axis("bits", bits, checks.integer, 1, _MAX_BITS),
        "step_scale": axis("step_scale", step_scale, _check_step_scale),
        "pilot_length": axis("pilot_length", pilot_length, checks.integer, 1, _MAX_FRAME),
        "snr_db": axis("snr_db", snr_db, _check_snr),
    }
    if axes["step_scale"] == [1]:
        del axes["step_scale"]
    link: dict[str, Any] = {
        "num_tx": checks.integer("num_tx", num_tx, 1, MAX_COEFFICIENTS),
        "num_rx": checks.integer("num_rx", num_rx, 1, _MAX_RX),
        "pilots": pilots,
    }
    extras = _check_faults(frequency_offset, dc_offset, iq_image, fit_radio)
    extras |= _check_payload(constellation, payload_length)
    law = ChannelLaw(paths, angle_spread_deg, doppler_spread, frames or 0, prior, tracking)
    payload, rows = extras.get("payload_length", 0), link["num_rx"] * law.frames
    if rows * (max(axes["pilot_length"]) + payload) > _MAX_FRAME:
        raise ValueError(
            f"num_rx times pilot_length, with any payload and over all frames, must be within "
            f"{_MAX_FRAME:,}: use fewer"
        )
    for length in axes["pilot_length"]:  # refuse bad pilots before a store records them
        sent = make_pilots(pilots, num_tx, length)
    law.check(sent, link["num_rx"])
    if (prior or tracking) and "mmse" not in axes["method"]:
        raise ValueError("prior and tracking are for the method 'mmse': add it to the methods")
    described = law.settings()
    extras |= {"law": described} if described else {}
    if constellation:
        SymbolDetector(NAMED[constellation], "auto", link["num_tx"], 2 * link["num_rx"])

    def point(at: dict[str, Any]) -> Point:
        """The usual step is left out, so that its trials keep their keys in a store."""
        arguments = {
            name: value for name, value in at.items() if (name, value) != ("step_scale", 1)
        }
        size = _batch_size(rows * (at["pilot_length"] + payload))
        return Point(arguments | extras, size, {"law": law})

    means = sweep_trials(
        Batched(channel_sweep, point, link),
        axes,
        trials,
        seed=seed,
        store=store,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    scene = link | {"seed": means.settings["seed"]} | extras | {"law": law}
    extras.pop("law", None)
    return SweepResult(_rows(means, scene), link | means.settings | extras | described)


def _rows(means: TrialsResult, scene: dict[str, Any]) -> np.ndarray:
    """The means with the errors in decibels, and the bounds beside them."""
    columns = {name: means.rows[name] for name in means.rows.dtype.names or ()}
    for end in "", "_low", "_high":
        columns[f"mse{end}_db"] = 10 * np.log10(columns[f"error{end}"])
    if "ber" in columns:
        columns["ber_high"] = columns["ber_high"].clip(max=1)
    names = [name for name in means.arguments if name != "method"]
    places = means.rows[names].tolist()
    bounds = {
        at: _bounds_db(Scene(**dict(zip(names, at, strict=True)), **scene)) for at in set(places)
    }
    columns["bound_db"], columns["unquantized_db"] = np.transpose([bounds[at] for at in places])
    return as_rows(columns)


def _bounds_db(scene: Scene) -> np.ndarray:
    """With the ADC, and without."""
    row = np.zeros(scene.num_tx, scene.sent.dtype)
    bounds = [
        channel_crb(row, scene.sent, q, scene.noise_std, prior=scene.power)
        for q in (scene.adc, None)
    ]
    return 10 * np.log10(np.mean(bounds, axis=(1, 2)))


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


def _check_step_scale(name: str, value: Any) -> float:
    if not 1 / _MAX_STEP_SCALE <= checks.finite(name, value) <= _MAX_STEP_SCALE:
        raise ValueError(
            f"{name} must be from {1 / _MAX_STEP_SCALE} to {_MAX_STEP_SCALE}, not {value!r}"
        )
    return round(float(value), 9)


def _check_method(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in METHODS:
        raise ValueError(f"{name} must be one of {', '.join(METHODS)}, not {value!r}")
    return str(value)


def _check_snr(name: str, value: Any) -> float:
    if abs(checks.finite(name, value)) > _MAX_SNR_DB:
        raise ValueError(f"{name} must be from -{_MAX_SNR_DB} to {_MAX_SNR_DB}, not {value!r}")
    return round(float(value), 9) + 0.0  # so that 0.1 + 0.2 is 0.3 in a store, and -0 is 0
