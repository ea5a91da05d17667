"""How a command learns which ADC made a file."""

import argparse
from collections.abc import Iterable

import numpy as np

from ...core.adc_finder import find_levels, uniform_quantizer
from ...core.quantizer import Quantizer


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
    levels = find_levels(batches, most_levels)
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


def require_both_signs(values: list[float]) -> None:
    if not min(values) < 0 < max(values):
        raise ValueError(
            f"the samples run from {min(values):g} to {max(values):g}, so they look like codes and "
            "not amplitudes: give --thresholds, and the codes as --levels"
        )


def _numbers(text: str) -> list[float]:
    return [float(value) for value in text.split(",")]
