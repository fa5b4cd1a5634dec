"""The last few results of slow work, by a name of all that they depend on."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Result = TypeVar("Result")


class Recent(Generic[Result]):
    def __init__(self, most: int) -> None:
        self._most, self._lock = most, threading.Lock()
        self._entries: dict[Hashable, tuple[threading.RLock, list[Result]]] = {}

    def get(self, key: Hashable, make: Callable[[], Result]) -> Result:
        """A thread waits only for one that is making the same result."""
        with self._lock:
            making, made = entry = self._entries.pop(key, None) or (threading.RLock(), [])
            self._entries[key] = entry
            for old in list(self._entries)[: -self._most]:
                del self._entries[old]
        with making:
            if not made:
                made.append(make())
            return made[0]
