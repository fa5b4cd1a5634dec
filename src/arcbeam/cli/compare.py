"""``arcbeam compare``."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from arcbeam.cli import options
from arcbeam.cli.output import Output
from arcbeam.diagnostics import problems
from arcbeam.errors import ArcbeamError

if TYPE_CHECKING:
    import numpy as np

    from arcbeam.workflow.dataset import Dataset


def register(commands: options.Commands) -> None:
    parser = options.add_command(commands, "compare", compare)
    options.add_scan(parser)
    add = parser.add_argument
    add("out", metavar="OUT", type=Path, help="writes OUT.csv and OUT.png")
    add(
        "-m",
        "--method",
        action="append",
        dest="variants",
        metavar="'NAME [OPTION=VALUE ...]'",
        help="repeat for each; the default is those that suit the scan",
    )
    add(
        "--reference",
        help="an image file or a method; the default is the truth, or else the first method",
    )
    add(
        "--region",
        choices=("image", "field", "exact"),
        default="image",
        help="score everywhere, in the field of view, or where the scan determines the image",
    )
    add("--slice", type=int, metavar="N", help="score this slice, and not the volume")
    add("--overwrite", action="store_true", help="replace the outputs if they exist")


def compare(given: Namespace, output: Output) -> None:
    """Score several methods on one scan: a table, a CSV file and a figure."""
    from arcbeam.cli import steps
    from arcbeam.workflow import comparison, figures
    from arcbeam.workflow.reconstruction import plan_for
    from arcbeam.writing.output.staging import Target

    stem = given.out.with_suffix("") if given.out.suffix in (".csv", ".png") else given.out
    table, figure = (Path(f"{stem}.{suffix}").absolute() for suffix in ("csv", "png"))
    dataset = steps.open_scan(given)
    inputs = dataset.inputs.union([Path(given.reference).absolute()] if given.reference else [])
    targets = [Target(path, given.overwrite, inputs) for path in (table, figure)]
    for target in targets:
        target.check()
    dataset = steps.run_estimates(dataset, output)
    if given.slice is not None and not 0 <= given.slice < dataset.grid.shape[0]:
        raise ArcbeamError(f"--slice must be from 0 to {dataset.grid.shape[0] - 1}.")
    names = given.variants or comparison.suitable_methods(dataset.trimmed.geometry)
    names = comparison.with_settings_named(dataset, names)
    variants = {name: comparison.with_variant(dataset, name) for name in names}
    for variant in variants.values():
        output.show_all(problems(plan_for(variant).diagnostics))

    label = given.reference or ("truth" if comparison.has_truth(dataset) else names[0])
    reference = _reference(dataset, label, given.slice)
    mask = comparison.region_mask(dataset, given.region)
    middle = len(reference) // 2
    images = {f"reference: {Path(label).name}": reference[middle]}
    rows = []
    for name, variant in variants.items():
        values, seconds = comparison.timed(variant, given.slice)
        rows.append(comparison.row_for(name, values, seconds, reference, mask))
        images[name] = values[middle].copy()
    lines = [("method", "PSNR dB", "SSIM", "RMSE", "time s"), *(row.cells() for row in rows)]
    width = max(len(line[0]) for line in lines)
    output.say(f"Against {label}:")
    for first, *others in lines:
        output.say(" ".join([first.ljust(width), *(cell.rjust(9) for cell in others)]))
    comparison.write_csv(rows, targets[0])
    window = dataset.window or figures.value_range(reference[middle])
    with targets[1].written() as partial:
        figures.draw_tiles(images, window, partial, reference[middle])
    output.say(f"Wrote {table} and {figure}")


def _reference(dataset: "Dataset", label: str, index: int | None) -> "np.ndarray":
    """Return the slice or the volume to score against: the truth, a method's result or a file."""
    import numpy as np

    from arcbeam.reading.volumes import read_volume
    from arcbeam.workflow import comparison

    part = slice(None) if index is None else slice(index, index + 1)
    if label == "truth":
        return np.asarray(comparison.truth_of(dataset)[part])
    if not (Path(label).exists() or Path(label).suffix[1:].isalpha()):
        return comparison.timed(comparison.with_variant(dataset, label), index)[0]
    values = read_volume(Path(label)).values
    if values.shape != dataset.grid.shape:
        raise ArcbeamError(
            f"{label} has shape {values.shape} and the grid {dataset.grid.shape}. Match it with "
            "--grid-shape and --voxel-size."
        )
    return values[part]
