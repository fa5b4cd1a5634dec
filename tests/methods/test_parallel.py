import numpy as np
import pytest
import tifffile
from exact_rays import along_vectors, balls, parallel_vectors
from helpers import SLAB, SLICE, correlation, error, rms

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.geometry.coverage import describe
from arcbeam.kernels.backprojection import parallel
from arcbeam.kernels.vectors.instruction_sets import INSTRUCTION_SETS, available_instruction_sets

HALF = np.arange(0, 180, 0.75)


def scan_of(angles=HALF, rows=1, columns=150, shift=0.0, stated=True):
    images = along_vectors(parallel_vectors(angles, shift), (rows, columns), parallel=True)
    center = ((rows - 1) / 2, (columns - 1) / 2 + shift) if stated else None
    return ab.Scan(images, ab.Geometry.parallel(ab.Detector((rows, columns), 0.5, center), angles))


@pytest.mark.fit
@pytest.mark.parametrize("method", ["fdk", "arc", "noo", "bpf", "sart", "arc-completed"])
@pytest.mark.parametrize(
    "angles",
    [HALF, np.linspace(0, 180, 241), 30 - np.arange(0, 250, 0.8), np.arange(0, 360, 1.1)],
    ids=["a step short of 180", "180", "250 backward", "360"],
)
def test_exact_line_integrals_within_a_percent(method, angles):
    volume = ab.reconstruct(scan_of(angles, shift=2.3), method, SLICE)
    assert error(volume, SLICE, balls()) < 0.01


@pytest.mark.parametrize("method", ["fdk", "arc", "bpf", "sart"])
@pytest.mark.fit
def test_slices_far_from_the_middle_row_are_accurate(method):
    grid = ab.Grid((12, 96, 96), 0.75, (8, 0, 0))
    assert error(ab.reconstruct(scan_of(rows=64), method, grid), grid, balls()) < 0.01


@pytest.mark.parametrize("spacing", [0.2, 0.5, 1.1, 4.0])
def test_every_instruction_set_and_slab_gives_the_same_values(spacing, monkeypatch):
    scan, grid = scan_of(HALF[::4], rows=24), ab.Grid((19, 37, 42), (0.45, spacing, spacing))
    thick = ab.reconstruct(scan, "fdk", grid, slab=19).compute()
    for name in available_instruction_sets():
        width = INSTRUCTION_SETS[name]
        monkeypatch.setattr(parallel, "register_width", lambda _, width=width: width)
        assert np.abs(ab.reconstruct(scan, "fdk", grid, slab=3).compute() - thick).max() < 2e-6


def test_an_offset_axis_doubles_the_field():
    scan = scan_of(np.arange(0, 360, 0.75), columns=84, shift=-28)
    assert error(ab.reconstruct(scan, "fdk", SLICE), SLICE, balls()) < 0.01


@pytest.mark.fit
def test_estimated_views_help_on_less_than_half_a_turn():
    scan = scan_of(np.arange(0, 150, 0.75))
    with pytest.warns(ab.ArcbeamWarning, match="parallel beam needs 180°"):
        plain = error(ab.reconstruct(scan, "arc", SLICE), SLICE, balls())
    assert error(ab.reconstruct(scan, "arc-completed", SLICE), SLICE, balls()) < plain / 3


def test_description_and_weights_treat_half_a_turn_as_complete():
    geometry = scan_of().geometry
    assert "Complete parallel-beam scan" in describe(geometry) and "100%" in describe(geometry)
    assert "Incomplete" in describe(geometry[:200])
    assert np.allclose(ab.arc_weights(geometry, SLICE)[::20], 1)
    assert ab.exact_region(geometry, SLICE)[48, 5]


def test_simulated_rays_and_vectors_are_the_parallel_ones():
    scan = scan_of(HALF[::8], rows=40, shift=3)
    assert np.allclose(scan.geometry.to_vectors(), parallel_vectors(HALF[::8], 3))
    assert rms(balls().project(scan.geometry).compute().projections - scan.projections) < 1e-4
    fine = ab.Grid((40, 128, 128), 0.5)
    voxels = ab.project(balls().render(fine, 2).compute(), fine, scan.geometry)
    assert rms((voxels.compute().projections - scan.projections)[:, 2:-2]) < 0.01


@pytest.mark.fit
@pytest.mark.parametrize("angles", [HALF, np.linspace(0, 180, 241), np.arange(0, 360, 1.5)])
def test_the_center_of_rotation_is_found_and_no_direction_is_claimed(angles):
    found = ab.corrections.find_alignment(scan_of(angles, shift=-6.4, stated=False))
    assert found.center[1] == pytest.approx(74.5 - 6.4, abs=0.15)
    assert not found.reverse and not found.doubt and "do not tell" in found.in_words()


def test_a_parallel_scan_is_saved_and_loaded(tmp_path):
    scan = scan_of(HALF[::4], rows=30, shift=1.5)
    ab.save_scan(scan, tmp_path / "scan")
    assert ab.load(tmp_path / "scan").geometry == scan.geometry
    assert not ab.load(
        tmp_path / "scan", source_to_axis=90, source_to_detector=99
    ).geometry.is_parallel
    with pytest.raises(ab.ArcbeamError, match="no distances"):
        ab.load(tmp_path / "scan", parallel=True, source_to_axis=90)
    with pytest.raises(ab.ArcbeamError, match=r"circular orbit|helix"):
        ab.reconstruct(scan, "katsevich", SLAB)


def test_auto_reconstructs_the_tooth_as_iradon_does(data, tmp_path, capsys):
    import h5py
    from scipy import ndimage
    from skimage.transform import iradon

    path, out = data / "parallel" / "tooth.h5", tmp_path / "out.tif"
    assert not main(["reconstruct", str(path), str(out), "--auto"])
    said = "".join(capsys.readouterr())
    assert "per pixel" in said and "(--parallel)" in said
    with tifffile.TiffFile(out) as tiff:
        ours, keys = tiff.asarray()[0], tiff.imagej_metadata
    assert (keys["unit"], keys["vunit"]) == ("pixel", "1/pixel")
    with pytest.warns(ab.ArcbeamWarning, match="per pixel"):
        axis = ab.load(path, auto=True).geometry.detector.center[1]
    assert axis == pytest.approx(295.5, abs=1)
    with h5py.File(path) as file:
        counts, flat, dark = (file[f"exchange/data{n}"][:, 0] for n in ("", "_white", "_dark"))
        angles = file["exchange/theta"][:]
    sinogram = -np.log((counts - dark.mean(0)) / (flat.mean(0) - dark.mean(0)))
    theirs = iradon(ndimage.shift(sinogram, (0, 320 - axis)).T, angles, circle=False)
    y, x = np.mgrid[-190:191, -190:191]
    # Its rays run along its y at 0°, and its rows run down.
    theirs = ndimage.map_coordinates(theirs, [len(theirs) // 2 + x, len(theirs) // 2 + y])
    ours = ndimage.map_coordinates(ours, np.add([y, x], (len(ours) - 1) / 2))
    ours, theirs = (ndimage.gaussian_filter(image, 1) for image in (ours, theirs))
    assert correlation(ours, theirs) > 0.995
    assert ours.mean() == pytest.approx(theirs.mean(), rel=0.03)
