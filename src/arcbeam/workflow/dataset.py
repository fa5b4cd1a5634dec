"""A scan's files and its settings, and each step from there to a volume."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize

from arcbeam import preprocessing
from arcbeam.errors import ArcbeamError, listed
from arcbeam.estimation.alignment import Alignment, find_alignment
from arcbeam.estimation.hardening import estimate_hardening
from arcbeam.geometry import Grid
from arcbeam.geometry.coverage import default_grid
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.paths import along_path
from arcbeam.preprocessing.single_views import views_without
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.folders.patterns import matching
from arcbeam.reading.locating import locate, settings_at, settings_file
from arcbeam.runtime.filesystem import as_stored
from arcbeam.runtime.progress import Progress, silent
from arcbeam.runtime.recent import Recent
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Views
from arcbeam.settings.geometry import settings_of
from arcbeam.settings.keys import (
    Settings,
    with_each_path,
)
from arcbeam.settings.toml_file import FILE_NAME
from arcbeam.workflow import orienting
from arcbeam.workflow.correcting import corrected, in_words
from arcbeam.workflow.geometry_from import (
    geometry_from,
    is_in_pixels,
    keys_of,
    lacking_in,
    lists_angles,
)
from arcbeam.workflow.line_integrals import StoredValues
from arcbeam.workflow.metal import metal_of, wants_metal
from arcbeam.workflow.motion import lacks_path, motion_of, stated_path
from arcbeam.workflow.orienting import oriented_images
from arcbeam.workflow.remarks import cautions_on, notes_on

_hardenings: Recent[tuple[float, ...]] = Recent(8)


@dataclass(frozen=True)
class Dataset:
    """`chosen` is what the user set, and what ``scan.toml`` stores. It overrides the files."""

    source: StoredScan
    chosen: Settings
    read_from: Path | None = None  #: the scan.toml, if there was one

    @classmethod
    def open(cls, path: str | Path, **changes: Any) -> "Dataset":
        path = as_stored(Path(path).expanduser().absolute())
        file = settings_file(path)
        if changes.get("source") and path.is_dir():
            changes["source"] = _here_or_in(path, Path(changes["source"]))
        chosen = settings_at(file or path).updated(**_absolute(changes))
        return cls(locate(chosen, file).read(), chosen, file)

    @classmethod
    def of(cls, scan: Scan, **changes: Any) -> "Dataset":
        source = StoredScan(scan.stack, settings_of(scan.geometry).updated(air="none"))
        return cls(source, Settings().updated(**changes))

    def updated(self, **changes: Any) -> "Dataset":
        return replace(self, chosen=self.chosen.updated(**_absolute(changes)))

    def reopened(self, **changes: Any) -> "Dataset":
        """For keys that decide what is read from the files."""
        chosen = self.chosen.updated(**changes)
        return replace(self, source=locate(chosen, self.read_from).read(), chosen=chosen)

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
        stored, settings = self.oriented, self.settings
        tables = (
            settings.angles_file,
            settings.vectors_file,
            settings.matrices_file,
            settings.motion_file,
            settings.denoise_weights,
        )
        stacks = filter(None, (stored.images, stored.flats, stored.darks))
        texts = (Path(path) for path in (self.read_from, *tables) if path)
        return frozenset(texts).union(*(stack.inputs for stack in stacks))

    @property
    def notes(self) -> list[str]:
        """Worth knowing about the files, but not worth a warning."""
        return notes_on(self.source, self.settings)

    @property
    def cautions(self) -> list[str]:
        """What in the files may make the image wrong, and the user has not dealt with."""
        return cautions_on(self.source, self.settings, self.chosen)

    @property
    def warnings(self) -> list[str]:
        """`cautions`, and what the stored values show. Unlike those, this reads some views."""
        return [*self.cautions, *self.values.cautions()]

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
        return lacking_in(self.settings)

    @property
    def length_unit(self) -> str:
        return "pixel" if is_in_pixels(self.settings) else "mm"

    @property
    def unit(self) -> str:
        """Of the volume's values."""
        return "HU" if self.settings.water else f"1/{self.length_unit}"

    @cached_property
    def oriented(self) -> StoredScan:
        """The stored images, turned so that rows run along z."""
        return orienting.oriented(self.source, self.settings)

    @cached_property
    def values(self) -> StoredValues:
        return StoredValues(self.oriented, self.source.images, self.settings)

    @cached_property
    def stored(self) -> Scan:
        """The images' own values, with the geometry of the whole detector."""
        settings, source = self.settings, self.values.stored
        if source.missing and not lists_angles(settings):
            raise ArcbeamError(
                f"{', '.join(source.missing[:3])} is missing from the numbered images. Restore "
                "it, or list the angles of those that are there in an angles_file."
            )
        geometry = geometry_from(settings, source.images.shape, source.name_numbers)
        return Scan(source.images.with_inputs(self.inputs).afresh(), geometry)

    @property
    def air(self) -> float | str:
        return self.values.air

    @cached_property
    def views(self) -> Views:
        """The numbers of those that are not skipped."""
        return views_without(len(self.stored), self.settings.skip_views or ())

    @cached_property
    def hardening(self) -> tuple[float, ...]:
        """As estimated from the data."""
        plain = self.updated(beam_hardening=(1.0,), binning=1, metal=False)
        scan = plain.scan
        name = tokenize(scan.stack.name, scan.geometry)
        return _hardenings.get(name, lambda: estimate_hardening(scan, plain.trimmed.geometry))

    @property
    def hardening_terms(self) -> tuple[float, ...] | None:
        terms = self.settings.beam_hardening
        return self.hardening if terms == "auto" else terms

    @cached_property
    def path(self) -> Floats | None:
        """Of the motion, for each stored view."""
        return motion_of(self).path if lacks_path(self.settings) else stated_path(self.settings)

    @cached_property
    def measured(self) -> Scan:
        """Line integrals on the whole detector."""
        settings = self.settings.updated(beam_hardening=self.hardening_terms)
        scan = self.values.logged(self.stored)
        if self.path is not None:
            scan = Scan(scan.stack, along_path(scan.geometry, self.path))
        return corrected(scan, settings, "measured")

    @cached_property
    def cropped(self) -> Scan:
        """The views and pixels that are used: what the axis is found from."""
        settings = self.settings
        scan = corrected(self.measured, settings, "cropped")
        if settings.views is None:
            return scan
        start, stop = settings.views
        if not 0 <= start < stop <= len(self.stored):
            raise ArcbeamError(
                f"views must be (start, stop) within 0 to {len(self.stored)}, not {settings.views}."
            )
        return scan[slice(*np.searchsorted(self.views, settings.views))]

    @cached_property
    def trimmed(self) -> Scan:
        """The measured rays that are used."""
        return corrected(self.cropped, self.settings, "trimmed")

    @cached_property
    def scan(self) -> Scan:
        """Ready to reconstruct."""
        return self.extended(self.trimmed)

    def with_line_integrals_only(self) -> "Dataset":
        """All views, without what comes after the logarithm and the drift, but for the crop."""
        mending = dict.fromkeys(("bad_pixels", "flicker", "zingers", "stripes"), False)
        return self.updated(**mending, rings=0, beam_hardening=(1.0,), views=None)

    def extended(self, scan: Scan) -> Scan:
        """With the last steps, from `trimmed` or from a coarser form of it."""
        metal = metal_of(self)
        return corrected(metal.applied(scan) if metal else scan, self.settings, "scan")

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

    def finished(self, volume: da.Array, grid: Grid) -> da.Array:
        """Masked and in the chosen units, as a reconstruction is."""
        if self.settings.mask:
            volume = preprocessing.mask_field(volume, grid, self.trimmed.geometry)
        if self.settings.mask_radius:
            volume = volume * (np.hypot(grid.y[:, None], grid.x) <= self.settings.mask_radius)
        return (
            preprocessing.hounsfield(volume, self.settings.water) if self.settings.water else volume
        )

    def alignment(
        self, progress: Progress = silent, tilt: bool = True, also: Sequence[str] = ()
    ) -> Alignment:
        """On the whole detector, though found within any crop."""
        # These estimates need the axis, and the axis does not need them.
        plain = self.updated(beam_hardening=(1.0,))
        plain = plain.updated(motion=False) if lacks_path(self.settings) else plain
        found = find_alignment(plain.cropped, tilt=tilt, also=also, progress=progress)
        crops = (self.settings.crop_rows, self.settings.crop_columns)
        return found.moved(*(crop[0] if crop else 0 for crop in crops))

    def aligned(
        self, progress: Progress = silent, also: Sequence[str] = ()
    ) -> tuple["Dataset", Alignment]:
        found = self.alignment(progress, also=also)
        return self.updated(**keys_of(found, self.settings)), found

    def steps(self) -> list[str]:
        """The corrections in words."""
        moves = self.path is not None and bool(self.path.any())
        found = {"beam_hardening": self.hardening_terms, "metal": wants_metal(self.settings)}
        return in_words(self.settings.updated(**found, motion=moves), self.air)


def _here_or_in(folder: Path, source: Path) -> Path:
    """A source that is not in the working folder is meant as it would be in scan.toml."""
    try:
        return source if source.exists() or matching(source) else folder / source
    except ArcbeamError:
        return folder / source


def _absolute(changes: dict[str, Any]) -> dict[str, Any]:
    return with_each_path(changes, lambda path: as_stored(Path(path).absolute()))
