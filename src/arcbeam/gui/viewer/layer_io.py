"""Conversion between napari layers and arcbeam's scans and volumes, in both directions."""

from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from napari.layers import Layer

from arcbeam.geometry.grid import Grid
from arcbeam.gui.viewer.layer_keys import DATASET, LAZY_IMAGE, RECORD, RESULT
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.own_volumes import OwnVolume
from arcbeam.scans.arrays import Array, as_stack
from arcbeam.settings.toml_file import FILE_NAME
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.figures import value_range
from arcbeam.workflow.lost_projections import for_display, for_sampling
from arcbeam.workflow.reconstruction import applied_settings, export, plan_for
from arcbeam.writing.output.export import length_unit_of
from arcbeam.writing.volumes import save


class LayerData(NamedTuple):
    """A layer, in the form that napari's readers return."""

    data: np.ndarray | da.Array
    style: dict[str, Any]
    kind: str = "image"


def name_for(path: Path) -> str:
    """Return the layer name for the scan at this path, without asking a drive that may be slow."""
    if path.name == FILE_NAME:
        return path.parent.name
    is_file_type = path.suffix[1:2].isalpha()  # The end of "bone_0.5mm" is part of the name.
    return path.stem if is_file_type else path.name


def scan_layer_data(dataset: Dataset, name: str) -> LayerData:
    """Return the layer of a scan's stored projections. A fan-beam scan is shown as a sinogram."""
    images = for_display(dataset.source)
    views, rows, _ = images.shape
    data: np.ndarray | da.Array
    axis_labels: tuple[str, ...]
    if rows == 1:
        data = sample = images.read_all()[:, 0]
        axis_labels = ("projection", "column")
    else:
        data = images.to_dask(1)
        sample = np.asarray(data[views // 2])  # Dask's first use is slow, so let it happen here.
        if not sample.any():  # That projection may be lost.
            sample = for_sampling(dataset.source).image(views // 2)
        axis_labels = ("projection", "row", "column")
    style = {
        "name": name,
        "contrast_limits": value_range(sample),
        "rgb": False,
        "units": "pixel",
        "axis_labels": axis_labels,
        "metadata": {DATASET: dataset},
        "cache": False,
    }
    return LayerData(data, style)


def volume_layer_data(volume: OwnVolume, name: str) -> LayerData:
    """Return the layer of a saved volume, with its voxel size and position."""
    values, grid, record = volume
    style = {
        "name": name,
        "contrast_limits": value_range(np.asarray(values[len(values) // 2])),
        "rgb": False,
        "units": length_unit_of(record),
        "scale": grid.spacing,
        "translate": grid.origin,
        "axis_labels": ("z", "y", "x"),
        "metadata": {RESULT: True, RECORD: record},
    }
    return LayerData(values, style)


def is_scan(layer: Layer) -> bool:
    """Return whether the layer can be used as a scan."""
    is_input_image = hasattr(layer, "rgb") and RESULT not in layer.metadata
    return is_input_image and (DATASET in layer.metadata or layer.ndim in (2, 3))


def values_of(layer: Layer) -> Array:
    """Return the layer's data at full resolution. Of a color image, return the first channel."""
    data = layer.data[0] if layer.multiscale else layer.data
    return data[..., 0] if layer.rgb else data


def dataset_of(layer: Layer) -> Dataset:
    """Return the layer's dataset. A layer from another reader gets one with no geometry yet."""
    if DATASET in layer.metadata:
        dataset: Dataset = layer.metadata[DATASET]
        return dataset
    data = values_of(layer)
    images = as_stack(np.asarray(data)[:, None] if len(data.shape) == 2 else data)
    if layer.source.path:
        images = images.with_inputs([Path(layer.source.path)])
    stored = StoredScan(images, dtype=np.dtype(data.dtype))
    return Dataset.from_stored(stored, source=layer.source.path)


def is_volume(data: Any, style: dict[str, Any]) -> bool:
    """Return whether arcbeam's formats can store this layer without loss."""
    values = data[0] if style.get("multiscale") else data
    units = style.get("units") or [""]
    is_float_in_mm = str(units[-1]) in ("mm", "millimeter") and values.dtype == np.float32
    is_suitable = RESULT in style.get("metadata", {}) or is_float_in_mm
    return is_suitable and not style.get("rgb") and len(values.shape) in (2, 3)


def save_layer(path: Path, data: Any, style: dict[str, Any]) -> None:
    """Save a layer with its voxel size and, if it is a reconstruction, with its settings.

    An existing file is replaced, because napari's file dialog has already asked about that.
    """
    values = data[0] if style.get("multiscale") else data
    metadata = style.get("metadata", {})
    scale = tuple(style["scale"])
    translate = tuple(style["translate"])
    lazy = metadata.get(LAZY_IMAGE)
    if lazy is None:
        record = metadata.get(RECORD, {})
        settings = record.get("settings")
        unit = record.get("unit", "1/mm")
        length_unit = length_unit_of(record)
    else:
        has_same_data = getattr(values, "name", None) == lazy.array.name
        if has_same_data and (scale, translate) == (lazy.scale, lazy.translate):
            # An export works in thick slabs, so it is much faster than the layer's own array.
            export(lazy.dataset, plan_for(lazy.dataset), path, overwrite=True)
            return
        settings = applied_settings(lazy.dataset)
        unit = lazy.dataset.unit
        length_unit = lazy.dataset.length_unit
    values, grid = _on_ascending_grid(values, np.array(scale, float), np.array(translate, float))
    rotation = (settings or {}).get("grid_rotation_deg")
    if rotation:  # The canvas has the axes of the volume.
        grid = Grid(grid.shape, grid.spacing, grid.center, rotation)
    save(values, path, grid, unit=unit, length_unit=length_unit, settings=settings, overwrite=True)


def _on_ascending_grid(values: Any, scale: np.ndarray, origin: np.ndarray) -> tuple[Any, Grid]:
    """Return the values and their grid. Axes with a negative scale are flipped, as a grid needs."""
    for axis in np.flatnonzero(scale < 0).tolist():
        origin[axis] += scale[axis] * (values.shape[axis] - 1)
        values = np.flip(values, axis)
    shape = values.shape
    spacing = np.abs(scale)
    if len(shape) == 2:
        shape = (1, *shape)
        spacing = np.r_[spacing[-1], spacing]
        origin = np.r_[0, origin]
    center = origin + spacing * (np.array(shape) - 1) / 2
    return values, Grid(shape, spacing.tolist(), center.tolist())
