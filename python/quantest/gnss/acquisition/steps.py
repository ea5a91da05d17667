"""Work that can pause, so that a stream need not wait for all of it."""

from collections.abc import Generator
from typing import TypeVar

T = TypeVar("T")

# After each step the generator yields about how many seconds of a desktop core it took. The figure
# is computed and not timed, so that every run pauses at the same places.
Steps = Generator[float, None, T]


def finish(steps: Steps[T]) -> T:
    """The result of all the steps that are left."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            result: T = end.value
            return result
