"""A button of fixed height that counts the diagnostics, and shows the one that matters now."""

import html
from collections import Counter

from qtpy.QtCore import QRect, Qt
from qtpy.QtGui import QResizeEvent
from qtpy.QtWidgets import QLabel, QPushButton, QSizePolicy, QVBoxLayout

from arcbeam.diagnostics import Diagnostic, Severity, problems
from arcbeam.errors import counted
from arcbeam.gui.logic.messages import GEOMETRY_MISSING, split_first_sentence
from arcbeam.gui.widgets.diagnostic_card import card_style
from arcbeam.gui.widgets.fields import ACCENT
from arcbeam.workflow.labels import with_labels

_NOUNS = {
    Severity.ERROR: "problem",
    Severity.WARNING: "problem",
    Severity.SUGGESTION: "suggestion",
    Severity.NOTE: "note",
}
#: Diagnostics of these topics answer what the user has just done, so a new one is shown at once.
_REPLY_TOPICS = ("workbench.", "export.", "settings.saved", "settings.template")
_SENTENCE_LINES = 2
_WRAP = Qt.TextFlag.TextWordWrap


class ProblemsBar(QPushButton):
    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("problems")
        self.setCheckable(True)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.counts = QLabel()
        self.counts.setStyleSheet("font-weight: bold; padding: 0; margin: 0;")
        self.sentence = QLabel()
        self.sentence.setStyleSheet("padding: 0; margin: 0;")
        self.sentence.setWordWrap(True)
        self.sentence.setTextFormat(Qt.TextFormat.PlainText)
        self.sentence.setAlignment(Qt.AlignmentFlag.AlignTop)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(9, 2, 3, 2)
        layout.setSpacing(0)
        for label, stretch in ((self.counts, 0), (self.sentence, 1)):
            label.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
            label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            layout.addWidget(label, stretch)
        self._diagnostics: list[Diagnostic] = []
        self._reply: Diagnostic | None = None
        self._first_sentence = ""
        self.toggled.connect(lambda *_: self._refresh())
        self._refresh()

    def show_diagnostics(self, diagnostics: list[Diagnostic]) -> None:
        """Show these diagnostics, which have the most serious first."""
        new = [one for one in diagnostics if one not in self._diagnostics]
        replies = [one for one in new if one.code.startswith(_REPLY_TOPICS)]
        if replies:
            self._reply = replies[0]
        elif self._reply not in diagnostics or problems(new):
            self._reply = None
        self._diagnostics = diagnostics
        self._refresh()

    def _refresh(self) -> None:
        diagnostics = self._diagnostics
        counts = Counter(_NOUNS[one.severity] for one in diagnostics)
        summary = ", ".join(counted(count, noun) for noun, count in counts.items())
        shown = self._reply or next(iter(diagnostics), None)
        missing = next((one for one in diagnostics if one.code == GEOMETRY_MISSING), None)
        if missing is not None and not problems(diagnostics):
            summary = "Next: complete the geometry"
            shown = self._reply or missing
        arrow = "▾" if self.isChecked() else "▸"
        self.counts.setText(f"{arrow} {summary or 'No problems'}")
        self.setAccessibleName(summary or "No problems")
        message = ""
        severity = Severity.NOTE
        if shown is not None:
            severity = diagnostics[0].severity
            message = with_labels(shown.text)
        self.setToolTip(f"<p>{html.escape(message)}</p>" if message else "")
        self._first_sentence, _ = split_first_sentence(message)
        style = card_style("problems", severity) + (
            f'#problems[next="true"] {{ background: {ACCENT}; }}'
            '#problems[next="true"] QLabel { color: white; }'
        )
        if style != self.styleSheet():
            self.setStyleSheet(style)
        self._fit_sentence()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        self._fit_sentence()

    def _fit_sentence(self) -> None:
        """Drop words from the end of the sentence until it fits its lines."""
        metrics = self.sentence.fontMetrics()
        height = _SENTENCE_LINES * (metrics.lineSpacing() + 1)
        self.setFixedHeight(self.counts.sizeHint().height() + height + 8)
        area = QRect(0, 0, self.width() - 20, height)
        words = self._first_sentence.split()
        shown = self._first_sentence
        while words and metrics.boundingRect(area, _WRAP, shown).height() > height + 2:
            words.pop()
            shown = f"{' '.join(words)}…"
        self.sentence.setText(shown)
