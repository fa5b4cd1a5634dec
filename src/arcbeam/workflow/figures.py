"""Contrast limits for slices, and figures that show slices side by side."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import in_field
from arcbeam.writing.output.ownership import SOFTWARE

#: Contrast is set from within this fraction of the field of view, as its rim is often bright.
INSIDE_RIM = 0.95
#: The quantiles that are shown as black and as white.
_BLACK, _WHITE = 0.01, 0.998
#: They are taken from a sample of about this number of values.
_ENOUGH_VALUES = 500_000


def display_range(image: np.ndarray, geometry: Geometry, grid: Grid) -> tuple[float, float]:
    """Return contrast limits for a slice, from its values inside the field of view."""
    inside = in_field(geometry, grid, INSIDE_RIM)
    return value_range(image[inside] if inside.any() else image)


def value_range(values: np.ndarray) -> tuple[float, float]:
    """Return contrast limits that ignore outliers. They differ even for a constant image."""
    values = np.ravel(values)[:: 1 + values.size // _ENOUGH_VALUES]
    values = values[np.isfinite(values)]
    if not values.size:
        return 0, 1
    low, high = np.quantile(values, [_BLACK, _WHITE]).tolist()
    if high == low:
        high = low + (abs(low) or 1)
    return low, high


def draw_tiles(
    images: dict[str, np.ndarray],
    window: Sequence[float],
    path: Path,
    reference: np.ndarray | None = None,
) -> None:
    """Save a PNG of slices in a row. With a `reference`, a second row shows the differences."""
    from matplotlib.figure import Figure

    rows = 1 if reference is None else 2
    count = len(images)
    figure = Figure((2.6 * count + 0.9, 2.7 * rows), dpi=110, layout="constrained")
    axes = figure.subplots(rows, count, squeeze=False)
    limit = (window[1] - window[0]) / 4
    for column, (name, image) in enumerate(images.items()):
        axes[0, column].set_title(
            name.encode(errors="replace").decode(), fontsize=10, parse_math=False
        )
        shown = [axes[0, column].imshow(image, "gray", vmin=window[0], vmax=window[1])]
        if reference is not None:
            shown.append(
                axes[1, column].imshow(image - reference, "RdBu_r", vmin=-limit, vmax=limit)
            )
    for row, picture in zip(axes, shown, strict=True):
        figure.colorbar(picture, ax=row, shrink=0.85)
        for one in row:
            one.set_axis_off()
    figure.savefig(path, format="png", metadata={"Software": SOFTWARE})
