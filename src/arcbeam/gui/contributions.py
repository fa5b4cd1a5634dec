"""The reader and the samples that the manifest names."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from arcbeam.workflow.samples import LABELS, open_sample

if TYPE_CHECKING:
    from arcbeam.gui.viewer.scan_layers import LayerData


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list["LayerData"]] | None:
    from arcbeam.reading.locating import looks_like_scan
    from arcbeam.writing.output.ownership import is_slice_folder

    paths = [path] if isinstance(path, str | Path) else path
    if len(paths) != 1:
        return None
    one = Path(paths[0]).absolute()
    if is_slice_folder(one) and any(one.glob("slice_*.tif")):
        return _read_slices
    return _read if looks_like_scan(one) else None


def _only(path: str | list[str]) -> Path:
    return Path(path if isinstance(path, str | Path) else path[0]).absolute()


def _read_slices(path: str | list[str]) -> list["LayerData"]:
    from arcbeam.gui.viewer.scan_layers import volume_layer_data
    from arcbeam.reading.volumes import open_slices

    return [volume_layer_data(*open_slices(_only(path)), _only(path).name)]


def _read(path: str | list[str]) -> list["LayerData"]:
    from arcbeam.gui.viewer.scan_layers import layer_data, name_for
    from arcbeam.workflow.dataset import Dataset

    file = _only(path)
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


globals().update({name.replace("-", "_"): partial(_sample, name) for name in LABELS})
