"""What the headings of a text file say about its columns, for samples and for tables alike."""

import re
from collections.abc import Sequence

import numpy as np

_RAILS = ({"i", "re", "real", "inphase"}, {"q", "im", "imag", "imaginary", "quad", "quadrature"})
_PROSE = {"and", "of", "from", "then"}  # of a title that mentions I and Q
_COUNTERS = {"time", "timestamp", "t", "index", "idx", "n", "k", "no", "nr", "row", "cycle", "tick"}
_MAY_BE_COUNTERS = {"", "i", "id", "sample", "samples", "number", "count", "counter", "unnamed"}
_POLAR = ({"mag", "magnitude", "abs", "amplitude"}, {"phase", "angle", "arg"})
_LEAST_EVEN_STEPS, _LEAST_RISES = 3, 32


def words(heading: str) -> set[str]:
    """
    >>> sorted(words("adcIn-Phase_2"))
    ['adc', 'inphase']
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading).lower()
    return set(re.findall("[a-z]+", re.sub(r"in[-_ ]phase", "inphase", spaced)))


def rail_columns(headings: Sequence[str]) -> tuple[list[int], list[int]]:
    """The columns that are headed as I, and those headed as Q, each in the order of its partner.

    >>> rail_columns(["im2", "im1", "re1", "re2"])
    ([2, 3], [1, 0])
    """
    split = [words(heading) for heading in headings]
    real, imag = ([k for k, each in enumerate(split) if each & rail] for rail in _RAILS)
    if set(real) & set(imag) or any(each & _PROSE for each in split):
        return [], []
    labels = [
        (frozenset(each - _RAILS[0] - _RAILS[1]), *re.findall(r"\d+", heading))
        for each, heading in zip(split, headings, strict=True)
    ]
    partners = {labels[k]: k for k in imag}
    if len(partners) == len(imag) == len(real) and set(partners) == {labels[k] for k in real}:
        imag = [partners[labels[k]] for k in real]
    return real, imag


def refuse_polar(name: object, headings: Sequence[str]) -> None:
    if all(any(words(heading) & part for heading in headings) for part in _POLAR):
        raise ValueError(f"{name} holds magnitudes and phases: save the real and imaginary parts")


def is_counter(heading: str | None, values: Sequence[float]) -> bool:
    """Whether a column counts or times the rows. The less its heading says, the more it must rise.

    >>> is_counter("sample", [0, 1, 2]), is_counter("sample", [1, -1, 3]), is_counter(None, [1, 3])
    (True, False, False)
    """
    steps = np.diff(values)
    names = set() if heading is None else words(heading) or {""}
    if names & _COUNTERS and not names & (_RAILS[0] | _RAILS[1]):
        return bool((steps >= 0).mean() > 0.9) if steps.size else True  # a counter may wrap
    if not (steps > 0).all():
        return False
    is_even = steps.size >= _LEAST_EVEN_STEPS and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
    return bool(names & _MAY_BE_COUNTERS) or is_even or steps.size >= _LEAST_RISES
