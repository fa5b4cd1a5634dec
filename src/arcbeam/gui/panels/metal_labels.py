"""What was taken for metal as a Labels layer, and a Labels layer as what to take."""

import numpy as np
from napari.layers import Labels

from arcbeam.errors import ArcbeamError
from arcbeam.estimation.metal.marks import Marks
from arcbeam.geometry import Grid
from arcbeam.gui.logic.live.lazy_image import Placement
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.widgets.fields import button, row

#: The layer to paint in has at most so many voxels.
_MOST_VOXELS = 2**24


class MetalLabelControls:
    def __init__(self, panel: Panel) -> None:
        self.active, self.workspace, self.viewer = panel.active, panel.workspace, panel.viewer
        self.paint_button = button(
            "Edit as labels",
            "A Labels layer with what was taken for metal, to paint in.",
            self.paint,
        )
        self.use_button = button(
            "Use labels", "Take the selected Labels layer, or the top one, for the metal.", self.use
        )
        self.forget_button = button(
            "Find it",
            "Forget the labels and the threshold, and find the metal from the data.",
            lambda: self.active.edit(metal=True, metal_labels=None, metal_threshold=None),
        )
        self.widgets = (row(self.paint_button, self.use_button, self.forget_button),)

    def paint(self) -> None:
        if (state := self.active.ready) is None or state.grid is None or not self.active.result:
            self.workspace.say("labels", "Press Reconstruct first, and wait for the slice.")
            return
        by = int(np.ceil((np.prod(state.grid.shape) / _MOST_VOXELS) ** (1 / 3)))
        grid, marks = state.grid[::by, ::by, ::by], state.metal and state.metal.marks
        labels = marks.on(grid) if marks else np.zeros(grid.shape, bool)
        place = Placement(grid.spacing, grid.origin)
        self.workspace.add("labels", labels.astype(np.uint8), place, name="metal labels")
        self.workspace.say("labels")

    def use(self) -> None:
        layers = [*self.viewer.layers, *self.viewer.layers.selection]
        usable = [one for one in layers if isinstance(one, Labels) and one.editable]
        if not usable:
            self.workspace.say("labels", "There is no Labels layer. Press Edit as labels.")
            return
        layer, dataset = usable[-1], self.active.dataset
        values = layer.data[0] if layer.multiscale else layer.data
        scale, translate = layer.scale, layer.translate

        def work(_: object) -> str:
            if values.ndim > 3 and values.shape[0] > 1:
                raise ArcbeamError("These labels vary with the view. Press Edit as labels.")
            volume = values[0] if values.ndim > 3 else values if values.ndim == 3 else values[None]
            spacing, origin = np.ones(3), np.zeros(3)
            spacing[-values.ndim :], origin[-values.ndim :] = scale[-3:], translate[-3:]
            if values.ndim == 2 and dataset is not None:  # it shows in every slice
                spacing[0], origin[0] = np.ptp(dataset.grid.z) + 1, dataset.grid.center[0]
            center = origin + spacing * (np.array(volume.shape) - 1) / 2
            return Marks.of(volume, Grid(volume.shape, tuple(spacing), tuple(center))).as_text()

        self.workspace.say("labels")
        self.workspace.jobs.start(
            "labels", work, lambda text: self.active.edit(metal=True, metal_labels=text)
        )
