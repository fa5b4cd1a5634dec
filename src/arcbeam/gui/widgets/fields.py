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
from qtpy.QtGui import QColor, QIcon, QKeyEvent, QKeySequence, QPainter, QPixmap
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QLayout,
    QLineEdit,
    QMenu,
    QPushButton,
    QSizePolicy,
    QWidget,
)
from superqt import QCollapsible

from arcbeam.gui.logic.messages import tooltip_of
from arcbeam.methods.registry import Option
from arcbeam.workflow.labels import label_of, menu_of, with_labels

#: A gray that is visible in both the dark and the light theme.
GRAY = "#8a8f98"
#: The color of the next step's button, and of whatever else is highlighted.
ACCENT = "#2479c7"
#: Longer labels wrap.
_LABEL_WIDTH = 138
Field = TypeVar("Field", bound=ValueWidget)


class _InputGuard(QObject):
    """Keeps a field from taking input that is meant for the workbench.

    That is the mouse wheel when the user only scrolls past, and Undo when nothing is being typed.
    """

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if not isinstance(watched, QWidget) or event is None:
            return False
        is_scrolling_past = event.type() == QEvent.Type.Wheel and not watched.hasFocus()
        if is_scrolling_past or (_is_undo_or_redo(event) and not is_being_typed_in(watched)):
            event.ignore()
            return True
        if isinstance(watched, QAbstractSpinBox) and event.type() == QEvent.Type.KeyPress:
            _replace_word_by_typing(watched)
        return False


def _replace_word_by_typing(box: QAbstractSpinBox) -> None:
    """Select a word such as "off", because Qt would refuse a digit that is typed beside it."""
    if box.text() == box.specialValueText():
        box.selectAll()


def _is_undo_or_redo(event: QEvent) -> bool:
    if event.type() != QEvent.Type.ShortcutOverride or not isinstance(event, QKeyEvent):
        return False
    keys = QKeySequence.StandardKey
    return event.matches(keys.Undo) or event.matches(keys.Redo)


def is_being_typed_in(field: QWidget) -> bool:
    """Whether the field holds text that the user has not entered yet."""
    editor = field if isinstance(field, QLineEdit) else field.findChild(QLineEdit)
    return editor is not None and editor.isModified()


def _compact(widget: Field) -> Field:
    """Let the field shrink with the dock, and guard it against stray input."""
    native = widget.native
    native.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    native.installEventFilter(_InputGuard(native))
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
    set_unit(box, unit)
    native.setSpecialValueText(unset)
    native.setKeyboardTracking(False)
    editor = native.findChild(QLineEdit)
    native.editingFinished.connect(lambda: editor.setModified(False))
    native.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
    native.setStyleSheet("min-width: 30px; padding: 1px 2px;")
    return box


def set_unit(box: Widget, unit: str) -> None:
    if unit == "pixel":
        unit = "px"
    suffix = unit if unit in ("°", "") else f" {unit}"
    if suffix != box.native.suffix():  # Qt would discard what the user is typing.
        box.native.setSuffix(suffix)


def set_unset_text(box: Widget, words: str) -> None:
    """Set what a spin box shows instead of its lowest value."""
    if words != box.native.specialValueText():  # Qt would discard what the user is typing.
        box.native.setSpecialValueText(words)


def calibration_fields() -> dict[str, FloatSpinBox]:
    """Return a field for each misalignment of a scanner, by key."""
    angle: dict[str, Any] = {"unit": "°", "limits": (-89, 89), "decimals": 3, "step": 0.05}
    length: dict[str, Any] = {"unit": "mm", "decimals": 3, "step": 0.1}
    fields = {}
    for key in ("slant_deg", "nod_deg", "source_offset", "stage_offset", "axis_tilt_deg"):
        options = angle if key.endswith("_deg") else length
        fields[key] = number(label_of(key), tooltip=tooltip_of(key), **options)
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
    label = label_of(option.name)
    common: dict[str, Any] = {"value": option.default, "tooltip": with_labels(option.help)}
    if option.choices:
        return choice(label, menu_of(option.name, option.choices), **common)
    if isinstance(option.default, bool):
        return CheckBox(text=label, **common)
    unit = "°" if option.name.endswith("_deg") else ""
    decimals = 2 if isinstance(option.default, float) else 0
    step = 0.05 if option.limits[1] <= 1 else 1
    return number(label, unit, limits=option.limits, decimals=decimals, step=step, **common)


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


def menu_button(label: str, tooltip: str) -> tuple[PushButton, QMenu]:
    """Return a button, and the empty menu that it shows."""

    def show_menu() -> None:
        native = widget.native
        menu.popup(native.mapToGlobal(native.rect().bottomLeft()))

    widget = button(f"{label} ▾", tooltip, show_menu)
    menu = QMenu(widget.native)
    return widget, menu


def wrapped_label(content: str = "") -> QLabel:
    """Return a label of plain text, which wraps and can be selected."""
    label = QLabel(content)
    label.setWordWrap(True)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setMinimumWidth(50)
    return label


def heading(title: str) -> QLabel:
    label = wrapped_label(title)
    label.setStyleSheet("font-weight: bold; padding-top: 4px;")
    return label


def link(label: str, tooltip: str, action: Callable[[], object]) -> QPushButton:
    """Return a button that looks like a link, for actions that change no setting."""
    widget = QPushButton(label)
    widget.setToolTip(tooltip)
    widget.setCursor(Qt.CursorShape.PointingHandCursor)
    widget.setStyleSheet(
        "QPushButton { background: transparent; padding: 1px 3px; text-align: left;"
        " text-decoration: underline; }"
    )
    widget.clicked.connect(lambda *_: action())
    return widget


def clear_layout(layout: QLayout) -> None:
    """Delete the widgets of a layout."""
    while (item := layout.takeAt(0)) is not None:
        widget = item.widget()
        if widget is not None:
            widget.hide()
            widget.deleteLater()


def column(
    *widgets: Widget, labels: bool = True, label_width: int = _LABEL_WIDTH, **options: Any
) -> Container:
    box = Container(widgets=widgets, labels=labels, **options)
    if labels:
        field_labels = {widget.label for widget in widgets if widget.label}
        for label in box.native.findChildren(QLabel):
            if label.text() in field_labels:
                label.setWordWrap(True)
                label.setFixedWidth(label_width)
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
    section.toggleButton().setStyleSheet(
        "text-align: left; border: none; background: transparent; font-weight: bold;"
    )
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
