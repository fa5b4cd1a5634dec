"""The cache of results that were estimated from one scan's projections."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

Result = TypeVar("Result")

_MISSING = object()


@dataclass
class _Entry:
    lock: "threading.RLock" = field(default_factory=threading.RLock)
    result: Any = _MISSING


class EstimateCache:
    """The last few results of each kind of estimate, by a fingerprint of their inputs.

    A scan's stored projections own it, as `Stack.estimates`, and every correction of them shares
    it. So an edit of the settings does not repeat slow work, and closing the scan frees it all.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kinds: dict[str, dict[Hashable, _Entry]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy that is sent to another process starts empty."""
        return EstimateCache, ()

    def get(self, kind: str, inputs: Hashable, make: Callable[[], Result], keep: int = 4) -> Result:
        """Return the result for these inputs, and call `make` if there is none yet.

        `keep` is the number of results of this kind to remember. A thread waits only for another
        that is making the same result.
        """
        with self._lock:
            entries = self._kinds.setdefault(kind, {})
            entry = entries.pop(inputs, None) or _Entry()
            entries[inputs] = entry
            for oldest in list(entries)[:-keep]:
                del entries[oldest]
        with entry.lock:
            if entry.result is _MISSING:
                entry.result = make()
            return entry.result
