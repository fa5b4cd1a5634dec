"""The estimate of the cone angle, which stands in for a scan's unknown distances."""

from dask.base import tokenize

from arcbeam import diagnostics
from arcbeam.checks.stats import statistics_peak_bytes
from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.cone_angle import NARROWEST_DEG, ConeAngle, find_cone_angle
from arcbeam.geometry.detector import cone_angle_at, source_distance
from arcbeam.runtime.memory import require_memory
from arcbeam.runtime.progress import Progress, silent
from arcbeam.workflow.auto.steps import best_initial_setup
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate_inputs import ANGLES, CENTER, KINDS
from arcbeam.workflow.estimators import Estimated
from arcbeam.workflow.scan_geometry import (
    TYPICAL_CONE_ANGLE_DEG,
    gives_angles,
    wants_cone_angle_estimate,
)

#: The center of rotation and the angular range are searched for again if the cone angle that they
#: were found with is wrong by more than this.
_NEAR_ENOUGH_DEG = 16
_MAX_SEARCHES = 3
#: An estimate with a larger uncertainty gets a warning.
_MAX_UNCERTAINTY_DEG = 4
#: With a larger reprojection error, the geometry is wrong in some other way too.
_MAX_REPROJECTION_ERROR = 0.3


def with_cone_angle(dataset: Dataset, progress: Progress = silent) -> Estimated:
    """Estimate the cone angle, if the settings ask for that."""
    settings = dataset.settings
    if not wants_cone_angle_estimate(settings):
        return Estimated(dataset)
    geometry = dataset.stored.geometry
    if settings.source_to_detector and settings.pitch:  # These two give the angle exactly.
        column_width = settings.pitch[1] if isinstance(settings.pitch, tuple) else settings.pitch
        angle = cone_angle_at(geometry.detector, settings.source_to_detector / column_width)
        text = f"`source_to_detector` and `pitch` give a cone angle of {angle:.3g}°."
        note = diagnostics.note("geometry.cone-angle", text)
        return Estimated(dataset.with_estimates(cone_angle_deg=angle), [note])
    if not geometry.orbit.planar:
        raise ArcbeamError(
            "The cone angle of a helical scan cannot be estimated, because its feed is in mm. "
            "Give both distances and the detector pixel size."
        )
    found = _cone_angle_of(dataset, progress)
    # Only a cone beam can have a curved or misaligned detector.
    is_parallel = found.may_be_parallel and not (geometry.detector.curved or geometry.is_posed)
    angle = 0.0 if is_parallel else max(round(found.degrees, 2), NARROWEST_DEG)
    return Estimated(dataset.with_estimates(cone_angle_deg=angle), [_describe(found, is_parallel)])


def _cone_angle_of(dataset: Dataset, progress: Progress) -> ConeAngle:
    # Earlier estimates of the geometry were made with another cone angle.
    dataset = dataset.without_estimates(*KINDS[CENTER].keys, *KINDS[ANGLES].keys)
    dataset = dataset.updated(motion=False, beam_hardening=None)
    require_memory(statistics_peak_bytes(dataset.oriented.images), "Estimating the cone angle")
    scan = dataset.cropped
    inputs = tokenize(scan.stack.name, scan.geometry)
    return scan.stack.estimates.get("cone angle", inputs, lambda: _search(dataset, progress))


def _search(dataset: Dataset, progress: Progress) -> ConeAngle:
    """Make Auto's first choices with a guess of the cone angle, and fit the angle from there."""
    guess = TYPICAL_CONE_ANGLE_DEG
    for _ in range(_MAX_SEARCHES):
        setup, _scorer = best_initial_setup(dataset.updated(cone_angle_deg=guess), progress)
        scan = setup.scan
        found = find_cone_angle(scan, not gives_angles(dataset.settings), progress)
        # The setting refers to the whole detector, whatever the crop.
        distance = source_distance(scan.geometry.detector, found.degrees)
        degrees = cone_angle_at(setup.dataset.stored.geometry.detector, distance)
        if abs(degrees - guess) <= _NEAR_ENOUGH_DEG:
            break
        guess = degrees
    widening = setup.dataset.stored.geometry.shape[2] / scan.geometry.shape[2]
    return found._replace(degrees=degrees, uncertainty=widening * found.uncertainty)


def _describe(found: ConeAngle, is_parallel: bool) -> Diagnostic:
    is_precise = found.is_distinct and found.uncertainty <= _MAX_UNCERTAINTY_DEG
    if not is_precise or found.misfit > _MAX_REPROJECTION_ERROR:
        guess = "a parallel beam" if is_parallel else f"{found.degrees:.0f}°"
        return diagnostics.warning(
            "geometry.cone-angle-uncertain",
            f"The data hardly show the cone angle, so {guess} is only a guess, and the volume may "
            "be blurred or distorted. Set `source_to_axis`, `source_to_detector` and `pitch` if "
            "you can.",
            resolved_by=("source_to_axis",),
        )
    uncertainty = f"{max(found.uncertainty, 0.1):.1f}°"
    if is_parallel:
        text = (
            f"The beam is parallel, as far as the data show: its cone angle is 0° ± {uncertainty}."
        )
    else:
        text = (
            f"The cone angle is {found.degrees:.1f}° ± {uncertainty}. The data show it well enough "
            "for a sharp image, but too weakly to measure a distance by it."
        )
    return diagnostics.note("geometry.cone-angle", text)
