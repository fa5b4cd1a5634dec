"""How the values of a volume may have changed since an unfinished Zarr export was begun.

When a release changes the values that some settings give, add that change here. Otherwise an
export that the release before began is refused, as if its settings were different.
"""

import math
from dataclasses import dataclass

from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import is_half_fan
from arcbeam.geometry.frames import is_about_another_axis
from arcbeam.geometry.masks import has_cones
from arcbeam.geometry.sweeps import sweeps_of
from arcbeam.methods.base.plan import Plan
from arcbeam.preprocessing.blind_pixels import fills_any_pixel
from arcbeam.preprocessing.correction import Applied, Correction
from arcbeam.preprocessing.downsample import LARGE_SCAN_PIXELS
from arcbeam.scans.provenance import FIELD_SELECTION
from arcbeam.scans.stack import Derived, Fault, Stack
from arcbeam.volumes.graph import has_no_later_step, plans_of
from arcbeam.writing.formats.zarr_notes import FIRST_RELEASE, ExportNotes
from arcbeam.writing.output.export import Export

#: These methods iterate, so their fine detail changes with an improvement of the solver.
_ITERATIVE_METHODS = ("sart", "arc-completed")
_HDF5_SUFFIXES = (".nx", ".nxs", ".h5", ".hdf5", ".hdf")
#: Tables of angles, poses or motion, and the scanners' files that refer to such a table.
_TABLE_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".ang", ".geom", ".xtekct")
#: An estimate of these keys changes no edge in the image.
_LEVEL_KEYS = {"air", "value_range"}
#: Another estimate of these keys moves or blurs edges, but keeps the local means.
_DETAIL_KEYS = {
    *("center", "tilt_deg", "step_deg", "slant_deg", "nod_deg", "source_offset", "stage_offset"),
    *("beam_hardening", "motion", "motion_path", "motion_file"),
}


@dataclass(frozen=True)
class SoftwareChanges:
    """The ways in which other software may have given other values. By default there are none."""

    #: The scan's geometry, if the earlier mask may have kept the cones at the top and bottom.
    cones: Geometry | None = None
    #: Whether the finest grain may differ, as that of `fast` does.
    grain: bool = False
    #: Whether most voxels may differ slightly, and a few by any amount, as in a ring artifact.
    artifacts: bool = False
    #: Whether edges and noise may differ, although local means stay.
    detail: bool = False
    #: Whether the values may differ in any way.
    anything: bool = False
    #: Whether uint16 values may have another slope and intercept.
    scaling: bool = False


def software_changes(export: Export, notes: ExportNotes, stored: ExportNotes) -> SoftwareChanges:
    """Return how the software that wrote the `stored` notes may differ for this export."""
    plans = list(plans_of(export.original).values())
    if not plans:
        return SoftwareChanges()
    if _has_same_inputs(notes, stored) or any(_was_redesigned(plan, stored) for plan in plans):
        return SoftwareChanges(anything=True)

    estimated = set(notes.estimated + stored.estimated)
    if estimated - _LEVEL_KEYS - _DETAIL_KEYS:
        # Another release may choose other corrections, another method or another grid.
        return SoftwareChanges(anything=True)

    settings = export.record.get("settings")
    grain = any(plan.record()["fast"] for plan in plans)
    detail = bool(estimated & _DETAIL_KEYS) or any(_uses_a_fit(plan, settings) for plan in plans)
    detail |= any(_solve_has_changed(plan, stored) for plan in plans)
    # The command and the workbench record every setting, so only unsampled data can still differ.
    detail |= bool(settings and stored.data_digest)

    cones = None
    artifacts = stored.version == 1  # the weights of some projections have changed since
    if stored.version <= 2:  # Release 0.4 changed how bad pixels at a row's end are repaired.
        artifacts |= any(Fault.DEAD_PIXELS in plan.given.stack.corrected_faults for plan in plans)
    if stored.software["arcbeam"] == FIRST_RELEASE:
        # Release 0.3 changed which pixels count as bad, and made the mask clear the cones.
        artifacts |= any(plan.given.stack.corrected_faults for plan in plans)
        geometry = plans[0].given.geometry
        may_be_masked = settings.get("mask") if settings else not has_no_later_step(export.volume)
        if may_be_masked and has_cones(geometry, export.grid):
            cones = geometry
    artifacts |= "air" in estimated

    scaling = "value_range" in estimated
    if not export.is_range_given:  # a range that is found from the volume changes with any value
        scaling = grain or detail or artifacts or cones is not None
    return SoftwareChanges(
        cones, grain, artifacts, detail, scaling=scaling and export.scaling is not None
    )


def _has_same_inputs(notes: ExportNotes, stored: ExportNotes) -> bool:
    return stored.fingerprints is not None and stored.fingerprints == notes.fingerprints


def _was_redesigned(plan: Plan, stored: ExportNotes) -> bool:
    """Return whether an earlier release could give quite another image with the same settings."""
    if stored.version > 2:
        return False
    stack = plan.given.stack
    geometry = plan.given.geometry
    # Release 0.4 corrected metal artifact reduction, and masks and grids about other axes than z.
    if Fault.METAL in stack.corrected_faults or is_about_another_axis(geometry):
        return True
    if _was_read_differently(stack):
        return True
    # It was the first to stitch sweeps with different detector offsets.
    if sweeps_of(geometry) is not None:
        return True
    # It also changed how phase retrieval treats the ends of a truncated row.
    is_truncated = any(one.code == "projections.truncated" for one in plan.diagnostics)
    if Fault.PHASE_CONTRAST in stack.corrected_faults and (
        is_truncated or "extension" in stack.applied_steps
    ):
        return True
    if stored.version == 2:
        return False
    # After notes of version 1, the half-fan weights of an incomplete rotation changed. So did the
    # derivative at the ends of a truncated row.
    if is_half_fan(geometry) and not geometry.orbit.closed:
        return True
    return is_truncated and "derivative" in plan.record()["options"]


def _was_read_differently(stack: Stack) -> bool:
    """Return whether a release before 0.4 could get other values or poses from the same files."""
    suffixes = {path.suffix.lower() for path in stack.inputs}
    # Release 0.4 corrected the pixel size, the dark level and the flat fields of synchrotron files.
    if suffixes.intersection(_HDF5_SUFFIXES):
        return True
    # It was the first to use a Zeiss file's exposure times, and a table's index and units.
    if ".txrm" in suffixes or suffixes.intersection(_TABLE_SUFFIXES):
        return True
    # It was the first to leave out another scan's flat fields, and to fill gaps between modules.
    return FIELD_SELECTION in stack.applied_steps or fills_any_pixel(stack)


def _solve_has_changed(plan: Plan, stored: ExportNotes) -> bool:
    """Return whether the stored release's solver or denoiser could give other fine detail."""
    is_iterative = plan.method in _ITERATIVE_METHODS
    if stored.version > 2:
        # These notes hold the method and its options, so a change of those is refused anyway.
        return is_iterative or plan.denoising is not None
    # Release 0.4 changed the sample for views with their own poses, and how scans are downsampled.
    has_other_inputs = plan.needs_pose_per_view or _is_corrected_after_binning(plan.given.stack)
    # The solver changed after notes of version 1. Its slabs depend on the memory that it needs.
    if is_iterative and (stored.version == 1 or plan.traits.own_slab or has_other_inputs):
        return True
    if stored.software["arcbeam"] == FIRST_RELEASE:
        # Release 0.3 rewrote the solver's total variation, and was the first to denoise.
        return is_iterative and bool(plan.request.options.get("tv"))
    if plan.denoising is None:
        return False
    # Release 0.4 changed the sample's rounding, which only training magnifies.
    return plan.denoising.kind != "tv" or has_other_inputs


def _is_corrected_after_binning(stack: Stack) -> bool:
    """Return whether `downsample` may postpone a correction, which no solve did before 0.4."""
    if math.prod(stack.shape) <= LARGE_SCAN_PIXELS:
        return False
    postponed = (Applied.AFTER_ROW_BINNING, Applied.AFTER_BINNING)
    while isinstance(stack, Derived):
        if isinstance(stack, Correction) and stack.on_large_scan in postponed:
            return True
        stack = stack.source
    return False


def _uses_a_fit(plan: Plan, settings: dict[str, object] | None) -> bool:
    """Return whether the values rest on an estimate of the motion or of the truncated part."""
    if plan.given.geometry.sample_shifts is not None:
        return True
    if settings:
        return bool(settings.get("extend_fit"))
    return "extension" in plan.given.stack.applied_steps
