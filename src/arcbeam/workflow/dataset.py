"""A scan's files and its settings, and each step from there to a volume."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from arcbeam import corrections
from arcbeam.corrections.intensity import find_air_in
from arcbeam.errors import ArcbeamError, listed
from arcbeam.geometry import Detector, Geometry, Grid
from arcbeam.geometry.acquisition import UNKNOWN_DISTANCE
from arcbeam.geometry.coverage import default_grid
from arcbeam.reading.files.angle_tables import read_angles
from arcbeam.reading.files.images import open_images
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.locating import matching, open_source, settings_at, settings_file
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Stack
from arcbeam.settings.geometry import settings_of
from arcbeam.settings.keys import PATH_KEYS, Settings, section_of
from arcbeam.settings.toml_file import FILE_NAME

_air_levels: dict[str, float] = {}
REQUIRED = ("source_to_axis", "source_to_detector", "pitch")


def geometry_of(settings: Settings, shape: tuple[int, int, int]) -> Geometry:
    views = shape[0]
    if settings.angles_file is not None:
        angles = read_angles(Path(settings.angles_file))
    elif settings.angles_deg is not None:
        angles = np.array(settings.angles_deg)
    else:
        step = 360 / views if settings.step_deg is None else settings.step_deg
        angles = (settings.start_deg or 0) + step * np.arange(views)
    if len(angles) != views:
        raise ArcbeamError(
            f"There are {views} views but {len(angles)} angles in "
            f"{settings.angles_file or 'angles_deg'}. Give one angle for each view."
        )
    known = all(getattr(settings, name) is not None for name in REQUIRED)
    distances = (settings.source_to_axis, settings.source_to_detector)
    radius, distance = (value if known and value else UNKNOWN_DISTANCE for value in distances)
    detector = Detector(
        shape[1:],
        settings.pitch or 1,
        settings.center,
        settings.tilt_deg or 0,
        bool(settings.curved),
    )
    geometry = Geometry(
        radius, distance, detector, angles, settings.source_z, settings.center_shifts
    )
    if settings.source_z is None and (settings.feed_per_turn or settings.center_z):
        return geometry.with_helix(settings.feed_per_turn or 0, settings.center_z or 0)
    return geometry


@dataclass(frozen=True)
class Dataset:
    """`chosen` is what the user set, and what ``scan.toml`` stores. It overrides the files."""

    source: StoredScan
    chosen: Settings
    read_from: Path | None = None  #: the scan.toml, if there was one

    @classmethod
    def open(cls, path: str | Path, **changes: Any) -> "Dataset":
        path = Path(path).expanduser().absolute()
        chosen = settings_at(path).updated(**_absolute(changes))
        return cls(open_source(Path(str(chosen.source)), chosen.pitch), chosen, settings_file(path))

    @classmethod
    def of(cls, scan: Scan, **changes: Any) -> "Dataset":
        source = StoredScan(scan.stack, settings_of(scan.geometry).updated(air="none"))
        return cls(source, Settings().updated(**changes))

    def updated(self, **changes: Any) -> "Dataset":
        return replace(self, chosen=self.chosen.updated(**_absolute(changes)))

    @cached_property
    def settings(self) -> Settings:
        """The files' values with the chosen ones on top."""
        merged = self.source.settings.updated(**self.chosen.given())
        return (
            merged.updated(air="flat") if self.chosen.flat and self.chosen.air is None else merged
        )

    @property
    def home(self) -> Path | None:
        """Where the settings belong. None for a scan that has no files."""
        if self.read_from or self.chosen.source is None:
            return self.read_from
        source = Path(self.chosen.source)
        return (
            source if source.is_dir() and source.suffix != ".zarr" else source.parent
        ) / FILE_NAME

    @property
    def window(self) -> tuple[float, float] | None:
        return None if self.settings.water else self.source.window

    def left_out_in_words(self) -> str:
        names = [path.name for path in self.source.left_out]
        return f"Left out: {listed(names, 8)}." if names else ""

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the whole scan, with its rows along z."""
        views, rows, columns = self.source.images.shape
        return (
            (views, columns, rows)
            if self.settings.rotation_axis == "horizontal"
            else (views, rows, columns)
        )

    @property
    def lacking(self) -> list[str]:
        return [name for name in REQUIRED if getattr(self.settings, name) is None]

    @cached_property
    def oriented(self) -> StoredScan:
        """The stored images, turned so that rows run along z."""
        settings = self.settings
        fields: dict[str, Any] = {
            name: open_images(matching(Path(path)))
            for name, path in (("flats", settings.flat), ("darks", settings.dark))
            if path is not None
        }
        horizontal = settings.rotation_axis == "horizontal"
        turned = self.source.turned(transpose=horizontal, rows=bool(settings.flip_rows))
        if not fields:
            return turned
        # Fields named by hand are stored like the projections, vendor's flips and all.
        rows, columns = self.source.flips
        named = StoredScan(self.source.images, **fields).turned(rows=rows, columns=columns)
        named = named.turned(transpose=horizontal, rows=bool(settings.flip_rows))
        return replace(turned, **{name: getattr(named, name) for name in fields})

    @cached_property
    def stored(self) -> Scan:
        """The images' own values, with the geometry of the whole detector."""
        settings, source = self.settings, self.oriented
        if source.missing and settings.angles_deg is None and settings.angles_file is None:
            raise ArcbeamError(
                f"{', '.join(source.missing[:3])} is missing from the numbered images. Restore "
                "it, or list the angles of those that are there in an angles_file."
            )
        return Scan(source.images, geometry_of(settings, source.images.shape))

    @cached_property
    def air(self) -> float | str:
        air = self.settings.air or "none"
        if air != "auto":
            return air
        # Every edit makes a new dataset, and most leave the images as they are.
        images = self.source.images
        if (name := images.token()) not in _air_levels:
            _air_levels[name] = find_air_in(images)
        return _air_levels[name]

    @cached_property
    def measured(self) -> Scan:
        """Line integrals on the whole detector: what the axis is found from."""
        scan, settings, source = self.stored, self.settings, self.oriented
        if self.air != "none":
            if self.air == "flat" and source.flats is None:
                raise ArcbeamError(
                    "air is 'flat', but there are no flat fields. Name them in flat."
                )
            flat = _mean(source.flats) if self.air == "flat" else self.air
            scan = corrections.flat_field(scan, flat, _mean(source.darks))
        if settings.bad_pixels:
            scan = corrections.repair_pixels(scan)
        if settings.rings:
            scan = corrections.remove_rings(scan, settings.rings)
        if settings.beam_hardening:
            scan = corrections.beam_hardening(scan, settings.beam_hardening)
        return corrections.reverse_direction(scan) if settings.reverse else scan

    @cached_property
    def trimmed(self) -> Scan:
        """The measured rays that are used."""
        scan, settings = self.measured, self.settings
        if settings.crop_rows or settings.crop_columns:
            scan = corrections.crop(scan, settings.crop_rows, settings.crop_columns)
        if settings.mirror:
            scan = corrections.mirror(scan)
        scan = corrections.bin_pixels(scan, settings.binning or 1)
        if settings.views is None:
            return scan
        start, stop = settings.views
        if not 0 <= start < stop <= len(scan):
            raise ArcbeamError(
                f"views must be (start, stop) within 0 to {len(scan)}, not {settings.views}."
            )
        return scan[start:stop]

    @cached_property
    def scan(self) -> Scan:
        """Ready to reconstruct."""
        extend = self.settings.extend
        return corrections.extend_rows(self.trimmed, extend) if extend else self.trimmed

    @cached_property
    def grid(self) -> Grid:
        """What is not chosen is filled in so that the grid still covers the field of view."""
        self.trimmed.geometry.require_known()
        settings, whole = self.settings, default_grid(self.trimmed.geometry)
        extent = np.multiply(whole.shape, whole.spacing)
        spacing, shape = np.array(whole.spacing), settings.grid_shape
        if settings.voxel_size is not None:
            spacing[:] = settings.voxel_size
        elif shape is not None:
            spacing *= whole.shape[2] / max(shape[1:])
        fitting = np.maximum(np.rint(extent / spacing), 1)
        fitting[0] = fitting[0] if whole.shape[0] > 1 else 1
        return Grid(shape or tuple(fitting), tuple(spacing), settings.grid_center or whole.center)

    def finished(self, volume: da.Array) -> da.Array:
        """A reconstruction on `grid`, masked and in the chosen units."""
        if self.settings.mask:
            volume = corrections.mask_field(volume, self.grid, self.trimmed.geometry)
        return (
            corrections.hounsfield(volume, self.settings.water) if self.settings.water else volume
        )

    def aligned(self) -> tuple["Dataset", corrections.Alignment]:
        found = corrections.find_alignment(self.measured)
        return self.updated(
            center=np.round(found.center, 2),
            tilt_deg=round(found.tilt_deg, 3),
            reverse=(bool(self.settings.reverse) != found.reverse) or None,
        ), found

    def steps(self) -> list[str]:
        """The corrections in words."""
        settings = self.settings
        air = {"none": [], "flat": ["flat field"]}.get(str(self.air))
        names = [key for key in Settings.model_fields if section_of(key) == "corrections"]
        names = [key for key in (*names, "mask", "water") if key not in ("air", "flat", "dark")]
        return ([f"air level {self.air:g}"] if air is None else air) + [
            name if value is True else f"{name} {value}"
            for name in names
            if (value := getattr(settings, name))
        ]


def _absolute(changes: dict[str, Any]) -> dict[str, Any]:
    paths = {k: Path(v).absolute() for k, v in changes.items() if k in PATH_KEYS and v is not None}
    return changes | paths


def _mean(stack: Stack | None) -> Block | float:
    if stack is None:
        return 0.0
    rows = slice(0, stack.shape[1])
    return sum(stack.read(views, rows).sum(axis=0) for views in stack.batches()) / stack.shape[0]
