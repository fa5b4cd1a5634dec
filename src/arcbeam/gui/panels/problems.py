"""The ranked list of problems, suggestions and notes. Each entry offers what to do about it."""

from collections.abc import Callable
from functools import partial

from magicgui.widgets import PushButton
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QVBoxLayout, QWidget

from arcbeam.diagnostics import Diagnostic
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.widgets.diagnostic_card import Action, DiagnosticCard
from arcbeam.gui.widgets.fields import clear_layout, wrapped_label
from arcbeam.workflow.labels import (
    describe_settings,
    keys_named_in,
    label_of,
    main_setting,
    needs_no_value,
    value_in_words,
)

_NOTHING = "There are no problems or suggestions."


class ProblemsPanel(Panel):
    """`has_field` tells whether the workbench has a field for a key."""

    help_page = "workbench.md#problems-and-suggestions"

    def __init__(self, active: ActiveScan, has_field: Callable[[str], bool]) -> None:
        super().__init__(active)
        self._has_field = has_field
        #: The button that deals with a diagnostic that no setting fixes, by the diagnostic's code.
        self.buttons: dict[str, PushButton] = {}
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
        if diagnostic.code in self.buttons:
            button = self.buttons[diagnostic.code]
            return Action(button.text, button.tooltip or "", button.native.click)
        if self.active.failed_path and diagnostic in self.workspace.messages.get("open", ()):
            # Its keys belong to the scan that failed, and not to the active scan's fields.
            go = partial(self.page_requested.emit, "welcome")
            return Action("Go to: Open a scan", "Try again, or open another scan.", go)
        if diagnostic.fix:
            key, value = main_setting(diagnostic.fix)
            words = value_in_words(key, value)
            if value is False:
                label = f"Turn off: {label_of(key)}"
            elif needs_no_value(key, value):
                label = f"Turn on: {label_of(key)}"
            else:
                label = f"Apply: {label_of(key)}, {words}"
            tooltip = f"This sets: {describe_settings(diagnostic.fix)}."
            return Action(label, tooltip, partial(self.active.apply_fix, diagnostic))
        for key in (*keys_named_in(diagnostic.text), *diagnostic.resolved_by):
            if self._has_field(key):
                go = partial(self.setting_requested.emit, key)
                return Action(f"Go to: {label_of(key)}", f"Show the field “{label_of(key)}”.", go)
        return None
