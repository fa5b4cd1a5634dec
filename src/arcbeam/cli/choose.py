"""``arcbeam auto`` and ``arcbeam align``: settings from the data."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from arcbeam.cli import shared
from arcbeam.errors import ArcbeamError

if TYPE_CHECKING:
    from arcbeam.workflow.dataset import Dataset


def register(commands: shared.Commands) -> None:
    parser = shared.command(commands, "auto", auto)
    shared.add_scan(parser)
    shared.add_saving(parser)

    parser = shared.command(commands, "align", align)
    shared.add_scan(parser)
    shared.add_saving(parser)
    add = parser.add_argument
    add(
        "--also",
        default="",
        metavar="KEYS",
        help="fit these too: feed_per_turn, axis_tilt_deg, slant_deg, nod_deg",
    )
    add("--sweep", type=Path, metavar="OUT", help="also write one slice for each of 17 centers")
    add("--sweep-step", type=float, default=0.5, metavar="PIXELS", help="the default is 0.5")
    add("--overwrite", action="store_true", help="replace the sweep's OUT if it exists")


def auto(given: Namespace) -> None:
    """Choose the axis, the span, the corrections and a method from the data, and say why."""
    from arcbeam.geometry.coverage import describe
    from arcbeam.workflow.pipeline import check_usable, plan_for

    dataset = shared.open_scan(given)
    settings_path = shared.settings_path(given, dataset)
    dataset = chosen(dataset)
    shared.say_source(dataset)
    print(describe(dataset.trimmed.geometry, dataset.length_unit))
    check_usable(dataset)
    for note in plan_for(dataset).notes:
        shared.say_warning(note)
    if settings_path is None:
        print("Add --save-settings to keep these, or use 'arcbeam reconstruct --auto'.")
    shared.save_settings_to(settings_path, dataset)


def chosen(dataset: "Dataset") -> "Dataset":
    from arcbeam.workflow.auto.choosing import choose_settings

    with shared.progress_bar() as progress:
        advice = choose_settings(dataset, progress)
    print("\n".join(advice.lines()) or "Everything is stated already.")
    for doubt in advice.doubts:
        shared.say_warning(doubt)
    return advice.dataset


def align(given: Namespace) -> None:
    """Find the center, the tilt and the direction of rotation from the data."""
    from arcbeam.workflow.pipeline import check_usable
    from arcbeam.writing.formats import format_for
    from arcbeam.writing.output.staging import Target

    dataset = shared.open_scan(given)
    settings_path = shared.settings_path(given, dataset)
    if given.sweep:
        if not 0 < given.sweep_step < float("inf"):
            raise ArcbeamError(f"--sweep-step must be above 0 pixels, not {given.sweep_step:g}.")
        format_for(given.sweep, None)
        Target(given.sweep, given.overwrite, dataset.inputs).check()
    shared.say_source(dataset)
    try:
        dataset = aligned(dataset, given.also.replace(",", " ").split())
    except ArcbeamError as error:
        if not given.sweep or settings_path is not None:
            raise
        shared.say_warning(str(error))  # a sweep is for just such scans
    dataset = followed(dataset)
    if given.sweep:
        _write_sweep(dataset, given)
    if settings_path is not None:
        check_usable(dataset)
    shared.save_settings_to(settings_path, dataset)


def aligned(dataset: "Dataset", also: Sequence[str] = ()) -> "Dataset":
    with shared.progress_bar() as progress:
        dataset, found = dataset.aligned(progress, also)
    print(found.in_words())
    return dataset


def followed(dataset: "Dataset") -> "Dataset":
    """With the path of motion found, if one is asked for."""
    from arcbeam.workflow import motion

    with shared.progress_bar() as progress:
        dataset, found = motion.followed(dataset, progress)
    if found is not None:
        (shared.say_warning if found.doubt else print)(found.in_words())
    return dataset


def _write_sweep(dataset: "Dataset", given: Namespace) -> None:
    from arcbeam.geometry import Grid
    from arcbeam.workflow.sweeping import candidate_columns, slice_through_object, sweep_centers
    from arcbeam.writing.volumes import save

    grid, columns = slice_through_object(dataset), candidate_columns(dataset, given.sweep_step)
    with shared.progress_bar() as progress:
        planes = sweep_centers(dataset, grid, columns, progress)
    # The third axis is the center, so that a viewer's z reads as the column.
    spacing, center = (given.sweep_step, *grid.spacing[1:]), (columns.mean(), *grid.center[1:])
    save(planes, given.sweep, Grid(planes.shape, spacing, center), overwrite=given.overwrite)
    print(
        f"Wrote {given.sweep}: the slice at z = {grid.center[0]:.4g}, for columns "
        f"{columns[0]:.2f} to {columns[-1]:.2f} in steps of {given.sweep_step:g}. Give the "
        "sharpest one's as --center ROW,COLUMN."
    )


def find_metal(dataset: "Dataset") -> None:
    """If that is asked for. The dataset then has it at hand."""
    from arcbeam.workflow.metal import metal_of

    with shared.progress_bar() as progress:
        found = metal_of(dataset, progress)
    if found is not None:
        (shared.say_warning if found.is_declined else print)(found.words)


def fitted(dataset: "Dataset") -> "Dataset":
    from arcbeam.workflow.fitting_grid import fitted_to_object

    with shared.progress_bar() as progress:
        keys, words = fitted_to_object(dataset, progress)
    print(words)
    return dataset.updated(**keys)


def guessed_range(dataset: "Dataset", memory: str | None) -> tuple[float, float]:
    from arcbeam.workflow.value_range import proposed_range

    with shared.progress_bar() as progress:
        low, high = proposed_range(dataset, memory, progress)
    print(f"Guessed the range of uint16: {low:g} to {high:g} {dataset.unit}")
    return low, high
