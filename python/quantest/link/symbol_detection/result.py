"""What the symbol detector returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class SymbolEstimate:
    """The posterior of the symbols and of their bits.

    Attributes:
        llr: The log-likelihood ratio ``log(P(1) / P(0))`` of each bit, with its prior included,
            (..., tx, n, bit). The most significant bit comes first.
        extrinsic_llr: The same less the prior: what a decoder that gave the prior takes back.
        symbols: The points that the likelier value of each bit spells, (..., tx, n).
        mean: The posterior mean of each symbol.
        std: The root of E|symbol - mean|^2.
        poor_fit: The samples contradict the channel, the noise level or the constellation, so the
            ratios are too confident. It has the shape of the batch.
        method: The method that was used: ``"exact"``, ``"ep"`` or ``"bussgang"``.
    """

    llr: np.ndarray
    extrinsic_llr: np.ndarray
    symbols: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    poor_fit: Any
    method: str

    @property
    def bits(self) -> np.ndarray:
        """The likelier value of each bit, in the shape of `llr`."""
        return (self.llr > 0).view(np.uint8)

    @property
    def trusted(self) -> Any:
        """No poor fit."""
        return np.logical_not(self.poor_fit)
