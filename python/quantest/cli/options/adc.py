"""How a command learns which ADC made a file."""

import argparse
from collections.abc import Iterable

import numpy as np

from ...core.quantizer import MAX_BITS, Quantizer
from ...core.rails import rails

_MOST_COARSE_LEVELS = 64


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
    arguments: argparse.Namespace, batches: Iterable[np.ndarray]
) -> Quantizer | None:
    if arguments.thresholds is not None:
        return Quantizer(arguments.thresholds, arguments.levels)
    if arguments.levels is not None:
        raise ValueError("--levels goes with --thresholds: give both")
    if arguments.requantize is not None:
        return Quantizer.optimal(arguments.requantize)
    return _uniform_adc_behind(batches)


def _uniform_adc_behind(batches: Iterable[np.ndarray]) -> Quantizer | None:
    """None for samples that are fine enough to count as unquantized."""
    seen = np.empty(0)
    for batch in batches:
        seen = np.union1d(seen, rails(batch))
        if seen.size > _MOST_COARSE_LEVELS and seen[0] < 0 < seen[-1]:
            return None
        if seen.size > 2**MAX_BITS:
            break
    if seen.size < 2:
        raise ValueError(f"every sample is {seen[0]:g}: check the gain and the file's format")
    if seen[0] >= 0 or seen[-1] <= 0:
        raise ValueError(
            f"the samples run from {seen[0]:g} to {seen[-1]:g}, so they look like codes and not "
            "amplitudes: give --thresholds, and the codes as --levels"
        )
    not_uniform = ValueError(
        "the samples are not the levels of a uniform ADC: cut them to a few bits with "
        "--requantize, or give --thresholds and --levels"
    )
    steps = np.ptp(seen) / np.diff(seen).min()
    if steps >= 2**MAX_BITS:
        raise not_uniform
    levels, step = np.linspace(seen[0], seen[-1], round(steps) + 1, retstep=True)
    position = (seen - seen[0]) / step
    if np.abs(position - position.round()).max() > 0.01:
        raise not_uniform
    levels[position.round().astype(int)] = seen
    return Quantizer((levels[:-1] + levels[1:]) / 2, levels)


def _numbers(text: str) -> list[float]:
    return [float(value) for value in text.split(",")]
