"""Evenly spaced items of a stream of unknown length, for a plot."""

from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

_MOST_ITEMS = 2000

T = TypeVar("T")


class EvenSample(Generic[T]):
    def __init__(self) -> None:
        self.items: list[T] = []
        self._count, self._stride = 0, 1

    def add(self, item: T) -> None:
        if self._count % self._stride == 0:
            self.items.append(item)
        if len(self.items) > _MOST_ITEMS:
            self.items, self._stride = self.items[::2], 2 * self._stride
        self._count += 1

    def taken_from(self, items: Iterable[T]) -> Iterator[T]:
        """Pass the items on."""
        for item in items:
            self.add(item)
            yield item
