"""The scans that are open in one viewer, and which of them has the canvas."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from napari.layers import Layer
from napari.utils.events import Event

from arcbeam.diagnostics import note
from arcbeam.errors import ArcbeamError
from arcbeam.gui.logic.jobs import Job
from arcbeam.gui.logic.messages import from_exception
from arcbeam.gui.logic.open_scan import OpenScan
from arcbeam.gui.viewer.closing import ClosingGuard
from arcbeam.gui.viewer.layer_io import dataset_of, is_scan
from arcbeam.gui.viewer.layer_keys import DATASET, RECORD
from arcbeam.gui.viewer.scan_layers import ScanLayers
from arcbeam.gui.viewer.workspace import EXPORT, Workspace


class OpenScans:
    """Follows the layer list.

    It calls `select` with the layer that should become the active scan, and `on_restore` after
    an undo or a redo.
    """

    def __init__(
        self,
        workspace: Workspace,
        select: Callable[[Layer | None], None],
        on_restore: Callable[[], None],
    ) -> None:
        self.workspace = workspace
        self.viewer = workspace.viewer
        self.current: ScanLayers | None = None
        self._by_layer: dict[Layer, ScanLayers] = {}
        self._select = select
        self._on_restore = on_restore
        #: The sliders' position before a layer came or went. napari then snaps them to other steps.
        self._point_before: tuple[float, ...] = ()
        self._is_scan_arriving = False
        self._earlier_jobs: list[Job] = []  # They were started for other scans.
        self.guard = ClosingGuard(workspace, self._is_unsaved, self._is_exporting, self.save)
        events = self.viewer.layers.events
        events.inserting.connect(self._note_point)
        events.inserted.connect(self._on_inserted)
        events.removing.connect(self._on_removing)
        self.viewer.events.reset_view.connect(self._on_view_reset)
        workspace.layer_removed.connect(self._on_removed)

    def switch_to(self, layer: Layer | None) -> None:
        """Give the canvas to this layer's scan. `note_viewpoint` must have been called before."""
        previous = self.current
        self._earlier_jobs = list(self.workspace.jobs.running.values())
        self._is_scan_arriving = False
        if layer is None:
            self.current = None
            self.workspace.sliders.focus_on(())
            return
        self.current = self._layers_of(layer)
        self.workspace.length_unit = self.current.scan.dataset.length_unit
        others = [one for one in self.viewer.layers if RECORD in one.metadata]
        for one in (*others, *(previous.layers if previous else ())):
            if one in self.viewer.layers:
                one.visible = False
        self.current.show()

    def _layers_of(self, layer: Layer) -> ScanLayers:
        known = self._by_layer.get(layer)
        # Until it is edited, the user's own layer is read anew, as its data may have changed.
        if known is None or layer.metadata.get(DATASET) is not known.scan.dataset:
            scan = OpenScan(dataset_of(layer), self._on_restore)
            self._by_layer[layer] = ScanLayers(self.workspace, layer, scan)
            self._by_layer[layer].live = known.live if known else None
        return self._by_layer[layer]

    def note_viewpoint(self) -> None:
        if self.current is not None and self.current.layer in self._by_layer:
            point = self._point_before if self._is_scan_arriving else self.viewer.dims.point
            self.current.note_viewpoint(point)

    def select_any(self) -> None:
        """Select the top scan, and prefer one that arcbeam opened."""
        scans = [layer for layer in self.viewer.layers if is_scan(layer)]
        self._select(max(reversed(scans), key=lambda one: DATASET in one.metadata, default=None))

    def _is_unsaved(self, layer: Layer) -> bool:
        return layer in self._by_layer and self._by_layer[layer].scan.has_unsaved_settings

    def _has_job(self, name: str) -> bool:
        """Whether a job of this name is running for the current scan."""
        job = self.workspace.jobs.running.get(name)
        return job is not None and job not in self._earlier_jobs

    def _is_exporting(self, layer: Layer) -> bool:
        """Whether removing this layer stops an export. An export does not use the live volume."""
        return self.current is not None and layer is self.current.layer and self._has_job(EXPORT)

    def save(self, layer: Layer, path: Path | None = None) -> bool:
        """Save a scan's settings, report the outcome, and return whether they were saved."""
        try:
            file = self._by_layer[layer].scan.save(path)
        except (ArcbeamError, OSError) as exception:
            self._select(layer)  # The message is about this scan.
            self.workspace.report("save", from_exception(exception))
            return False
        self.workspace.report("save", note("settings.saved", f"Saved the settings in {file}"))
        return True

    def _on_view_reset(self) -> None:
        """Fit the camera again, as napari's home button and its change of planes fit all layers."""
        if len(self._by_layer) > 1:
            self.workspace.zoom_to()

    def _note_point(self) -> None:
        if not self._is_scan_arriving:
            self._point_before = self.viewer.dims.point

    def _on_inserted(self, event: Event) -> None:
        if DATASET in event.value.metadata:
            self._is_scan_arriving = True
        self.workspace.gui_thread.post(partial(self._welcome, event.value))

    def _welcome(self, layer: Layer) -> None:
        if layer in self.viewer.layers:
            if RECORD in layer.metadata:
                self._show_saved_volume(layer)
            elif is_scan(layer) and (DATASET in layer.metadata or self.current is None):
                self._select(layer)
        self._is_scan_arriving = False

    def _show_saved_volume(self, layer: Layer) -> None:
        """Bring an opened volume into view. Projections would hold its z slider, and cover it."""
        projections = [one for one in self._by_layer if one.visible and DATASET in one.metadata]
        for one in projections:
            one.visible = False
        self.workspace.sliders.fit()
        dims = self.viewer.dims
        low, high = layer.extent.world[:, 0]
        if projections or not low <= dims.point[-layer.ndim] <= high:
            middle = layer.translate[0] + len(layer.data) // 2 * layer.scale[0]
            dims.set_point(-layer.ndim, middle)
            self.workspace.zoom_to(layer)

    def _on_removing(self, event: Event) -> None:
        """Remember the slice while the sliders still show it."""
        self._note_point()
        if self.current is not None and self.viewer.layers[event.index] in self.current.layers:
            self.note_viewpoint()

    def _on_removed(self, layer: Layer) -> None:
        if self.current is not None and layer in self.current.layers and self._has_job("compute"):
            self.workspace.jobs.cancel("compute")
        if self._is_exporting(layer):
            self.workspace.jobs.cancel(EXPORT)
        self._by_layer.pop(layer, None)
        for scan in (*self._by_layer.values(), self.current):
            if scan is not None and scan.live is not None and scan.live.layer is layer:
                scan.live = None

        if self.current is None:
            return
        if layer is self.current.layer:
            self.workspace.gui_thread.post(self._select_another)  # napari may be clearing them all.
        elif not layer.visible and self.current.live is not None:
            self.workspace.sliders.fit()
            self.workspace.sliders.move_to(self._point_before)

    def _select_another(self) -> None:
        if self.current is not None and self.current.layer not in self.viewer.layers:
            self.select_any()
