"""Tables of vectors and matrices, as the usual programs write them."""

import re

import numpy as np
import pytest
from helpers import PHANTOM, SLAB, error

import arcbeam as ab
from arcbeam.reading.files.tables.poses import read_matrices, read_vectors

TABLE = np.random.default_rng(0).normal(size=(8, 12)).round(4) * 50
NAMES = [point + axis for point in ("src", "d", "u", "v") for axis in "XYZ"]
SWAPPED = [*range(3, 6), *range(3), *range(9, 12), *range(6, 9)]
WORDS = [f"{point} {axis}" for point in ("Source", "Detector", "Column", "Row") for axis in "xyz"]


def text_of(rows, heading=None, index=None, mark=","):
    lines = [[f"{value:.9g}" for value in row] for row in rows]
    if index is not None:
        lines = [[str(name), *line] for name, line in zip(index, lines, strict=False)]
    return "\n".join(
        mark.join(map(str, line)) for line in [*([heading] if heading else []), *lines]
    )


EITHER = {
    "plain": text_of(TABLE, mark=" "),
    "decimal commas": text_of(TABLE, mark=";").replace(".", ","),
    "decimal commas between spaces": text_of(TABLE, mark=" ").replace(".", ","),
    "pandas": text_of(TABLE, ["", *range(12)], range(0, 16, 2)),
    "pandas, no index": text_of(TABLE, list(range(1, 13))),
    "pandas, by file": text_of(TABLE, ["file", *NAMES], [f"p_{i}.tif" for i in range(8)]),
    "pandas, three lines of four": text_of(TABLE.reshape(-1, 4), ["", 0, 1, 2, 3], range(24)),
    "the same with no index": text_of(TABLE.reshape(-1, 4), [0, 1, 2, 3]),
    "four lines of three": text_of(TABLE.reshape(-1, 3), mark="\t"),
    "r": text_of(TABLE, [f'"V{i}"' for i in range(1, 13)], [f'"{i}"' for i in range(1, 9)], " "),
    "printed": np.array2string(TABLE.reshape(-1, 3, 4), threshold=999),
    "lists": "[\n" + ",\n".join(map(str, TABLE.tolist())) + "\n]",
    "comments": "".join(
        f"# view {i}\n{text_of([row], mark=' ')}  # ok\n" for i, row in enumerate(TABLE)
    ),
    "a title": "Calibration of 3 May\n\n" + text_of(TABLE, NAMES),
}
VECTORS = {
    "another order": text_of(TABLE[:, SWAPPED], [NAMES[i] for i in SWAPPED]),
    "more columns": text_of(np.c_[TABLE[:, 0] ** 2, TABLE], ["view", "angle", *NAMES], range(8)),
    "metres": text_of(TABLE / 1000, [f"{name} (m)" for name in WORDS]),
    "two units": text_of(
        TABLE * np.repeat([0.1, 1000], 6),
        [f"{n}_{'cm' if i < 6 else 'um'}" for i, n in enumerate(NAMES)],
    ),
    "a row of units": ",".join(NAMES) + "\n" + text_of(TABLE / 10, ["cm"] * 12),
    "a unit in the title": "# all lengths in m\n" + text_of(TABLE / 1000, mark=" "),
    "two lines": "det;;;src;;;v;;;u;;\n" + text_of(TABLE[:, SWAPPED], [*"xyz"] * 4, mark=";"),
}
BY_COLUMN = TABLE.reshape(-1, 3, 4).transpose(0, 2, 1).reshape(-1, 12)
MATRICES = {
    "matlab": text_of(np.hstack(TABLE.reshape(-1, 3, 4))),
    "by column": text_of(BY_COLUMN, [f"P{r}{c}" for c in range(1, 5) for r in range(1, 4)]),
}
CASES = [(read_vectors, *one) for one in (EITHER | VECTORS).items()]
CASES += [(read_matrices, *one) for one in (EITHER | MATRICES).items()]


@pytest.mark.parametrize(
    ("read", "kind", "text"), CASES, ids=[f"{r.__name__}-{k}" for r, k, _ in CASES]
)
def test_a_table_gives_its_numbers(tmp_path, read, kind, text):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    assert read(tmp_path / "a.csv") == pytest.approx(TABLE)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (text_of(TABLE, [*NAMES[3:6], *"abcdefghi"]), "which column is which"),
        (text_of(TABLE, [f"{name} (px)" for name in NAMES]), "in pixels"),
        (text_of(TABLE).replace(f"{TABLE[0, 0]:.9g}", "n/a"), "Line 1"),
        (re.sub(r"-([\d.]+)", r"(\1)", text_of(TABLE)), "numbers"),
        (text_of(TABLE[:, :11]), "8 lines of 11"),
        (text_of(TABLE) + "\n1,2,3", "Line 9"),
    ],
)
def test_a_table_with_no_one_reading_is_refused(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ab.ArcbeamError, match=words):
        read_vectors(tmp_path / "a.csv")


ANGLES = np.arange(0, 180.0)
DETECTOR = ab.Detector((24, 112), 0.7, (11, 57.25))


def test_parallel_vectors_come_back_as_they_were():
    beam = ab.Geometry.parallel(DETECTOR, ANGLES)
    again = ab.Geometry.from_vectors(beam.to_vectors(), DETECTOR.shape)
    assert again.is_parallel and not again.is_posed and again.detector == DETECTOR
    assert again.angles_deg % 360 == pytest.approx(ANGLES)
    near = ab.Geometry(1, 3, ab.Detector((8, 16), 0.05), ANGLES)
    assert ab.Geometry.from_vectors(near.to_vectors(), (8, 16)).source_to_axis == pytest.approx(1)


@pytest.mark.parametrize("turn", ["astra", "upside down", "on its side", "shaking"])
def test_any_detector_in_a_parallel_beam(tmp_path, turn):
    scan = PHANTOM.project(ab.Geometry.parallel(DETECTOR, ANGLES)).compute()
    views, vectors = scan.projections, scan.geometry.to_vectors().reshape(-1, 4, 3)
    if turn == "astra":  # its rays run the other way
        vectors[:, 0] *= -1
    elif turn == "upside down":
        views, vectors[:, 3] = views[:, ::-1], -vectors[:, 3]
    elif turn == "on its side":
        views, vectors = views.transpose(0, 2, 1), vectors[:, [0, 1, 3, 2]]
    else:
        views = np.stack([np.roll(view, at % 3, axis=1) for at, view in enumerate(views)])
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
def test_rtks_detector_may_lie_on_its_side(tmp_path, turn, distance):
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
