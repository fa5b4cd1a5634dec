"""Stage 1 of the pipeline: an opened scan, with its settings and the estimates made so far.

Nothing here estimates anything. Each property only wraps the projections in lazy corrections.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from arcbeam.analysis.density import fit_density_line
from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.metal.reduction import Metal
from arcbeam.geometry import Grid
from arcbeam.geometry.motion import with_motion_path
from arcbeam.geometry.orbit import Floats
from arcbeam.methods.base.placed import Pose
from arcbeam.preprocessing.levels import leveled
from arcbeam.preprocessing.scatter import ScatterModel
from arcbeam.preprocessing.single_projections import views_without
from arcbeam.preprocessing.volumes import hounsfield, mask_volume, rescaled
from arcbeam.reading.files.stored_scan import LinkedPart, StoredScan
from arcbeam.reading.folders.flat_dark_fields import FIELDS_AMBIGUOUS, FIELDS_OF_OTHER_SCAN
from arcbeam.reading.folders.patterns import images_at
from arcbeam.reading.scan_lookup import locate, settings_at, settings_file
from arcbeam.runtime.filesystem import as_stored
from arcbeam.scans.arrays import Volume
from arcbeam.scans.provenance import FIELD_SELECTION
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Views
from arcbeam.settings.estimates import Origin, fingerprint
from arcbeam.settings.geometry import settings_of
from arcbeam.settings.keys import Settings, section_of, with_each_path
from arcbeam.settings.toml_file import FILE_NAME
from arcbeam.workflow import estimate_inputs as kinds
from arcbeam.workflow import shared_settings
from arcbeam.workflow.correction_steps import corrected, in_words
from arcbeam.workflow.density import density_diagnostics
from arcbeam.workflow.file_diagnostics import file_diagnostics
from arcbeam.workflow.layered_settings import LayeredSettings
from arcbeam.workflow.line_integrals import StoredValues
from arcbeam.workflow.lost_projections import require_lost_are_skipped, with_lost_projections
from arcbeam.workflow.orientation import oriented_images
from arcbeam.workflow.part_settings import (
    about_part,
    names_of,
    opening_keys,
    other_parts,
    shared_keys,
    stated_poses,
    stitched_file,
)
from arcbeam.workflow.scan_geometry import (
    check_motion_path,
    geometry_from,
    is_in_pixels,
    missing_geometry_keys,
    stated_motion_path,
    wants_cone_angle_estimate,
    wants_motion_estimate,
)
from arcbeam.workflow.setting_diagnostics import setting_diagnostics
from arcbeam.workflow.stored_estimates import migrated_path, restore_estimates, track_motion_table
from arcbeam.workflow.volume_grid import field_of, grid_from


class NotEstimatedError(RuntimeError):
    """The program asked for a corrected scan before it ran the estimate stage."""


@dataclass(frozen=True)
class Dataset:
    """A scan's files and its settings. It never changes: each edit returns a new dataset."""

    source: StoredScan
    layers: LayeredSettings
    #: The scan.toml that it was opened from, if there was one.
    read_from: Path | None = None
    #: These estimates are not settings. They are dropped whenever the projections change.
    scatter_model: ScatterModel | None = None
    hardening_curve: tuple[float, ...] | None = None
    metal: Metal | None = None
    #: The same for each other part of a stitched scan.
    metal_of_parts: tuple[Metal | None, ...] = ()

    @classmethod
    def open(cls, path: str | Path, shared: Settings | None = None, /, **changes: Any) -> "Dataset":
        """Open a scan with its scan.toml, if it has one.

        `changes` override that file, which overrides the `shared` settings of a template.
        """
        path = as_stored(Path(path).expanduser().absolute())
        file = settings_file(path)
        if changes.get("source") and path.is_dir():
            changes["source"] = _here_or_in(path, Path(changes["source"]))
        changes = _with_absolute_paths(changes)
        saved = restore_estimates(settings_at(file or path), file)
        source = _read(saved.with_stated(changes), file, shared, changes)
        saved = track_motion_table(replace(saved, from_file=source.settings), source, file)
        return cls(source, saved.with_stated(changes), file).with_shared(shared, changes)

    @classmethod
    def from_stored(cls, source: StoredScan, /, **stated: Any) -> "Dataset":
        """Return the dataset of images that have been read already."""
        return cls(source, LayeredSettings(source.settings)).updated(**stated)

    @classmethod
    def of(cls, scan: Scan, **stated: Any) -> "Dataset":
        """Return the dataset of line integrals that have no files."""
        source = StoredScan(scan.stack, settings_of(scan.geometry).updated(air="none"))
        return cls.from_stored(source, **stated)

    # Changing the settings

    def updated(self, **changes: Any) -> "Dataset":
        """Return the dataset with these keys stated by the user. None clears a key."""
        return self._with_layers(self.layers.with_stated(_with_absolute_paths(changes)))

    def with_shared(self, shared: Settings | None, cleared: Collection[str] = ()) -> "Dataset":
        """Return the dataset with a template's settings, wherever it has none of its own."""
        if shared is None:
            return self
        shared, notes = shared_settings.for_source(shared, self.source)
        layers = shared_settings.with_shared(self.layers, shared, cleared)
        return Dataset(self.source.with_diagnostics(*notes), layers, self.read_from)

    def reopened(self, **changes: Any) -> "Dataset":
        """Like `updated`, for the keys that decide what is read from the files."""
        layers = self.layers.with_stated(changes)
        source = locate(layers.chosen, self.read_from).read()
        return Dataset(source, replace(layers, from_file=source.settings), self.read_from)

    def with_estimates(self, **values: Any) -> "Dataset":
        """Return the dataset with these keys set as estimates, and their inputs recorded."""
        by_kind: dict[str, dict[str, Any]] = {}
        for key, value in values.items():
            by_kind.setdefault(kinds.kind_setting(key), {})[key] = value
        layers = self.layers
        for kind, found in by_kind.items():
            # A later fit must start from the user's grid, or be asked for by the user's "auto".
            keeps_stated = kind in (kinds.GRID, kinds.CONE_ANGLE)
            layers = layers.with_estimate(kind, found, keeps_stated)
        return self._with_layers(layers).with_inputs_recorded(*by_kind)

    def with_inputs_recorded(self, *estimates: str) -> "Dataset":
        """Return the dataset with these kinds of estimate counting as made for its settings."""
        layers = self.layers
        for kind in layers.estimates.keys() & estimates:
            layers = layers.with_inputs(kind, self._input_fingerprints(kind))
        return replace(self, layers=layers)

    def _input_fingerprints(self, kind: str) -> dict[str, str]:
        if kind == kinds.STITCHING:
            each = [kinds.input_fingerprints(kind, part.values) for part in self.others]
            own = kinds.input_fingerprints(kind, self.values)
            return own | {kinds.OTHER_PARTS: fingerprint(repr(each).encode())}
        if kind != kinds.CONE_ANGLE:
            return kinds.input_fingerprints(kind, self.values)
        # The other estimates follow from the cone angle, so they are not among its inputs.
        given = replace(self.layers, estimates={}).effective
        return kinds.input_fingerprints(kind, StoredValues(self.source, given))

    def without_estimates(self, *keys: str) -> "Dataset":
        """Return the dataset without the estimates of these keys. The user's values stay."""
        return self._with_layers(self.layers.without_estimated(keys))

    def _with_layers(self, layers: LayeredSettings) -> "Dataset":
        changed = [key for key, value in layers.effective if value != getattr(self.settings, key)]
        if _change_projections(changed):
            return Dataset(self.source, layers, self.read_from)
        return replace(self, layers=layers)

    # The settings

    @property
    def settings(self) -> Settings:
        """The settings that apply: the scanner's file, then the user's, then the estimates."""
        return self.layers.effective

    @property
    def chosen(self) -> Settings:
        """The user's settings and the estimates: all that scan.toml stores."""
        return self.layers.chosen

    def origin(self, key: str) -> Origin:
        return self.layers.origin(key)

    @property
    def missing_keys(self) -> list[str]:
        """The keys of the geometry that must still be given."""
        return missing_geometry_keys(self.settings)

    @property
    def length_unit(self) -> str:
        return "pixel" if is_in_pixels(self.settings) else "mm"

    @property
    def unit(self) -> str:
        """The unit of the volume's values."""
        if self.settings.density_points is not None:
            return self.settings.density_unit or ""
        return "HU" if self.settings.water else f"1/{self.length_unit}"

    @cached_property
    def value_scale(self) -> tuple[float, float] | None:
        """The slope and the intercept from attenuation to `unit`. None if that is attenuation."""
        settings = self.settings
        if settings.density_points is None:
            return (1000 / settings.water, -1000) if settings.water else None
        if settings.density_unit is None:
            raise ArcbeamError("`density_points` needs `density_unit`, such as HU or mg HA/cm³.")
        return fit_density_line(settings.density_points)[:2]

    def in_unit(self, attenuations: Volume) -> Volume:
        """Convert a volume to `unit`. The result is lazy if the volume is."""
        if self.settings.water:
            return hounsfield(attenuations, self.settings.water)
        if self.value_scale is None:
            return attenuations
        return rescaled(attenuations, *self.value_scale)

    @property
    def window(self) -> tuple[float, float] | None:
        """A range of gray levels that suits the volume, if the scan comes with one."""
        return None if self.value_scale else self.source.window

    # The state of the estimates

    @property
    def pending_estimates(self) -> list[str]:
        """The estimates that the settings ask for, and that have not been made."""
        pending = []
        if wants_cone_angle_estimate(self.settings):
            pending.append(kinds.CONE_ANGLE)
        if wants_motion_estimate(self.settings):
            pending.append("motion")
        if self.settings.scatter == "auto" and self.scatter_model is None:
            pending.append(kinds.SCATTER)
        if self.settings.beam_hardening == "auto" and self.hardening_curve is None:
            pending.append("hardening")
        if self.settings.reduces_metal and self.metal is None:
            pending.append("metal")
        return pending

    def outdated_estimates(self) -> dict[str, list[str]]:
        """Return the inputs that have changed, for each kind of estimate that is in use."""
        outdated = {}
        for kind, estimate in self.layers.estimates.items():
            if kinds.is_in_use(kind, estimate, self.settings):
                changed = estimate.changed_inputs(self._input_fingerprints(kind))
                if changed:
                    outdated[kind] = changed
        return outdated

    def outdated_diagnostics(self) -> list[Diagnostic]:
        """Return a warning for each estimate whose inputs have changed."""
        outdated = self.outdated_estimates()
        return [
            kinds.describe_outdated(kind, self.layers.estimates[kind], changed)
            for kind, changed in outdated.items()
        ]

    # The files

    @property
    def home(self) -> Path | None:
        """Where its scan.toml belongs. None for a scan that has no files."""
        is_own_file = self.read_from is not None and self.read_from.name.lower() != FILE_NAME
        others = other_parts(self.settings, self.source)
        if others and self.chosen.source is not None and not is_own_file:
            return stitched_file([self.alone.home or Path(), *(part.source for part in others)])
        if self.read_from or self.chosen.source is None:
            return self.read_from
        source = Path(self.chosen.source)
        is_folder = source.is_dir() and source.suffix != ".zarr"
        return (source if is_folder else source.parent) / FILE_NAME

    @property
    def inputs(self) -> frozenset[Path]:
        """Every file that the scan and its settings are read from."""
        settings = self.settings
        texts = (
            self.read_from,
            settings.angles_file,
            settings.vectors_file,
            settings.matrices_file,
            settings.motion_file,
            settings.denoise_weights,
            settings.pixel_mask,
        )
        files = {Path(path) for path in texts if path}
        for stack in (self.oriented.images, self.oriented.flats, self.oriented.darks):
            if stack is not None:
                files |= stack.inputs
        return frozenset(files).union(*(part.inputs for part in self.others))

    @property
    def file_diagnostics(self) -> list[Diagnostic]:
        """What there is to say about the files and the settings, without reading any pixels."""
        return file_diagnostics(self.source, self.layers)

    def diagnostics(self) -> list[Diagnostic]:
        """Return `file_diagnostics`, and what a sample of the projections shows.

        That includes a warning for each estimate whose inputs have changed.
        """
        found = [
            *self.file_diagnostics,
            *self.values.diagnostics(),
            *setting_diagnostics(self.values, self.layers.stated),
            *self.outdated_diagnostics(),
            *density_diagnostics(self.settings, self.source.acquisition),
        ]
        texts = {one.text for one in found}
        for name, part in zip(self.part_names[1:], self.others, strict=True):
            own = (one for one in part.diagnostics() if "stitch" not in one.resolved_by)
            found += [about_part(name, one) for one in own if one.text not in texts]
        return found

    # The parts of a stitched scan. This dataset's own projections are the first part.

    @property
    def alone(self) -> "Dataset":
        """The first part by itself."""
        return self.updated(stitch=False) if self.settings.is_stitched else self

    @cached_property
    def part_names(self) -> list[str]:
        others = other_parts(self.settings, self.source)
        own_array = self.settings.array or ("this scan" if others and others[0].array else None)
        return names_of([LinkedPart(Path(self.settings.source or "this scan"), own_array), *others])

    @cached_property
    def others(self) -> tuple["Dataset", ...]:
        """The other parts, each with the settings and the estimates that all share."""
        linked = other_parts(self.settings, self.source)
        if not linked:
            return ()
        settings = self.settings
        source = LinkedPart(Path(settings.source or ""), settings.array)
        first = self._opened(source).settings if settings.source else self.source.settings
        whole = settings.updated(beam_hardening=self.hardening_terms, **self.scatter_keys)
        own_keys = {name.lower(): keys for name, keys in (settings.part_settings or {}).items()}
        levels = self._for_each_part("part_levels", len(linked) + 1)
        parts = []
        for number, (name, part) in enumerate(zip(self.part_names[1:], linked, strict=True)):
            opened = self._opened(part)
            keys = shared_keys(whole, first, opened.settings) | own_keys.get(name.lower(), {})
            level = levels and levels[number + 1 : number + 2]
            opened = opened.updated(**keys, parts=None, stitch=None, part_levels=level)
            metal = self.metal_of_parts[number] if number < len(self.metal_of_parts) else None
            parts.append(replace(opened, metal=metal))
        return tuple(parts)

    def _opened(self, part: LinkedPart) -> "Dataset":
        """Return a part with its own settings. It is opened once, and not at each edit."""
        if part.stored is not None:
            return Dataset.from_stored(part.stored)
        keys = {"array": part.array} if part.array else {}
        shared = opening_keys(self.settings)
        opened: Dataset = self.source.images.estimates.get(
            f"part {part.source} {part.array}",
            shared,
            lambda: Dataset.open(part.source, shared if shared.given() else None, **keys),
        )
        return opened

    def _for_each_part(self, key: str, count: int) -> Any:
        """Return a key that has one row for each part. An estimate for other parts gives None."""
        rows = getattr(self.settings, key)
        if rows is None or len(rows) == count:
            return rows
        if key in self.layers.estimated:
            return None
        raise ArcbeamError(f"`{key}` has {len(rows)} rows, but there are {count} parts.")

    @cached_property
    def placed_parts(self) -> list[tuple["Dataset", Pose]]:
        """This dataset and the other parts, each with its pose as estimated, or else as stated."""
        if not self.others:
            return [(self, Pose())]
        parts = (self, *self.others)
        poses = self._for_each_part("part_poses", len(parts))
        if poses is None:
            poses = stated_poses([(part.settings, part.source) for part in parts])
        return [(part, Pose(*pose)) for part, pose in zip(parts, poses, strict=True)]

    # The projections, one step after another

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of projections, rows and columns, with the rows stacked along z."""
        try:
            oriented = replace(
                self.source, images=oriented_images(self.source.images, self.settings)
            )
            return with_lost_projections(oriented, self.settings).images.shape
        except ArcbeamError:  # `stored` raises it again.
            return self.source.images.shape

    @cached_property
    def values(self) -> StoredValues:
        return StoredValues(self.source, self.settings)

    @property
    def oriented(self) -> StoredScan:
        return self.values.oriented

    @property
    def air(self) -> float | str:
        return self.values.air

    @cached_property
    def stored(self) -> Scan:
        """The values in the files, with the geometry of the whole detector."""
        source = self.values.stored
        require_lost_are_skipped(source, self.settings)
        geometry = geometry_from(self.settings, source.images.shape, source.name_numbers)
        images = source.images.with_inputs(self.inputs)
        if any(one.code in (FIELDS_AMBIGUOUS, FIELDS_OF_OTHER_SCAN) for one in source.diagnostics):
            images = images.with_applied_steps(FIELD_SELECTION)
        return Scan(images.without_cache(), geometry)

    @cached_property
    def views(self) -> Views:
        """The indices of the projections that are not skipped."""
        return views_without(len(self.stored), self.settings.skip_views or ())

    @property
    def scatter_keys(self) -> dict[str, Any]:
        """The keys that replace ``scatter = "auto"``. Until its estimate, they turn it off."""
        if self.settings.scatter != "auto":
            return {}
        if self.scatter_model is None:
            return {"scatter": None}
        return keys_of_scatter(self.scatter_model)

    @property
    def hardening_terms(self) -> tuple[float, ...] | None:
        """The coefficients of the beam-hardening polynomial, as stated or estimated."""
        terms = self.settings.beam_hardening
        return self.hardening_curve if terms == "auto" else terms

    @cached_property
    def path(self) -> Floats | None:
        """The sample's displacement in each stored projection, as stated or estimated."""
        path = stated_motion_path(self.settings)
        if path is not None:
            check_motion_path(path, self.settings, self.stored.geometry)
        if path is not None and kinds.MOTION_TABLE in self.layers.estimates:
            return migrated_path(path, self.stored.geometry)
        return path

    @cached_property
    def measured(self) -> Scan:
        """Line integrals on the whole detector. An estimate that is still pending is left out."""
        levels = None if self.settings.stitch is False else self.settings.part_levels
        gain, offset = levels[0] if levels else (1, 0)
        # A dimmer source adds the offset, so it must be gone before any nonlinear correction.
        scan = leveled(self.values.line_integrals(self.stored), offset=offset)
        if self.path is not None:
            scan = Scan(scan.stack, with_motion_path(scan.geometry, self.path))
        settings = self.settings.updated(beam_hardening=self.hardening_terms, **self.scatter_keys)
        return leveled(corrected(scan, settings, "measured"), gain)

    @cached_property
    def cropped(self) -> Scan:
        """The projections and pixels that are used. The geometry is estimated from these."""
        scan = corrected(self.measured, self.settings, "cropped")
        wanted = self.settings.views
        if wanted is None:
            return scan
        if not 0 <= wanted[0] < wanted[1] <= len(self.stored):
            raise ArcbeamError(
                f"`views` must be (start, stop) within 0 to {len(self.stored)}, not {wanted}."
            )
        start, stop = np.searchsorted(self.views, wanted)
        return scan[start:stop]

    @cached_property
    def trimmed(self) -> Scan:
        """`cropped` after phase retrieval, mirroring and binning. It holds measured rays only."""
        return corrected(self.cropped, self.settings, "trimmed")

    @cached_property
    def scan(self) -> Scan:
        """The scan to reconstruct, with every correction. It needs the estimate stage first."""
        if self.pending_estimates:
            raise NotEstimatedError(f"Run estimate() first, for: {self.pending_estimates}.")
        scan = self.trimmed if self.metal is None else self.metal.applied(self.trimmed)
        return corrected(scan, self.settings, "scan")

    def steps(self) -> list[str]:
        """Return the corrections that are applied, in words."""
        applied = self.settings.updated(
            beam_hardening=self.hardening_terms,
            metal=self.settings.reduces_metal,
            motion=self.path is not None and bool(self.path.any()),
            **self.scatter_keys,
        )
        stitching = [f"stitching of {len(self.placed_parts)} parts"] if self.others else []
        return in_words(applied, self.air) + stitching

    # The volume

    @cached_property
    def grid(self) -> Grid:
        """The voxels. What the settings leave open is chosen to cover the field of view."""
        self.trimmed.geometry.require_known()
        parts = [(part.trimmed.geometry, pose.z) for part, pose in self.placed_parts]
        return grid_from(self.settings, field_of(parts))

    def masked_and_scaled(self, volume: da.Array, grid: Grid) -> da.Array:
        """Return a volume masked and in the chosen unit, as this scan's reconstruction would be."""
        settings = self.settings
        if settings.mask or settings.mask_radius:
            radius = settings.mask_radius or np.inf
            volume = mask_volume(volume, grid, self.trimmed.geometry, bool(settings.mask), radius)
        return self.in_unit(volume)


def keys_of_scatter(model: ScatterModel) -> dict[str, Any]:
    """Return the settings that give this scatter correction."""
    return {
        "scatter": model.amplitude,
        "scatter_width": model.width if model.amplitude else None,
        "scatter_constant": model.constant or None,
    }


def _read(
    layers: LayeredSettings, file: Path | None, shared: Settings | None, cleared: Collection[str]
) -> StoredScan:
    """Read a scan. A template's geometry is given only to a reader that cannot do without it."""
    if shared is None:
        return locate(layers.chosen, file).read()
    others = shared_settings.without_geometry(shared)
    try:
        return locate(shared_settings.with_shared(layers, others, cleared).chosen, file).read()
    except ArcbeamError:
        if others == shared:
            raise
    return locate(shared_settings.with_shared(layers, shared, cleared).chosen, file).read()


def _change_projections(keys: Collection[str]) -> bool:
    """Whether any of these keys affects the corrected projections, and not only the volume."""
    return any(
        key in ("views", "part_levels") or section_of(key) != "reconstruction" for key in keys
    )


def _here_or_in(folder: Path, source: Path) -> Path:
    """A source that is not in the working folder is meant as it would be in scan.toml."""
    try:
        return source if source.exists() or images_at(source) else folder / source
    except ArcbeamError:
        return folder / source


def _with_absolute_paths(changes: dict[str, Any]) -> dict[str, Any]:
    return with_each_path(changes, lambda path: as_stored(Path(path).absolute()))
