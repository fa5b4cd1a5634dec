"""The coordinates of a report's two charts, which its template draws as SVG.

Matplotlib is not used, because importing it takes longer than a small reconstruction.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arcbeam.estimation.consistency import ConsistencyCheck
from arcbeam.reports.images import Range
from arcbeam.scans.stack import Block
from arcbeam.workflow.labels import quantity_in

#: The size of the area inside the axes. The template's own numbers depend on it.
_WIDTH = 620
_HEIGHT = 110
_BINS = 155


class Tick(NamedTuple):
    position: float
    label: str


@dataclass(frozen=True)
class Chart:
    """A curve with its axes. Positions count from the top left corner of the area inside them."""

    points: str
    x_label: str
    y_label: str
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    is_filled: bool = False
    #: The ends of a shaded band.
    band: Range | None = None
    #: The positions of dashed vertical lines.
    lines: tuple[float, ...] = ()


def histogram(values: Block, unit: str, shown: Range, stored: Range | None) -> Chart:
    """Return a histogram, with a band for the `shown` range and lines for the `stored` one."""
    values = values[np.isfinite(values)].astype(float)
    ends = [*shown, *(stored or ())]
    low = values.min(initial=min(ends))
    high = values.max(initial=max(ends))
    margin = 0.02 * (high - low)
    x_range = (low - margin, high + margin)
    counts, edges = np.histogram(values, _BINS, x_range)

    # The scale is logarithmic, as the air would dwarf the object. An empty bin is at its bottom.
    decades = np.log10(np.maximum(counts, 0.5))
    y_range = (math.log10(0.5), max(1.05 * decades.max(), 1))
    x = _across(np.repeat(edges, 2), x_range)
    y = _down([y_range[0], *np.repeat(decades, 2), y_range[0]], y_range)
    powers = range(int(y_range[1]) + 1)
    left, right = _across(shown, x_range).tolist()
    return Chart(
        points=_points(x, y),
        x_label="Hounsfield units" if unit == "HU" else quantity_in(unit),
        y_label="Sampled voxels",
        x_ticks=_x_ticks(x_range),
        y_ticks=[Tick(float(_down(power, y_range)), f"{10**power:,}") for power in powers],
        is_filled=True,
        band=(left, right),
        lines=tuple(_across(stored or (), x_range).tolist()),
    )


def consistency_plot(check: ConsistencyCheck) -> Chart:
    """Return the reprojection error of each projection that was checked."""
    order = np.argsort(check.views)
    views = check.views[order]
    percent = 100 * np.nan_to_num(check.by_view[order], posinf=0)
    x_range = (float(views[0]), float(max(views[-1], views[0] + 1)))
    y_range = (0, max(1.2 * percent.max(), 1))
    y_ticks = [Tick(float(_down(one, y_range)), f"{one:g}%") for one in _round_values(y_range, 4)]
    return Chart(
        points=_points(_across(views, x_range), _down(percent, y_range)),
        x_label="Projection",
        y_label="Reprojection error",
        x_ticks=_x_ticks(x_range),
        y_ticks=y_ticks,
    )


def _across(values: ArrayLike, limits: Range) -> np.ndarray:
    return np.interp(np.asarray(values, float), limits, (0, _WIDTH)).round(1)


def _down(values: ArrayLike, limits: Range) -> np.ndarray:
    return np.interp(np.asarray(values, float), limits, (_HEIGHT, 0)).round(1)


def _points(x: np.ndarray, y: np.ndarray) -> str:
    return " ".join(f"{one:g},{other:g}" for one, other in zip(x, y, strict=True))


def _x_ticks(limits: Range) -> list[Tick]:
    return [Tick(float(_across(one, limits)), f"{one:g}") for one in _round_values(limits, 9)]


def _round_values(limits: Range, most: int) -> list[float]:
    """Return round numbers within the limits, which divide them into at most `most` steps."""
    low, high = limits
    least_step = (high - low) / most
    power = 10.0 ** math.floor(math.log10(least_step))
    step = next((n * power for n in (1, 2, 5) if n * power >= least_step), 10 * power)
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]
