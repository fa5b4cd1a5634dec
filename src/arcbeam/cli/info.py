"""``arcbeam info`` and ``arcbeam cache``."""

import math
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from arcbeam.cli import choose, shared
from arcbeam.errors import ArcbeamError, sized

if TYPE_CHECKING:
    from arcbeam.geometry import Geometry, Grid
    from arcbeam.workflow.dataset import Dataset


def register(commands: shared.Commands) -> None:
    parser = shared.command(commands, "info", info)
    shared.add_scan(parser)
    parser.add_argument(
        "--print-vectors",
        action="store_true",
        help="print only the 12 numbers of each view, as vectors_file and ASTRA take them",
    )
    parser.add_argument(
        "--check",
        action="store_true",
        help="also reconstruct coarsely, project, and say whether the views agree",
    )
    parser.add_argument(
        "--quality",
        action="store_true",
        help="also measure the noise, and the resolution by Fourier shell correlation",
    )
    parser = shared.command(commands, "cache", cache)
    parser.add_argument("--clear", action="store_true", help="empty it")


def info(given: Namespace) -> None:
    """Print a scan's geometry, its kind, the memory it needs and anything suspect."""
    from arcbeam.checks.geometry_findings import geometry_findings
    from arcbeam.geometry.coverage import default_grid
    from arcbeam.volumes.layout import layout_of
    from arcbeam.workflow.comparison import suited_methods
    from arcbeam.workflow.load import has_header, read_geometry
    from arcbeam.workflow.pipeline import plan_for

    try:
        dataset = shared.open_scan(given)
    except ArcbeamError as error:
        if not has_header(Path(given.scan)):
            raise
        try:
            geometry = read_geometry(given.scan)
        except ArcbeamError:
            raise error from None
        if given.print_vectors:
            return _say_vectors(geometry)
        _say_geometry(geometry, default_grid(geometry))
        _say_suspect([str(error), *geometry_findings(geometry)])
        return
    if given.print_vectors:
        return _say_vectors(dataset.trimmed.geometry)
    shared.say_source(dataset, cautions=False)
    if dataset.lacking:
        print("Projections: {} views of {}×{} pixels".format(*dataset.stored.geometry.shape))
        lacking = ", ".join(dataset.lacking)
        advice = (
            f"The geometry lacks {lacking}. Give them, or parallel, as options or in scan.toml."
        )
        _say_suspect([*dataset.warnings, advice])
        return
    dataset = choose.followed(dataset)
    choose.find_metal(dataset)
    geometry = dataset.trimmed.geometry
    _say_geometry(geometry, dataset.grid, dataset.length_unit)
    print(f"Corrections: {', '.join(dataset.steps()) or 'none'}")
    print(f"Methods that suit it: {', '.join(suited := suited_methods(geometry))}")
    try:
        plan = plan_for(dataset.updated(method=dataset.settings.method or suited[0]))
        slab, _, at_once, _ = layout_of(plan, None, is_final=True)
    except ArcbeamError as error:
        _say_suspect([*dataset.warnings, str(error)])
        return
    print(
        f"Memory: {sized(plan.table_bytes() + at_once * plan.slab_bytes(slab))} "
        f"for {at_once} slabs of {slab} slices "
        f"at once, under a limit of {sized(plan.memory)}; "
        f"one slice needs {sized(plan.table_bytes() + plan.slab_bytes(1))}"
    )
    if given.quality:
        _say_quality(dataset)
    _say_suspect([*dataset.warnings, *plan.notes], dataset if given.check else None)


def _say_quality(dataset: "Dataset") -> None:
    from arcbeam.denoising.quality import quality_of
    from arcbeam.workflow.pipeline import linear_plan_for

    with shared.progress_bar() as progress:
        quality = quality_of(linear_plan_for(dataset), progress)
    print(quality.in_words(dataset.length_unit))


def _say_vectors(geometry: "Geometry") -> None:
    geometry.require_known()
    for view in geometry.to_vectors():
        print(" ".join(f"{number:.12g}" for number in view))


def _say_geometry(geometry: "Geometry", grid: "Grid", unit: str = "mm") -> None:
    from arcbeam.geometry.coverage import describe, describe_poses

    detector, angles = geometry.detector, geometry.angles_deg
    print(describe(geometry, unit))
    if not geometry.is_parallel:
        print(
            f"Source to axis: {geometry.source_to_axis:g} mm, "
            f"to detector: {geometry.source_to_detector:g} mm"
        )
    if geometry.is_posed:
        print(f"Calibration: {describe_poses(geometry)}")
    print(
        "Detector: {}, {}×{} pixels of {:g}×{:g} {}, center ({:g}, {:g}), tilt {:g}°".format(
            "curved" if detector.curved else "flat",
            *detector.shape,
            *detector.pitch,
            unit,
            *detector.center,
            detector.tilt_deg,
        )
        + ("" if geometry.center_shifts is None else ", shifted view by view")
    )
    print(
        f"Angles: {angles[0]:g}° to {angles[-1]:g}°, "
        f"usual step {math.degrees(geometry.orbit.step):.4g}°"
    )
    print(f"Projections: {sized(4 * math.prod(geometry.shape))} as float32")
    print(f"Volume: {grid.in_words(unit)}, {sized(4 * math.prod(grid.shape))}")


def _say_suspect(notes: list[str], checked: "Dataset | None" = None) -> None:
    if checked is not None:
        from arcbeam.workflow.checking import verdict_of

        with shared.progress_bar() as progress:
            verdict = verdict_of(checked, progress)
        if verdict.faults:
            notes = [*notes, verdict.in_words()]
        else:
            print(verdict.in_words())
    print("\n".join(f"Suspect: {note}" for note in notes) or "Nothing suspect.")


def cache(given: Namespace) -> None:
    """Show or clear the disk cache of decoded images."""
    from arcbeam.reading.files import cache

    if given.clear:
        print(f"Freed {sized(cache.clear())}")
    print(f"{cache.folder()} holds {sized(cache.size())} of at most {sized(cache.limit())}")
