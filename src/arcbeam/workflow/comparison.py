"""Comparing methods: the variants, the reference and the scores, for command and workbench."""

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
from arcbeam.geometry.coverage import exact_region, is_half_fan, scan_kind
from arcbeam.geometry.frames import in_axis_frame
from arcbeam.geometry.grid import Grid
from arcbeam.geometry.masks import field_cylinder
from arcbeam.geometry.virtual_detector import axis_tilt, is_near_orbit, wander_fraction
from arcbeam.methods.base.source import Share
from arcbeam.methods.registry import get_method, parse_options
from arcbeam.reading.volumes import read_volume
from arcbeam.runtime.progress import Progress, silent
from arcbeam.scans.stack import Block
from arcbeam.settings.keys import DEFAULT_METHOD
from arcbeam.simulation.voxel_image import VoxelImage
from arcbeam.volumes.execution import compute_volume, solve_here
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.reconstruction import plan_for, volume_for
from arcbeam.writing.output.ownership import SCORE_COLUMNS, TRUTH_FILE
from arcbeam.writing.output.staging import Target

#: A variant may name these keys beside its method's options. Only analytic methods use them.
_KEYS_OF_VARIANTS = ("denoise", "denoise_strength", "cone_correction")


class Row(NamedTuple):
    """The scores of one method."""

    method: str
    psnr: float
    ssim: float
    rmse: float
    seconds: float

    def cells(self) -> list[str]:
        numbers = f"{self.psnr:.2f} {self.ssim:.3f} {self.rmse:.3g} {self.seconds:.2f}"
        return [self.method, *numbers.split()]


def with_variant(dataset: Dataset, variant: str) -> Dataset:
    """Apply a variant: a method and its options, such as ``fdk window=hann denoise=tv``."""
    method, *words = re.split(r"[\s:,]+", variant.strip())
    keys: dict[str, str | bool] = {}
    option_words = []
    for word in words:
        key, _, value = word.replace("-", "_").partition("=")
        if key in _KEYS_OF_VARIANTS:
            keys[key] = value
        else:
            option_words.append(word)
    if not get_method(method).capabilities.analytic:
        keys.setdefault("denoise", "off")
        keys.setdefault("cone_correction", False)
    return dataset.updated(method=method, options=parse_options(method, option_words), **keys)


def variant_of(dataset: Dataset) -> str:
    """Return the dataset's method and its non-default options, as `with_variant` takes them."""
    settings = dataset.settings
    method = get_method(settings.method or DEFAULT_METHOD)
    given = method.settings(settings.options or {})
    changed = (f"{o.name}={given[o.name]}" for o in method.options if given[o.name] != o.default)
    corrected = ["cone_correction=true"] if settings.cone_correction else []
    return " ".join((method.name, *changed, *corrected, *_denoising_of(dataset)))


def variant_with_strength(dataset: Dataset) -> str:
    """Return `variant_of` with the denoiser's strength, so that it keeps that in any dataset."""
    if not _denoising_of(dataset):
        return variant_of(dataset)
    strength = dataset.settings.denoise_strength
    return f"{variant_of(dataset)} denoise_strength={1 if strength is None else strength:g}"


def _denoising_of(dataset: Dataset) -> list[str]:
    kind = dataset.settings.denoiser
    return [] if kind == "off" else [f"denoise={kind}"]


def with_settings_named(dataset: Dataset, variants: Iterable[str]) -> list[str]:
    """Return the variants with the dataset's denoiser and cone-beam correction named in each.

    The first variant that they apply to is also listed without, to show what they change.
    """
    variants = list(variants)
    if dataset.settings.cone_correction:
        variants = _with_key_named(variants, "cone_correction", "true", "false")
    if dataset.settings.denoiser != "off":
        variants = _with_key_named(variants, "denoise", dataset.settings.denoiser, "off")
    return list(dict.fromkeys(variants))


def _is_open_to(variant: str, key: str) -> bool:
    """Return whether the variant's method takes this key, and the variant does not name it."""
    return f"{key}=" not in variant.replace("-", "_") and variant.split()[0] != "sart"


def _with_key_named(variants: Iterable[str], key: str, on: str, off: str) -> list[str]:
    plain = []
    named = []
    for variant in variants:
        if _is_open_to(variant, key):
            plain.append(f"{variant} {key}={off}")
            variant = f"{variant} {key}={on}"
        named.append(variant)
    return list(dict.fromkeys([*plain[:1], *named]))


def with_cone_correction_compared(variants: Iterable[str]) -> list[str]:
    """Return each variant of an analytic method twice: without `cone_correction`, and with it."""
    pairs = (_with_key_named([one], "cone_correction", "true", "false") for one in variants)
    return [variant for pair in pairs for variant in pair]


def suitable_methods(geometry: Geometry) -> tuple[str, ...]:
    """Return the methods that are worth comparing on this kind of scan."""
    geometry = in_axis_frame(geometry)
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
    if wander_fraction(geometry):
        return tuple(name for name in suited if get_method(name).capabilities.source_wander)
    return suited


def has_truth(dataset: Dataset) -> bool:
    """Whether the scan was simulated, so that the true object is known."""
    return dataset.source.truth is not None or _truth_file(dataset) is not None


def _truth_file(dataset: Dataset) -> Path | None:
    path = dataset.home and dataset.home.with_name(TRUTH_FILE)
    return path if path and path.is_file() else None


def truth_of(dataset: Dataset, grid: Grid | None = None) -> da.Array:
    """Return the true object of a simulated scan, lazily, masked and scaled like its volume."""
    truth = dataset.source.truth
    if truth is None and (path := _truth_file(dataset)):
        volume = read_volume(path)
        truth = VoxelImage(volume.values, volume.grid(dataset.grid.spacing))
    if truth is None:
        raise ArcbeamError("This scan has no truth. Compare against a method or an image.")
    grid = grid or dataset.grid
    return dataset.masked_and_scaled(truth.render(grid, 3), grid)


def region_mask(dataset: Dataset, region: str) -> np.ndarray | None:
    """Return the voxels to score: the "field" of view, the "exact" region, or None for all."""
    geometry, grid = dataset.trimmed.geometry, dataset.grid
    if region == "field":
        return field_cylinder(geometry, grid)
    return exact_region(geometry, grid) if region == "exact" else None


def timed(dataset: Dataset, index: int | None, progress: Progress = silent) -> tuple[Block, float]:
    """Reconstruct one slice, or the volume, and return it with the seconds that it took.

    The time leaves out compiling, and includes a method's solve if this call runs it.
    """
    plan = plan_for(dataset)
    if not plan.needs_solve:
        # A small part of the work loads the kernels. Its plan is another one, so that the timed
        # run finds no filtered rows in the cache.
        middle = len(plan.grid.z) // 2
        slices = 8 if index is None else 1
        plan_for(dataset).slab(middle, middle + slices, Share(15, 16))
    start = time.perf_counter()
    solve_here(plan, progress)
    if index is None:
        volume = volume_for(dataset, plan)
    else:
        volume = volume_for(dataset, plan, slab=1)[index : index + 1]
    values = compute_volume(volume, "threads", progress)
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
