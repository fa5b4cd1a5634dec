"""Asking about unsaved settings before the user closes the window, or deletes a scan's layer.

The question never waits for its answer. The action is refused, and repeated after the answer.
"""

from collections.abc import Callable, Iterable

from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QMessageBox

from arcbeam.gui.viewer import internals

_Button = QMessageBox.StandardButton


class ClosingGuard:
    """`is_unsaved` and `save` take a layer. `save` returns whether it succeeded."""

    def __init__(
        self, viewer: Viewer, is_unsaved: Callable[[Layer], bool], save: Callable[[Layer], bool]
    ) -> None:
        self.viewer = viewer
        self.question: QMessageBox | None = None
        self._is_unsaved = is_unsaved
        self._save = save
        self._is_answered = False
        internals.guard_closing(viewer, lambda close: self._allows(viewer.layers, close))
        internals.guard_deleting(viewer, self._allows)

    def _allows(self, layers: Iterable[Layer], repeat: Callable[[], object]) -> bool:
        """Return whether these layers may go now. If not, ask, and `repeat` the action later."""
        unsaved = [layer for layer in layers if self._is_unsaved(layer)]
        if self._is_answered or not unsaved:
            return True
        if self.question is None:
            self._ask(unsaved, repeat)
        return False

    def _ask(self, unsaved: list[Layer], repeat: Callable[[], object]) -> None:
        names = ", ".join(f"“{layer.name}”" for layer in unsaved)
        question = QMessageBox(
            QMessageBox.Icon.Question,
            "Unsaved settings",
            f"Do you want to save the settings of {names}?",
            _Button.Save | _Button.Discard | _Button.Cancel,
            internals.main_window(self.viewer),
        )
        question.setTextFormat(Qt.TextFormat.PlainText)
        question.setInformativeText("They are saved in a small file beside the projections.")
        question.setDefaultButton(_Button.Save)

        def on_answer() -> None:
            answer = question.standardButton(question.clickedButton())
            self.question = None
            question.deleteLater()
            is_saved = answer == _Button.Save and all(self._save(layer) for layer in unsaved)
            if is_saved or answer == _Button.Discard:
                self._is_answered = True
                try:
                    repeat()
                finally:
                    self._is_answered = False

        question.finished.connect(on_answer)
        self.question = question
        question.open()
