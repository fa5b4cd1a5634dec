"""The page with Auto's result: what it suggests and what it found, each with a checkbox."""

import html
from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QCheckBox, QHBoxLayout, QLabel, QVBoxLayout, QWidget

from arcbeam.diagnostics import Diagnostic, Severity
from arcbeam.gui.logic.messages import split_first_sentence
from arcbeam.gui.logic.problem_list import best_first
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.widgets.fields import clear_layout, heading, link, side_by_side, wrapped_label
from arcbeam.workflow.auto.state import CHOSEN
from arcbeam.workflow.labels import (
    label_of,
    main_setting,
    needs_no_value,
    value_in_words,
    with_labels,
)

_NOT_RUN = "Press Auto to find this scan's settings from its data."
_NO_VERDICT = "The result of Auto"
_NOTHING_CHOSEN = "No setting needed a change."


class AutoPanel(Panel):
    help_page = "auto.md"

    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        #: Auto's suggestions and choices. Each diagnostic's `fix` holds its keys.
        self.checkboxes: list[tuple[Diagnostic, QCheckBox]] = []
        self._shown: tuple[bool, list[Diagnostic], list[Diagnostic]] | None = None
        self._details: list[QLabel] = []
        self.details_button = link("Details", "Show the reason for each.", self._show_details)
        self.details_button.setCheckable(True)
        title = QWidget()
        line = QHBoxLayout(title)
        line.setContentsMargins(0, 0, 0, 0)
        self.verdict = wrapped_label()
        line.addWidget(self.verdict, 1)
        line.addWidget(self.details_button)
        rows = QWidget()
        rows.setStyleSheet("QCheckBox { padding: 0; }")
        self._rows = QVBoxLayout(rows)
        self._rows.setContentsMargins(0, 0, 0, 0)
        self._rows.setSpacing(1)
        self._notes = _reason_label("")
        self.add(title, rows, self._notes)
        for signal in (active.edited, active.auto_finished):
            self.listen(signal, self._refresh)

    def showEvent(self, event: QShowEvent | None) -> None:
        self._refresh()

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        report = self.active.auto_report
        chosen = [one for one in report if one.code == CHOSEN]
        suggested = [one for one in best_first(report) if one.severity is Severity.SUGGESTION]
        others = [one for one in report if one not in chosen and one not in suggested]
        verdicts = [one for one in others if one.code.startswith("consistency.")]
        verdict, _ = split_first_sentence(self.workspace.message_of(*verdicts))
        # The line stays when the verdict is withdrawn, so that no checkbox moves from the mouse.
        self.verdict.setText(verdict or (_NO_VERDICT if report else _NOT_RUN))
        self.details_button.setVisible(bool(report))
        self._notes.setText(self.workspace.message_of(*others))

        # A click often withdraws a note. Its checkbox must stay, or it would lose the focus.
        shown = (bool(report), suggested, chosen)
        if shown != self._shown:
            self._shown = shown
            clear_layout(self._rows)
            self.checkboxes = []
            self._details = []
            if report:
                self._add_rows(suggested, chosen)
        for diagnostic, box in self.checkboxes:
            box.setChecked(self.active.is_applied(diagnostic))
        self._show_details()

    def _add_rows(self, suggested: list[Diagnostic], chosen: list[Diagnostic]) -> None:
        if suggested:
            self._rows.addWidget(heading("Suggested"))
        for diagnostic in suggested:
            if diagnostic.fix:
                self._add_choice(diagnostic, explains=diagnostic is suggested[0])
            else:
                self._rows.addWidget(wrapped_label(with_labels(diagnostic.text)))
        self._rows.addWidget(
            heading("Found and applied") if chosen else wrapped_label(_NOTHING_CHOSEN)
        )
        for diagnostic in chosen:
            self._add_choice(diagnostic, explains=False)

    def _add_detail(self, words: str) -> None:
        label = _reason_label(words)
        self._details.append(label)
        self._rows.addWidget(label)

    def _add_choice(self, diagnostic: Diagnostic, explains: bool) -> None:
        """Add a setting and its value. With `explains`, its reason shows without being asked."""
        key, value = main_setting(diagnostic.fix)
        reason = with_labels(diagnostic.text)
        box = QCheckBox(label_of(key))
        box.setToolTip(f"<p>{html.escape(reason)}</p>")
        box.clicked.connect(partial(self._on_clicked, diagnostic))
        self.checkboxes.append((diagnostic, box))
        line = side_by_side(box, _value_label(self._value_in_words(key, value)))
        self._rows.addWidget(line)
        if explains:
            first, reason = split_first_sentence(reason)
            self._rows.addWidget(_reason_label(first))
        if reason:
            self._add_detail(reason)

    def _value_in_words(self, key: str, value: object) -> str:
        dataset = self.active.dataset
        if key == "step_deg" and isinstance(value, float) and dataset is not None:
            return f"{self.active.range_readings.range_of(value, dataset.shape[0]):.4g}°"
        return "" if needs_no_value(key, value) else value_in_words(key, value)

    def _show_details(self) -> None:
        is_shown = self.details_button.isChecked()
        self.details_button.setText("Less" if is_shown else "Details")
        for label in self._details:
            label.setVisible(is_shown)
        self._notes.setVisible(is_shown and bool(self._notes.text()))

    def _on_clicked(self, diagnostic: Diagnostic, is_checked: bool) -> None:
        if is_checked:
            self.active.apply_fix(diagnostic)
        else:
            self.active.revert_fix(diagnostic)


def _value_label(words: str) -> QLabel:
    label = wrapped_label(words)
    label.setMinimumWidth(1)
    label.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
    return label


def _reason_label(words: str) -> QLabel:
    label = wrapped_label(words)
    label.setContentsMargins(22, 0, 0, 4)
    return label
