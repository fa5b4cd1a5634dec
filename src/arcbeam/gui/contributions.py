"""The reader, the writer and the sample data that napari.yaml declares.

napari imports this module to ask about any file, so the slow imports are inside the functions.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from arcbeam.errors import ArcbeamError, NoScanError
from arcbeam.workflow.samples import LABELS, open_sample

if TYPE_CHECKING:
    from arcbeam.gui.viewer.layer_io import LayerData

Result = TypeVar("Result")
Reader = Callable[[str | list[str]], list["LayerData"]]


def _run_without_freezing(work: Callable[[], Result]) -> Result:
    """Wait for `work`, as napari needs its result at once, but let the window repaint meanwhile."""
    import napari
    from qtpy.QtCore import QCoreApplication, QEventLoop

    if napari.current_viewer() is None:
        return work()
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work)
        while wait([future], 0.02).not_done:
            QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
    return future.result()


def _show_workbench_soon(failed_path: Path | None = None) -> None:
    """Open the workbench once napari has added the scan, which is of little use without it.

    It also tries a path that failed to open, because it can ask for what is missing.
    """
    import napari
    from qtpy.QtCore import QTimer

    from arcbeam.gui.launch import open_workbench

    viewer = napari.current_viewer()
    if viewer is None:
        return

    def show() -> None:
        if viewer is not napari.current_viewer():
            return
        if failed_path is not None:
            open_workbench(viewer).active.open_path(failed_path)
        elif len(viewer.layers):
            open_workbench(viewer)

    QTimer.singleShot(0, show)


def get_reader(path: str | list[str]) -> Reader | None:
    """Return a reader for a scan or for a volume that arcbeam wrote, and None for anything else."""
    from arcbeam.reading.own_volumes import is_own_volume
    from arcbeam.reading.scan_lookup import looks_like_scan

    paths = [path] if isinstance(path, str | Path) else path
    if len(paths) != 1:
        return None
    absolute = Path(paths[0]).absolute()
    if is_own_volume(absolute):
        return lambda _: [_run_without_freezing(partial(_volume_layer, absolute))]
    try:
        if not _run_without_freezing(partial(looks_like_scan, absolute)):
            return None
        layer = _run_without_freezing(partial(_scan_layer, absolute))
    except NoScanError:
        return None
    except ArcbeamError as error:  # It is a scan, so accept it and report what is wrong with it.
        return partial(_raise, error, absolute)
    return partial(_with_workbench, layer)


def _volume_layer(path: Path) -> "LayerData":
    from arcbeam.gui.viewer.layer_io import volume_layer_data
    from arcbeam.reading.own_volumes import open_own_volume

    return volume_layer_data(open_own_volume(path), path.name.partition(".")[0])


def _scan_layer(path: Path) -> "LayerData":
    from arcbeam.gui.viewer.layer_io import name_for, scan_layer_data
    from arcbeam.workflow.dataset import Dataset

    return scan_layer_data(Dataset.open(path), name_for(path))


def _raise(error: ArcbeamError, path: Path, _: object) -> list["LayerData"]:
    _show_workbench_soon(failed_path=path)
    raise error


def _with_workbench(layer: "LayerData", path: object = None) -> list["LayerData"]:
    _show_workbench_soon()
    return [layer]


def write_image(path: str, data: Any, style: dict[str, Any]) -> list[str]:
    """Save a volume in one of arcbeam's formats, and pass other layers to napari's own writer."""
    from napari.utils import progress

    from arcbeam.gui.viewer.layer_io import is_volume, save_layer

    if not is_volume(data, style):
        from napari_builtins.io import napari_write_image

        written = napari_write_image(path, data, style)
        return [written] if written else []
    with progress(total=0, desc=f"Writing {Path(path).name}"):
        _run_without_freezing(partial(save_layer, Path(path), data, style))
    return [path]


def _sample(name: str) -> list["LayerData"]:
    from arcbeam.gui.viewer.layer_io import scan_layer_data

    layer = _run_without_freezing(lambda: scan_layer_data(open_sample(name), name))
    return _with_workbench(layer)


# napari.yaml names one function of this module for each sample.
globals().update({name.replace("-", "_"): partial(_sample, name) for name in LABELS})
