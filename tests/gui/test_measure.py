"""The Measure page, the axes on the canvas, and a scale for a scan with unknown distances."""

import numpy as np
import pytest
from gui_helpers import codes
from qtpy.QtWidgets import QApplication
from scipy.interpolate import RegularGridInterpolator
from workflow.test_unknown_distances import BODY, write_scan

import arcbeam as ab
from arcbeam.estimation.cone_angle import ConeAngle
from arcbeam.workflow import cone_angle


def true_volume(user):
    dataset = user.active.dataset
    return ab.reconstruct(dataset.scan, "arc", dataset.grid).compute(), dataset.grid


def draw(user, tool, *points):
    page = user.tab("measure")
    if page.measurer.shapes.tool != tool:
        user.press(page.tools[tool])
    user.drag(*points)
    return page.measurer.rows[-1]


def assert_measures(row, plane, rows_at, columns_at):
    """Check a rectangle's statistics against the plane's values at these positions."""
    low, high = np.min(row.shape.points, axis=0), np.max(row.shape.points, axis=0)
    inside = [(at > low[axis]) & (at < high[axis]) for axis, at in enumerate((rows_at, columns_at))]
    values = plane[np.ix_(*inside)]
    found = row.measurement.statistics
    assert found.samples == values.size > 20
    assert (found.mean, found.deviation) == pytest.approx(
        (values.mean(), values.std(ddof=1)), abs=1e-6
    )


def readout(user, layer, *position):
    point = (*user.viewer.dims.point[:-2], *position)
    return layer.get_status(point, world=True)["coordinates"]


@pytest.mark.slow
def test_measurements_are_exact_and_follow_the_canvas(user, large, tmp_path):
    page = user.tab("measure")
    user.viewer.scene.camera.zoom /= 5  # The canvas now holds a picture with fewer voxels.
    user.wait()
    assert "≈" in readout(user, large, 0, 0) and large.colorbar.visible
    volume, grid = true_volume(user)
    row = draw(user, "add_rectangle", (-5, -20), (12, 0), (15, 10))
    assert_measures(row, volume[24], grid.y, grid.x)
    user.active.edit(voxel_size=(0.8, 0.4, 0.4), grid_shape=(24, 192, 192), mirror=True)
    user.wait()
    volume, grid = true_volume(user)
    user.go_to(grid.z[15])
    assert_measures(page.measurer.rows[0], volume[15], grid.y, grid.x)

    user.press(page.copy_button)
    heading, cells = (line.split("\t") for line in QApplication.clipboard().text().splitlines())
    copied = dict(zip(heading, cells, strict=True))
    assert float(copied["Mean"]) == pytest.approx(page.measurer.rows[0].measurement.statistics.mean)
    assert (copied["Plane"], copied["Unit of values"]) == ("z = 2.8", "1/mm")

    # A vertical plane has shapes of its own.
    dims = user.viewer.dims
    dims.order = (0, 2, 1, 3)
    dims.set_point(2, grid.y[110])
    user.active.workspace.zoom_to(large)
    user.wait()
    assert not page.measurer.rows
    row = draw(user, "add_rectangle", (-5, -10), (0, 0), (6, 15))
    assert_measures(row, volume[:, 110], grid.z, grid.x)
    dims.order = (0, 1, 2, 3)
    user.wait()
    (row,) = page.measurer.rows
    assert_measures(row, volume[15], grid.y, grid.x)

    tools = user.workbench.volume.view_tools
    tools.toggle_planes()
    user.wait()
    tools.planes.go_to(None, grid.y[110], None)
    user.wait()
    side = tools.planes.planes[1].layer
    heights = side.translate[0] + side.scale[0] * np.arange(24)
    row = draw(user, "add_rectangle", (heights[3], -10), (heights[9], 0), (heights[20], 15))
    assert_measures(row, volume[:, 110], heights, grid.x)
    assert tools.planes.y == grid.y[110]
    assert readout(user, large, heights[2], grid.x[0]).startswith("z = -7.60, y = 5.80, x = -38.20")
    assert [axis.title for axis in tools.planes.axes.axes[:3]] == ["x (mm)", "y (mm)", "z (mm)"]
    tools.toggle_planes()

    ab.save(2 * volume, tmp_path / "saved.tif", grid, unit="HU")
    (saved,) = user.viewer.open(tmp_path / "saved.tif", plugin="napari-arcbeam")
    user.go_to(grid.z[15])
    assert_measures(page.measurer.rows[0], 2 * volume[15], grid.y, grid.x)
    assert readout(user, saved, grid.y[90], grid.x[80]).endswith(f"{2 * volume[15, 90, 80]:.4g} HU")


def test_a_line_gives_the_scale_to_a_scan_with_unknown_distances(user, live, monkeypatch):
    truth = user.active.dataset.stored.geometry
    width = truth.shape[2] * truth.detector.pitch[1]
    angle = 2 * np.degrees(np.arctan(width / 2 / truth.source_to_detector))
    monkeypatch.setattr(cone_angle, "_search", lambda *_: ConeAngle(angle, 1, 0.1, True))
    monkeypatch.setattr(user.active, "run_auto", user.active.reconstruct)  # It takes long.
    user.active.edit(source_to_axis=None, source_to_detector=None, pitch=None)
    user.active.edit(voxel_size=None, grid_shape=None, grid_center=None)
    user.wait()
    user.press(user.tab("geometry").unknown_distances.estimate_button)
    assert user.active.dataset.settings.cone_angle_deg == pytest.approx(angle, abs=0.01)
    assert "geometry.unknown-scale" in codes(user)

    page = user.tab("measure")
    grid = user.active.dataset.grid
    user.go_to(grid.z[40])
    row = draw(user, "add_line", (-12, -16), (0, 0), (12, 16))
    assert row.shape.length == pytest.approx(40, abs=0.5) and row.cells[0].endswith(" px")
    in_pixels = row.measurement.statistics.mean
    metal = user.workbench.correct.metal
    metal.add_labels()
    labels = user.viewer.layers["metal labels"]
    user.type(page.true_length, "25")
    for _ in range(2):
        (scaled,) = page.measurer.rows
        assert scaled.cells[0] == "25 mm" and not user.active.dataset.outdated_estimates()
        expected = in_pixels * row.shape.length / 25
        assert scaled.measurement.statistics.mean == pytest.approx(expected, rel=1e-4)
        assert "geometry.unknown-scale" not in codes(user)
        user.active.history.undo()
        user.wait()
        assert page.measurer.rows[0].cells == row.cells
        user.active.history.redo()
        user.wait()
    assert labels.extent.world == pytest.approx(live.extent.world) and labels.units == live.units

    user.press(user.tab("compare").main_button)
    assert user.active.is_tiled
    user.active.history.undo()
    user.wait()
    assert not user.active.is_tiled and live.visible
    assert labels.extent.world == pytest.approx(live.extent.world) and labels.units == live.units

    user.sample("fan-short")
    metal.use_labels()
    assert not labels.visible and "workbench.no-labels" in codes(user)


@pytest.mark.slow
def test_one_button_gives_a_volume_without_distances_and_its_profile_is_copied(user, tmp_path):
    user.active.open_path(write_scan(tmp_path, 28, np.arange(120) * 3.0))
    user.wait()
    user.press(user.tab("geometry").unknown_distances.estimate_button)
    dataset = user.active.dataset
    assert dataset.settings.cone_angle_deg == pytest.approx(28, rel=0.15)
    assert dataset.settings.center[1] == pytest.approx(37.2, abs=0.3)

    grid = dataset.grid
    index = user.active.workspace.slice_index(grid)
    plane = np.asarray(user.active.result.layer.data[index])
    row = draw(user, "add_line", (-15, -20), (0, 0), (15, 20))
    page = user.tab("measure")
    user.press(page.profile_button)
    lines = QApplication.clipboard().text().splitlines()
    distances, values = np.loadtxt(lines[1:], delimiter="\t").T
    start, end = np.array(row.shape.points)
    points = start + np.outer(distances / row.shape.length, end - start)
    true = RegularGridInterpolator((grid.y, grid.x), plane)(points)
    assert len(values) > 40 and values == pytest.approx(true, abs=1e-5)
    assert np.median(values) == pytest.approx(BODY, rel=0.1)
    assert page.plot.curves["Line 1"][1] == pytest.approx(true, abs=1e-5)


def test_the_sinogram_marks_the_current_projection(user, live):
    inspect = user.tab("inspect")
    user.set(inspect.checkboxes["sinogram"], True)
    geometry = user.active.state.geometry
    layer = inspect.layers["sinogram"]
    user.set(inspect.view, 20)
    row = np.argsort(geometry.angles_deg % 360).tolist().index(20)
    y = layer.translate[1] + row * layer.scale[1]
    (marker,) = inspect._display.marker.nodes
    assert marker.pos[:, 1] == pytest.approx(y, abs=1e-3)
    angles = inspect._display.axes.axes[1]
    assert angles.point_at(geometry.angles_deg[20] % 360)[0] == pytest.approx(y)
    user.press(inspect.clear_button)
    assert marker.parent is None and not inspect._display.axes.axes
