"""One row of the Corrections page: a picture, a name, a field, and details that fold away."""

import base64
from collections.abc import Sequence

from qtpy.QtCore import Qt
from qtpy.QtGui import QPixmap
from qtpy.QtWidgets import QGridLayout, QLabel, QSizePolicy, QToolButton, QVBoxLayout, QWidget

from arcbeam.gui.help import open_help
from arcbeam.gui.logic.correction_list import Entry
from arcbeam.gui.widgets.fields import GRAY
from arcbeam.workflow.labels import label_of

#: A picture's file has twice this width, for dense screens and for its tooltip.
_PICTURE_WIDTH = 80
_BUTTON_SIDE = 17
_BUTTON_STYLE = f"""
QToolButton {{
    background: transparent; border: 1px solid {GRAY}; border-radius: 8px; padding: 0; margin: 0;
    min-width: 0; min-height: 0; font-size: 11px;
}}
QToolButton:hover, QToolButton:checked {{ background: rgba(128, 128, 128, 90); }}
"""


def _round_button(symbol: str, tooltip: str) -> QToolButton:
    widget = QToolButton()
    widget.setText(symbol)
    widget.setToolTip(tooltip)
    widget.setAccessibleName(tooltip)
    widget.setFixedSize(_BUTTON_SIDE, _BUTTON_SIDE)
    widget.setStyleSheet(_BUTTON_STYLE)
    widget.setCursor(Qt.CursorShape.PointingHandCursor)
    return widget


def _picture_of(entry: Entry) -> QLabel:
    label = QLabel()
    ratio = label.devicePixelRatioF()
    width = round(_PICTURE_WIDTH * ratio)
    smooth = Qt.TransformationMode.SmoothTransformation
    pixmap = QPixmap(str(entry.picture)).scaledToWidth(width, smooth)
    pixmap.setDevicePixelRatio(ratio)
    label.setPixmap(pixmap)
    label.setFixedSize(_PICTURE_WIDTH, _PICTURE_WIDTH // 2)
    source = f"data:image/png;base64,{base64.b64encode(entry.picture.read_bytes()).decode()}"
    label.setToolTip(f'<img src="{source}"><br>A simulated slice, before and after.')
    return label


class CorrectionRow(QWidget):
    def __init__(self, entry: Entry, field: QWidget, details: Sequence[QWidget]) -> None:
        super().__init__()
        self.entry = entry
        self.picture = _picture_of(entry)
        self.name = QLabel(label_of(entry.key))
        self.name.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.help_button = _round_button("?", "Open this correction's page of the manual.")
        self.help_button.clicked.connect(lambda *_: open_help(entry.page))
        self.more_button = _round_button("+", "Show or hide more settings of this correction.")
        self.more_button.setCheckable(True)
        self.more_button.toggled.connect(self._show_details)

        self.details = QWidget()
        details_layout = QVBoxLayout(self.details)
        details_layout.setContentsMargins(8, 3, 0, 6)
        details_layout.setSpacing(3)
        for widget in details:
            details_layout.addWidget(widget)

        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setHorizontalSpacing(4)
        grid.setVerticalSpacing(0)
        grid.addWidget(self.picture, 0, 0, 2, 1)
        grid.addWidget(self.name, 0, 1)
        grid.addWidget(self.more_button, 0, 2)
        grid.addWidget(self.help_button, 0, 3)
        grid.addWidget(field, 1, 1, 1, 3)
        grid.addWidget(self.details, 2, 0, 1, 4)
        grid.setColumnStretch(1, 1)
        self.more_button.setVisible(bool(details))
        self.details.hide()

    def expand(self) -> None:
        self.more_button.setChecked(True)

    def _show_details(self, is_shown: bool) -> None:
        self.details.setVisible(is_shown)
        self.more_button.setText("−" if is_shown else "+")
