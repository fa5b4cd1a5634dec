"""Compact input fields, buttons and layouts, made with magicgui and Qt."""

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
from qtpy.QtGui import QColor, QIcon, QPainter, QPixmap
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QSizePolicy,
    QWidget,
)
from superqt import QCollapsible

from arcbeam.methods.registry import Option
from arcbeam.settings.keys import describe_key

#: A gray that is visible in both the dark and the light theme.
GRAY = "#8a8f98"
_LABEL_WIDTH = 100
#: The width of a column of labels that fits the names of the geometry.
WIDE_LABELS = 128
_CALIBRATION_LABELS = {
    "slant_deg": "detector slant",
    "nod_deg": "detector nod",
    "source_offset": "source offset",
    "stage_offset": "stage offset",
    "axis_tilt_deg": "axis tilt",
}
Field = TypeVar("Field", bound=ValueWidget)


class _WheelGuard(QObject):
    """Keeps the mouse wheel from changing a field when the user only scrolls past it."""

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        has_focus = isinstance(watched, QWidget) and watched.hasFocus()
        if event is not None and event.type() == QEvent.Type.Wheel and not has_focus:
            event.ignore()
            return True
        return False


def _compact(widget: Field) -> Field:
    """Let the field shrink with the dock, and guard it against the mouse wheel."""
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
    **options: Any,
) -> FloatSpinBox:
    """Return a spin box. Its value is a float, even if it has no decimals.

    If `unset` is given, the box shows that text instead of its lowest value.
    """
    box = _compact(FloatSpinBox(label=label, min=limits[0], max=limits[1], step=step, **options))
    native = box.native
    native.setDecimals(decimals)
    native.setSuffix(unit if unit in ("°", "") else f" {unit}")
    native.setSpecialValueText(unset)
    native.setKeyboardTracking(False)
    native.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
    native.setStyleSheet("min-width: 30px; padding: 1px 2px;")
    return box


def calibration_fields() -> dict[str, FloatSpinBox]:
    """Return a field for each misalignment of a scanner, by key."""
    angle: dict[str, Any] = {"unit": "°", "limits": (-89, 89), "decimals": 3, "step": 0.05}
    length: dict[str, Any] = {"unit": "mm", "decimals": 3, "step": 0.1}
    fields = {}
    for key, label in _CALIBRATION_LABELS.items():
        options = angle if key.endswith("_deg") else length
        fields[key] = number(label, tooltip=describe_key(key), **options)
    return fields


def choice(label: str, choices: ChoicesType, **options: Any) -> ComboBox:
    box = _compact(ComboBox(label=label, choices=choices, **options))
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    return box


def text(label: str, placeholder: str = "", **options: Any) -> LineEdit:
    field = _compact(LineEdit(label=label, **options))
    field.native.setPlaceholderText(placeholder)
    return field


def option_field(option: Option) -> ValueWidget:
    """Return the field for one option of a reconstruction method."""
    label = option.name.removesuffix("_deg").replace("_", " ")
    if option.name == "window":  # To a CT user, a window is a range of gray levels.
        label = "filter"
    common: dict[str, Any] = {"name": option.name, "value": option.default, "tooltip": option.help}
    if option.choices:
        return choice(label, option.choices, **common)
    if isinstance(option.default, bool):
        return CheckBox(text=label, **common)
    unit = "°" if option.name.endswith("_deg") else ""
    decimals = 2 if isinstance(option.default, float) else 0
    step = 0.05 if option.limits[1] <= 1 else 1
    return number(label, unit, limits=option.limits, decimals=decimals, step=step, **common)


def label_of(widget: Widget) -> str:
    """Return the text that the user sees beside a field."""
    return str(widget.text if isinstance(widget, CheckBox) else widget.label)


def set_quietly(widget: ValueWidget, value: object) -> None:
    """Set a field's value without emitting its `changed` signal."""
    with widget.changed.blocked():
        if isinstance(widget, FloatSpinBox):
            widget.native.setValue(value)  # magicgui would change the decimals, or raise an error.
        else:
            widget.value = value


def button(label: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    widget = PushButton(text=label, tooltip=tooltip)
    widget.native.clicked.connect(lambda *_: action())
    return widget


def wrapped_label(content: str = "") -> QLabel:
    """Return a label of plain text, which wraps and can be selected."""
    label = QLabel(content)
    label.setWordWrap(True)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setMinimumWidth(50)
    return label


def column(
    *widgets: Widget, labels: bool = True, label_width: int = _LABEL_WIDTH, **options: Any
) -> Container:
    box = Container(widgets=widgets, labels=labels, **options)
    if labels:
        field_labels = {widget.label for widget in widgets if widget.label}
        for label in box.native.findChildren(QLabel):
            if label.text() in field_labels:
                label.setMinimumWidth(max(label_width, label.minimumWidth()))
    box.margins = (0, 0, 0, 0)
    box.native.layout().setSpacing(3)
    return box


def row(*widgets: Widget, **options: Any) -> Container:
    return column(*widgets, labels=False, layout="horizontal", **options)


def side_by_side(left: QWidget, right: QWidget) -> QWidget:
    """Return a row of two Qt widgets, in which the right one takes the free width."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.addWidget(left)
    layout.addWidget(right, 1)
    return holder


def checkbox_grid(boxes: Sequence[CheckBox], columns: int) -> QWidget:
    holder = QWidget()
    layout = QGridLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(3)
    for index, box in enumerate(boxes):
        layout.addWidget(box.native, *divmod(index, columns))
    return holder


def collapsible(title: str, *widgets: QWidget) -> QCollapsible:
    section = QCollapsible(title, None, _arrow_icon("▼"), _arrow_icon("▶"))
    section.setDuration(0)
    for layout in (section.layout(), section.content().layout()):
        if layout is not None:
            layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        section.addWidget(widget)
    return section


def _arrow_icon(symbol: str) -> QIcon:
    pixmap = QPixmap(24, 24)
    pixmap.fill(Qt.GlobalColor.transparent)
    painter = QPainter(pixmap)
    painter.setPen(QColor(GRAY))
    painter.drawText(pixmap.rect(), Qt.AlignmentFlag.AlignCenter, symbol)
    painter.end()
    return QIcon(pixmap)
