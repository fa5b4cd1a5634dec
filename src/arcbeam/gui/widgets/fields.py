"""magicgui fields, and their binding to a scan's settings."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from magicgui.types import ChoicesType
from magicgui.widgets import (
    CheckBox,
    ComboBox,
    Container,
    FloatSpinBox,
    LineEdit,
    PushButton,
    Widget,
)
from magicgui.widgets.bases import ValueWidget
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QAbstractSpinBox, QComboBox, QGridLayout, QLabel, QSizePolicy, QWidget

from arcbeam.methods.registry import Option
from arcbeam.settings.keys import describe_key

_LABEL_WIDTH = 100
Field = TypeVar("Field", bindings=ValueWidget)


class _WheelGuard(QObject):
    """Scrolling past a field must not change it."""

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        focused = isinstance(watched, QWidget) and watched.hasFocus()
        if event is not None and event.type() == QEvent.Type.Wheel and not focused:
            event.ignore()
            return True
        return False


def _narrow(widget: Field) -> Field:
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
) -> FloatSpinBox:
    """A spin box of floats, even with no `decimals`. `unset` names its lowest value."""
    box = FloatSpinBox(label=label, min=limits[0], max=limits[1], step=step, **more)
    native = box.native
    native.setDecimals(decimals)
    native.setSuffix(unit if unit in ("°", "") else f" {unit}")
    native.setSpecialValueText(unset)
    native.setKeyboardTracking(False)
    native.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
    _narrow(box).native.setStyleSheet("min-width: 30px; padding: 1px 2px;")
    return box


def calibration_fields() -> dict[str, FloatSpinBox]:
    """By key: the ways in which a scanner may differ from an ideal one."""
    angle: dict[str, Any] = {"unit": "°", "limits": (-89, 89), "decimals": 3, "step": 0.05}
    length: dict[str, Any] = {"unit": "mm", "decimals": 3, "step": 0.1}
    keys = ("slant_deg", "nod_deg", "source_offset", "stage_offset", "axis_tilt_deg")
    return {
        key: number(
            key.removesuffix("_deg").replace("_", " "),
            tooltip=describe_key(key),
            **(angle if key.endswith("_deg") else length),
        )
        for key in keys
    }


def choice(label: str, choices: ChoicesType, **more: Any) -> ComboBox:
    box = _narrow(ComboBox(label=label, choices=choices, **more))
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    return box


def text(label: str, hint: str = "", **more: Any) -> LineEdit:
    field = _narrow(LineEdit(label=label, **more))
    field.native.setPlaceholderText(hint)
    return field


def button(label: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    widget = PushButton(text=label, tooltip=tooltip)
    widget.native.clicked.connect(lambda *_: action())
    return widget


def column(*widgets: Widget, labels: bool = True, **more: Any) -> Container:
    box = Container(widgets=widgets, labels=labels, **more)
    for label in box.native.findChildren(QLabel) if labels else ():
        if label.text() in (widget.label for widget in widgets) and label.text():
            label.setMinimumWidth(_LABEL_WIDTH)
    box.margins = (0, 0, 0, 0)
    box.native.layout().setSpacing(3)
    return box


def row(*widgets: Widget, **more: Any) -> Container:
    return column(*widgets, labels=False, layout="horizontal", **more)


def checkbox_grid(boxes: Sequence[CheckBox], columns: int) -> QWidget:
    holder = QWidget()
    layout = QGridLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(3)
    for index, box in enumerate(boxes):
        layout.addWidget(box.native, *divmod(index, columns))
    return holder


def option_field(option: Option) -> ValueWidget:
    label = option.name.removesuffix("_deg").replace("_", " ")
    common: dict[str, Any] = {"name": option.name, "value": option.default, "tooltip": option.help}
    if option.choices:
        return choice(label, option.choices, **common)
    if isinstance(option.default, bool):
        return CheckBox(text=label, **common)
    unit = "°" if option.name.endswith("_deg") else ""
    decimals = 2 if isinstance(option.default, float) else 0
    step = 0.05 if option.limits[1] <= 1 else 1
    return number(label, unit, limits=option.limits, decimals=decimals, step=step, **common)


def set_quietly(widget: ValueWidget, value: object) -> None:
    with widget.changed.blocked():
        if isinstance(widget, FloatSpinBox):
            widget.native.setValue(value)  # magicgui would change the decimals, or raise
        else:
            widget.value = value
