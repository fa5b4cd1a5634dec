"""Keeps the measurement of each shape up to date with what the canvas shows, on a worker."""

from collections.abc import Callable
from typing import Any

from napari.layers import Layer
from qtpy.QtCore import QObject

from arcbeam.gui.logic.measurements import Measurement, Plane, Row, Shape, measure
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.viewer.measure_shapes import MeasureShapes
from arcbeam.gui.viewer.volume_planes import side_plane_of, visible_planes
from arcbeam.gui.viewer.workspace import single_shot_timer
from arcbeam.runtime.progress import Progress

_JOB = "measure"
#: While the user scrolls or drags, the measurements are updated at most this often.
_DELAY_MS = 80

_Task = tuple[Shape, Plane]


class Measurer:
    """`on_change` is called when `rows` or `volume` may have changed."""

    def __init__(self, active: ActiveScan, on_change: Callable[[], None], parent: QObject) -> None:
        self.active = active
        self.workspace = active.workspace
        self.shapes = MeasureShapes(self.workspace, self.update_soon)
        self.volume: Layer | None = None  #: The top volume, if the canvas shows one plane of it.
        self.rows: list[Row] = []
        self._on_change = on_change
        self._done: dict[_Task, Measurement] = {}
        self._started: list[_Task] = []
        self._timer = single_shot_timer(self.update, parent)

    @property
    def triggers(self) -> list[Any]:
        """The signals after which the canvas may show other values."""
        viewer = self.workspace.viewer
        dims = viewer.dims.events
        of_viewer = [viewer.layers.events, viewer.layers.selection.events.active]
        return [*of_viewer, dims.point, dims.order, dims.ndisplay, self.active.edited]

    @property
    def is_pending(self) -> bool:
        return self._timer.isActive()

    @property
    def current_line(self) -> Row | None:
        """The selected line, or else the last one."""
        lines = [row for row in self.rows if row.shape.is_line and row.plane and row.shape.length]
        selected = [row for row in lines if row.number - 1 in self.shapes.selected]
        return (selected or lines)[-1] if lines else None

    def update_soon(self, *_: object) -> None:
        if self.workspace.gui_thread.is_open and not self._timer.isActive():
            self._timer.start(_DELAY_MS)

    def update(self) -> None:
        """Show the values that are known, and start computing the others."""
        if not self.workspace.gui_thread.is_open:
            return
        planes = {} if self.active.is_tiled else visible_planes(self.workspace)
        volumes = [layer for layer in planes if not side_plane_of(self.workspace, layer)]
        self.volume = next(iter(volumes), None)
        self.shapes.follow(self.volume)
        self.rows = []
        if self.volume is not None:
            units = planes[self.volume].units
            for number, shape in enumerate(self.shapes.shapes, 1):
                under = [plane for plane in planes.values() if plane.overlaps(shape)]
                self.rows.append(Row.of(number, shape, under, units, self._done))
        self.shapes.label([row.caption for row in self.rows])
        self._compute([(row.shape, row.plane) for row in self.rows if row.plane is not None])
        self._on_change()

    def _compute(self, tasks: list[_Task]) -> None:
        self._done = {task: self._done[task] for task in tasks if task in self._done}
        missing = [task for task in tasks if task not in self._done]
        if missing == self._started:  # They are running, or they have failed or been cancelled.
            return
        self._started = missing
        if not missing:
            self.workspace.jobs.cancel(_JOB)
            return

        def work(_: Progress) -> dict[_Task, Measurement]:
            return {task: measure(*task) for task in missing}

        def adopt(found: dict[_Task, Measurement]) -> None:
            self._done |= found
            self.update()

        self.workspace.jobs.start(_JOB, work, adopt, "Measuring")

    def clear(self) -> None:
        self.shapes.put_tool_away(self.volume)
        self.shapes.clear()
        self.update()

    def close(self) -> None:
        self.workspace.jobs.cancel(_JOB)
        self._started = []
        self.shapes.clear()
        self._timer.stop()
