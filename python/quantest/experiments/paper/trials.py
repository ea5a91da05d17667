"""The paper's Monte Carlo experiments, as batches of trials for the engine."""

import math
from typing import Any

import numpy as np

from ...core.models.pilots import make_pilots
from ...core.quantizer import Quantizer
from ...estimators.blind.estimator import estimate_blind
from ...estimators.onebit import estimate_onebit
from ..engine.monte_carlo import generators
from ..link_trials import channel_sweep
from . import paper_array

SIGN, SIGN_PILOTS = Quantizer([0]), 200
BLIND_ADC, BLIND_SAMPLES = Quantizer.uniform(3, 0.5), 1000
MIMO_PILOTS = 1000


def sign_pilots(channel: list[list[float]]) -> np.ndarray:
    return make_pilots("hadamard", len(channel[0]), SIGN_PILOTS)


def closed_form(
    trials: range, channel: list[list[float]], noise_variance: float, seed: int
) -> dict[str, np.ndarray]:
    pilots, noise_std = sign_pilots(channel), math.sqrt(noise_variance)
    signal = channel @ pilots
    received = [rng.normal(signal, noise_std) for rng in generators(seed, trials)]
    estimate = estimate_onebit(SIGN(received), pilots, noise_std)
    return {"error": ((estimate.channel - channel) ** 2).sum((1, 2)), "flagged": estimate.saturated}


def blind(trials: range, noise_std: float, seed: int) -> dict[str, np.ndarray]:
    """The gain is 1."""
    received = [
        rng.normal(rng.choice([-1, 1], BLIND_SAMPLES), noise_std)
        for rng in generators(seed, trials)
    ]
    estimate = estimate_blind(BLIND_ADC(received), BLIND_ADC)
    return {
        "gain": (estimate.gain - 1) ** 2,
        "noise": (estimate.noise_std - noise_std) ** 2,
        "flagged": ~estimate.trusted,
    }


def mimo(trials: range, **point: Any) -> dict[str, np.ndarray]:
    link: dict[str, Any] = {"num_tx": 4, "num_rx": 4, "pilots": "hadamard"}
    values = channel_sweep(trials, pilot_length=MIMO_PILOTS, **link, **point)
    return {"error": 16 * values["error"], "flagged": 1 - values["trusted"]}


def antenna_array(trials: range, bits: int | None, seed: int) -> dict[str, np.ndarray]:
    """Squared errors by kind and path, over all runs and over those on the right peak."""
    runs = [paper_array.trial(bits, int(rng.integers(2**53))) for rng in generators(seed, trials)]
    delays, azimuths, wrong_peak = map(np.array, zip(*runs, strict=True))
    values = {"flagged": wrong_peak}
    for kind, errors in ("delay", delays), ("azimuth", azimuths):
        for path, squares in enumerate(errors.T**2):
            values |= {f"{kind} {path}": squares, f"{kind} {path} right": squares[~wrong_peak]}
    return values
