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
from arcbeam.geometry import Grid
from arcbeam.geometry.coverage import default_grid
from arcbeam.geometry.orbit import unwrap_deg
from arcbeam.reading.files.stored_scan import Caution, StoredScan
from arcbeam.reading.folders.patterns import matching
from arcbeam.reading.locating import open_source, settings_at, settings_file
from arcbeam.scans import checks
from arcbeam.scans.checks import looks_logged
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Stack
from arcbeam.settings.geometry import settings_of
from arcbeam.settings.keys import ANGLE_KEYS, PATH_KEYS, Settings, section_of
from arcbeam.settings.toml_file import FILE_NAME
from arcbeam.workflow import orienting
from arcbeam.workflow.geometry_from import REQUIRED, geometry_from, gives_angles, lists_angles
from arcbeam.workflow.orienting import oriented_images

_air_levels: dict[str, float] = {}
#: Angles in the names agree with the assumed ones if they are within this share of a step.
_AGREEING_STEPS = 0.25


@dataclass(frozen=True)
class Dataset:
    """`chosen` is what the user set, and what ``scan.toml`` stores. It overrides the files."""

    source: StoredScan
    chosen: Settings
    read_from: Path | None = None  #: the scan.toml, if there was one

    @classmethod
    def open(cls, path: str | Path, **changes: Any) -> "Dataset":
        path = Path(path).expanduser().absolute()
        file = settings_file(path)
        if changes.get("source") and path.is_dir():
            changes["source"] = _here_or_in(path, Path(changes["source"]))
        chosen = settings_at(file or path).updated(**_absolute(changes))
        return cls(open_source(Path(str(chosen.source)), chosen), chosen, file)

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
    def inputs(self) -> frozenset[Path]:
        """Every file that the scan and its settings are read from."""
        stored, table = self.oriented, self.settings.angles_file
        stacks = filter(None, (stored.images, stored.flats, stored.darks))
        texts = (Path(path) for path in (self.read_from, table) if path)
        return frozenset(texts).union(*(stack.inputs for stack in stacks))

    @property
    def notes(self) -> list[str]:
        """Worth knowing about the files, but not worth a warning."""
        offer = self._angles_on_offer
        return [*self.source.notes, *([offer.text] if offer and not offer.unless else [])]

    @property
    def cautions(self) -> list[str]:
        """What in the files may make the image wrong, and the user has not dealt with."""
        offer, given = self._angles_on_offer, self.chosen.given()
        cautions = [*self.source.cautions, *([offer] if offer and offer.unless else [])]
        return [text for text, unless in cautions if not given.keys() & unless]

    @property
    def _angles_on_offer(self) -> Caution | None:
        """It has keys to settle it, and so is a caution, if the names gainsay the assumed step."""
        names = self.source.name_numbers
        if names is None or names.angle is None or gives_angles(self.settings):
            return None
        angles = unwrap_deg(np.array(names.values[names.angle - 1]))
        step = 360 / len(angles)
        agrees = np.ptp(angles - step * np.arange(len(angles))) < _AGREEING_STEPS * step
        text = (
            f"The files' names seem to hold angles, from {angles[0]:g}° to {angles[-1]:g}°, but "
            f"one even turn from 0° is assumed. To use them, set angles_in_names = {names.angle}."
        )
        return Caution(text, ANGLE_KEYS if names.surely_angle and not agrees else ())

    @property
    def window(self) -> tuple[float, float] | None:
        return None if self.settings.water else self.source.window

    def left_out_in_words(self) -> str:
        names = [path.name for path in self.source.left_out]
        return f"Left out: {listed(names, 8)}." if names else ""

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the whole scan, with its rows along z."""
        try:
            return oriented_images(self.source.images, self.settings).shape
        except ArcbeamError:  # `stored` will say why
            return self.source.images.shape

    @property
    def lacking(self) -> list[str]:
        return [name for name in REQUIRED if getattr(self.settings, name) is None]

    @cached_property
    def oriented(self) -> StoredScan:
        """The stored images, turned so that rows run along z."""
        return orienting.oriented(self.source, self.settings)

    @cached_property
    def stored(self) -> Scan:
        """The images' own values, with the geometry of the whole detector."""
        settings, source = self.settings, self.oriented
        if source.missing and not lists_angles(settings):
            raise ArcbeamError(
                f"{', '.join(source.missing[:3])} is missing from the numbered images. Restore "
                "it, or list the angles of those that are there in an angles_file."
            )
        geometry = geometry_from(settings, source.images.shape, source.name_numbers)
        return Scan(source.images.with_inputs(self.inputs).afresh(), geometry)

    @cached_property
    def air(self) -> float | str:
        air = self.settings.air or self._guessed_air()
        if air != "auto":
            return air
        # Every edit makes a new dataset, and most leave the images as they are.
        images = self.source.images
        if (name := images.token()) not in _air_levels:
            _air_levels[name] = find_air_in(images)
        return _air_levels[name]

    def _guessed_air(self) -> str:
        """Whole numbers are counts, unless air is dark in them. Floats are taken as they are."""
        stored = self.oriented
        if stored.flats is not None:
            return "flat"
        is_whole = stored.dtype.kind in "iu"
        return "auto" if is_whole and not looks_logged(checks.sample(stored.images)) else "none"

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


def _here_or_in(folder: Path, source: Path) -> Path:
    """A source that is not in the working folder is meant as it would be in scan.toml."""
    try:
        return source if source.exists() or matching(source) else folder / source
    except ArcbeamError:
        return folder / source


def _absolute(changes: dict[str, Any]) -> dict[str, Any]:
    paths = {k: Path(v).absolute() for k, v in changes.items() if k in PATH_KEYS and v is not None}
    return changes | paths


def _mean(stack: Stack | None) -> Block | float:
    if stack is None:
        return 0.0
    rows = slice(0, stack.shape[1])
    return sum(stack.read(views, rows).sum(axis=0) for views in stack.batches()) / stack.shape[0]
