"""The path of motion that is in use, as a plot against the view."""

import numpy as np
from qtpy.QtWidgets import QVBoxLayout, QWidget

from arcbeam.errors import ArcbeamError
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.widgets.fields import button
from arcbeam.gui.widgets.plots import Plot
from arcbeam.workflow.motion import stated_path

#: Short enough for the legend to fit the dock.
_NAMES = ("along axis", "sideways", "to source")


class MotionPlot(QWidget):
    def __init__(self, active: ActiveScan) -> None:
        super().__init__()
        self.active, self.plot = active, Plot(active.viewer, "view", "pixels")
        tip = "Find the path anew, as after a change of the geometry."
        self.again_button = button("Follow again", tip, self._follow_again)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.plot)
        layout.addWidget(self.again_button.native)
        self._drawn: np.ndarray | None = None
        self.hide()

    def refresh(self) -> None:
        dataset = self.active.dataset
        try:
            path = None if dataset is None else stated_path(dataset.settings)
        except ArcbeamError:  # the reconstruction says what is wrong with the table
            path = None
        self.setVisible(path is not None)
        if path is not None and not np.array_equal(path, self._drawn):  # type: ignore[arg-type]
            self._drawn, views = path, np.arange(len(path), dtype=float)
            self.plot.draw({name: (views, one) for name, one in zip(_NAMES, path.T, strict=False)})

    def _follow_again(self) -> None:
        self.active.edit(motion=True, motion_path=None, motion_file=None)
