"""The Batch dock's table. It draws only the visible rows, and holds no widget for any of them."""

import os
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from html import escape
from typing import Any

from qtpy.QtCore import QAbstractTableModel, QModelIndex, QRect, QSize, QSortFilterProxyModel, Qt
from qtpy.QtGui import QColor, QIcon, QPainter, QPaintEvent, QPixmap
from qtpy.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableView,
)

from arcbeam.batches.entries import Entry, Status
from arcbeam.diagnostics import Severity
from arcbeam.gui.widgets.diagnostic_card import SEVERITY_COLORS
from arcbeam.gui.widgets.fields import ACCENT, GRAY
from arcbeam.workflow.labels import with_labels

_Role = Qt.ItemDataRole
_SORT_ROLE = _Role.UserRole
_THUMBNAIL = 36
_BAR_HEIGHT = 8
_EMPTY = "Drop scans here, or a folder of scans."
#: In the order of sorting, which puts the worst first.
_COLORS = {
    Status.FAILED: SEVERITY_COLORS[Severity.ERROR],
    Status.CHECK: SEVERITY_COLORS[Severity.WARNING],
    Status.RUNNING: ACCENT,
    Status.QUEUED: GRAY,
    Status.OK: "#30a46c",
}
_MEANINGS = {
    Status.FAILED: "No volume was written.",
    Status.CHECK: "The volume is written, but you should look at it.",
    Status.OK: "The volume is written, and no problem was found.",
}


class Column(IntEnum):
    SCAN = 0
    STATUS = 1
    PROGRESS = 2
    REASON = 3


_WIDTHS = {Column.SCAN: 160, Column.STATUS: 80, Column.PROGRESS: 72}


def _reason_of(entry: Entry) -> str:
    if entry.status is Status.RUNNING:
        return f"{entry.stage}…"
    if entry.problems:
        texts = (one.text.replace(entry.scan + os.sep, "") for one in entry.problems)
        return " ".join(map(with_labels, dict.fromkeys(texts)))
    return "" if entry.fixes is None else "It has its own settings, from the workbench."


def _progress_of(entry: Entry) -> float:
    if entry.status is Status.RUNNING:
        return float(entry.progress)
    return float(entry.summary is not None)


class _Model(QAbstractTableModel):
    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.entries: list[Entry] = []
        self._thumbnail = lru_cache(maxsize=64)(_thumbnail_of)

    def show_entries(self, entries: Sequence[Entry]) -> None:
        """Change as little as possible, so that the selection and the scrolling stay."""
        count = len(self.entries)
        if [one.scan for one in entries[:count]] != [one.scan for one in self.entries]:
            self.beginResetModel()
            self.entries = list(entries)
            self.endResetModel()
            return
        changed = [row for row in range(count) if entries[row] is not self.entries[row]]
        self.entries[:] = entries[:count]
        if changed:
            self.dataChanged.emit(self.index(changed[0], 0), self.index(changed[-1], Column.REASON))
        if len(entries) > count:
            self.beginInsertRows(QModelIndex(), count, len(entries) - 1)
            self.entries = list(entries)
            self.endInsertRows()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.entries)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(Column)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> str | None:
        if role == _Role.DisplayRole and orientation == Qt.Orientation.Horizontal:
            return Column(section).name.capitalize()
        return None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        entry = self.entries[index.row()]
        column = Column(index.column())
        if role == _Role.DisplayRole:
            return _text_of(entry, column)
        if role == _SORT_ROLE:
            return _rank_of(entry, column)
        if role == _Role.ToolTipRole:
            text = _tooltip_of(entry, column)
            return f"<p>{escape(text)}</p>" if text else None
        if role == _Role.DecorationRole and column is Column.SCAN:
            return self._thumbnail(entry.summary.thumbnail_png if entry.summary else b"")
        if role == _Role.DecorationRole and column is Column.STATUS:
            return _dot_of(entry.status)
        return None


def _text_of(entry: Entry, column: Column) -> str:
    if column is Column.SCAN:
        return entry.name
    if column is Column.STATUS:
        return str(entry.status)
    return _reason_of(entry) if column is Column.REASON else ""


def _rank_of(entry: Entry, column: Column) -> float:
    if column is Column.SCAN:
        return entry.number
    if column is Column.PROGRESS:
        return _progress_of(entry)
    return list(_COLORS).index(entry.status)


def _tooltip_of(entry: Entry, column: Column) -> str:
    if column is Column.SCAN:
        return entry.scan
    return _reason_of(entry) if column is Column.REASON else _MEANINGS.get(entry.status, "")


def _thumbnail_of(png: bytes) -> QIcon:
    """Return a square icon, which is blank without a picture, so that the names stay aligned."""
    side = 2 * _THUMBNAIL  # For screens of high resolution.
    square = QPixmap(side, side)
    square.fill(QColor(128, 128, 128, 40))
    picture = QPixmap()
    if png and picture.loadFromData(png):
        picture = picture.scaled(
            side,
            side,
            Qt.AspectRatioMode.KeepAspectRatio,
            Qt.TransformationMode.SmoothTransformation,
        )
        painter = QPainter(square)
        painter.drawPixmap((side - picture.width()) // 2, (side - picture.height()) // 2, picture)
        painter.end()
    icon = QIcon(square)
    icon.addPixmap(square, QIcon.Mode.Selected)  # Qt would tint it otherwise.
    return icon


def _dot_of(status: Status) -> QPixmap:
    dot = QPixmap(10, 10)
    dot.fill(QColor(_COLORS[status]))
    return dot


class _ProgressBars(QStyledItemDelegate):
    def paint(
        self, painter: QPainter | None, option: QStyleOptionViewItem, index: QModelIndex
    ) -> None:
        super().paint(painter, option, index)
        assert painter is not None
        bar = QRect(0, 0, option.rect.width() - 12, _BAR_HEIGHT)
        bar.moveCenter(option.rect.center())
        painter.fillRect(bar, QColor(128, 128, 128, 70))
        done = index.data(_SORT_ROLE)
        bar.setWidth(round(done * bar.width()))
        painter.fillRect(bar, QColor(ACCENT if done < 1 else GRAY))


class ScanTable(QTableView):
    def __init__(self) -> None:
        super().__init__()
        self._model = _Model(self)
        self._sorted = QSortFilterProxyModel(self)
        self._sorted.setSourceModel(self._model)
        self._sorted.setSortRole(_SORT_ROLE)
        self.setModel(self._sorted)
        self.setItemDelegateForColumn(Column.PROGRESS, _ProgressBars(self))
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setVerticalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setIconSize(QSize(_THUMBNAIL, _THUMBNAIL))
        self.setShowGrid(False)
        self.setTabKeyNavigation(False)
        top = self.horizontalHeader()
        left = self.verticalHeader()
        assert top is not None and left is not None
        top.setStretchLastSection(True)
        top.setHighlightSections(False)
        top.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        top.setSortIndicator(Column.SCAN, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        for column, width in _WIDTHS.items():
            top.resizeSection(column, width)
        left.hide()
        left.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        left.setDefaultSectionSize(max(_THUMBNAIL, 2 * self.fontMetrics().lineSpacing()) + 2)

    def show_entries(self, entries: Sequence[Entry]) -> None:
        self._model.show_entries(entries)

    def entry_at(self, index: QModelIndex) -> Entry:
        return self._model.entries[self._sorted.mapToSource(index).row()]

    @property
    def selected(self) -> list[Entry]:
        selection = self.selectionModel()
        assert selection is not None
        return [self.entry_at(index) for index in selection.selectedRows()]

    def paintEvent(self, event: QPaintEvent | None) -> None:
        super().paintEvent(event)
        viewport = self.viewport()
        if viewport is not None and not self._model.entries:
            painter = QPainter(viewport)
            painter.drawText(viewport.rect(), Qt.AlignmentFlag.AlignCenter, _EMPTY)
            painter.end()
