"""A user's signal model f(x, theta), seen as real rails and real parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..rails import rails
from .mixture import as_alphabet

Function = Callable[[Any, Any], ArrayLike]
MAX_PARAMETERS = 1024  # real ones
MAX_SIZE = 1 << 25  # (real parameters + _OVERHEAD) * symbols * real samples
_OVERHEAD = 10  # the E-step's arrays weigh as much as this many columns of the Jacobian
_CHANGE = 1e-5  # a finite difference should move the signal by about this share of its size


class Model:
    """Signals are (candidate, rail, time); with known data there is one candidate.

    Attributes:
        start: The given theta, as a real vector.
        log_prior: Of each candidate, (candidate, time).
    """

    def __init__(
        self,
        function: Function,
        theta: ArrayLike,
        data: Any,
        alphabet: ArrayLike | None,
        probabilities: ArrayLike | None,
        jacobian: Function | None,
        received: np.ndarray | None = None,
    ) -> None:
        if not callable(function) or not (jacobian is None or callable(jacobian)):
            raise ValueError("the model and its jacobian must be functions of (x, theta)")
        theta = checks.finite_array("theta", theta)
        self.theta_shape, self.theta_is_complex = theta.shape, np.iscomplexobj(theta)
        self.start = self.to_vector(theta)
        if not 0 < self.start.size <= MAX_PARAMETERS:
            raise ValueError(f"theta must hold 1 to {MAX_PARAMETERS} real numbers")
        self._function, self._jacobian = function, jacobian
        self._steps = 1e-6 * np.where(self.start, np.abs(self.start), 1.0)

        self._candidates, log_prior = [data], np.zeros((1, 1))
        if alphabet is not None:
            symbols, log_prior = as_alphabet("alphabet", alphabet, probabilities)
            length = log_prior.shape[1] if received is None else received.shape[-1]
            self._candidates = _fill(data, symbols, length)
        elif probabilities is not None:
            raise ValueError("probabilities need an alphabet: give the symbols that they are of")
        like = self._call(self._candidates[0], self.start) if received is None else received
        self._shape, self.is_complex = np.atleast_1d(like).shape, np.iscomplexobj(like)
        _check_size(
            (self.start.size + _OVERHEAD) * len(log_prior) * like.size * (1 + self.is_complex)
        )
        if not like.size or log_prior.shape[1] not in (1, self._shape[-1]):
            raise ValueError(
                f"{self._shape[-1]} samples need as many rows of probabilities, or one for all"
            )
        self.log_prior = np.broadcast_to(log_prior, (len(log_prior), self._shape[-1]))
        signal = self.signal(self.start)
        if not np.isfinite(signal).all():
            raise ValueError("the model gives NaN or infinity at the given theta")
        if alphabet is not None:
            self._check_memoryless(signal)

    def to_vector(self, theta: np.ndarray) -> np.ndarray:
        return rails(theta.astype(complex if self.theta_is_complex else float).ravel())

    def to_theta(self, vector: np.ndarray) -> Any:
        theta = np.array(vector).view(complex if self.theta_is_complex else float)
        return theta.reshape(self.theta_shape)[()]

    def per_parameter(self, variances: np.ndarray) -> Any:
        """E|error|^2 in the shape of theta, from the variances of the real parameters."""
        return variances[: self.start.size].reshape(*self.theta_shape, -1).sum(-1)

    def rail_std(self, noise_std: float) -> float:
        return noise_std / np.sqrt(1 + self.is_complex)

    def signal(self, vector: np.ndarray) -> np.ndarray:
        return np.stack([self._to_rails(self._call(x, vector)) for x in self._candidates])

    def slopes(self, vector: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """The Jacobian, (parameter, candidate, rail, time), where the model gives `signal`."""
        if self._jacobian is None:
            size = np.abs(signal).max()
            slopes = [self._difference(vector, k, size) for k in range(vector.size)]
        else:
            given = [self._given_slopes(self._jacobian, x, vector) for x in self._candidates]
            slopes = list(np.stack(given, 1))
        if not np.isfinite(slopes).all():
            raise ValueError(f"the model has no finite slope at theta = {self.to_theta(vector)}")
        return np.stack(slopes)

    def is_linear(self, vector: np.ndarray, move: np.ndarray) -> bool:
        """Whether the data is known and the signal runs straight through vector +- move."""
        with np.errstate(all="ignore"):
            below, here, above = (self.signal(vector + step * move) for step in (-1, 0, 1))
            curvature, rise = np.abs(below - 2 * here + above).max(), np.abs(above - below).max()
        return len(here) == 1 and bool(curvature <= 1e-6 * rise)

    def _call(self, x: Any, vector: np.ndarray) -> np.ndarray:
        return checks.numeric_array("the model's result", self._function(x, self.to_theta(vector)))

    def _to_rails(self, values: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(values) and not self.is_complex:
            raise ValueError("the model is complex, but the samples are real: take its real part")
        try:
            rows = np.broadcast_to(values, self._shape).reshape(-1, self._shape[-1])
        except ValueError:
            raise ValueError(
                f"the model gives the shape {values.shape}, but the samples have {self._shape}"
            ) from None
        return np.concatenate([rows.real, rows.imag][: 1 + self.is_complex], dtype=float)

    def _given_slopes(self, jacobian: Function, x: Any, vector: np.ndarray) -> np.ndarray:
        given = checks.numeric_array("the Jacobian", jacobian(x, self.to_theta(vector)))
        if given.shape != self._shape + self.theta_shape:
            raise ValueError(
                f"the Jacobian must have the shape of the samples and then of theta, "
                f"{self._shape + self.theta_shape}, not {given.shape}"
            )
        columns = np.moveaxis(given.reshape(*self._shape, -1), -1, 0)
        turns = (1, 1j)[: 1 + self.theta_is_complex]
        return np.stack([self._to_rails(turn * column) for column in columns for turn in turns])

    def _difference(self, vector: np.ndarray, index: int, size: float) -> np.ndarray:
        """A central difference whose step finds the parameter's scale, be it hertz or seconds."""
        step = self._steps[index]
        for _ in range(6):
            above, below = vector.copy(), vector.copy()
            step = max(step, 1e3 * np.spacing(abs(vector[index])))
            above[index] += step
            below[index] -= step
            change = self.signal(above) - self.signal(below)
            excess = np.abs(change).max() / (_CHANGE * (size or 1.0))
            if 0.01 < excess < 10:
                self._steps[index] = step
                break
            step /= np.clip(excess, 1e-3, 1e4) if np.isfinite(excess) else 1e3
        return change / (above[index] - below[index])

    def _check_memoryless(self, signal: np.ndarray) -> None:
        """Symbols are weighed one at a time, which is wrong if one reaches its neighbours."""
        time = np.arange(self._shape[-1])
        choice = np.random.default_rng(0).integers(len(signal), size=time.size)
        mixed = np.moveaxis(np.asarray(self._candidates)[choice, ..., time], 0, -1)
        error = self._to_rails(self._call(mixed, self.start)) - signal[choice, :, time].T
        if np.abs(error).max() > 1e-6 * np.abs(signal).max():
            raise ValueError(
                "with an alphabet, each sample may depend only on the symbol of its own time: "
                "put the delayed symbols into the alphabet too, or give known data"
            )


def _fill(data: Any, symbols: np.ndarray, length: int) -> list[np.ndarray]:
    """For each symbol, the data with that symbol wherever it is unknown."""
    if data is None:
        data = np.broadcast_to(np.nan, (*symbols.shape[1:], length))
    data = checks.numeric_array("data", data)
    if not data.ndim or data.shape[:-1] != symbols.shape[1:] or length not in (1, data.shape[-1]):
        raise ValueError(
            f"data must hold one symbol of shape {symbols.shape[1:]} for each sample, along its "
            f"last axis and NaN where unknown, not have the shape {data.shape}"
        )
    _check_size(len(symbols) * data.size)
    return [np.where(np.isnan(data), symbol[..., None], data) for symbol in symbols]


def _check_size(values: int) -> None:
    if values > MAX_SIZE:
        raise ValueError(
            f"(parameters + {_OVERHEAD}) * symbols * samples is {values:,}, past the limit of "
            f"{MAX_SIZE:,}: use fewer samples or a smaller alphabet"
        )
