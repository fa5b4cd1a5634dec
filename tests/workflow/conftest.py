import numpy as np
import pytest
import tifffile
from helpers import BODY, counts_of

import arcbeam as ab
from arcbeam.simulation import Ellipsoid, Phantom

SCANNER = """version = 1

[geometry]
source_to_axis = 150  # measured
source_to_detector = 300
pitch = 2.8
step_deg = 3

[corrections]
air = 50000

[reconstruction]
method = "fdk"
"""


@pytest.fixture(scope="session")
def off_center_counts():
    """A small ball far from the rotation axis. The center of rotation is at column 33."""
    geometry = ab.Geometry(150, 300, ab.Detector((12, 64), 2.8, (5.5, 33)), np.arange(120) * 3.0)
    ball = Phantom((Ellipsoid(BODY, (0, 14, 5), (4, 8, 7)), Ellipsoid(BODY, (1, 16, 3), (2, 3, 3))))
    counts = counts_of(ball.project(geometry).compute())
    return np.random.default_rng(0).poisson(counts).astype(np.uint16)


@pytest.fixture
def scan_folder(tmp_path, off_center_counts):
    """That scan with a scan.toml, which lacks the center of rotation."""
    folder = tmp_path / "scan"
    folder.mkdir()
    tifffile.imwrite(folder / "projections.tif", off_center_counts)
    (folder / "scan.toml").write_text(SCANNER)
    return folder
