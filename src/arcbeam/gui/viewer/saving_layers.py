"""A layer to disk, with its voxel size and, if it is a reconstruction, its settings."""

from pathlib import Path
from typing import Any

import numpy as np

from arcbeam.geometry.grid import Grid
from arcbeam.gui.viewer.layer_io import RECORD
from arcbeam.gui.viewer.workspace import LAZY_IMAGE, RESULT
from arcbeam.workflow.pipeline import export, plan_for, recorded_settings
from arcbeam.writing.volumes import save


def is_volume(data: Any, style: dict[str, Any]) -> bool:
    """Whether arcbeam's formats keep all of it. Other layers are for napari's own writer."""
    values = data[0] if style.get("multiscale") else data
    is_in_mm = str((style.get("units") or [""])[-1]) in ("mm", "millimeter")
    is_ours = RESULT in style.get("metadata", {}) or (is_in_mm and values.dtype == np.float32)
    return is_ours and not style.get("rgb") and len(values.shape) in (2, 3)


def save_layer(path: Path, data: Any, style: dict[str, Any]) -> None:
    """The file dialog has asked before replacing anything."""
    values, metadata = data[0] if style.get("multiscale") else data, style.get("metadata", {})
    origin = metadata.get(LAZY_IMAGE)
    place = tuple(style["scale"]), tuple(style["translate"])
    is_as_made = origin is not None and getattr(values, "name", None) == origin.array.name
    if is_as_made and place == (origin.scale, origin.translate):
        # In thick slabs, which is far quicker than through the layer's own array.
        export(origin.dataset, plan_for(origin.dataset), path, overwrite=True)
        return
    scale, first = (np.array(one, float) for one in place)
    for axis in np.flatnonzero(scale < 0).tolist():  # a grid rises along every axis
        first[axis] += scale[axis] * (values.shape[axis] - 1)
        values = np.flip(values, axis)
    shape, scale = values.shape, np.abs(scale)
    if len(shape) == 2:
        shape, scale, first = (1, *shape), np.r_[scale[-1], scale], np.r_[0, first]
    grid = Grid(shape, scale.tolist(), (first + scale * (np.array(shape) - 1) / 2).tolist())
    record = metadata.get(RECORD, {})
    settings, unit = record.get("settings"), record.get("unit", "1/mm")
    if origin is not None:
        settings, unit = recorded_settings(origin.dataset), origin.dataset.unit
    save(values, path, grid, unit=unit, settings=settings, overwrite=True)
