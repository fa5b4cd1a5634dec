"""Starting napari, and opening the workbench in it."""

import napari
from napari import Viewer

from arcbeam.gui.viewer.layer_io import scan_layer_data
from arcbeam.gui.workbench import Workbench
from arcbeam.workflow.dataset import Dataset


def open_workbench(viewer: Viewer) -> Workbench:
    """Show the viewer's workbench, and create it if there is none."""
    dock, workbench = viewer.window.add_plugin_dock_widget("napari-arcbeam", "CT workbench")
    dock.show()
    assert isinstance(workbench, Workbench)
    return workbench


def launch(dataset: Dataset | None, name: str, reconstruct: bool) -> None:
    """Run napari with the workbench, and with the dataset as a layer of this name."""
    viewer = napari.Viewer(title="arcbeam")
    active = open_workbench(viewer).active
    if dataset is not None:
        data, style, _ = scan_layer_data(dataset, name)
        active.select(viewer.add_image(data, **style))
        if reconstruct:
            active.reconstruct()
    napari.run()
