"""How a command learns which ADC made a file."""

import argparse
from collections.abc import Iterable, Iterator

import numpy as np

from ...core.adc_finder import find_levels, uniform_quantizer
from ...core.cells import ObservedCells
from ...core.quantizer import Quantizer
from ...core.rails import rails


def add_adc_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "ADC", "By default, a uniform ADC with the file's levels, or none if they are many."
    )
    choice = group.add_mutually_exclusive_group()
    choice.add_argument(
        "--requantize",
        type=int,
        metavar="BITS",
        help="first cut each antenna to so many bits, with the best step for its level",
    )
    choice.add_argument(
        "--thresholds", type=_numbers, metavar="LIST", help="as in --thresholds=-2,0,2"
    )
    group.add_argument("--levels", type=_numbers, metavar="LIST", help="one for each cell")


def quantizer_from(
    arguments: argparse.Namespace, batches: Iterable[np.ndarray], most_levels: int
) -> Quantizer | None:
    """None for samples with over `most_levels`, which count as unquantized."""
    if arguments.thresholds is not None:
        return Quantizer(arguments.thresholds, arguments.levels)
    if arguments.levels is not None:
        raise ValueError("--levels goes with --thresholds: give both")
    if arguments.requantize is not None:
        return Quantizer.optimal(arguments.requantize)
    return _quantizer_of(find_levels(batches, most_levels))


def _quantizer_of(levels: np.ndarray | None) -> Quantizer | None:
    if levels is None or not levels.size:
        return None
    if levels.size == 1:
        raise ValueError(f"every sample is {levels[0]:g}: check the gain and the file's format")
    require_both_signs(levels.tolist())
    if not (quantizer := uniform_quantizer(levels)):
        raise ValueError(
            "the samples are not the levels of a uniform ADC: cut them to a few bits with "
            "--requantize, or give --thresholds and --levels"
        )
    return quantizer


class LevelFollower:
    """The ADC as far as a stream has shown it, so that no sample waits for later ones.

    Attributes:
        quantizer: None for samples with over `most_levels`, and while `problem` says why their
            levels make no ADC.
    """

    def __init__(self, most_levels: int) -> None:
        self.quantizer: Quantizer | None = None
        self.problem: ValueError | None = None
        self._most_levels = most_levels
        self._levels: np.ndarray | None = np.empty(0, np.float32)

    def split(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        """The samples in parts, cut before each new level. `quantizer` holds for the latest."""
        while self._levels is not None:
            if self.quantizer and ObservedCells(samples, self.quantizer).is_complete():
                break
            known = self.quantizer.levels if self.quantizer else self._levels
            values = rails(samples)
            is_new = np.isfinite(values) & ~np.isin(values, known.astype(values.dtype))
            if not is_new.any():
                break
            first = int(is_new.any(axis=0).argmax()) // 2
            yield samples[:, :first]
            samples = samples[:, first:]
            self._levels = find_levels([self._levels, samples[:, :1]], self._most_levels)
            try:
                self.quantizer, self.problem = _quantizer_of(self._levels), None
            except ValueError as problem:
                self.quantizer, self.problem = None, problem
        yield samples


def require_both_signs(values: list[float]) -> None:
    if not min(values) < 0 < max(values):
        raise ValueError(
            f"the samples run from {min(values):g} to {max(values):g}, so they look like codes and "
            "not amplitudes: give --thresholds, and the codes as --levels"
        )


def _numbers(text: str) -> list[float]:
    return [float(value) for value in text.split(",")]
