"""Checks that a method can reconstruct a scan: of its geometry, its grid and its projections.

A check raises `ArcbeamError` if reconstruction is impossible, and returns diagnostics if the image
may be wrong. `given` is the scan as the user gave it, and `upright` is the same scan resampled
onto an upright detector, as the methods read it.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from arcbeam.checks.projections import (
    has_negative_attenuation,
    needs_full_check,
    overhangs_narrow_side,
    projection_diagnostics,
    reaches_narrow_side,
)
from arcbeam.checks.sampling import sample_of
from arcbeam.checks.stats import ProjectionStats, projection_stats, quick_projection_stats
from arcbeam.checks.thresholds import SLIGHT
from arcbeam.diagnostics import Diagnostic, report, warning
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import fan_extents, is_half_fan
from arcbeam.geometry.poses import ACROSS, MAX_WANDER
from arcbeam.geometry.rays import source_paths
from arcbeam.geometry.sweep_stitching import stitching_of
from arcbeam.geometry.virtual_detector import axis_tilt, wander_fraction
from arcbeam.methods.registry import get_method
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Views


def require_supported_poses(method: str, geometry: Geometry) -> None:
    """Raise unless the method accepts these positions of the source and the detector."""
    capabilities = get_method(method).capabilities
    if capabilities.any_poses:
        return
    wander = wander_fraction(geometry)
    if wander > MAX_WANDER:
        fault = f"strays by {wander:.1%}" if wander < 1 else "does not face the detector across z"
        raise ArcbeamError(
            f"{method!r} needs a source within {MAX_WANDER:.0%} of its distance from a "
            f"circle, or a helix about the z axis, and this one {fault}. Use 'sart'."
        )
    tilt = axis_tilt(geometry)
    if tilt and not capabilities.tilted_axis:
        raise ArcbeamError(
            f"{method!r} needs the rotation axis at a right angle to the beam, and this one is "
            f"tilted {abs(tilt):.3g}°. Use 'fdk' or 'sart'."
        )
    if wander and not capabilities.source_wander:
        raise ArcbeamError(
            f"{method!r} needs an exact circle or helix, and this source strays by "
            f"{wander:.2%} of its distance. Use 'fdk' or 'sart'."
        )


def require_circular_orbit(method: str, geometry: Geometry) -> None:
    orbit = geometry.orbit
    if orbit.planar:
        return
    if orbit.feed is None:
        path = "an orbit that leaves its plane. Use 'fdk' or 'bpf'."
    else:
        path = "a helix. Use 'katsevich', 'fdk' or 'bpf'."
    raise ArcbeamError(f"{method!r} needs a circular orbit, but source_z describes {path}")


def require_usable_detector(geometry: Geometry) -> None:
    """Raise unless an upright geometry has a field of view."""
    columns = geometry.detector.shape[1]
    if not geometry.orbit.span or columns < 2:
        raise ArcbeamError("Reconstruction needs at least two angles and two columns.")
    if fan_extents(geometry)[0] <= 0:
        raise ArcbeamError(
            f"The center of rotation, column {geometry.detector.center[1]:g}, is not inside the "
            f"detector's {columns} columns. Give `center` as (row, column) in pixels."
        )


def check_grid(geometry: Geometry, grid: Grid) -> list[Diagnostic]:
    """Check that the grid is inside the orbit of an upright geometry, and that rays cross it."""
    source_radius = np.inf if geometry.is_parallel else source_paths(geometry)[0].min()
    if grid.radius >= source_radius:
        unit = "pixels" if geometry.in_pixels else "mm"
        raise ArcbeamError(
            f"The grid reaches the source: its corner is {grid.radius:.4g} {unit} from the "
            f"rotation axis, and the source is {source_radius:g} {unit} from it. Use fewer or "
            "smaller voxels."
        )
    if not geometry.orbit.planar:
        return []
    source_z = geometry.orbit.heights[0]
    heights = grid.z - source_z
    if geometry.detector.shape[0] == 1:
        if len(heights) > 1 or abs(heights[0]) > grid.spacing[0] / 2:
            raise ArcbeamError(
                f"A fan-beam scan has one slice, at z = {source_z:g}. Give the grid the shape "
                "(1, y, x), and center it there."
            )
        return []
    low, high = geometry.detector.w[[0, -1]] / geometry.magnification
    if heights.min() <= high and heights.max() >= low:
        return []
    text = (
        "The scan does not cover these slices: at the rotation axis it sees z from "
        f"{source_z + low:.4g} to {source_z + high:.4g}. Move the grid with `grid_center`."
    )
    return [warning("volume.not-covered", text)]


class Needs(NamedTuple):
    """What a reconstruction assumes about the projections."""

    method: str
    #: The warning for an object with negative parts, if the method takes it to have none.
    if_negative: Diagnostic | None = None


def check_projections(
    needs: Needs, given: Scan, upright: Scan, at_a_glance: bool = False
) -> list[Diagnostic]:
    """Check a sample of the projections.

    With `at_a_glance`, a smaller sample is enough if it shows nothing suspicious.
    """
    sampled = _scan_to_sample(given, upright)
    if at_a_glance and _looks_clean(needs, given, sampled):
        return []
    return _diagnose(needs, given, sampled, projection_stats(sampled.stack))


@dataclass
class Screening:
    """How far the projections of one reconstruction have been checked.

    Projections that are slow to read are not checked beforehand. Each slab then checks the rows
    that it reads anyway, until one of them has something to report.
    """

    is_done: bool = False
    diagnostics: list[Diagnostic] = field(default_factory=list)  #: of a check made beforehand
    first_rows: set[int] = field(default_factory=set)  #: of the slabs that have been checked

    def check_rows(
        self, needs: Needs, given: Scan, upright: Scan, views: Views, rows: slice
    ) -> None:
        """Check the views and rows that a slab reads, and report any problem at once."""
        if self.is_done or rows.start in self.first_rows:
            return
        sampled = _scan_to_sample(given, upright)
        stack = sampled.stack.without_fault_corrections()
        # On a helix, the other views see other parts of the object.
        sample = sample_of(stack, rows, None if upright.geometry.orbit.planar else views)
        found = _diagnose(needs, given, sampled, ProjectionStats(sample, stack))
        self.first_rows.add(rows.start)
        if found and not self.is_done:
            self.is_done = True
            report(*found)


def _scan_to_sample(given: Scan, upright: Scan) -> Scan:
    """Return the detector's own pixels, unless it lies on its side: the checks look along rows."""
    across = np.abs(given.geometry.local_poses[:, ACROSS]).mean(axis=0)
    return upright if across[2] > across[1] else given


def _looks_clean(needs: Needs, given: Scan, sampled: Scan) -> bool:
    glance = quick_projection_stats(sampled.stack)
    try:
        return not (needs_full_check(glance) or _diagnose(needs, given, sampled, glance))
    except ArcbeamError:
        return False


def _require_stitchable(method: str, geometry: Geometry, stats: ProjectionStats) -> None:
    """Raise if the method needs a part of the object that a view and its partners all miss."""
    stitching = stitching_of(geometry)
    is_curved = geometry.detector.curved
    if stitching is None or stitching.is_complete:
        return
    if get_method(method).capabilities.any_poses and not is_curved:
        return
    if stitching.sweeps.is_vertical or max(stats.truncated_fractions) > SLIGHT:
        remedy = "Reconstruct one sweep with `views`." if is_curved else 'Set `method = "sart"`.'
        raise ArcbeamError(
            f"{method!r} needs sweeps that join into whole projections, but these leave a gap "
            f"between their detector positions, or differ in their angles or their orbit. {remedy}"
        )


def _diagnose(needs: Needs, given: Scan, sampled: Scan, stats: ProjectionStats) -> list[Diagnostic]:
    method = needs.method
    geometry = sampled.geometry
    _require_stitchable(method, given.geometry, stats)
    found = list(projection_diagnostics(stats, geometry, given.stack))
    if needs.if_negative is not None and has_negative_attenuation(stats):
        found.append(needs.if_negative)
    if get_method(method).capabilities.half_fan or not is_half_fan(geometry):
        return found
    cause = f"{method!r} needs whole rows, but this is a half-fan scan: the object overhangs"
    if overhangs_narrow_side(stats, geometry):
        raise ArcbeamError(f"{cause} the narrow side of the offset detector. Use 'fdk'.")
    if reaches_narrow_side(stats, geometry):
        text = f"{cause} the narrow side in some projections, so values are wrong. Use 'fdk'."
        found.append(warning("method.half-fan", text, fix={"method": "fdk"}))
    return found
