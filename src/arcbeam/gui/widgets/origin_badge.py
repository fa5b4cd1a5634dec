"""A small mark that says where a value came from, with a button that resets the value."""

from collections.abc import Callable

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QHBoxLayout,
    QLabel,
    QSizePolicy,
    QToolButton,
    QWidget,
)

from arcbeam.settings.estimates import Origin

_WORDS = {Origin.FILE: "file", Origin.ESTIMATE: "Auto", Origin.USER: "you"}
_TOOLTIPS = {
    Origin.FILE: "The scanner's file gives this value.",
    Origin.ESTIMATE: "This value was estimated from the projections.",
    Origin.USER: "You set this value, here or in the scan's saved settings.",
}
_RESET_TARGETS = {
    Origin.FILE: "the value in the scanner's file",
    Origin.ESTIMATE: "Auto's value",
    Origin.DEFAULT: "the default",
}
_WIDTH = 46
_HEIGHT = 18
#: The width of the arrow at the right end of a menu, in napari's style.
_MENU_ARROW = 22


class OriginBadge(QWidget):
    def __init__(self, reset: Callable[[], object]) -> None:
        super().__init__()
        self.word = QLabel()
        self.word.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.reset_button = QToolButton()
        self.reset_button.setText("↺")
        self.reset_button.setAccessibleName("Reset")
        self.reset_button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.reset_button.setCursor(Qt.CursorShape.PointingHandCursor)
        self.reset_button.clicked.connect(lambda *_: reset())
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.word, 1)
        layout.addWidget(self.reset_button)
        self.setFixedSize(_WIDTH, _HEIGHT)
        self.setStyleSheet(
            "QWidget { background: transparent; border: none; padding: 0; margin: 0;"
            " min-width: 0; min-height: 0; }"
            "QLabel { font-size: 10px; font-style: italic; }"
            "QToolButton { min-width: 15px; max-width: 15px; font-size: 13px; }"
        )
        self._shown = (Origin.DEFAULT, Origin.DEFAULT)
        self.reset_button.hide()

    def show_origin(self, origin: Origin, after_reset: Origin = Origin.DEFAULT) -> None:
        if (origin, after_reset) == self._shown:
            return
        self._shown = (origin, after_reset)
        self.reset_button.setToolTip(f"Reset to {_RESET_TARGETS[after_reset]}.")
        self.word.setText(_WORDS.get(origin, ""))
        self.word.setToolTip(_TOOLTIPS.get(origin, ""))
        self.reset_button.setVisible(origin in (Origin.USER, Origin.ESTIMATE))

    def place_in(self, field: QWidget) -> None:
        """Put the badge inside the right end of a field, so that it needs no place in a layout."""
        QWidget.setParent(self, field)
        self.setCursor(Qt.CursorShape.ArrowCursor)
        field.installEventFilter(self)
        kind = type(field).__name__
        if isinstance(field, QCheckBox):
            field.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        own_style = field.styleSheet()
        if "{" not in own_style:
            own_style = f"{kind} {{ {own_style} }}"
        field.setStyleSheet(f"{own_style} {kind} {{ padding-right: {_WIDTH - 4}px; }}")

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if isinstance(watched, QWidget) and event and event.type() == QEvent.Type.Resize:
            margin = _MENU_ARROW if isinstance(watched, QComboBox) else 2
            self.move(watched.width() - _WIDTH - margin, (watched.height() - _HEIGHT) // 2)
            self.raise_()
        return False
