"""The reader and the samples that the manifest names."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from arcbeam.workflow.samples import SAMPLES, open_sample

if TYPE_CHECKING:
    from arcbeam.gui.viewer.scan_layers import LayerData


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list["LayerData"]] | None:
    from arcbeam.reading.locating import looks_like_scan

    paths = [path] if isinstance(path, str | Path) else path
    return _read if len(paths) == 1 and looks_like_scan(Path(paths[0]).absolute()) else None


def _read(path: str | list[str]) -> list["LayerData"]:
    from arcbeam.gui.viewer.scan_layers import layer_data, name_for
    from arcbeam.workflow.dataset import Dataset

    file = Path(path if isinstance(path, str | Path) else path[0]).absolute()
    return [layer_data(Dataset.open(file), name_for(file))]


def _sample(name: str) -> list["LayerData"]:
    import napari
    from qtpy.QtCore import QCoreApplication, QEventLoop, QTimer

    from arcbeam.gui.launch import open_workbench
    from arcbeam.gui.viewer.scan_layers import layer_data

    viewer = napari.current_viewer()
    with ThreadPoolExecutor(1) as pool:
        # napari wants the data at once. Wait for them here, but let the window paint.
        making = pool.submit(open_sample, name)
        while viewer is not None and wait([making], 0.02).not_done:
            QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
    dataset = making.result()

    def show_workbench() -> None:
        if viewer is not None and viewer is napari.current_viewer() and len(viewer.layers):
            open_workbench(viewer)

    if viewer is not None:
        QTimer.singleShot(0, show_workbench)  # a sample is of little use without it
    return [layer_data(dataset, name)]


globals().update({name.replace("-", "_"): partial(_sample, name) for name in SAMPLES})
