"""Keeping the last of a value that is slow to make."""

from collections.abc import Callable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Kept(Generic[Value]):
    """Threads may share it. At worst, two of them make the same value."""

    def __init__(self) -> None:
        self._last: tuple[str, Value] | None = None

    def get(self, key: str, make: Callable[[], Value]) -> Value:
        if (last := self._last) is None or last[0] != key:
            last = self._last = key, make()
        return last[1]
