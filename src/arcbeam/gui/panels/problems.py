"""The ranked list of problems, suggestions and notes. Each entry offers what to do about it."""

from collections.abc import Callable
from functools import partial

from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QVBoxLayout, QWidget

from arcbeam.diagnostics import Diagnostic
from arcbeam.gui.logic.labels import describe_settings, label_of
from arcbeam.gui.logic.messages import keys_named_in
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.widgets.diagnostic_card import Action, DiagnosticCard
from arcbeam.gui.widgets.fields import clear_layout, wrapped_label

_NOTHING = "There are no problems or suggestions."


class ProblemsPanel(Panel):
    """`has_field` tells whether the workbench has a field for a key."""

    help_page = "workbench.md#problems-and-suggestions"

    def __init__(self, active: ActiveScan, has_field: Callable[[str], bool]) -> None:
        super().__init__(active)
        self._has_field = has_field
        self.cards: list[DiagnosticCard] = []
        holder = QWidget()
        self._layout = QVBoxLayout(holder)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(5)
        self._nothing = wrapped_label(_NOTHING)
        self.add(self._nothing, holder)
        self.listen(self.workspace.messages_changed, self._refresh)

    def text(self) -> str:
        """Return the whole list as plain text."""
        return self.workspace.message_of(*self.workspace.diagnostics)

    def showEvent(self, event: QShowEvent | None) -> None:
        self._refresh()

    def _refresh(self) -> None:
        if not self.isVisible():  # Making the cards after each edit would delay the picture.
            return
        diagnostics = self.workspace.diagnostics
        opened = {card.diagnostic for card in self.cards if card.is_open}
        clear_layout(self._layout)
        self.cards = [DiagnosticCard(one, self._action_for(one)) for one in diagnostics]
        for card in self.cards:
            self._layout.addWidget(card)
            card.set_open(card.diagnostic in opened)
        self._nothing.setVisible(not diagnostics)

    def _action_for(self, diagnostic: Diagnostic) -> Action | None:
        """Return the fix if it is known, or else a way to the field that the message names."""
        if diagnostic.code == "workbench.try-auto":
            return Action("Run Auto", "Set up the scan from its data.", self.active.run_auto)
        if diagnostic.fix:
            key, value = next(iter(diagnostic.fix.items()))
            verb = "Turn on" if value is True else "Apply"
            label = f"{verb}: {label_of(key)}"
            tooltip = f"This sets: {describe_settings(diagnostic.fix)}."
            return Action(label, tooltip, partial(self.active.apply_fix, diagnostic))
        for key in (*keys_named_in(diagnostic.text), *diagnostic.resolved_by):
            if self._has_field(key):
                go = partial(self.setting_requested.emit, key)
                return Action(f"Go to: {label_of(key)}", f"Show the field “{label_of(key)}”.", go)
        return None
