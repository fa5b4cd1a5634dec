"""Opening napari, and the workbench in it."""

import napari
from napari import Viewer

from arcbeam.gui.viewer.layer_io import layer_data
from arcbeam.gui.workbench import Workbench
from arcbeam.workflow.dataset import Dataset


def open_workbench(viewer: Viewer) -> Workbench:
    dock, workbench = viewer.window.add_plugin_dock_widget("napari-arcbeam", "CT workbench")
    dock.show()
    assert isinstance(workbench, Workbench)
    return workbench


def launch(dataset: Dataset | None, name: str, reconstruct: bool) -> None:
    viewer = napari.Viewer(title="arcbeam")
    active = open_workbench(viewer).active
    if dataset is not None:
        data, style, _ = layer_data(dataset, name)
        active.choose(viewer.add_image(data, **style))
        if reconstruct:
            active.reconstruct()
    napari.run()
