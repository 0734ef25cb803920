"""A cache of bounded size."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Recent(Generic[Value]):
    """Keeps the values that were used last, up to a total size. The very last is kept whatever its size."""

    def __init__(self, most: float, size_of: Callable[[Value], float] = lambda _: 1) -> None:
        self._most, self._size_of, self._total = most, size_of, 0.0
        self._values: OrderedDict[Hashable, tuple[Value, float]] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        if key not in self._values:
            value = make()
            self._values[key] = value, self._size_of(value)
            self._total += self._values[key][1]
            while self._total > self._most and len(self._values) > 1:
                self._total -= self._values.popitem(last=False)[1][1]
        self._values.move_to_end(key)
        return self._values[key][0]
