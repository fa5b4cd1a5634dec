"""Undo and redo."""

from collections import deque
from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, TypeVar

State = TypeVar("State")

#: The number of steps that can be undone.
_MAX_STEPS = 200


class SideEffect(NamedTuple):
    """How to undo and redo what a step has changed outside of the state."""

    undo: Callable[[], None]
    redo: Callable[[], None]


class History(Generic[State]):
    """A current state, with those before and after it. An undo or a redo calls `on_restore`."""

    def __init__(self, current: State, on_restore: Callable[[], None]) -> None:
        self.current = current
        self._on_restore = on_restore
        self._past: deque[tuple[State, SideEffect | None]] = deque(maxlen=_MAX_STEPS)
        self._future: list[tuple[State, SideEffect | None]] = []
        self._gesture: Hashable | None = None

    @property
    def can_undo(self) -> bool:
        return bool(self._past)

    @property
    def can_redo(self) -> bool:
        return bool(self._future)

    @property
    def previous(self) -> State | None:
        """The state to which `undo` returns."""
        return self._past[-1][0] if self._past else None

    def add(
        self, state: State, gesture: Hashable | None = None, effect: SideEffect | None = None
    ) -> None:
        """Take a step. Consecutive states of one gesture, such as a drag, make a single step."""
        if gesture is None or gesture != self._gesture:
            self._past.append((self.current, effect))
        self._gesture = gesture
        self._future.clear()
        self.current = state

    def amend(self, state: State) -> None:
        """Replace the current state, without taking a step."""
        self.current = state

    def undo(self) -> None:
        if self._past:
            state, effect = self._past.pop()
            self._future.append((self.current, effect))
            if effect is not None:
                effect.undo()
            self._restore(state)

    def redo(self) -> None:
        if self._future:
            state, effect = self._future.pop()
            self._past.append((self.current, effect))
            if effect is not None:
                effect.redo()
            self._restore(state)

    def _restore(self, state: State) -> None:
        self.current = state
        self._gesture = None
        self._on_restore()
