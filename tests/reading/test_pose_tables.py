"""Tables of geometry vectors and projection matrices, as common programs write them."""

import re

import numpy as np
import pytest
from helpers import PHANTOM, SLAB, error

import arcbeam as ab
from arcbeam.reading.files.tables.poses import read_matrices, read_vectors

TABLE = np.random.default_rng(0).normal(size=(8, 12)).round(4) * 50
NAMES = [point + axis for point in ("src", "d", "u", "v") for axis in "XYZ"]
SWAPPED = [*range(3, 6), *range(3), *range(9, 12), *range(6, 9)]
LONG_NAMES = [
    f"{point} {axis}" for point in ("Source", "Detector", "Column", "Row") for axis in "xyz"
]


def table_text(rows, heading=None, index=None, delimiter=","):
    """Format rows of numbers as a table, optionally with a heading line and an index column."""
    lines = [[f"{value:.9g}" for value in row] for row in rows]
    if index is not None:
        lines = [[str(name), *line] for name, line in zip(index, lines, strict=False)]
    return "\n".join(
        delimiter.join(map(str, line)) for line in [*([heading] if heading else []), *lines]
    )


COMMON_LAYOUTS = {
    "plain": table_text(TABLE, delimiter=" "),
    "decimal commas": table_text(TABLE, delimiter=";").replace(".", ","),
    "decimal commas between spaces": table_text(TABLE, delimiter=" ").replace(".", ","),
    "pandas": table_text(TABLE, ["", *range(12)], range(0, 16, 2)),
    "pandas, no index": table_text(TABLE, list(range(1, 13))),
    "pandas, by file": table_text(TABLE, ["file", *NAMES], [f"p_{i}.tif" for i in range(8)]),
    "pandas, three lines of four": table_text(TABLE.reshape(-1, 4), ["", 0, 1, 2, 3], range(24)),
    "the same with no index": table_text(TABLE.reshape(-1, 4), [0, 1, 2, 3]),
    "four lines of three": table_text(TABLE.reshape(-1, 3), delimiter="\t"),
    "r": table_text(TABLE, [f'"V{i}"' for i in range(1, 13)], [f'"{i}"' for i in range(1, 9)], " "),
    "printed": np.array2string(TABLE.reshape(-1, 3, 4), threshold=999),
    "lists": "[\n" + ",\n".join(map(str, TABLE.tolist())) + "\n]",
    "comments": "".join(
        f"# view {i}\n{table_text([row], delimiter=' ')}  # ok\n" for i, row in enumerate(TABLE)
    ),
    "a title": "Calibration of 3 May\n\n" + table_text(TABLE, NAMES),
}
VECTOR_LAYOUTS = {
    "another order": table_text(TABLE[:, SWAPPED], [NAMES[i] for i in SWAPPED]),
    "more columns": table_text(np.c_[TABLE[:, 0] ** 2, TABLE], ["view", "angle", *NAMES], range(8)),
    "meters": table_text(TABLE / 1000, [f"{name} (m)" for name in LONG_NAMES]),
    "two units": table_text(
        TABLE * np.repeat([0.1, 1000], 6),
        [f"{n}_{'cm' if i < 6 else 'um'}" for i, n in enumerate(NAMES)],
    ),
    "a row of units": ",".join(NAMES) + "\n" + table_text(TABLE / 10, ["cm"] * 12),
    "a unit in the title": "# all lengths in m\n" + table_text(TABLE / 1000, delimiter=" "),
    "two lines": "det;;;src;;;v;;;u;;\n"
    + table_text(TABLE[:, SWAPPED], [*"xyz"] * 4, delimiter=";"),
}
BY_COLUMN = TABLE.reshape(-1, 3, 4).transpose(0, 2, 1).reshape(-1, 12)
MATRIX_LAYOUTS = {
    "matlab": table_text(np.hstack(TABLE.reshape(-1, 3, 4))),
    "by column": table_text(BY_COLUMN, [f"P{r}{c}" for c in range(1, 5) for r in range(1, 4)]),
}
CASES = [(read_vectors, *one) for one in (COMMON_LAYOUTS | VECTOR_LAYOUTS).items()]
CASES += [(read_matrices, *one) for one in (COMMON_LAYOUTS | MATRIX_LAYOUTS).items()]


@pytest.mark.parametrize(
    ("read", "kind", "text"), CASES, ids=[f"{r.__name__}-{k}" for r, k, _ in CASES]
)
def test_every_layout_gives_the_same_numbers(tmp_path, read, kind, text):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    assert read(tmp_path / "a.csv") == pytest.approx(TABLE)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table_text(TABLE, [*NAMES[3:6], *"abcdefghi"]), "which column is which"),
        (table_text(TABLE, [f"{name} (px)" for name in NAMES]), "in pixels"),
        (table_text(TABLE).replace(f"{TABLE[0, 0]:.9g}", "n/a"), "Line 1"),
        (re.sub(r"-([\d.]+)", r"(\1)", table_text(TABLE)), "numbers"),
        (table_text(TABLE[:, :11]), "8 lines of 11"),
        (table_text(TABLE) + "\n1,2,3", "Line 9"),
    ],
)
def test_an_ambiguous_or_incomplete_table_is_refused(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ab.ArcbeamError, match=words):
        read_vectors(tmp_path / "a.csv")


ANGLES = np.arange(0, 180.0)
DETECTOR = ab.Detector((24, 112), 0.7, (11, 57.25))


def test_a_parallel_beam_is_recovered_from_its_vectors():
    beam = ab.Geometry.parallel(DETECTOR, ANGLES)
    again = ab.Geometry.from_vectors(beam.to_vectors(), DETECTOR.shape)
    assert again.is_parallel and not again.is_posed and again.detector == DETECTOR
    assert again.angles_deg % 360 == pytest.approx(ANGLES)
    near = ab.Geometry(1, 3, ab.Detector((8, 16), 0.05), ANGLES)
    assert ab.Geometry.from_vectors(near.to_vectors(), (8, 16)).source_to_axis == pytest.approx(1)


@pytest.mark.fit
@pytest.mark.parametrize("turn", ["astra", "upside down", "on its side", "shaking"])
def test_a_parallel_beam_reconstructs_with_any_detector_orientation(tmp_path, turn):
    scan = PHANTOM.project(ab.Geometry.parallel(DETECTOR, ANGLES)).compute()
    views, vectors = scan.projections, scan.geometry.to_vectors().reshape(-1, 4, 3)
    if turn == "astra":  # ASTRA's rays point the opposite way.
        vectors[:, 0] *= -1
    elif turn == "upside down":
        views, vectors[:, 3] = views[:, ::-1], -vectors[:, 3]
    elif turn == "on its side":
        views, vectors = views.transpose(0, 2, 1), vectors[:, [0, 1, 3, 2]]
    else:
        views = np.stack([np.roll(view, index % 3, axis=1) for index, view in enumerate(views)])
        vectors[:, 1] -= vectors[:, 2] * (np.arange(len(views)) % 3)[:, None]
    np.save(tmp_path / "views.npy", views)
    np.savetxt(tmp_path / "vectors.txt", vectors.reshape(-1, 12))
    ab.save_scan(
        ab.load(tmp_path / "views.npy", vectors_file=tmp_path / "vectors.txt"), tmp_path / "s"
    )
    scan = ab.load(tmp_path / "s")
    assert scan.geometry.is_parallel and error(ab.reconstruct(scan, "fdk", SLAB), SLAB) < 0.01


@pytest.mark.parametrize("turn", [90, 180, 270, 60])
@pytest.mark.parametrize("distance", [300, 0])
def test_an_rtk_detector_may_have_any_in_plane_angle(tmp_path, turn, distance):
    terms = {
        "SourceToIsocenterDistance": 150,
        "SourceToDetectorDistance": distance,
        "InPlaneAngle": turn,
    }
    text = "".join(f"<{tag}>{value}</{tag}>" for tag, value in terms.items())
    text += "".join(f"<Projection><GantryAngle>{a}</GantryAngle></Projection>" for a in (0, 90))
    root = "RTKThreeDCircularGeometry"
    (tmp_path / "g.xml").write_text(f"<{root}>{text}</{root}>")
    geometry = ab.read_geometry(tmp_path / "g.xml", shape=(32, 16), pitch=1)
    along = [0, np.cos(np.radians(turn)), np.sin(np.radians(turn))]
    assert geometry.to_vectors()[0, 6:9] == pytest.approx(along, abs=1e-9)
    assert geometry.is_parallel == (not distance)
