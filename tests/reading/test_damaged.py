"""A damaged file opens, or gives one line and takes little memory. It never gives a traceback."""

import random
import shutil
import tracemalloc
import warnings

import numpy as np
import pytest
from reading.test_dicom_values import COUNTS, UNDONE
from reading.test_dicom_values import write as write_dicom
from reading.test_nexus import LAYOUTS
from reading.test_nexus import write as write_nexus

from arcbeam.cli import main


def assert_one_line_at_most(path, capsys):
    tracemalloc.start()
    with warnings.catch_warnings(action="default"):
        status = main(["info", str(path)])
    peak, said = tracemalloc.get_traced_memory()[1], capsys.readouterr().err
    tracemalloc.stop()
    assert peak < 200e6 and (status == 0 or (status, said.count("\n")) == (1, 1)), said


def damage(path, seed, places):
    choose, data = random.Random(seed), bytearray(path.read_bytes())
    for at in choose.sample(places, 3):
        data[at : at + 2] = choose.choice([b"\0\0", b"\xff\xff", choose.randbytes(2)])
    path.write_bytes(data[: choose.choice([None] * 4 + [choose.randrange(len(data))])])


@pytest.mark.parametrize("seed", range(30))
def test_dicom(tmp_path, capsys, seed):
    pixels, tags = UNDONE["falling" if seed % 2 else "enhanced"]
    path = write_dicom(tmp_path / "a.dcm", pixels, PositionerPrimaryAngle=3, **tags)
    damage(path, seed, range(132, 700))
    assert_one_line_at_most(path, capsys)


@pytest.mark.parametrize("seed", range(10))
def test_a_dicom_series(tmp_path, capsys, seed):
    for view, image in enumerate(COUNTS[:6]):
        write_dicom(tmp_path / f"I{view}", image, InstanceNumber=view, GantryAngle=view)
    damage(tmp_path / "I2", seed, range(300, 620))
    assert_one_line_at_most(tmp_path, capsys)


@pytest.mark.parametrize("seed", range(10))
def test_nexus(tmp_path, capsys, seed):
    damage(path := write_nexus(tmp_path, LAYOUTS["side by side"]), seed, range(2000))
    assert_one_line_at_most(path, capsys)


@pytest.mark.parametrize("seed", range(12))
def test_zeiss(tmp_path, capsys, data, seed):
    path = tmp_path / "a.txrm"
    shutil.copyfile(data / "scanners" / "zeiss" / "txrm_test_chip_tomo.txrm", path)
    words = np.fromfile(path, "<u4")
    # An entry of the directory has 32 words. These name its neighbours and its child.
    entries = np.flatnonzero(
        np.isin(words[16::32] >> 16 & 0xFF, (1, 2)) & (words[16::32] & 0xFFFF <= 64)
    )
    choose = np.random.default_rng(seed)
    words[32 * choose.choice(entries, 4) + choose.integers(17, 20, 4)] = choose.integers(
        0, 1 + seed % 2 * 50, 4
    )
    words.tofile(path)
    assert_one_line_at_most(path, capsys)
