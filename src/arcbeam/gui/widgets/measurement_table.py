"""The table of the Measure page, with one row for each shape."""

from collections.abc import Callable, Collection

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from arcbeam.gui.logic.measurements import Row

_HEADINGS = {
    "Length or area": "A region's area is that of the voxels whose centers lie in it.",
    "Mean": "The mean of the values in the region, or along the line.",
    "Std. deviation": "The standard deviation of those values.",
}
_ROW_HEIGHT = 22
#: With more rows than this, the table scrolls.
_MAX_ROWS = 6


class MeasurementTable(QTableWidget):
    """`on_click` gets the index of the row that the user clicks."""

    def __init__(self, on_click: Callable[[int], None]) -> None:
        super().__init__(0, len(_HEADINGS))
        for column, (heading, tooltip) in enumerate(_HEADINGS.items()):
            item = QTableWidgetItem(heading)
            item.setToolTip(tooltip)
            self.setHorizontalHeaderItem(column, item)
        top = self.horizontalHeader()
        left = self.verticalHeader()
        assert top is not None and left is not None
        top.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        top.setFixedHeight(_ROW_HEIGHT)
        left.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        left.setMinimumSectionSize(_ROW_HEIGHT)
        left.setDefaultSectionSize(_ROW_HEIGHT)
        self.setStyleSheet("QTableView, QHeaderView::section { font-size: 11px; padding: 0 2px; }")
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setWordWrap(False)
        self.cellClicked.connect(lambda row, _column: on_click(row))

    def show_rows(self, rows: list[Row], selected: Collection[int]) -> None:
        self.setVisible(bool(rows))
        self.setRowCount(len(rows))
        self.setFixedHeight(_ROW_HEIGHT * (min(len(rows), _MAX_ROWS) + 1) + 2 * self.frameWidth())
        self.clearSelection()
        for index, row in enumerate(rows):
            for column, text in enumerate(row.cells):
                item = QTableWidgetItem(text)
                item.setToolTip(text)
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                self.setItem(index, column, item)
            if index in selected:
                self.selectRow(index)
