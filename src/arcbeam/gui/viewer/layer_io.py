"""The layer that stands for a scan. Its metadata hold the scan's files and settings."""

from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from napari.layers import Layer

from arcbeam.gui.viewer.workspace import RESULT
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.own_volumes import OwnVolume
from arcbeam.scans.arrays import Array, as_stack
from arcbeam.settings.keys import Settings
from arcbeam.settings.toml_file import FILE_NAME
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.pictures import value_range

DATASET = "arcbeam dataset"
#: The key of the settings that a volume was stored with.
RECORD = "arcbeam record"


class LayerData(NamedTuple):
    """A layer, as napari's readers return it."""

    data: np.ndarray | da.Array
    style: dict[str, Any]
    kind: str = "image"


def name_for(path: Path) -> str:
    return path.parent.name if path.name == FILE_NAME else path.stem


def layer_data(dataset: Dataset, name: str) -> LayerData:
    """The stored images. A fan-beam scan is shown as its sinogram."""
    images = dataset.source.images
    views, rows, _ = images.shape
    data: np.ndarray | da.Array
    if rows == 1:
        data = picture = images.read_all()[:, 0]
    else:
        data = images.to_dask(1)
        picture = np.asarray(data[views // 2])  # through Dask, whose first use is slow
    style = {"name": name, "contrast_limits": value_range(picture), "rgb": False, "units": "mm"}
    style |= {"axis_labels": ("view", "column") if rows == 1 else ("view", "row", "column")}
    return LayerData(data, style | {"metadata": {DATASET: dataset}, "cache": False})


def volume_layer_data(volume: OwnVolume, name: str) -> LayerData:
    """A finished volume, at its size and place."""
    values, grid, record = volume
    middle = np.asarray(values[len(values) // 2])
    style = {"name": name, "contrast_limits": value_range(middle), "rgb": False}
    style |= {"units": "pixel" if record.get("unit") == "1/pixel" else "mm"}
    style |= {"scale": grid.spacing, "translate": grid.origin, "axis_labels": ("z", "y", "x")}
    return LayerData(values, style | {"metadata": {RESULT: True, RECORD: record}})


def is_scan(layer: Layer) -> bool:
    is_image = hasattr(layer, "rgb") and RESULT not in layer.metadata
    return is_image and (DATASET in layer.metadata or layer.ndim in (2, 3))


def values_of(layer: Layer) -> Array:
    data = layer.data[0] if layer.multiscale else layer.data
    return data[..., 0] if layer.rgb else data


def dataset_of(layer: Layer) -> Dataset:
    """Also for a layer that another reader opened, whose geometry is then still to be given."""
    if DATASET in layer.metadata:
        dataset: Dataset = layer.metadata[DATASET]
        return dataset
    data = values_of(layer)
    images = as_stack(np.asarray(data)[:, None] if len(data.shape) == 2 else data)
    if layer.source.path:
        images = images.with_inputs([Path(layer.source.path)])
    stored = StoredScan(images, dtype=np.dtype(data.dtype))
    return Dataset(stored, Settings(source=layer.source.path))
