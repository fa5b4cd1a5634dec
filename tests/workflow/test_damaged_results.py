"""Damaged weights, metal labels and motion tables get one line, before any estimate is made."""

import base64
import json
import zlib

import numpy as np
import pytest
from reading.scanner_files import GEOMETRY, VIEWS, write_series

import arcbeam as ab
from arcbeam.denoising.weights import layer_shapes
from arcbeam.estimation.metal.marks import Marks


@pytest.fixture
def scan(tmp_path):
    write_series(tmp_path, "p{}.tif")
    return tmp_path


def assert_refused_at_once(scan, words, **keys):
    def progress(stage, fraction):
        pytest.fail(f"{stage} has started.")

    with pytest.raises(ab.ArcbeamError, match=words) as caught:
        ab.process(scan, auto=True, progress=progress, **GEOMETRY, **keys)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("weight", [1e12, 1e300, 10**400, float("nan"), None, "one"], ids=range(6))
def test_weights(scan, weight):
    layers = [np.zeros(shape).tolist() for shape in layer_shapes(1)]
    layers[-1][0] = weight
    path = scan / "weights.json"
    path.write_text(json.dumps({"kind": "arcbeam denoiser", "version": 1, "layers": layers}))
    assert_refused_at_once(scan, r"weights\.json", denoise_weights=path)


def packed(head, bits=b"", cut=None):
    return base64.b64encode(zlib.compress(head.encode() + b"\n" + bits)[:cut]).decode()


def grid_text(*shape):
    return json.dumps({"shape": shape, "spacing": 1, "center": (0, 0, 0)})


LABELS = {
    "nested": packed("[" * 100_000),
    "one long line": packed(grid_text(1, 1, 2**18), b"\xff" * 2**15),
    "truncated": packed(grid_text(2, 2, 2), b"\xff", cut=-2),
    "too few voxels": packed(grid_text(9, 9, 9), b"\xff"),
    "a huge number": packed(grid_text(1, 1, 10**400), b"\xff"),
    "empty": packed(grid_text(2, 2, 2), b"\0"),
    "text": "screws",
}


@pytest.mark.parametrize("kind", LABELS)
def test_metal_labels(scan, kind):
    assert_refused_at_once(scan, "metal_labels.? is damaged", metal_labels=LABELS[kind])


def test_marks_are_resampled_as_their_definition_says():
    fine = ab.Grid((5, 12, 9), (2.0, 0.5, 1.0), (0.3, -1, 2))
    coarse = ab.Grid((14, 4, 9), (0.7, 1.6, 1.0))
    marked = np.random.default_rng(0).random(fine.shape) < 0.1
    reach = np.maximum(fine.spacing, coarse.spacing) / 2 + 1e-9
    z, y, x = (
        np.abs(getattr(coarse, name)[:, None] - getattr(fine, name)) <= distance
        for name, distance in zip("zyx", reach, strict=True)
    )
    expected = np.einsum("az,by,cx,zyx->abc", z, y, x, marked)
    assert np.array_equal(Marks(marked, fine).on(coarse), expected)


@pytest.mark.parametrize(
    ("views", "shift", "words"),
    [(VIEWS, 1e30, "off the detector"), (VIEWS, 200, "by 200 pixels"), (9, 1, "lists 9")],
)
def test_motion(scan, views, shift, words):
    assert_refused_at_once(scan, words, motion_path=[[shift, 0, 0]] * views)
    rows = [f"{view},0,{shift}" for view in range(views)]
    (scan / "motion.csv").write_text("\n".join(["view,row_px,column_px", *rows]))
    assert_refused_at_once(scan, rf"motion\.csv .*{words}", motion_file=scan / "motion.csv")
