"""``arcbeam reconstruct``."""

from argparse import BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

from arcbeam.cli import choose, shared
from arcbeam.errors import sized
from arcbeam.methods.registry import METHODS, OPTIONS
from arcbeam.settings.fields import parse_value
from arcbeam.writing.formats import FORMATS, format_for


def register(commands: shared.Commands) -> None:
    parser = shared.command(commands, "reconstruct", reconstruct)
    shared.add_scan(parser)
    add = parser.add_argument
    add(
        "out",
        metavar="OUT",
        type=Path,
        help=".tif, .zarr, .nii, .nii.gz, .dcm, or a folder for TIFF slices",
    )
    add("-m", "--method", choices=METHODS, help="the default is arc")
    add("--overwrite", action="store_true", help="replace OUT if it exists")
    add("--auto", action="store_true", help="choose what is not stated, as 'arcbeam auto' does")
    add("--align", action="store_true", help="find the center, tilt and direction from the data")
    add("--fit-object", action="store_true", help="fit the grid and the mask to the object")
    add("--format", choices=FORMATS, help="if the name of OUT does not tell")
    add("--dtype", choices=("float32", "uint16"), help="uint16 is scaled, and the scale recorded")
    add(
        "--value-range",
        type=parse_value,
        metavar="LOW,HIGH",
        help="what uint16 spans, or auto to guess it and so need no temporary copy; by default "
        "the volume's own range",
    )
    add("--memory", metavar="SIZE", help="the limit, such as 2GB; the default is a quarter of RAM")
    add("--slab", type=int, metavar="N", help="slices per task")
    add(
        "--workers",
        default="threads",
        help="threads, local (a cluster of processes) or tcp://HOST:PORT",
    )
    add("--save-denoiser", type=Path, metavar="FILE", help="write the learned network's weights")
    shared.add_saving(parser)
    group = parser.add_argument_group("options of the methods")
    for name, option in OPTIONS.items():
        users = ", ".join(
            m.name for m in METHODS.values() if any(o.name == name for o in m.options)
        )
        kind: dict[str, Any] = {
            "type": option.typed if option.may_be_auto else type(option.default),
            "choices": option.choices or None,
        }
        if isinstance(option.default, bool):
            kind = {"action": BooleanOptionalAction}
        group.add_argument(shared.flag(name), help=f"{option.help} ({users})", **kind)


def reconstruct(given: Namespace) -> None:
    """Reconstruct a scan and write the volume."""
    from arcbeam.geometry.coverage import describe
    from arcbeam.workflow.pipeline import export, plan_for
    from arcbeam.writing.denoisers import require_network, weights_target, write_weights
    from arcbeam.writing.output.staging import Target
    from arcbeam.writing.volumes import is_uint16, output_bytes

    format_name = format_for(given.out, given.format)
    dataset = shared.open_scan(given)
    Target(given.out, given.overwrite, dataset.inputs).check()
    settings_path = shared.settings_path(given, dataset)
    dataset = dataset.updated(method=given.method) if given.method else dataset
    options = {name: value for name in OPTIONS if (value := getattr(given, name)) is not None}
    if options:
        dataset = dataset.updated(options=(dataset.settings.options or {}) | options)
    dataset = choose.chosen(dataset) if given.auto else dataset
    shared.say_source(dataset)
    dataset = choose.aligned(dataset) if given.align else dataset
    dataset = choose.followed(dataset)
    dataset = choose.fitted(dataset) if given.fit_object else dataset
    choose.find_metal(dataset)
    plan = plan_for(dataset, given.memory)
    weights = given.save_denoiser and weights_target(given.save_denoiser, given.overwrite)
    if weights:
        require_network(plan)
        weights.check()
    print(describe(dataset.trimmed.geometry, dataset.length_unit))
    print(f"Corrections: {', '.join(dataset.steps()) or 'none'}")
    if plan.cost and plan.cost not in plan.notes:
        print(plan.cost)
    if plan.shortcuts.fast and not plan.is_factorised:
        print("Note: --fast would gain nothing with this method and grid, so the sum is exact.")
    for note in plan.notes:
        shared.say_warning(note)
    size = output_bytes(plan.grid, format_name, given.dtype)
    print(f"Volume: {plan.grid.in_words(dataset.length_unit)}, {sized(size)}", flush=True)
    if given.value_range == "auto":
        given.value_range = (
            choose.guessed_range(dataset, given.memory)
            if is_uint16(given.dtype, format_name)
            else None
        )
    names = ("format", "dtype", "value_range", "overwrite", "workers")
    with shared.progress_bar() as progress:
        export(
            dataset,
            plan,
            given.out,
            given.slab,
            progress=progress,
            **{n: getattr(given, n) for n in names},
        )
        if weights:
            write_weights(plan, weights, progress)
    if plan.outcome():
        print(plan.outcome())
    print(f"Wrote {given.out}: {plan.method}, {plan.grid.in_words(dataset.length_unit)}")
    shared.save_settings_to(settings_path, dataset)
