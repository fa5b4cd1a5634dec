"""Telling which edits come from one drag of the mouse, whichever widget is dragged."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

from arcbeam.gui.viewer.workspace import single_shot_timer

#: Asking this often is cheaper than filtering every event of the application.
_POLL_MS = 15


class Drags:
    def __init__(self) -> None:
        self._drag: object | None = None
        self._timer = single_shot_timer(self.current)

    def current(self) -> object | None:
        """Return an object that stays the same while a mouse button is held, and else None."""
        if QApplication.mouseButtons() == Qt.MouseButton.NoButton:
            self._drag = None
        else:
            self._drag = self._drag or object()
            self._timer.start(_POLL_MS)
        return self._drag
