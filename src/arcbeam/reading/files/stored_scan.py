"""What a reader returns: a scan's images, and whatever its files say about them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from arcbeam.geometry import Geometry
from arcbeam.reading.files.images import ImageSeries
from arcbeam.scans.stack import Block, Derived, Stack, Views
from arcbeam.settings.keys import Settings


@dataclass(frozen=True)
class Header:
    """A scanner's file alone, in arcbeam's conventions."""

    shape: tuple[int, int, int]
    settings: Settings
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Source:
    images: Stack
    settings: Settings = field(default_factory=Settings)
    flats: Stack | None = None
    darks: Stack | None = None
    notes: tuple[str, ...] = ()  #: worth knowing, not worth a warning
    left_out: tuple[Path, ...] = ()
    missing: tuple[str, ...] = ()  #: files that the numbering skips
    truth: Any = None  #: of a simulated scan: something with render(grid)
    window: tuple[float, float] | None = None  #: a display range that suits it
    flips: tuple[bool, bool] = (False, False)  #: of rows and columns, by the reader

    def turned(
        self, transpose: bool = False, rows: bool = False, columns: bool = False
    ) -> "Source":
        """With every image transposed, and then its rows or columns reversed."""
        stacks: dict[str, Any] = {
            name: oriented(stack, transpose, rows, columns)
            for name in ("images", "flats", "darks")
            if (stack := getattr(self, name)) is not None
        }
        return replace(self, flips=(rows, columns), **stacks)


def oriented(stack: Stack, transpose: bool, rows: bool, columns: bool) -> Stack:
    if transpose:
        stack = stack.transposed() if isinstance(stack, ImageSeries) else _Transposed(stack)
    return _Flipped(stack, rows, columns) if rows or columns else stack


class _Transposed(Derived):
    def __init__(self, source: Stack) -> None:
        super().__init__(source)
        self.shape = (source.shape[0], source.shape[2], source.shape[1])

    def read(self, views: Views, rows: slice) -> Block:
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        step = min(self.views_per_read, 16)
        for first in range(0, len(views), step):
            images = self.source.read(views[first : first + step], slice(0, self.shape[2]))
            out[first : first + step] = images[:, :, rows].transpose(0, 2, 1)
        return out


class _Flipped(Derived):
    def __init__(self, source: Stack, rows: bool, columns: bool) -> None:
        super().__init__(source, rows, columns)
        self.steps = (-1 if rows else 1, -1 if columns else 1)

    def read(self, views: Views, rows: slice) -> Block:
        if self.steps[0] < 0:
            rows = slice(self.shape[1] - rows.stop, self.shape[1] - rows.start)
        return self.source.read(views, rows)[:, :: self.steps[0], :: self.steps[1]]


def angle_settings(angles: np.ndarray) -> dict[str, Any]:
    """A start and a step where those say it all, and else the list."""
    step = float(f"{(angles[-1] - angles[0]) / max(len(angles) - 1, 1):.14g}")
    if step and np.abs(angles - angles[0] - step * np.arange(len(angles))).max() < 1e-9:
        return {"start_deg": float(angles[0]), "step_deg": step}
    return {"angles_deg": angles}


def settings_of(geometry: Geometry) -> Settings:
    """The keys that give this geometry back."""
    detector, heights = geometry.detector, geometry.heights
    values = angle_settings(geometry.angles_deg)
    middle, feed = float(heights.min() + heights.max()) / 2, geometry.orbit.feed
    if geometry.orbit.planar:
        values["center_z"] = middle or None
    elif feed and np.abs(geometry.with_helix(feed, middle).heights - heights).max() < 1e-9:
        values |= {"feed_per_turn": float(f"{feed:.12g}"), "center_z": round(middle, 12)}
    else:
        values["source_z"] = heights
    return Settings().updated(
        source_to_axis=geometry.source_to_axis,
        source_to_detector=geometry.source_to_detector,
        pitch=detector.pitch,
        center=detector.center,
        tilt_deg=detector.tilt_deg or None,
        curved=detector.curved or None,
        center_shifts=geometry.center_shifts,
        **values,
    )
