"""Draw docs/images/conventions.png: python scripts/conventions.py"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

GRAY, BLUE, ORANGE = "#777777", "#1f6fb5", "#d9730d"


def arrow(axes: Axes, start: ArrayLike, end: ArrayLike, words: str, color: str = "k") -> None:
    """Draw an arrow with a label beyond its tip."""
    start, end = np.asarray(start, float), np.asarray(end, float)
    axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "color": color, "shrinkA": 0})
    beyond = end + 0.22 * (end - start) / np.hypot(*(end - start))
    axes.text(*beyond, words, color=color, ha="center", va="center")


def line(axes: Axes, *points: ArrayLike, **style: object) -> None:
    axes.plot(*np.transpose(points), **style)


def from_above(axes: Axes) -> None:
    """Draw the scanner in the plane of a slice."""
    angle, slant = np.radians(25), np.radians(20)
    out, along = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    source, center = 2 * out, -1.5 * out
    for end in (-1, 1):
        line(axes, source, center + end * along, color=GRAY, lw=0.5)
    line(axes, source, center, color=GRAY, ls=":")
    line(axes, center - along, center + along, color=BLUE, lw=3)
    arrow(axes, center + along, center + 1.4 * along, "columns", BLUE)
    slanted = np.cos(slant) * along - np.sin(slant) * out
    line(axes, center - slanted, center + slanted, color=ORANGE, ls="--")
    axes.text(*(center + slanted - (0.05, 0.1)), "slant_deg", color=ORANGE, ha="right")
    arrow(axes, (0, 0), (2.3, 0), "x")
    arrow(axes, (0, 0), (0, 1.5), "y")
    turn = np.linspace(0, angle, 20)
    axes.plot(2 * np.cos(turn), 2 * np.sin(turn), color="k", lw=0.7)
    axes.text(2.05, 0.5, "λ")
    axes.plot(*source, "ko")
    axes.text(*(source + (0.12, 0.1)), "source")
    arrow(axes, source, source + 0.6 * along, "source_offset", ORANGE)
    arrow(axes, (0, 0), 0.6 * along, "", ORANGE)
    axes.text(*(0.6 * along + (0.15, 0.2)), "stage_offset", color=ORANGE, ha="right")
    axes.set(xlim=(-3.3, 2.9), ylim=(1.9, -1.9), title="A slice, as napari draws it")


def on_the_detector(axes: Axes) -> None:
    """Draw the detector, with the projected rotation axis."""
    line(axes, (0, 0), (3, 0), (3, 2.4), (0, 2.4), (0, 0), color=BLUE, lw=2)
    arrow(axes, (0, -0.2), (1, -0.2), "", BLUE)
    axes.text(1.1, -0.2, "columns", color=BLUE, va="center")
    arrow(axes, (-0.2, 0), (-0.2, 1), "", BLUE)
    axes.text(-0.2, 1.1, "rows, z", color=BLUE, rotation=90, ha="center")
    line(axes, (1.6, 0), (1.6, 2.4), color=GRAY, ls=":")
    line(axes, (1.38, 0), (1.86, 2.4), color=ORANGE, ls="--")
    axes.text(1.9, 2.05, "the axis, with\ntilt_deg", color=ORANGE, va="center")
    axes.plot(1.6, 1.1, "ko")
    axes.text(1.45, 1.1, "center", ha="right", va="center")
    axes.set(xlim=(-0.5, 3.3), ylim=(-0.5, 2.6), title="A projection, with row 0 at the bottom")


if __name__ == "__main__":
    figure = Figure((9.5, 3.6), dpi=90, layout="constrained")
    pair = figure.subplots(1, 2, width_ratios=(4, 3), subplot_kw={"aspect": "equal"})
    for draw, axes in zip((from_above, on_the_detector), pair, strict=True):
        draw(axes)
        axes.set_axis_off()
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "conventions.png")
