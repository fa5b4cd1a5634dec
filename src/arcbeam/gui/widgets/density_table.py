"""The table in which the user types the known value of each region of a phantom."""

import math
from collections.abc import Callable, Mapping

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

_HEADINGS = ("Attenuation", "Known value", "Residual")
KNOWN = _HEADINGS.index("Known value")
_ROW_HEIGHT = 22


class DensityTable(QTableWidget):
    """`on_typed` gets a region's number, and its known value or None."""

    def __init__(self, on_typed: Callable[[int, float | None], None]) -> None:
        super().__init__(0, len(_HEADINGS))
        self.setHorizontalHeaderLabels(_HEADINGS)
        top = self.horizontalHeader()
        left = self.verticalHeader()
        assert top is not None and left is not None
        top.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        top.setFixedHeight(_ROW_HEIGHT)
        left.setMinimumSectionSize(_ROW_HEIGHT)
        left.setDefaultSectionSize(_ROW_HEIGHT)
        self.setStyleSheet("QTableView, QHeaderView::section { font-size: 11px; padding: 0 2px; }")
        self.setEditTriggers(QAbstractItemView.EditTrigger.AllEditTriggers)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self._numbers: list[int] = []
        self.itemChanged.connect(
            lambda item: on_typed(self._numbers[item.row()], _number_in(item.text()))
        )

    def show_regions(self, cells: Mapping[int, tuple[str, str, str]]) -> None:
        """Show the texts of each region, by its number."""
        self._numbers = list(cells)
        self.blockSignals(True)
        self.setRowCount(len(cells))
        self.setVerticalHeaderLabels(map(str, cells))
        for row, texts in enumerate(cells.values()):
            for column, text in enumerate(texts):
                # An item is kept, as the user may be typing in it.
                (self.item(row, column) or self._add_item(row, column)).setText(text)
        self.blockSignals(False)
        self.setFixedHeight(_ROW_HEIGHT * (len(cells) + 1) + 2 * self.frameWidth())
        self.setVisible(bool(cells))

    def _add_item(self, row: int, column: int) -> QTableWidgetItem:
        item = QTableWidgetItem()
        item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
        if column != KNOWN:
            item.setFlags(Qt.ItemFlag.ItemIsEnabled)
        self.setItem(row, column, item)
        return item


def _number_in(text: str) -> float | None:
    try:
        value = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None
