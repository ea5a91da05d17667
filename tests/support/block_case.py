"""What a file in blocks/cases defines, as CASE, for the rules that every block keeps."""

from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Case:
    # Keyword arguments override the defaults. A source must end by itself.
    make: Callable
    # (input, time) in the ports' type, enough for four results or more; no rows for a source.
    inputs: Callable = tuple
    # Overrides for `make` that must each raise ValueError.
    bad_parameters: list = field(default_factory=list)
    # Calls of each setter with a value that leaves the results as they are.
    setters: list = field(default_factory=list)
    # Input items for each item on output 0, where that is fixed.
    frame: int | None = None
    # Whether it reports estimates, which bad data and gaps must spoil.
    estimator: bool = False
    # Whether a result also draws on the start of the next frame.
    looks_ahead: bool = False
    # Relative, between runs that the scheduler cut differently.
    tolerance: float = 0.0
