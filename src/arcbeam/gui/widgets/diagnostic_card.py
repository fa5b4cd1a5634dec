"""One diagnostic: its first sentence, a button that deals with it, and links that tell more."""

from collections.abc import Callable
from typing import NamedTuple

from qtpy.QtCore import Qt
from qtpy.QtGui import QResizeEvent
from qtpy.QtWidgets import QFrame, QHBoxLayout, QPushButton, QVBoxLayout

from arcbeam.diagnostics import Diagnostic, Severity
from arcbeam.gui.help import open_help
from arcbeam.gui.logic.messages import split_first_sentence
from arcbeam.gui.widgets.fields import ACCENT, GRAY, link, wrapped_label
from arcbeam.workflow.labels import with_labels

#: These colors are visible in both themes. They only mark an edge, so text stays legible.
SEVERITY_COLORS = {
    Severity.ERROR: "#e5484d",
    Severity.WARNING: "#e2a019",
    Severity.SUGGESTION: ACCENT,
    Severity.NOTE: GRAY,
}


class Action(NamedTuple):
    label: str
    tooltip: str
    run: Callable[[], object]


def card_style(name: str, severity: Severity) -> str:
    """Return the style sheet of a tinted box with this object name, with an edge in color."""
    return (
        f"#{name} {{ background: rgba(128, 128, 128, 30); border-radius: 0;"
        f" border-left: 4px solid {SEVERITY_COLORS[severity]}; }}"
        "QLabel { background: transparent; }"
    )


class _WrappingButton(QPushButton):
    """A button whose text takes a second line if it must, and is shortened only after that."""

    def __init__(self, label: str) -> None:
        super().__init__(label)
        self.label = label
        self.setMinimumWidth(50)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        width = self.width() - 10
        metrics = self.fontMetrics()
        words = self.label.split()
        count = len(words)
        while count > 1 and metrics.horizontalAdvance(" ".join(words[:count])) > width:
            count -= 1
        rest = metrics.elidedText(" ".join(words[count:]), Qt.TextElideMode.ElideRight, width)
        self.setText(f"{' '.join(words[:count])}\n{rest}".strip())


class DiagnosticCard(QFrame):
    def __init__(self, diagnostic: Diagnostic, action: Action | None) -> None:
        super().__init__()
        self.diagnostic = diagnostic
        self.is_open = False
        self.setObjectName("card")
        self.setStyleSheet(card_style("card", diagnostic.severity))
        first, rest = split_first_sentence(with_labels(diagnostic.text))
        self.sentence = wrapped_label(f"{diagnostic.severity.capitalize()} · {first}")
        self.details = wrapped_label(rest)
        self.more_button = link("More", "Show the whole message.", self._toggle)
        self.why_button = link("Why?", "Open the manual.", lambda: open_help(diagnostic.page))
        self.action_button: _WrappingButton | None = None

        buttons = QHBoxLayout()
        buttons.setSpacing(2)
        if action is None:
            buttons.addStretch(1)
        else:
            self.action_button = _WrappingButton(action.label)
            self.action_button.setToolTip(action.tooltip)
            self.action_button.clicked.connect(lambda *_: action.run())
            buttons.addWidget(self.action_button, 1)
        buttons.addWidget(self.more_button)
        buttons.addWidget(self.why_button)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(5, 3, 3, 3)
        layout.setSpacing(2)
        layout.addWidget(self.sentence)
        layout.addLayout(buttons)
        layout.addWidget(self.details)
        self.more_button.setVisible(bool(rest))
        self.set_open(False)

    def set_open(self, is_open: bool) -> None:
        self.is_open = is_open
        self.details.setVisible(is_open)
        self.more_button.setText("Less" if is_open else "More")

    def _toggle(self) -> None:
        self.set_open(not self.is_open)
