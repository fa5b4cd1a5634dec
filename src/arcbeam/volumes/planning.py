"""Building the plan of a reconstruction from a scan and its settings, and screening its data."""

import importlib
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from arcbeam.checks.geometry import geometry_diagnostics
from arcbeam.denoising.denoised import Denoised, checked_denoising
from arcbeam.diagnostics import Diagnostic, note
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import default_grid
from arcbeam.geometry.frames import (
    CircleFrame,
    fitted_circle_frame,
    is_about_another_axis,
    rotation_axis_frame,
    turned_about_z,
)
from arcbeam.geometry.masks import radius_about_z
from arcbeam.geometry.tilting import is_tilted
from arcbeam.methods.base.algorithm import Algorithm
from arcbeam.methods.base.masked import Mask, Masked, check_mask
from arcbeam.methods.base.option_checks import denoising_diagnostics, option_diagnostics
from arcbeam.methods.base.placed import Placed, Pose
from arcbeam.methods.base.plan import Plan
from arcbeam.methods.base.priors import checked_priors
from arcbeam.methods.base.reframed import Reframed, is_only_shifted, request_in_frame
from arcbeam.methods.base.source import Request, SlabSource
from arcbeam.methods.base.stitched import Coverage, Stitched
from arcbeam.methods.base.tilted import Tilted, tilting_for
from arcbeam.methods.base.validation import Screening, check_projections
from arcbeam.methods.cone_corrected import ConeCorrected, unsuited_for_cone_correction
from arcbeam.methods.registry import Method, get_method
from arcbeam.runtime.memory import limited_to, memory_limit
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import spanned_fraction
from arcbeam.volumes.layout import over_the_limit


class _Steps(NamedTuple):
    """The arguments of `make_plan` that choose the sources of the chain."""

    kind: type[Algorithm] | None
    mask: Mask | None
    denoise: str | None
    denoise_strength: float | None
    denoise_weights: str | Path | None
    cone_correction: bool


def make_plan(
    scan: Scan,
    method: str,
    grid: Grid | None = None,
    memory: int | str | None = None,
    options: dict[str, Any] | None = None,
    kind: type[Algorithm] | None = None,
    *,
    fast: bool = False,
    mask_field: Geometry | None = None,
    mask_radius: float | None = None,
    denoise: str | None = None,
    denoise_strength: float | None = None,
    denoise_weights: str | Path | None = None,
    cone_correction: bool = False,
    screen: bool = True,
    pose: Pose | None = None,
    priors: Sequence[Any] = (None, None, None),
) -> Plan:
    """Return the plan of a reconstruction, after validating its geometry. No data are read.

    Most arguments are those of `reconstruct`. These are the others:

    Parameters
    ----------
    kind
        An algorithm to run in place of the method's own, such as its first step alone.
    mask_field
        The geometry whose field of view is kept. It may be narrower than the scan's, if rows were
        extrapolated.
    mask_radius
        The distance from the rotation axis, in mm, beyond which voxels are zero.
    screen
        False leaves the projections unchecked, for data that are not a user's scan.
    pose
        Where the scan stands in the grid's frame, if it is a part of a stitched scan.
    priors
        The `initial`, `support` and `ray_weights` of `reconstruct`.
    """
    if not isinstance(scan, Scan):
        raise ArcbeamError("Give an arcbeam.Scan: Scan(projections, geometry), or load(path).")
    if not isinstance(grid, Grid | None):
        raise ArcbeamError(f"grid must be an arcbeam.Grid(shape, spacing), not {grid!r}.")
    entry = get_method(method)
    grid = grid or default_grid(scan.geometry)
    limit = memory_limit(memory)
    # A mistyped voxel size can make even the grid's axes too large to hold.
    slice_bytes = 4 * grid.shape[1] * grid.shape[2]
    if slice_bytes > limit:
        raise over_the_limit(grid, slice_bytes, limit)
    screening = Screening() if screen else None
    checked_options = entry.settings(options or {})
    request = Request(
        method, checked_options, scan.without_cache(), grid, limit, fast, np.inf, screening
    )
    request = replace(request, priors=checked_priors(scan, method, grid, *priors))

    mask = None
    if mask_field is not None or mask_radius:
        geometry = scan.geometry if mask_field is None else mask_field
        mask = Mask(geometry, mask_field is not None, mask_radius or np.inf)
    steps = _Steps(kind, mask, denoise, denoise_strength, denoise_weights, cone_correction)
    return on_any_grid(request, partial(_placed_plan, steps=steps, pose=pose or Pose()))


def on_any_grid(request: Request, upright_plan: Callable[[Request], Plan]) -> Plan:
    """Return the plan for a request, from a function that cannot take a tilted grid."""
    if not is_tilted(request.grid):
        return upright_plan(request)
    tilting = tilting_for(request.grid, request.scan.geometry)
    plan = upright_plan(replace(request, grid=tilting.upright))
    return plan.wrapped(partial(Tilted, request=request, tilting=tilting))


def stitched_plan(
    request: Request,
    coverages: Sequence[Coverage],
    plan_of_part: Callable[[int, Grid], Plan],
    about_part: Callable[[int, Diagnostic], Diagnostic],
) -> Plan:
    """Return the plan that blends the request's scan and its others.

    `plan_of_part` plans the part of a number on a grid. `about_part` names it in a message.
    """

    def upright_plan(upright: Request) -> Plan:
        plans = [plan_of_part(n, one.grid_in(upright.grid)) for n, one in enumerate(coverages)]
        found = [(n, one) for n, plan in enumerate(plans) for one in plan.own_diagnostics]
        counts = Counter(one.text for _, one in found)
        named = (one if counts[one.text] == len(plans) else about_part(n, one) for n, one in found)
        said = list({one.text: one for one in named}.values())

        def stitched(parts: Sequence[Plan], plain: Plan | None = None) -> Plan:
            return Plan(Stitched(upright, [part.source for part in parts], coverages), said, plain)

        is_denoised = plans[0].plain is not plans[0]
        return stitched(plans, stitched([one.plain for one in plans]) if is_denoised else None)

    return on_any_grid(request, upright_plan)


def _placed_plan(request: Request, steps: _Steps, pose: Pose) -> Plan:
    """Return the plan for a grid that may be turned about z."""
    if not (request.grid.is_rotated or any(pose)):
        return _plan_in_own_frame(request, steps)
    if steps.mask is not None:
        turned = turned_about_z(steps.mask.geometry, pose.turn_on(request.grid))
        steps = steps._replace(mask=steps.mask._replace(geometry=turned))
    plan = _plan_in_own_frame(pose.own_request(request), steps)
    return plan.wrapped(lambda source: Placed(source, request, pose))


def _plan_in_own_frame(request: Request, steps: _Steps) -> Plan:
    """Return the plan for a grid that has the axes and the origin of the scan's geometry."""
    kind, mask, denoise, denoise_strength, denoise_weights, cone_correction = steps
    entry = get_method(request.method)
    kept_radius = np.inf
    if mask is not None:
        kept_radius = mask.outer_radius
        needed_radius = radius_about_z(mask.geometry, request.grid, kept_radius)
        request = replace(request, needed_radius=needed_radius)

    with limited_to(request.memory):
        algorithm, frame = _set_up_algorithm(kind or _algorithm_of(entry), request, kept_radius)
        denoising = checked_denoising(request.method, denoise, denoise_strength, denoise_weights)
        unsuited = unsuited_for_cone_correction(algorithm) if cone_correction else None
        corrected = ConeCorrected(algorithm) if cone_correction and not unsuited else algorithm
        denoised = None if denoising is None else Denoised.of(corrected, denoising)
    fills_in = entry.capabilities.limited_angle
    found = geometry_diagnostics(
        algorithm.given.geometry, fills_in, spanned_fraction(request.scan.stack)
    )
    found += option_diagnostics(request, algorithm.geometry)
    found += denoising_diagnostics(denoise, denoise_strength, denoise_weights)
    if unsuited is not None:
        found.append(unsuited)
    if request.fast and not (denoised or algorithm).traits.is_factorized:
        text = "`fast` does not apply to this method, grid or rotation axis, so the sum is exact."
        found.append(note("method.fast-unused", text))

    def in_users_frame(source: SlabSource) -> SlabSource:
        if frame is not None:
            source = Reframed(source, request, frame, kept_radius)
        return source if mask is None else Masked(source, mask)

    plain = Plan(in_users_frame(corrected), found)
    return plain if denoised is None else Plan(in_users_frame(denoised), found, plain)


def screen_data(plan: Plan, at_a_glance: bool = False) -> None:
    """Check a sample of the projections now, and add what is found to the plan's diagnostics.

    Without this, each slab checks the rows that it reads. With `at_a_glance`, a smaller sample is
    enough if it shows nothing suspicious.
    """
    screening = plan.request.screening
    if screening is None:
        return
    algorithm = plan.algorithm
    with limited_to(plan.memory):
        found = check_projections(algorithm.needs, algorithm.given, algorithm.scan, at_a_glance)
        masked = plan.step(Masked)
        if masked is not None:
            found += check_mask(masked.mask, masked.request.scan, masked.request.grid)
    screening.diagnostics = found
    screening.is_done = True


def _algorithm_of(method: Method) -> type[Algorithm]:
    """Import only the method that is used, because some need libraries that load slowly."""
    module, name = method.algorithm.split(":")
    kind: type[Algorithm] = getattr(importlib.import_module(f"arcbeam.methods.{module}"), name)
    return kind


def _set_up_algorithm(
    kind: type[Algorithm], request: Request, kept_radius: float
) -> tuple[Algorithm, CircleFrame | None]:
    """Return the algorithm, and the frame that it works in if that is not the user's."""
    geometry = request.scan.geometry
    if get_method(request.method).capabilities.any_poses or not is_about_another_axis(geometry):
        return kind(request), None
    frame = fitted_circle_frame(geometry)
    assert frame is not None
    if rotation_axis_frame(geometry) is None or not is_only_shifted(frame):
        # A method that accepts a slightly tilted orbit as it is needs no interpolation.
        with suppress(ArcbeamError):
            return kind(request), None
    return kind(request_in_frame(request, frame, kept_radius)), frame
