"""Each row of a table goes to the projection that its index names, in the unit that it states."""

import numpy as np
import pytest
from reading.scanner_files import write_series

import arcbeam as ab
from arcbeam.diagnostics import problems
from arcbeam.reading.files.tables.angles import read_angles
from arcbeam.reading.files.tables.motion import read_path
from arcbeam.reading.files.tables.poses import read_matrices, read_vectors
from arcbeam.workflow.dataset import Dataset

VIEWS = 24
RANDOM = np.random.default_rng(0)
ANGLES = 137.5 * np.arange(VIEWS) % 360
POSES = RANDOM.normal(0, 50, (VIEWS, 12)).round(3)
ORDERS = {
    "shuffled": RANDOM.permutation(VIEWS),
    "as text": sorted(range(VIEWS), key=str),
    "reversed": range(VIEWS)[::-1],
}
every_order = pytest.mark.parametrize("order", ORDERS.values(), ids=list(ORDERS))


@pytest.fixture
def table(tmp_path):
    def write(*lines):
        path = tmp_path / "table.csv"
        path.write_text("\n".join(lines), encoding="utf-8")
        return path

    return write


def joined(numbers):
    return ",".join(map(str, numbers))


@every_order
@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("view,angle", "{i},{a}"),
        ("Angle;Image no.;Time", "{a};{late};7"),
        (",angle", "{i},{a}"),
        ("Aufnahme\tWinkel", "{n}\t{a}"),
        ("", "{n}: {a}"),
        ("Proj\tAngle(deg)", "{n}:\t{a}"),
        ("file,theta", "scan2_{n}.tif,{a}"),
        ("angle,frames,view,time", "{a},{frames},{i},0.5"),
        ("no,projection,angle", "{line},{i},{a}"),
        ('"angle"', '"{n}" {a}'),
        ("Projections\tFrames\n24\t1\nProjection\tAngle(deg)\tTime(s)", "{n}\t{a}\t{n}.5"),
    ],
)
def test_angles_follow_their_index(table, order, heading, row):
    rows = [
        row.format(i=i, n=i + 1, late=i + 500, a=ANGLES[i], line=line, frames=2 + i % 2)
        for line, i in enumerate(order)
    ]
    assert read_angles(table(heading, *rows)).tolist() == ANGLES.tolist()


@every_order
def test_poses_and_motion_follow_their_index(table, order):
    for read in (read_vectors, read_matrices):
        one_line = [f"{i},{joined(POSES[i])}" for i in order]
        assert np.array_equal(read(table(*one_line)), POSES)
        three_lines = [f"{i + 1},{joined(row)}" for i in order for row in POSES[i].reshape(3, 4)]
        assert np.array_equal(read(table(*three_lines)), POSES)
        index_last = [f"{joined(POSES[i])},{i}" for i in order]
        assert np.array_equal(read(table(joined("abcdefghjklo") + ",view", *index_last)), POSES)
    rows = [f"{i},{joined(POSES[i, :2])}" for i in order]
    for heading in ("view,row_px,column_px", "Frame,Row (px),Column (px)"):
        assert np.array_equal(read_path(table(heading, *rows)), POSES[:, :2])


def test_an_index_may_restart_with_each_sweep_but_not_repeat_or_skip_a_projection(table):
    sweeps = table("view,angle", *(f"{i % 12},{angle}" for i, angle in enumerate(ANGLES)))
    assert read_angles(sweeps).tolist() == ANGLES.tolist()
    with pytest.raises(ab.ArcbeamError, match=r"Lines 3 and 4 .* both for projection 1\."):
        read_angles(table("view,angle", "0,0.5", "1,1.5", "1,2.5", "3,3.5"))
    with pytest.raises(ab.ArcbeamError, match=r"Line 4 .* not the number of a projection"):
        read_angles(table("view,angle", "3,3.5", "0,0.5", ",2.5", "1,1.5"))
    with pytest.raises(ab.ArcbeamError, match="no line for projection 2"):
        read_path(table("view,row_px,column_px", "0,0.5,1", "1,1.5,1", "3,2.5,1", "4,3.5,1"))


@pytest.mark.parametrize("row", ["{a}", "{i} {a}", "{i},{a}"])
@pytest.mark.parametrize(
    ("above", "below", "degrees_per_unit"),
    [
        ("# rotational positions [rad]", "", 180 / np.pi),
        ("# angles in radians", "", 180 / np.pi),
        ("# angles radians", "", 180 / np.pi),
        ("# Unit: rad\n# written by the stage", "", 180 / np.pi),
        ("% converted from degrees to radians", "", 180 / np.pi),
        ("# stage positions (mrad)\n# step 0.5 deg", "", 0.18 / np.pi),
        ("", "# all in rad", 180 / np.pi),
        ("# in degrees, not radians", "", 1),
        ("# Bio-Rad, 2 turns\n# tilt (rad): 0.2\n# speed 0.1 rad/s", "", 1),
    ],
)
def test_the_unit_of_angles_is_found_in_any_comment(table, row, above, below, degrees_per_unit):
    rows = [row.format(i=i, a=angle / degrees_per_unit) for i, angle in enumerate(ANGLES)]
    assert read_angles(table(above, *rows, below)) == pytest.approx(ANGLES)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("view,anglesRad", "{i},{r}"),
        ("# angles in radians\nview,angle", "{i},{r}"),
        ("# tilt in radians\nangle (deg),tilt", "{a},0.1"),
        ("angle,tilt (rad)", "{a},0.1"),
        ("", "{r} rad"),
    ],
)
def test_the_unit_nearest_to_the_angles_applies(table, heading, row):
    rows = [row.format(i=i, a=angle, r=np.radians(angle)) for i, angle in enumerate(ANGLES)]
    assert read_angles(table(heading, *rows)) == pytest.approx(ANGLES)


def test_angles_on_one_line_have_the_unit_of_their_comment(table):
    path = table("# angles in rad", " ".join(map(str, np.radians(ANGLES))))
    assert read_angles(path) == pytest.approx(ANGLES)


def test_a_line_that_completes_the_turn_does_not_silently_replace_a_lost_one(table, tmp_path):
    write_series(tmp_path, "p{}.tif")
    path = table("view,angle", *(f"{i},{15 * i}.0" for i in range(VIEWS + 1) if i != 7))
    [warning] = problems(Dataset.open(tmp_path, angles_file=path).file_diagnostics)
    assert "no line for projection 7" in warning.message
    # It is right if that image is missing too.
    (tmp_path / "p7.tif").rename(tmp_path / f"p{VIEWS}.tif")
    assert not problems(Dataset.open(tmp_path, angles_file=path).file_diagnostics)


def test_conflicting_units_are_refused(table):
    with pytest.raises(ab.ArcbeamError, match="several units"):
        read_angles(table("# positions [deg]", "# positions [rad]", "# checked", "0.5", "1.5"))


@pytest.mark.parametrize(
    ("comment", "mm_per_unit"),
    [("# geometry [cm]", 10), ("# lengths in m", 1000), ("# pixel size (um): 50, 3 m away", 1)],
)
def test_the_unit_of_poses_is_found_in_a_comment(table, comment, mm_per_unit):
    assert read_vectors(table(comment, *map(joined, POSES / mm_per_unit))) == pytest.approx(POSES)
    # A matrix for another unit sends the same point to the same pixel.
    matrix = read_matrices(table(*map(joined, POSES), comment))[0].reshape(3, 4)
    point = np.array([1.0, 2, 3])
    assert matrix @ [*point * mm_per_unit, 1] == pytest.approx(POSES[0].reshape(3, 4) @ [*point, 1])
