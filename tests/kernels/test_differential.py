"""All code paths give the same volume, and no kernel reads or writes outside its buffers.

The kernels use raw pointers. Here each buffer begins or ends at a protected memory page, so an
access out of bounds kills the process. Buffers that are not zeroed are filled with NaN.
"""

import ctypes
import importlib
import math
import mmap
import os
import pkgutil
import sys

import numpy as np
import pytest
from kernels.random_cases import Dice, random_case
from scipy.ndimage import map_coordinates

import arcbeam as ab
from arcbeam import methods
from arcbeam.geometry.coverage import field_radius
from arcbeam.geometry.rays import source_paths
from arcbeam.kernels.vectors import instruction_sets, simd
from arcbeam.volumes import graph, layout
from arcbeam.volumes.planning import make_plan

#: Set ARCBEAM_KERNEL_SEEDS=1000 for a longer search.
SEEDS = range(int(os.environ.get("ARCBEAM_KERNEL_SEEDS", 60)))
INSTRUCTION_SETS = instruction_sets.available_instruction_sets()
pytestmark = pytest.mark.filterwarnings("ignore::arcbeam.errors.ArcbeamWarning")


def protect_page(address):
    """Protect the memory page at this address against any access."""
    if sys.platform == "win32":
        no_access, before = 1, ctypes.c_ulong()
        page = ctypes.c_void_p(address), ctypes.c_size_t(mmap.PAGESIZE)
        assert ctypes.windll.kernel32.VirtualProtect(*page, no_access, ctypes.byref(before))
    else:
        assert not ctypes.CDLL(None).mprotect(
            ctypes.c_void_p(address), ctypes.c_size_t(mmap.PAGESIZE), 0
        )


def guarded(shape, zeros, at_start):
    """Return an array that starts, or ends, next to a protected page."""
    size, page = 4 * math.prod(shape), mmap.PAGESIZE
    room = math.ceil(size / page) * page
    memory = np.frombuffer(mmap.mmap(-1, page + room + page), np.uint8)
    protect_page(memory.ctypes.data)
    protect_page(memory.ctypes.data + page + room)
    start = page if at_start else page + room - math.ceil(size / 64) * 64
    array = memory[start : start + size].view(np.float32).reshape(shape)
    array.fill(0 if zeros else np.nan)
    return array


@pytest.fixture
def run(monkeypatch, seed):
    """Return a function that reconstructs a case with guarded buffers."""
    # Import every method first, so that all users of `aligned` are patched.
    for found in pkgutil.walk_packages(methods.__path__, "arcbeam.methods."):
        importlib.import_module(found.name)
    for name, module in list(sys.modules.items()):
        if (
            name.startswith("arcbeam.")
            and vars(module).get("aligned") is simd.aligned
            and module is not simd
        ):
            monkeypatch.setattr(
                module, "aligned", lambda shape, zeros=False: guarded(shape, zeros, seed % 2)
            )

    def run(
        case, slab=None, instruction_set=INSTRUCTION_SETS[0], within=None, cores=1, large=False
    ):
        monkeypatch.setattr(
            instruction_sets, "available_instruction_sets", lambda: (instruction_set,)
        )
        monkeypatch.setattr(layout, "CPU_COUNT", cores)
        monkeypatch.setattr(layout, "_LARGE_SLICE", 0 if large else 512**2)
        plan = make_plan(
            case.scan,
            case.method,
            case.grid,
            "2GB",
            fast=case.fast,
            mask_radius=within,
            screen=False,
        )
        return graph.volume_of(plan, slab).compute(scheduler="synchronous"), plan

    return run


def first_valid_case(seed, run):
    """Draw cases until one is valid, and return it with its volume and its plan."""
    for attempt in range(100):
        try:
            case = random_case(seed + 10_000 * attempt)
            return case, *run(case)
        except ab.ArcbeamError as error:
            assert "overflows" not in str(error) and "NaN" not in str(error)
    raise AssertionError("Everything is refused.")


def reference_backprojection(plan):
    """Backproject the plan's filtered views in NumPy. Also return the size of the summed terms."""
    geometry, orbit, grid = plan.algorithm.filtered_geometry, plan.orbit, plan.grid
    detector, (_, rows, columns) = geometry.detector, geometry.shape
    filtered = plan.algorithm.stages()["filtered"]().read_all().astype(float)[orbit.views]
    z, y, x = grid.z[:, None, None], grid.y[:, None], grid.x
    total, size = np.zeros(grid.shape), np.zeros(grid.shape[1:])
    for image, angle, weight, radius, height in zip(
        filtered, orbit.angles, orbit.weights, *plan.algorithm.path, strict=True
    ):
        depth = radius - x * np.cos(angle) - y * np.sin(angle)
        across = y * np.cos(angle) - x * np.sin(angle)
        reach = np.hypot(depth, across) if detector.curved else depth
        u = geometry.distance * (np.arctan2(across, depth) if detector.curved else across / depth)
        w = (z - height) * geometry.distance / reach
        row = w / detector.pitch[0] + detector.center[0] if rows > 1 else 0 * w
        column = u / detector.pitch[1] + detector.center[1]
        at = np.broadcast_arrays(row.clip(-1, rows) + 1, column.clip(-1, columns) + 1)
        weight = (
            weight * geometry.radius / reach**2
            if not geometry.is_parallel
            else weight / geometry.distance
        )
        total += weight * map_coordinates(np.pad(image, 1), at, order=1)
        size += weight * np.abs(image).max() * (1 + 0.01 * geometry.radius / np.abs(depth))
    return total, size


@pytest.mark.fit
@pytest.mark.parametrize("seed", SEEDS)
def test_all_code_paths_agree(seed, run):
    case, volume, plan = first_valid_case(seed, run)
    dice, grid, geometry = Dice(seed), case.grid, plan.geometry
    assert np.isfinite(volume).all() and np.array_equal(run(case)[0], volume)

    # Rounding errors grow toward the source. Where the volume is faint, they are measured against
    # the projections.
    pixel = geometry.detector.pitch[1] / geometry.magnification
    scale = np.abs(volume).max() + 1e-3 * np.abs(case.scan.projections).max() / pixel
    rounding = 2e-3 * scale * (1 + 0.02 / (1 - grid.radius / source_paths(geometry)[0].min()))

    def assert_same(other, expected=volume, limit=rounding):
        assert np.abs(other - expected).max() <= limit

    for instruction_set in INSTRUCTION_SETS:
        slab = max(dice.pick(1, 2, 6, 7, 16, 17, 300), grid.shape[0] // 12)
        assert_same(
            run(
                case, slab, instruction_set, cores=dice.pick(1, 2, 5), large=dice.pick(False, True)
            )[0]
        )
    if plan.algorithm.given.geometry != plan.given.geometry:
        return  # It was reconstructed in another frame, where the references below do not apply.
    within = grid.radius * dice.rng.uniform(0.1, 1)
    masked = volume * (np.hypot(grid.y[:, None], grid.x) <= within)
    assert_same(
        run(case, within=within)[0], masked, 0.05 * scale if case.method == "bpf" else rounding
    )

    if plan.traits.is_factorized:
        seen = np.hypot(grid.y[:, None], grid.x) < 0.95 * field_radius(geometry)
        gap = (volume - run(case._replace(fast=False))[0])[:, seen]
        assert not gap.size or np.sqrt(np.mean(gap**2)) < 0.03 * 0.02
    elif case.method == "fdk" and plan.orbit.planar:
        expected, size = reference_backprojection(plan)
        assert (np.abs(volume - expected) <= 2e-3 * size + 1e-30).all()


@pytest.mark.fit
@pytest.mark.parametrize("seed", SEEDS[::3])
def test_the_projector_stays_inside_its_buffers(seed, run):
    case, *_ = first_valid_case(seed, run)
    geometry, values = case.scan.geometry[:8], Dice(seed).rng.random(case.grid.shape, "f4")
    projected = ab.project(values, case.grid, geometry).stack.read_all()
    longest = np.linalg.norm(np.add(case.grid.shape, 2) * case.grid.spacing)
    assert np.isfinite(projected).all() and 0 <= projected.min() <= projected.max() <= longest


def test_a_grid_that_reaches_a_wandering_source_is_refused():
    vectors = ab.Geometry(100, 200, ab.Detector((4, 32), 8), np.arange(0, 360, 4)).to_vectors()
    vectors[::2, :6] *= 0.97
    scan = ab.Scan(np.zeros((90, 4, 32)), ab.Geometry.from_vectors(vectors, (4, 32)))
    with pytest.raises(ab.ArcbeamError, match="reaches the source"):
        ab.reconstruct(scan, "noo", ab.Grid((1, 1, 3), 98))


def test_bpf_is_finite_where_a_pixel_is_larger_than_the_orbit():
    geometry = ab.Geometry(6, 11, ab.Detector((17, 3), 3.4), np.arange(17) * 360 / 17)
    grid = ab.Grid((3, 1, 17), (1.9, 3.2, 0.74))
    assert np.isfinite(
        ab.reconstruct(ab.Scan(np.ones(geometry.shape), geometry), "bpf", grid)
    ).all()
