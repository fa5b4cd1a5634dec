"""Methods side by side: what the command's table and the widget's have in common."""

import csv
import re
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import dask.array as da
import numpy as np

from arcbeam.analysis.scores import score
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import exact_region, in_field, is_half_fan, scan_kind
from arcbeam.geometry.facing import axis_tilt, is_near_orbit, wander_share
from arcbeam.geometry.frames import in_own_frame
from arcbeam.geometry.grid import Grid
from arcbeam.methods.base.plan import Share
from arcbeam.methods.registry import get_method, parse_options
from arcbeam.reading.volumes import read_volume
from arcbeam.runtime.progress import Progress, silent
from arcbeam.scans.stack import Block
from arcbeam.simulation.voxel_image import VoxelImage
from arcbeam.volumes.execution import compute_volume, solve_here
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.pipeline import plan_for, volume_for
from arcbeam.writing.output.ownership import SCORE_COLUMNS, TRUTH_FILE
from arcbeam.writing.output.staging import Target

_DENOISING = ("denoise", "denoise_strength")
_warmed: set[tuple[str, bool]] = set()


class Row(NamedTuple):
    method: str
    psnr: float
    ssim: float
    rmse: float
    seconds: float

    def cells(self) -> list[str]:
        numbers = f"{self.psnr:.2f} {self.ssim:.3f} {self.rmse:.3g} {self.seconds:.2f}"
        return [self.method, *numbers.split()]


def with_variant(dataset: Dataset, variant: str) -> Dataset:
    """A variant is a method and its options, such as ``fdk window=hann denoise=tv``."""
    method, *words = re.split(r"[\s:,]+", variant.strip())
    pairs = {word: word.replace("-", "_").partition("=")[::2] for word in words}
    keys = dict(pair for pair in pairs.values() if pair[0] in _DENOISING)
    if not get_method(method).load().is_analytic:
        keys.setdefault("denoise", "off")
    options = parse_options(method, (word for word in words if pairs[word][0] not in keys))
    return dataset.updated(method=method, options=options, **keys)


def variant_of(dataset: Dataset) -> str:
    settings = dataset.settings
    method = get_method(settings.method or "arc")
    given = method.settings(settings.options or {})
    changed = (f"{o.name}={given[o.name]}" for o in method.options if given[o.name] != o.default)
    return " ".join((method.name, *changed, *_denoising_of(dataset)))


def _denoising_of(dataset: Dataset) -> list[str]:
    kind = dataset.settings.denoiser
    return [] if kind == "off" else [f"denoise={kind}"]


def beside_plain(dataset: Dataset, variants: Iterable[str]) -> list[str]:
    """If the dataset is denoised, each variant says so, and the first is there without too."""
    names = list(variants)
    follows = [
        name
        for name in names
        if "denoise=" not in name and _denoising_of(dataset) and name.split()[0] != "sart"
    ]
    said = (
        " ".join([name, *_denoising_of(dataset)]) if name in follows else name for name in names
    )
    return list(dict.fromkeys([*(f"{name} denoise=off" for name in follows[:1]), *said]))


def suited_methods(geometry: Geometry) -> tuple[str, ...]:
    """The methods worth comparing on this kind of scan."""
    geometry = in_own_frame(geometry)
    kind = scan_kind(geometry)
    if not is_near_orbit(geometry):
        return ("sart",)
    if is_half_fan(geometry) or axis_tilt(geometry):
        return ("fdk",)
    suited = {
        "full": ("fdk", "arc", "bpf"),
        "short": ("fdk", "noo", "arc"),
        "super-short": ("fdk", "noo", "arc", "arc-completed"),
        "helical": ("fdk", "bpf", "katsevich"),
        "non-planar": ("fdk", "bpf"),
    }[kind]
    if wander_share(geometry):
        return tuple(name for name in suited if get_method(name).load().serves_wander)
    return suited


def has_truth(dataset: Dataset) -> bool:
    return dataset.source.truth is not None or _truth_file(dataset) is not None


def _truth_file(dataset: Dataset) -> Path | None:
    path = dataset.home and dataset.home.with_name(TRUTH_FILE)
    return path if path and path.is_file() else None


def truth_of(dataset: Dataset, grid: Grid | None = None) -> da.Array:
    """The object that a simulated scan was made from, lazily, as its reconstructions are shown."""
    truth = dataset.source.truth
    if truth is None and (path := _truth_file(dataset)):
        volume = read_volume(path)
        truth = VoxelImage(volume.values, volume.grid(dataset.grid.spacing))
    if truth is None:
        raise ArcbeamError("This scan has no truth. Compare against a method or an image.")
    grid = grid or dataset.grid
    return dataset.finished(truth.render(grid, 3), grid)


def region_mask(dataset: Dataset, region: str) -> np.ndarray | None:
    geometry, grid = dataset.trimmed.geometry, dataset.grid
    if region == "field":
        return in_field(geometry, grid)
    return exact_region(geometry, grid) if region == "exact" else None


def timed(dataset: Dataset, index: int | None, progress: Progress = silent) -> tuple[Block, float]:
    """One slice, or the volume, and the seconds that it took.

    The time leaves out compiling, and includes a method's solve if this call runs it.
    """
    plan = plan_for(dataset)
    if (key := (plan.method, index is None)) not in _warmed and plan.solve() is None:
        middle = len(plan.grid.z) // 2
        plan_for(dataset).slab(middle, middle + (8 if index is None else 1), Share(15, 16), None)
        _warmed.add(key)
    start = time.perf_counter()
    solve_here(plan, progress)
    volume = volume_for(dataset, plan, None if index is None else 1)
    values = compute_volume(
        volume if index is None else volume[index : index + 1], "threads", progress
    )
    return values, time.perf_counter() - start


def row_for(
    name: str, values: Block, seconds: float, reference: Block, mask: np.ndarray | None
) -> Row:
    # A slice that misses the object has no range of its own to be scored against.
    peak = float(np.ptp(reference)) or float(np.ptp(values)) or 1.0
    return Row(name, *score(values, reference, mask, peak), seconds)


def write_csv(rows: Iterable[Row], target: Target) -> None:
    with (
        target.written() as partial,
        partial.open("w", newline="", encoding="utf-8") as file,
    ):
        csv.writer(file).writerows([SCORE_COLUMNS, *rows])
