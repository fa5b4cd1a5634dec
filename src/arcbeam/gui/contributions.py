"""The reader, the writer and the samples that the manifest names."""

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


def _with_the_window_alive(work: Callable[[], Result]) -> Result:
    """napari wants the result at once. Wait for it here, but let the window paint."""
    import napari
    from qtpy.QtCore import QCoreApplication, QEventLoop

    if napari.current_viewer() is None:
        return work()
    with ThreadPoolExecutor(1) as pool:
        making = pool.submit(work)
        while wait([making], 0.02).not_done:
            QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
    return making.result()


def _show_workbench_soon() -> None:
    """A scan is of little use without it."""
    import napari
    from qtpy.QtCore import QTimer

    from arcbeam.gui.launch import open_workbench

    def show() -> None:
        if viewer is not None and viewer is napari.current_viewer() and len(viewer.layers):
            open_workbench(viewer)

    if (viewer := napari.current_viewer()) is not None:
        QTimer.singleShot(0, show)


def get_reader(path: str | list[str]) -> Reader | None:
    from arcbeam.reading.locating import looks_like_scan
    from arcbeam.reading.own_volumes import is_own_volume

    paths = [path] if isinstance(path, str | Path) else path
    if len(paths) != 1:
        return None
    one = Path(paths[0]).absolute()
    if is_own_volume(one):
        return lambda _: [_with_the_window_alive(partial(_volume_layer, one))]
    try:
        if not _with_the_window_alive(partial(looks_like_scan, one)):
            return None
        opened = _with_the_window_alive(partial(_scan_layer, one))
    except NoScanError:
        return None
    except ArcbeamError as error:  # a scan with a fault, which reading should name
        return partial(_fail, error)
    return partial(_hand_over, opened)


def _volume_layer(path: Path) -> "LayerData":
    from arcbeam.gui.viewer.layer_io import volume_layer_data
    from arcbeam.reading.own_volumes import open_own_volume

    return volume_layer_data(open_own_volume(path), path.name.partition(".")[0])


def _scan_layer(path: Path) -> "LayerData":
    from arcbeam.gui.viewer.layer_io import layer_data, name_for
    from arcbeam.workflow.dataset import Dataset

    return layer_data(Dataset.open(path), name_for(path))


def _fail(error: ArcbeamError, path: object) -> list["LayerData"]:
    raise error


def _hand_over(opened: "LayerData", path: object = None) -> list["LayerData"]:
    _show_workbench_soon()
    return [opened]


def write_image(path: str, data: Any, style: dict[str, Any]) -> list[str]:
    from napari.utils import progress

    from arcbeam.gui.viewer.saving_layers import is_volume, save_layer

    if not is_volume(data, style):
        from napari_builtins.io import napari_write_image

        return list(filter(None, [napari_write_image(path, data, style)]))
    with progress(total=0, desc=f"Writing {Path(path).name}"):
        _with_the_window_alive(partial(save_layer, Path(path), data, style))
    return [path]


def _sample(name: str) -> list["LayerData"]:
    from arcbeam.gui.viewer.layer_io import layer_data

    return _hand_over(_with_the_window_alive(lambda: layer_data(open_sample(name), name)))


globals().update({name.replace("-", "_"): partial(_sample, name) for name in LABELS})
