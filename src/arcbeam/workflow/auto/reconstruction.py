"""Choices about the reconstruction: the truncation correction, the mask and the method."""

from arcbeam.checks import projections
from arcbeam.checks.thresholds import MODERATE, SLIGHT
from arcbeam.diagnostics import problems, warning
from arcbeam.errors import ArcbeamError, MemoryLimitError
from arcbeam.geometry.coverage import exact_fraction, is_half_fan, scan_kind
from arcbeam.geometry.frames import in_axis_frame
from arcbeam.geometry.sweep_stitching import stitching_of
from arcbeam.geometry.virtual_detector import axis_tilt, is_near_orbit
from arcbeam.methods.registry import COST
from arcbeam.workflow.auto.state import AutoSetup
from arcbeam.workflow.cupping import with_cupping
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.reconstruction import plan_for
from arcbeam.workflow.scores import Scorer


def choose_row_extension(setup: AutoSetup, scorer: Scorer) -> None:
    """Extrapolate the rows if the object is wider than the detector."""
    if projections.has_uneven_air(setup.stats, setup.dataset.cropped.geometry):
        return  # The data checks warn about that, and extrapolated rows would hide it from them.
    if setup.dataset.values.has_air:
        truncated = projections.truncated_fraction(setup.stats, setup.dataset.cropped.geometry)
    else:
        truncated = 1.0  # The ends of the rows were mistaken for air.
    if truncated <= SLIGHT or not setup.is_unset("extend", "extend_fit"):
        return
    setup.choose(
        f"The rows are extrapolated, because {truncated:.0%} of those that show the object are "
        "truncated.",
        **projections.row_extension_for(truncated),
    )
    if truncated > MODERATE:
        setup.add(
            warning(
                "projections.truncation-corrected",
                "The object is wider than the detector. Its truncated rows are extrapolated, but "
                "the values stay approximate.",
            )
        )


def choose_mask_and_method(setup: AutoSetup) -> None:
    setup.choose(
        "Voxels outside the field of view are set to zero, because some projections miss them.",
        mask=True,
    )
    if setup.is_unset("method") and not setup.dataset.settings.options:
        method, reason = _best_method(setup.dataset)
        setup.choose(f"The method is {method!r}, because {reason}.", method=method)


def _best_method(dataset: Dataset) -> tuple[str, str]:
    """Return the name of the method that suits the geometry, and the reason as a clause."""
    geometry = in_axis_frame(dataset.trimmed.geometry)
    kind = scan_kind(geometry)
    if not is_near_orbit(geometry):
        return "sart", "no other method supports a trajectory so far from a circle"
    stitching = stitching_of(geometry)
    if stitching is not None and not stitching.is_complete:
        return "sart", "no other method supports sweeps that do not join into whole projections"
    if axis_tilt(geometry):
        return "fdk", "it supports a tilted rotation axis"
    if is_half_fan(geometry):
        return "fdk", "it supports an offset detector (half-fan scan)"
    if kind == "full":
        return "fdk", "the scan is a full turn"
    if kind == "short" and geometry.is_parallel:
        return "fdk", "half a turn of a parallel beam gives complete data"
    if kind == "helical" and _works_as_well_as_fdk(dataset, "katsevich"):
        return "katsevich", "it is exact for a helical scan"
    if not geometry.orbit.planar:
        return "fdk", "it supports any trajectory"
    determined = exact_fraction(geometry)
    if determined >= 1 - SLIGHT:
        return "arc", "it is exact for a short scan"
    return (
        "arc-completed",
        f"the angular range determines only {determined:.0%} of the field of view, and this method "
        "estimates the rest",
    )


def _works_as_well_as_fdk(dataset: Dataset, method: str) -> bool:
    """Return whether a method accepts the scan, with no warning that `fdk` does not give too."""
    # Metal artifact reduction is slow to estimate, and does not affect which methods work.
    dataset = with_cupping(dataset.updated(metal=False)).dataset

    def warning_codes(name: str) -> set[str]:
        plan = plan_for(dataset.updated(method=name))
        return {diagnostic.code for diagnostic in problems(plan.diagnostics)} - {COST}

    try:
        return warning_codes(method) <= warning_codes("fdk")
    except MemoryLimitError:
        raise
    except ArcbeamError:
        return False
