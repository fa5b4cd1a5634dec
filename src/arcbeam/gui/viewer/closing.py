"""Asking before closing the window, or deleting a scan's layer, loses settings or an export.

A question never waits for its answer. The action is refused, and repeated after the answer.
"""

from collections.abc import Callable, Iterable

from napari.layers import Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QMessageBox

from arcbeam.gui.viewer import internals
from arcbeam.gui.viewer.workspace import EXPORT, Workspace

_Button = QMessageBox.StandardButton
_Action = Callable[[], object]
_WHERE_SAVED = "They are saved in a small file beside the projections."


class ClosingGuard:
    """The three functions take a layer. `save` returns whether it succeeded."""

    def __init__(
        self,
        workspace: Workspace,
        is_unsaved: Callable[[Layer], bool],
        is_exporting: Callable[[Layer], bool],
        save: Callable[[Layer], bool],
    ) -> None:
        self.workspace = workspace
        self.viewer = workspace.viewer
        self.question: QMessageBox | None = None
        self._is_unsaved = is_unsaved
        self._is_exporting = is_exporting
        self._save = save
        self._is_answered = False
        internals.guard_closing(self.viewer, self._allows_closing)
        internals.guard_deleting(self.viewer, self._allows_deleting)

    def _allows_closing(self, repeat: _Action) -> bool:
        return self._allows(self.viewer.layers, EXPORT in self.workspace.jobs.running, repeat)

    def _allows_deleting(self, layers: list[Layer], repeat: _Action) -> bool:
        return self._allows(layers, any(map(self._is_exporting, layers)), repeat)

    def _allows(self, layers: Iterable[Layer], stops_export: bool, repeat: _Action) -> bool:
        """Return whether these layers may go now. If not, ask, and `repeat` the action later."""
        unsaved = [layer for layer in layers if self._is_unsaved(layer)]
        if self._is_answered or not (unsaved or stops_export):
            return True
        if self.question is not None:
            return False
        if stops_export:
            self._ask_to_stop(unsaved, repeat)
        else:
            self._ask_to_save(unsaved, repeat)
        return False

    def _ask_to_stop(self, unsaved: list[Layer], repeat: _Action) -> None:
        def on_answer(answer: QMessageBox.StandardButton) -> None:
            if answer == _Button.Yes and unsaved:
                self._ask_to_save(unsaved, repeat)
            elif answer == _Button.Yes:
                self._go_ahead(repeat)

        question = self._new_question("Export", "An export is running. Stop it?", on_answer)
        question.setStandardButtons(_Button.Yes | _Button.No)
        question.setDefaultButton(_Button.No)
        question.open()

    def _ask_to_save(
        self, unsaved: list[Layer], repeat: _Action, details: str = _WHERE_SAVED
    ) -> None:
        def on_answer(answer: QMessageBox.StandardButton) -> None:
            if answer == _Button.Save and not all(self._save(layer) for layer in unsaved):
                # The workbench, which also shows the error, may be closed.
                failure = self.workspace.message_of(*self.workspace.messages["save"])
                self._ask_to_save(list(filter(self._is_unsaved, unsaved)), repeat, failure)
            elif answer in (_Button.Save, _Button.Discard):
                self._go_ahead(repeat)

        names = ", ".join(f"“{layer.name}”" for layer in unsaved)
        text = f"Do you want to save the settings of {names}?"
        question = self._new_question("Unsaved settings", text, on_answer)
        question.setInformativeText(details)
        question.setStandardButtons(_Button.Save | _Button.Discard | _Button.Cancel)
        question.setDefaultButton(_Button.Save)
        question.open()

    def _new_question(
        self, title: str, text: str, on_answer: Callable[[QMessageBox.StandardButton], None]
    ) -> QMessageBox:
        window = internals.main_window(self.viewer)
        question = QMessageBox(QMessageBox.Icon.Question, title, text, _Button.NoButton, window)
        question.setTextFormat(Qt.TextFormat.PlainText)

        def on_finished() -> None:
            self.question = None
            question.deleteLater()
            on_answer(question.standardButton(question.clickedButton()))

        question.finished.connect(on_finished)
        self.question = question
        return question

    def _go_ahead(self, repeat: _Action) -> None:
        self._is_answered = True
        try:
            repeat()
        finally:
            self._is_answered = False
