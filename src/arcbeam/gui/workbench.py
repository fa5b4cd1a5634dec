"""The dock widget "CT workbench": a frame that never moves, around one page at a time."""

from typing import Any

import napari
from magicgui.widgets import Container
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import (
    QAbstractButton,
    QHBoxLayout,
    QPushButton,
    QSizePolicy,
    QStackedWidget,
    QWidget,
)

from arcbeam.diagnostics import Severity, problems
from arcbeam.gui.help import open_help
from arcbeam.gui.panels.auto_setup import AutoPanel
from arcbeam.gui.panels.compare import ComparePanel
from arcbeam.gui.panels.correct import CorrectPanel
from arcbeam.gui.panels.export import ExportPanel
from arcbeam.gui.panels.geometry import GeometryPanel
from arcbeam.gui.panels.header import Header
from arcbeam.gui.panels.inspect import InspectPanel
from arcbeam.gui.panels.measure import MeasurePanel
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.panels.problems import ProblemsPanel
from arcbeam.gui.panels.simulate import SimulatePanel
from arcbeam.gui.panels.volume import VolumePanel
from arcbeam.gui.panels.welcome import WelcomePanel
from arcbeam.gui.viewer.active_scan import active_scan_of
from arcbeam.gui.widgets.fields import button
from arcbeam.gui.widgets.problems_bar import ProblemsBar
from arcbeam.gui.widgets.progress_line import ProgressLine
from arcbeam.gui.widgets.style import STYLE, set_highlight

#: The narrowest dock in which every page fits.
_MIN_WIDTH = 334


class _DockWatcher(QObject):
    """Tells the pages when the workbench leaves its dock, as napari may delete it much later."""

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        pages = self.parent()
        if watched and event and event.type() == QEvent.Type.ParentChange and pages:
            for panel in pages.findChildren(Panel):
                panel.set_docked(watched.parent() is not None)
        return False


class Workbench(Container):
    def __init__(self, napari_viewer: "napari.viewer.Viewer") -> None:
        super().__init__(labels=False)
        active = active_scan_of(napari_viewer)
        self.active = active
        self.welcome = WelcomePanel(active)
        self.geometry = GeometryPanel(active)
        self.correct = CorrectPanel(active)
        self.volume = VolumePanel(active)
        self.export = ExportPanel(active)
        self.measure = MeasurePanel(active)
        self.compare = ComparePanel(active)
        self.inspect = InspectPanel(active)
        self.simulate = SimulatePanel(active)
        self.auto = AutoPanel(active)
        self.problems = ProblemsPanel(active, lambda key: self._page_with(key) is not None)
        steps: dict[str, Panel] = {
            "Geometry": self.geometry,
            "Corrections": self.correct,
            "Volume": self.volume,
            "Export": self.export,
        }
        tools: dict[str, Panel] = {
            "Measure": self.measure,
            "Compare": self.compare,
            "Inspect": self.inspect,
            "Simulate": self.simulate,
        }
        self.pages = [*steps.values(), *tools.values(), self.welcome, self.auto, self.problems]
        self._stack = QStackedWidget()
        for page in self.pages:
            self._stack.addWidget(page)
            page.page_requested.connect(lambda name: self.show_page(getattr(self, name)))
            page.setting_requested.connect(self.show_setting)

        self.header = Header(self.welcome, lambda: open_help(self.page.help_page))
        menu = self.header.open_menu
        menu.aboutToShow.connect(lambda: self.export.templates.add_to(menu))
        self.problems_bar = ProblemsBar()
        self.problems_bar.clicked.connect(self._toggle_problems)
        #: The button that shows each page.
        self.tabs: dict[Panel, QAbstractButton] = {self.problems: self.problems_bar}
        tooltip = "Show a volume that is computed as you scroll, and that follows every edit."
        self.reconstruct_button = button("Reconstruct", tooltip, active.reconstruct)
        self.export_button = button(
            "Go to Export", "Write the volume to a file.", lambda: self.show_page(self.export)
        )
        self.batch_button = button("Batch", "Reconstruct a series of scans.", self.open_batch)
        self.export.templates.batch_requested.connect(self._apply_to_other_scans)
        self.problems.buttons = {
            "workbench.try-auto": self.header.auto_button,
            "workbench.waiting": self.reconstruct_button,
            "geometry.unknown-scale": self.geometry.unknown_distances.scale_button,
            "volume.mostly-air": self.volume.view_tools.object_button,
        }
        self.progress = ProgressLine(active.workspace)
        self._lay_out(steps, tools)

        self.next_step: QWidget | None = None  #: The one button or field that is highlighted.
        self._page_before_problems: Panel = self.geometry
        self._scan_layer = active.layer
        self._failure: object = None  # The last error from opening a scan.
        self._connect()
        self.show_page(self.welcome if active.dataset is None else self.geometry)
        self._on_messages_changed()
        self.progress.refresh()

    def _lay_out(self, steps: dict[str, Panel], tools: dict[str, Panel]) -> None:
        self.margins = (2, 2, 2, 2)
        self.native.setStyleSheet(STYLE)
        self.native.setMinimumWidth(_MIN_WIDTH)
        # Without this, napari would leave the lower half of the dock empty.
        self._stack.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.header.auto_line.addWidget(self._tab("Result", self.auto))
        layout = self.native.layout()
        layout.setSpacing(3)
        layout.addWidget(self.header)
        layout.addLayout(self._tab_row(steps))
        layout.addWidget(self._stack, 1)
        tool_row = self._tab_row(tools)
        self.batch_button.native.setObjectName("tab")
        tool_row.addWidget(self.batch_button.native)
        layout.addLayout(tool_row)
        layout.addWidget(self.problems_bar)
        main_buttons = QHBoxLayout()
        for one in (self.reconstruct_button, self.export_button):
            one.native.setObjectName("main")
            main_buttons.addWidget(one.native)
        layout.addLayout(main_buttons)
        layout.addWidget(self.progress)

    def _tab(self, title: str, page: Panel) -> QPushButton:
        tab = QPushButton(title)
        tab.setObjectName("tab")
        tab.setCheckable(True)
        tab.clicked.connect(lambda *_: self.show_page(page))
        self.tabs[page] = tab
        return tab

    def _tab_row(self, pages: dict[str, Panel]) -> QHBoxLayout:
        row = QHBoxLayout()
        row.setSpacing(0)
        for title, page in pages.items():
            row.addWidget(self._tab(title, page))
        return row

    def _connect(self) -> None:
        active = self.active
        listen = self.welcome.listen
        self.native.installEventFilter(_DockWatcher(self._stack))  # type: ignore[arg-type]
        listen(active.workspace.activity_changed, self.progress.refresh)
        listen(active.workspace.messages_changed, self._on_messages_changed)
        listen(active.edited, self._on_edited)
        listen(active.auto_finished, self._on_auto_finished)
        for signal in (active.edited, active.prepared, active.reconstructed):
            listen(signal, self._highlight_next_step)

    @property
    def busy(self) -> bool:
        """Whether any work is running or is about to start."""
        return self.active.busy or self.measure.busy or self.compare.busy or self.export.busy

    @property
    def page(self) -> Panel:
        """The page that is shown."""
        return self.pages[self._stack.currentIndex()]

    def show_page(self, page: Panel) -> None:
        """Show a page. One that needs a scan gives way to the page that opens one."""
        needs_scan = page not in (self.simulate, self.problems)
        if needs_scan and self.active.dataset is None:
            page = self.welcome
        if page is not self.problems:
            self._page_before_problems = page
        self._stack.setCurrentWidget(page)
        for other, tab in self.tabs.items():
            tab.setChecked(other is page)
        self._highlight_next_step()

    def show_setting(self, key: str) -> None:
        """Go to the field of a key, on whichever page it is."""
        page = self._page_with(key)
        if page is not None:
            self.show_page(page)
            page.reveal(key)

    def open_batch(self) -> Any:
        """Show the Batch dock, and return its widget."""
        window = self.active.viewer.window
        dock, batch = window.add_plugin_dock_widget("napari-arcbeam", "CT batch")
        dock.show()
        dock.raise_()
        return batch

    def _apply_to_other_scans(self) -> None:
        self.open_batch().use_workbench_settings(asks_for_scans=True)

    def _page_with(self, key: str) -> Panel | None:
        pages = self.pages if self.active.dataset is not None else [self.welcome]
        return next((page for page in pages if key in page.bindings.fields), None)

    def _toggle_problems(self) -> None:
        is_open = self.page is self.problems
        self.show_page(self._page_before_problems if is_open else self.problems)

    def _on_auto_finished(self) -> None:
        self.show_page(self.auto)

    def _on_edited(self) -> None:
        if self.active.layer is self._scan_layer:
            return
        self._scan_layer = self.active.layer
        dataset = self.active.dataset
        if dataset is None:
            self.show_page(self.welcome)
        elif dataset.missing_keys or self._page_before_problems in (self.welcome, self.auto):
            self.show_page(self.geometry)

    def _on_messages_changed(self) -> None:
        self.problems_bar.show_diagnostics(self.active.workspace.diagnostics)
        failure = self.active.workspace.messages.get("open")
        if self.active.failed_path is not None and failure and failure is not self._failure:
            self.welcome.refresh()
            self.show_page(self.welcome)
        self._failure = failure
        self._highlight_next_step()

    def _find_next_step(self) -> QWidget:
        active = self.active
        diagnostics = active.workspace.diagnostics
        if active.dataset is None:
            is_on_page = self.page is self.welcome
            return (self.welcome.folder_button if is_on_page else self.header.open_button).native
        missing = active.dataset.missing_keys
        if missing and self.page is self.geometry:
            return self.geometry.bindings.fields[missing[0]].native
        if missing or any(one.severity is Severity.ERROR for one in diagnostics):
            return self.problems_bar
        was_set_up = bool(active.auto_report or active.dataset.layers.estimates)
        if not was_set_up and (active.result is None or problems(diagnostics)):
            return self.header.auto_button.native
        if active.result is None or any(one.code == "workbench.waiting" for one in diagnostics):
            return self.reconstruct_button.native
        return (self.export.main_button if self.page is self.export else self.export_button).native

    def _highlight_next_step(self) -> None:
        has_scan = self.active.dataset is not None
        self.reconstruct_button.enabled = has_scan
        self.export_button.enabled = has_scan
        for page, tab in self.tabs.items():
            tab.setEnabled(has_scan or page in (self.simulate, self.problems))
        step = self._find_next_step()
        if step is self.next_step:
            return
        if self.next_step is not None:
            set_highlight(self.next_step, False)
        set_highlight(step, True)
        self.next_step = step
