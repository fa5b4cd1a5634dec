"""magicgui fields, and their binding to a scan's settings."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import (
    CheckBox,
    ComboBox,
    Container,
    FloatSpinBox,
    LineEdit,
    PushButton,
)
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QAbstractSpinBox, QComboBox, QGridLayout, QLabel, QSizePolicy, QWidget

from arcbeam.gui.viewer.active_scan import Session
from arcbeam.methods.registry import Option
from arcbeam.settings.keys import describe_key, parse_value
from arcbeam.workflow.dataset import Dataset

_LABEL_WIDTH = 100


class _WheelGuard(QObject):
    """Scrolling past a field must not change it."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel and not watched.hasFocus():
            event.ignore()
            return True
        return False


def _narrow(widget: Any) -> Any:
    native = widget.native
    native.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    native.installEventFilter(_WheelGuard(native))
    native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    native.setStyleSheet("min-width: 30px;")
    return widget


def number(
    label: str = "",
    unit: str = "",
    *,
    limits: tuple[float, float] = (-1e7, 1e7),
    decimals: int = 2,
    step: float = 1,
    unset: str = "",
    **more: Any,
) -> Any:
    """A spin box of floats, even with no `decimals`. `unset` names its lowest value."""
    box = FloatSpinBox(label=label, min=limits[0], max=limits[1], step=step, **more)
    native = box.native
    native.setDecimals(decimals)
    native.setSuffix(unit if unit == "°" else f" {unit}" * bool(unit))
    native.setSpecialValueText(unset)
    native.setKeyboardTracking(False)
    native.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
    _narrow(box).native.setStyleSheet("min-width: 30px; padding: 1px 2px;")
    return box


def choice(label: str, choices: Any, **more: Any) -> Any:
    box = _narrow(ComboBox(label=label, choices=choices, **more))
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    return box


def text(label: str, hint: str = "", **more: Any) -> Any:
    field = _narrow(LineEdit(label=label, **more))
    field.native.setPlaceholderText(hint)
    return field


def button(label: str, tooltip: str, action: Callable[[], Any]) -> Any:
    widget = PushButton(text=label, tooltip=tooltip)
    widget.native.clicked.connect(lambda *_: action())
    return widget


def column(*widgets: Any, labels: bool = True, **more: Any) -> Any:
    box = Container(widgets=widgets, labels=labels, **more)
    for label in box.native.findChildren(QLabel) if labels else ():
        if label.text() in (widget.label for widget in widgets) and label.text():
            label.setMinimumWidth(_LABEL_WIDTH)
    box.margins = (0, 0, 0, 0)
    box.native.layout().setSpacing(3)
    return box


def row(*widgets: Any, **more: Any) -> Any:
    return column(*widgets, labels=False, layout="horizontal", **more)


def tick_grid(boxes: Sequence[Any], columns: int) -> QWidget:
    holder = QWidget()
    layout = QGridLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(3)
    for index, box in enumerate(boxes):
        layout.addWidget(box.native, *divmod(index, columns))
    return holder


def option_field(option: Option) -> Any:
    label = option.name.removesuffix("_deg").replace("_", " ")
    common: dict[str, Any] = {"name": option.name, "value": option.default, "tooltip": option.help}
    if option.choices:
        return choice(label, option.choices, **common)
    if isinstance(option.default, bool):
        return CheckBox(text=label, **common)
    unit, decimals = "°" * option.name.endswith("_deg"), 2 * isinstance(option.default, float)
    step = 0.05 if option.limits[1] <= 1 else 1
    return number(label, unit, limits=option.limits, decimals=decimals, step=step, **common)


def set_quietly(widget: Any, value: Any) -> None:
    with widget.changed.blocked():
        if isinstance(widget, FloatSpinBox):
            widget.native.setValue(value)  # magicgui would change the decimals, or raise
        else:
            widget.value = value


class Bindings:
    """Fields that show a scan's settings and edit them, by key."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.fields: dict[str, Any] = {}
        self._readers: list[tuple[Any, Callable[[Dataset], Any]]] = []

    def refresh(self) -> None:
        dataset = self.session.dataset
        for widget, read in self._readers:
            widget.enabled = dataset is not None
            typing = isinstance(widget, LineEdit) and widget.native.isModified()
            if dataset is not None and not typing and (value := read(dataset)) is not None:
                set_quietly(widget, value)

    def bind(
        self,
        key: str,
        widget: Any,
        read: Callable[[Dataset], Any],
        write: Callable[[Any], dict[str, Any]],
    ) -> Any:
        widget.tooltip = widget.tooltip or describe_key(key)
        self.fields[key] = widget
        self._readers.append((widget, read))

        def finished() -> None:
            if widget.native.isModified():
                widget.native.setModified(False)
                self.session.edit(**write(widget.value))

        if isinstance(widget, LineEdit):
            widget.native.editingFinished.connect(finished)
        else:
            widget.changed.connect(lambda value: self.session.edit(**write(value)))
        return widget

    def plain(self, key: str, widget: Any, default: Any = 0, optional: bool = False) -> Any:
        """With `optional`, zero clears the key."""
        return self.bind(
            key,
            widget,
            lambda dataset: getattr(dataset.settings, key) or default,
            lambda value: {key: (value or None) if optional else value},
        )

    def tick(self, key: str, label: str) -> Any:
        return self.plain(key, CheckBox(text=label), False)

    def typed(self, key: str, label: str, hint: str) -> Any:
        def read(dataset: Dataset) -> str:
            value = getattr(dataset.settings, key)
            parts = value if isinstance(value, tuple) else () if value is None else (value,)
            return ", ".join(part if isinstance(part, str) else f"{part:.10g}" for part in parts)

        def write(typed: str) -> dict[str, Any]:
            several = key not in ("flat", "dark", "angles_file")
            return {key: (parse_value(typed) if several else typed.strip()) or None}

        return self.bind(key, text(label, hint), read, write)

    def several(
        self,
        key: str,
        label: str,
        boxes: Sequence[Any],
        current: Callable[[Dataset], Sequence[float] | None],
        linked: bool = False,
    ) -> Any:
        """A tuple. With `linked`, the first box also sets those that were equal to it."""

        def read(dataset: Dataset, at: int) -> Any:
            values = current(dataset)
            return 0 if values is None else values[at]

        def write(value: float, at: int) -> dict[str, Any]:
            # The other boxes show rounded values, so they are taken from the settings.
            dataset = self.session.dataset
            old = (dataset and current(dataset)) or [box.value for box in boxes]
            follows = [linked and (not v or (at == 0 and np.isclose(v, old[0]))) for v in old]
            return {key: tuple(value if i == at or follows[i] else v for i, v in enumerate(old))}

        for at, box in enumerate(boxes):
            self.bind(key, box, partial(read, at=at), partial(write, at=at))
        self.fields[key] = together = row(*boxes, label=label, tooltip=describe_key(key))
        return together
