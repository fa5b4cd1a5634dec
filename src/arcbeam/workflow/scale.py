"""Giving a scale in mm to a scan whose lengths are in pixels."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.estimation.metal.marks import Marks
from arcbeam.geometry import Grid
from arcbeam.workflow.dataset import Dataset

#: The keys that hold lengths at the object. The others are in detector pixels, or always in mm.
_LENGTHS = (
    *("voxel_size", "grid_center", "mask_radius"),
    *("source_offset", "stage_offset", "feed_per_turn", "center_z", "source_z"),
)
_ATTENUATIONS = ("water", "metal_threshold")


def with_scale(dataset: Dataset, mm_per_pixel: float) -> Dataset:
    """Return the same scan and volume in mm, if one pixel at the rotation axis has this size.

    Every setting keeps its origin, and the estimates stay valid unless the cone angle changes.
    """
    if dataset.length_unit == "mm":
        raise ArcbeamError("This scan has a scale already. Edit its distances instead.")
    if not 0 < mm_per_pixel < math.inf:
        raise ArcbeamError("A scale needs a line and a length that are both longer than 0.")
    layers = dataset.layers
    estimates = {
        kind: replace(
            estimate, values={**estimate.values, **_scaled(estimate.values, mm_per_pixel)}
        )
        for kind, estimate in layers.estimates.items()
    }
    stated = layers.stated.updated(**_scaled(layers.stated.given(), mm_per_pixel))
    scaled = Dataset(
        dataset.source, replace(layers, stated=stated, estimates=estimates), dataset.read_from
    )
    scaled = scaled.updated(cone_angle_deg=None, **_scanner_keys(dataset, mm_per_pixel))

    distance = mm_per_pixel * dataset.stored.geometry.source_to_axis
    if not math.isclose(scaled.stored.geometry.source_to_axis, distance, rel_tol=1e-6):
        return scaled
    return scaled.with_inputs_recorded(*estimates.keys() - dataset.outdated_estimates().keys())


def _scaled(values: Mapping[str, Any], factor: float) -> dict[str, Any]:
    """Return those of the values that change when all lengths are multiplied by this factor."""
    scaled = {key: _times(values[key], factor) for key in _LENGTHS if key in values}
    scaled |= {key: values[key] / factor for key in _ATTENUATIONS if key in values}
    if "metal_labels" in values:
        marked, grid = Marks.from_text(values["metal_labels"])
        grid = Grid(grid.shape, _times(grid.spacing, factor), _times(grid.center, factor))
        scaled["metal_labels"] = Marks(marked, grid).as_text()
    return scaled


def _times(value: Any, factor: float) -> Any:
    return tuple(factor * one for one in value) if isinstance(value, tuple) else factor * value


def _scanner_keys(dataset: Dataset, mm_per_pixel: float) -> dict[str, Any]:
    """Return the distances and the detector pixel size. Those that are known stay as they are."""
    settings = dataset.settings
    geometry = dataset.stored.geometry
    aspect = geometry.detector.pitch[0]

    def pitch_of(column_width: float) -> float | tuple[float, float]:
        return column_width if aspect == 1 else (aspect * column_width, column_width)

    radius = settings.source_to_axis or mm_per_pixel * geometry.source_to_axis
    if math.isinf(radius):
        return {"parallel": True, "pitch": pitch_of(mm_per_pixel)}
    magnification = 1.0
    if settings.source_to_detector:
        magnification = settings.source_to_detector / radius
    elif settings.pitch:
        magnification = float(np.ravel(settings.pitch)[-1]) / mm_per_pixel
    # The detector cannot be nearer than the object, and a source offset depends on where it is.
    if magnification < 1 or settings.source_offset:
        magnification = 1.0
    keys = {
        "source_to_axis": radius,
        "source_to_detector": radius * magnification,
        "pitch": pitch_of(mm_per_pixel * magnification),
    }
    return {
        key: value
        for key, value in keys.items()
        if not np.allclose(value, getattr(settings, key) or 0, rtol=1e-9, atol=0)
    }
