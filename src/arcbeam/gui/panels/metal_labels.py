"""Editing the metal mask of metal artifact reduction (MAR) as a napari Labels layer."""

from typing import Any

import numpy as np
from napari.layers import Labels

from arcbeam.diagnostics import error
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.metal.marks import Marks
from arcbeam.geometry import Grid
from arcbeam.gui.logic.live.lazy_image import Placement
from arcbeam.gui.logic.messages import NO_SLICE
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.widgets.fields import button, row
from arcbeam.workflow.dataset import Dataset

#: The largest number of voxels in the Labels layer.
_MAX_VOXELS = 2**24
#: Under this key, the metadata of a Labels layer hold the ID of the scan's layer.
_SCAN = "arcbeam scan"
_NO_LABELS = error("workbench.no-labels", "There is no Labels layer. Press Edit as labels first.")


class MetalLabelControls:
    def __init__(self, panel: Panel) -> None:
        self.active = panel.active
        self.workspace = panel.workspace
        self.viewer = panel.viewer
        self.edit_button = button(
            "Edit as labels",
            "Add a Labels layer with the metal mask, to paint in.",
            self.add_labels,
        )
        self.use_button = button(
            "Use labels",
            "Use the selected Labels layer, or else the top one, as the metal mask.",
            self.use_labels,
        )
        self.detect_button = button(
            "Detect",
            "Discard the labels and the threshold, and detect the metal from the data.",
            lambda: self.active.edit(metal=True, metal_labels=None, metal_threshold=None),
        )
        self.widgets = (row(self.edit_button, self.use_button, self.detect_button),)
        panel.listen(self.workspace.rescaled, self._rescale)
        panel.listen(self.active.leaving, self._hide)

    def _own_layers(self) -> list[Labels]:
        """Return the layers that were added for the active scan."""
        scan = self.active.layer
        if scan is None:
            return []
        return [one for one in self.viewer.layers if one.metadata.get(_SCAN) == scan.unique_id]

    def _rescale(self, factor: float) -> None:
        layers = self._own_layers()
        for layer in layers:
            layer.scale = factor * np.asarray(layer.scale)
            layer.translate = factor * np.asarray(layer.translate)
        self.workspace.set_length_unit(self.workspace.length_unit, layers)

    def _hide(self) -> None:
        for layer in self._own_layers():
            layer.visible = False

    def add_labels(self) -> None:
        state = self.active.ready
        if state is None or state.grid is None or not self.active.result:
            self.workspace.report("labels", NO_SLICE)
            return
        step = int(np.ceil((np.prod(state.grid.shape) / _MAX_VOXELS) ** (1 / 3)))
        grid = state.grid[::step, ::step, ::step]
        metal = state.dataset.metal
        marks = metal.marks if metal else None
        mask = marks.on(grid) if marks else np.zeros(grid.shape, bool)
        placement = Placement(grid.spacing, grid.origin)
        layer = self.workspace.add("labels", mask.astype(np.uint8), placement, name="metal labels")
        layer.metadata[_SCAN] = self.active.layer.unique_id
        self.workspace.clear_messages("labels")

    def use_labels(self) -> None:
        layers = [*self.viewer.layers, *self.viewer.layers.selection]
        labels = [layer for layer in layers if isinstance(layer, Labels) and layer.editable]
        own = self._own_layers()
        usable = [layer for layer in labels if layer in own or _SCAN not in layer.metadata]
        if not usable:
            self.workspace.report("labels", _NO_LABELS)
            return
        layer = usable[-1]
        dataset = self.active.dataset
        values = layer.data[0] if layer.multiscale else layer.data
        placement = Placement(tuple(layer.scale), tuple(layer.translate))
        self.workspace.clear_messages("labels")
        self.workspace.jobs.start(
            "labels", lambda _: _encode_labels(values, placement, dataset), self._set_labels
        )

    def _set_labels(self, encoded: str) -> None:
        # The labels are stored as an estimate, because they hold only for the present geometry.
        self.active.apply(
            lambda dataset: dataset.updated(metal=True).with_estimates(metal_labels=encoded)
        )


def _encode_labels(values: Any, placement: Placement, dataset: Dataset | None) -> str:
    """Return a Labels layer's values as the text of the key `metal_labels`."""
    ndim = values.ndim
    if ndim > 3:
        if values.shape[0] > 1:
            raise ArcbeamError("These labels differ between projections. Press Edit as labels.")
        values = values[0]
    elif ndim == 2:
        values = values[None]
    spacing = np.ones(3)
    origin = np.zeros(3)
    spacing[-ndim:] = placement.scale[-3:]
    origin[-ndim:] = placement.translate[-3:]
    if ndim == 2 and dataset is not None:  # napari shows a 2D layer in every slice.
        spacing[0] = np.ptp(dataset.grid.z) + 1
        origin[0] = dataset.grid.center[0]
    center = origin + spacing * (np.array(values.shape) - 1) / 2
    # The canvas has the axes of the volume.
    rotation = (dataset.settings.grid_rotation_deg if dataset else None) or (0, 0, 0)
    return Marks.of(values, Grid(values.shape, tuple(spacing), tuple(center), rotation)).as_text()
