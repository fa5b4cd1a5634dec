"""The advice in an error about reading works when it is followed."""

import re
import shutil
import tomllib

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from reading import scanner_files as files
from reading.scanner_files import ANGLES, COUNTS, GEOMETRY, VIEWS, write_series
from reading.test_dicom_values import write as write_dicom

import arcbeam as ab
from arcbeam.diagnostics import problems
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.save_settings import save_settings


def error_of(path, **keys):
    with pytest.raises(ab.ArcbeamError) as caught:
        images_of(path, **keys)
    return str(caught.value)


def images_of(path, **keys):
    return Dataset.open(path, **keys).stored.stack.read_all()


def paths_in(message):
    return re.findall(r'"([^"]+)"', message)


def settings_in(message):
    return [tomllib.loads(one) for one in re.findall(r"\w+ = \d+", message)]


def write_with_settings(folder):
    write_series(folder / "projections", "p{}.tif")
    write_series(folder / "flats", "f{}.tif", np.full_like(COUNTS[:2], 50_000))
    save_settings(Dataset.open(folder, **GEOMETRY))


@pytest.mark.parametrize(
    "write",
    [
        files.write_nikon,
        files.write_skyscan,
        files.write_ge,
        files.write_diondo,
        write_with_settings,
    ],
)
def test_each_scan_in_a_folder_of_scans_opens_as_it_does_alone(tmp_path, write):
    write(tmp_path / "alone")
    alone = Dataset.open(tmp_path / "alone")
    for name in ("a", "monday/b", "monday/c [2]"):
        write(tmp_path / "night" / name)
    advised = paths_in(error_of(tmp_path / "night"))
    assert len(advised) == 3
    for path in advised:
        dataset = Dataset.open(path)
        assert not dataset.missing_keys and dataset.air == alone.air
        assert np.array_equal(dataset.scan.stack.read_all(), alone.scan.stack.read_all())


def test_advice_leads_to_the_logs_of_a_subfolder_with_several_scans(tmp_path):
    files.write_skyscan(tmp_path / "a")
    write_series(tmp_path / "a", "t{:04}.tif")
    log = (tmp_path / "a" / "s.log").read_text()
    (tmp_path / "a" / "t.log").write_text(log.replace("Prefix=s", "Prefix=t"))
    [subfolder] = paths_in(error_of(tmp_path))
    logs = paths_in(error_of(subfolder))
    assert [Dataset.open(log).missing_keys for log in logs] == [[], []]


def test_a_scanners_file_is_found_above_the_projections_in_a_subfolder(tmp_path):
    files.write_diondo(tmp_path / "a")
    assert Dataset.open(tmp_path).settings.source_to_axis == 200


@pytest.mark.parametrize(
    "forms",
    [("bone_{}.tif", "tooth_{}.tif"), ("s1_{}.tif", "s10_{}.tif"), ("a/{}.tif", "b/{}.tif")],
)
def test_each_of_two_series_opens(tmp_path, forms):
    write_series(tmp_path, forms[0])
    write_series(tmp_path, forms[1], COUNTS // 2)
    first, second = paths_in(error_of(tmp_path))
    assert np.array_equal(images_of(first), COUNTS)
    assert np.array_equal(images_of(second), COUNTS // 2)


def test_each_of_two_dicom_series_or_stacks_opens(tmp_path):
    for name, divisor in (("a", 16), ("b", 32)):
        (tmp_path / "dicom").mkdir(exist_ok=True)
        for view, image in enumerate(COUNTS[:4] // divisor):
            path = tmp_path / "dicom" / f"{name}{view}.dcm"
            write_dicom(path, image, InstanceNumber=view, SeriesInstanceUID=f"1.{divisor}")
    assert np.array_equal(images_of(paths_in(error_of(tmp_path / "dicom"))[1]), COUNTS[:4] // 32)
    write_series(tmp_path / "stacks", "s{}.tif", [COUNTS, COUNTS // 2])
    first, _, both = paths_in(error_of(tmp_path / "stacks"))
    assert np.array_equal(images_of(first), COUNTS)
    assert len(images_of(both)) == 2 * VIEWS


def test_each_order_of_two_counters_opens(tmp_path):
    for view, image in enumerate(COUNTS):
        tifffile.imwrite(tmp_path / f"p_{view}_{VIEWS - view}.tif", image)
    rising, falling = settings_in(error_of(tmp_path))
    assert np.array_equal(images_of(tmp_path, **rising), COUNTS)
    assert np.array_equal(images_of(tmp_path, **falling), COUNTS[::-1])


def test_two_naming_schemes_are_separated_by_moving_one(tmp_path):
    for view, image in enumerate(COUNTS):
        tifffile.imwrite(tmp_path / f"img_{15 * view}_{view}.tif", image)
        tifffile.imwrite(tmp_path / f"img_{view}_{101500 + 7 * view}.tif", image // 2)
    assert "Move one of them" in error_of(tmp_path)
    for path in tmp_path.glob("img_*_101???.tif"):
        path.unlink()
    assert np.array_equal(images_of(tmp_path), COUNTS)


def test_projections_that_are_named_like_slices_open(tmp_path):
    write_series(tmp_path, "rec_{}.tif")
    [pattern] = paths_in(error_of(tmp_path))
    assert np.array_equal(images_of(pattern), COUNTS)


def test_raw_files_open_with_the_advised_layout(tmp_path):
    write_series(
        tmp_path, "p{}.raw", write=lambda path, one: path.write_bytes(bytes(64) + one.data)
    )
    assert "raw_shape" in error_of(tmp_path)
    layout = {"raw_shape": COUNTS.shape[1:], "raw_type": "uint16"}
    [header] = settings_in(error_of(tmp_path, **layout))
    assert np.array_equal(images_of(tmp_path, **layout, **header), COUNTS)


def test_color_images_open_with_a_channel(tmp_path):
    gray = (COUNTS // 256).astype(np.uint8)
    write_series(tmp_path, "p{}.png", np.stack([gray, gray // 2, gray], -1), write=iio.imwrite)
    message = error_of(tmp_path)
    assert "channel" in message and "skip_views" not in message
    assert np.array_equal(images_of(tmp_path, channel="red"), gray)


def test_an_image_that_does_not_belong_can_be_moved_out(tmp_path):
    write_series(tmp_path, "p{}.tif")
    for name, image in ((f"p{VIEWS}.tif", COUNTS[0, :3]), ("p03.tif", COUNTS[0])):
        tifffile.imwrite(tmp_path / name, image)
        assert re.search(f"{name}.* out of the folder", error_of(tmp_path))
        (tmp_path / name).unlink()
    assert np.array_equal(images_of(tmp_path), COUNTS)


def test_the_images_of_a_spiral_skyscan_scan_open(tmp_path):
    files.write_skyscan(tmp_path, more="Scanning Trajectory=SPIRAL\n")
    tifffile.imwrite(tmp_path / "s_arc.tif", COUNTS[0])
    [pattern] = paths_in(error_of(tmp_path))
    assert np.array_equal(images_of(pattern, **GEOMETRY, feed_per_turn=5), COUNTS)


def test_the_images_of_a_helical_diondo_scan_open(tmp_path):
    files.write_diondo(tmp_path)
    helical = files.DIONDO.replace("<Source", "<HelixMode>true</HelixMode><Source", 1)
    (tmp_path / "s.xml").write_text(helical)
    message = error_of(tmp_path)
    layout = tomllib.loads("\n".join(re.findall(r"raw_\w+ = (?:\[.*?\]|'\w+')", message)))
    assert np.array_equal(images_of(paths_in(message)[0], **layout, **GEOMETRY), COUNTS)


def test_diondos_other_heights_are_listed_and_open(tmp_path):
    files.write_diondo(tmp_path)
    others = write_series(
        tmp_path, "Projection/_0624,00_{:04}.raw", COUNTS // 2, 0, files.write_raw
    )
    dataset = Dataset.open(tmp_path)
    assert dataset.source.left_out == tuple(others)
    [warning] = problems(dataset.file_diagnostics)
    array = paths_in(warning.message)[1]
    assert np.array_equal(images_of(tmp_path, array=array), COUNTS[:, ::-1] // 2)


def test_an_unused_nikon_table_keeps_the_initial_angle_in_both_advised_ways(tmp_path):
    files.write_nikon(tmp_path)
    angles = np.arange(VIEWS + 1) * 12.5
    rows = [f"{view + 1}:\t{angle}" for view, angle in enumerate(angles)]
    (tmp_path / "s.ang").write_text("\n".join(["Proj\tAngle(deg)", *rows]))
    [warning] = problems(Dataset.open(tmp_path).file_diagnostics)
    fixed = Dataset.open(tmp_path, **warning.fix)
    line = re.search(r"\w+=True", warning.message)[0]
    (tmp_path / "s.xtekct").write_text(f"{files.NIKON}{line}\n")
    for dataset in (fixed, Dataset.open(tmp_path)):
        assert np.array_equal(dataset.stored.geometry.angles_deg, 40 + angles[:VIEWS])
        assert not problems(dataset.file_diagnostics)
    # The line that completes the turn must not make up for a lost one.
    (tmp_path / "s.ang").write_text("\n".join(["Proj\tAngle(deg)", *rows[:7], *rows[8:]]))
    [warning] = problems(Dataset.open(tmp_path).file_diagnostics)
    assert "no line for projection 8" in warning.message


@pytest.mark.parametrize(
    ("heading", "row", "advice", "corrected"),
    [
        ("", "{i},{a:03.0f}", "add the heading 'view,angle'", "view,angle"),
        ("a,b,c", "{i},{a},7.5", "call exactly one 'angle'", "a,angle,c"),
    ],
)
def test_an_ambiguous_table_opens_with_the_advised_heading(
    tmp_path, heading, row, advice, corrected
):
    write_series(tmp_path, "p{}.tif")
    table = tmp_path / "angles.csv"
    rows = [row.format(i=view, a=angle) for view, angle in enumerate(ANGLES)]
    table.write_text("\n".join([heading, *rows]))
    assert advice in error_of(tmp_path, angles_file=table)
    table.write_text("\n".join([corrected, *rows]))
    geometry = Dataset.open(tmp_path, angles_file=table).stored.geometry
    assert np.array_equal(geometry.angles_deg, ANGLES)


def test_a_scan_that_lacks_most_images_opens_once_they_are_copied(tmp_path):
    files.write_nikon(tmp_path / "whole")
    for path in files.write_nikon(tmp_path / "part")[5:]:
        path.unlink()
    assert "Copy the missing images" in error_of(tmp_path / "part")
    shutil.copytree(tmp_path / "whole", tmp_path / "part", dirs_exist_ok=True)
    assert np.array_equal(images_of(tmp_path / "part"), COUNTS[:, ::-1, ::-1])
