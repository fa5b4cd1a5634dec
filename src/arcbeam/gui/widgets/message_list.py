"""The list of errors, warnings, suggestions and notes below the tabs."""

import html
from collections import Counter

from qtpy.QtCore import Qt
from qtpy.QtGui import QResizeEvent
from qtpy.QtWidgets import QFrame, QScrollArea

from arcbeam.diagnostics import Diagnostic, Severity
from arcbeam.errors import counted
from arcbeam.gui.viewer.workspace import Workspace
from arcbeam.gui.widgets.fields import wrapped_label

_DARK_THEME_COLORS = {Severity.ERROR: "#ff8a80", Severity.WARNING: "#ffc857"}
_LIGHT_THEME_COLORS = {Severity.ERROR: "#b3261e", Severity.WARNING: "#8a5a00"}
#: A longer list scrolls, so that it does not push the fields out of the dock.
_MAX_LINES = 9
#: A list of more diagnostics than this starts with their numbers, as some may be scrolled away.
_MAX_WITHOUT_SUMMARY = 2


class MessageList(QScrollArea):
    """Shows all of the workspace's diagnostics, with the most serious first."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace = workspace
        self._label = wrapped_label()
        self._label.setTextFormat(Qt.TextFormat.RichText)
        self._label.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.setWidget(self._label)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def text(self) -> str:
        """Return the messages as plain text."""
        return self.workspace.message_of(*self.workspace.diagnostics)

    def refresh(self) -> None:
        diagnostics = self.workspace.diagnostics
        paragraphs = [self._as_html(one) for one in diagnostics]
        if len(diagnostics) > _MAX_WITHOUT_SUMMARY:
            counts = Counter(one.severity for one in diagnostics)
            summary = ", ".join(counted(count, severity) for severity, count in counts.items())
            paragraphs.insert(0, f"<b>{summary}</b>")
        self._label.setText("".join(f'<p style="margin: 3px 0">{one}</p>' for one in paragraphs))
        self._fit_height()
        self.setVisible(bool(diagnostics))

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        self._fit_height()

    def _fit_height(self) -> None:
        needed = self._label.heightForWidth(self.maximumViewportSize().width())
        limit = _MAX_LINES * self.fontMetrics().lineSpacing()
        self.setFixedHeight(max(min(needed, limit), 0) + 2 * self.frameWidth())

    def _as_html(self, diagnostic: Diagnostic) -> str:
        content = html.escape(self.workspace.message_of(diagnostic)).replace("\n", "<br>")
        is_light = self.workspace.viewer.theme == "light"
        colors = _LIGHT_THEME_COLORS if is_light else _DARK_THEME_COLORS
        if diagnostic.severity not in colors:
            return content
        return f'<span style="color: {colors[diagnostic.severity]}">{content}</span>'
