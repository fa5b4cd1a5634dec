"""The way back from a worker to the window."""

from collections.abc import Callable

from qtpy.QtCore import QObject, Qt, Signal


class GuiThread(QObject):
    """Calls functions on the GUI thread."""

    _posted = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.open = True
        self._posted.connect(self._call, Qt.ConnectionType.QueuedConnection)

    def post(self, function: Callable[[], None]) -> None:
        if self.open:
            self._posted.emit(function)

    def _call(self, function: Callable[[], None]) -> None:
        if self.open:
            function()
