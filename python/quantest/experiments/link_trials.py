"""The trials of a sweep: a channel from pilots, and bits from the payload that follows them."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..core.models.pilots import make_pilots
from ..core.models.radio import Radio, phase_per_cycle
from ..core.quantizer import Quantizer
from ..estimators.channel.estimator import estimate_channel
from ..estimators.channel.priors.model import Prior
from ..estimators.channel.priors.tracking import make_tracker
from ..link.symbol_detection import detect_symbols
from ..link.symbol_detection.constellation import NAMED, Constellation
from ..link.symbol_detection.detector import SymbolDetector
from ..link.symbol_detection.receiver import FrameReceiver
from ..simulation.fading import gaussian
from ..simulation.mimo import impair
from .channel_law import ChannelLaw
from .engine.monte_carlo import generators

_LINEAR_METHODS = ("bussgang", "ls")


@dataclass(frozen=True)
class Scene:
    """One point of a sweep, but for its method. See `sweep` for the fields."""

    bits: int
    pilot_length: int
    snr_db: float
    num_tx: int
    num_rx: int
    pilots: str
    seed: int
    step_scale: float = 1.0
    frequency_offset: float = 0.0
    dc_offset: float = 0.0
    iq_image: float = 0.0
    fit_radio: bool = True
    constellation: str | None = None
    payload_length: int = 0
    law: ChannelLaw = field(default_factory=ChannelLaw)

    @property
    def has_faults(self) -> bool:
        return bool(self.frequency_offset or self.dc_offset or self.iq_image)

    @cached_property
    def sent(self) -> np.ndarray:
        """The pilots. Their type is that of the link."""
        pilots = make_pilots(self.pilots, self.num_tx, self.pilot_length, self.seed)
        is_complex = self.has_faults or self.constellation or self.law.is_complex
        return pilots.astype(complex) if is_complex else pilots

    @cached_property
    def power(self) -> float:
        """The mean of a coefficient."""
        return self.law.power(self.sent, self.num_rx)

    @property
    def noise_std(self) -> float:
        return 10 ** (-self.snr_db / 20)

    @cached_property
    def adc(self) -> Quantizer:
        power = (
            self.num_tx * self.power * (1 + self.iq_image**2)
            + self.dc_offset**2
            + self.noise_std**2
        )
        rail_std = math.sqrt(power / (1 + np.iscomplexobj(self.sent)))
        return Quantizer.optimal(self.bits, self.step_scale * rail_std)

    @property
    def radio(self) -> Radio:
        """What the receiver is told to fit."""
        if not self.fit_radio:
            return Radio()
        reach = min(2 * abs(self.frequency_offset), 0.5)
        return Radio(reach, bool(self.dc_offset), bool(self.iq_image))

    def known(self, method: str) -> tuple[Prior, bool]:
        """A method's prior, and whether it tracks. The baselines know the power alone."""
        if method != "mmse":
            return self.power, False
        return self.law.prior or self.power, self.law.tracking


def channel_sweep(trials: range, *, method: str, **settings: Any) -> dict[str, np.ndarray]:
    """Stores know this by its name, and rely on the order of its random draws."""
    scene = Scene(**settings)
    draws = _Draws(scene, trials)
    received = draws.receive(scene.sent, draws.phase[: scene.pilot_length], draws.pilot_noise)
    (prior, tracking), frames = scene.known(method), scene.law.frames
    estimate = estimate_channel(
        received.reshape(len(trials), frames, *received.shape[1:]),
        scene.sent,
        scene.adc,
        scene.noise_std,
        prior,
        method,
        tracking=tracking,
        **vars(scene.radio),
    )
    error = np.abs(estimate.channel - draws.channel.reshape(estimate.channel.shape))
    results = {
        "error": (error**2).mean((2, 3)),
        "coverage": (error <= 2 * estimate.std).mean((2, 3)),
        "trusted": estimate.trusted,
        "iterations": estimate.iterations,
    }
    results |= _bit_errors(scene, draws, received, method) if scene.constellation else {}
    settled = slice(frames // 2, None)
    return {name: each.reshape(-1, frames)[:, settled].mean(1) for name, each in results.items()}


class _Draws:
    """The channels and radios of each frame of some trials. A trial has its own generator."""

    def __init__(self, scene: Scene, trials: range) -> None:
        streams = generators(scene.seed, trials)
        self.channel = np.concatenate(
            [scene.law.draw(rng, scene.sent, scene.num_rx) for rng in streams]
        )
        self._scene, self.streams = scene, [rng for rng in streams for _ in range(scene.law.frames)]
        self.pilot_noise = self.gaussian(scene.pilot_length)
        dc_phase, image_phase = np.moveaxis(np.angle(self.gaussian(2)), -1, 0)
        self.dc_offset = scene.dc_offset * np.exp(1j * dc_phase)
        self.iq_image = scene.iq_image * np.exp(1j * image_phase)
        times = phase_per_cycle(scene.pilot_length + scene.payload_length)
        self.phase = scene.frequency_offset * (times - times[: scene.pilot_length].mean())

    def gaussian(self, columns: int) -> np.ndarray:
        shape, dtype = (self._scene.num_rx, columns), self._scene.sent.dtype
        return np.array([gaussian(rng, shape, dtype) for rng in self.streams])

    def receive(self, sent: np.ndarray, phase: np.ndarray, noise: np.ndarray) -> np.ndarray:
        signal = self.channel @ sent
        if self._scene.has_faults:
            signal = impair(signal, phase, self.dc_offset[..., None], self.iq_image[..., None])
        return self._scene.adc(signal + self._scene.noise_std * noise)


def _bit_errors(
    scene: Scene, draws: _Draws, head: np.ndarray, method: str
) -> dict[str, np.ndarray]:
    """`head` is what was received of the pilots."""
    constellation = Constellation(NAMED[str(scene.constellation)])
    shape = scene.num_tx, scene.payload_length, constellation.bits_per_symbol
    bits = np.array([rng.integers(2, size=shape) for rng in draws.streams])
    phase, noise = draws.phase[scene.pilot_length :], draws.gaussian(scene.payload_length)
    payload = draws.receive(constellation.modulate(bits), phase, noise)

    detector, refinements = ("bussgang", 0) if method in _LINEAR_METHODS else ("auto", 1)
    adc_and_symbols = scene.adc, scene.noise_std, constellation.points
    symbols = SymbolDetector(constellation.points, detector, len(scene.sent), 2 * scene.num_rx)
    (prior, tracking), samples = scene.known(method), np.concatenate([head, payload], axis=-1)
    tracker, found = make_tracker(tracking, scene.sent), []
    link = scene.sent, scene.adc, scene.noise_std, symbols, refinements, scene.radio
    receiver = FrameReceiver(*link, (prior, method), tracker=tracker)
    for run in np.split(samples, len(samples) // scene.law.frames if tracker else 1):
        found.append(receiver.receive(run))
        if tracker:
            tracker.restart()
    informed = detect_symbols(
        payload,
        draws.channel,
        *adc_and_symbols,
        method=detector,
        phase=phase if scene.frequency_offset else None,
        dc_offset=draws.dc_offset,
        iq_image=draws.iq_image,
    )
    return {
        "ber": ((np.concatenate([run.llr for run in found]) > 0) != bits).mean((1, 2, 3)),
        "stated_ber": np.concatenate([run.bit_error_rate for run in found]),
        "known_channel_ber": (informed.bits != bits).mean((1, 2, 3)),
    }
