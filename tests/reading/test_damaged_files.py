"""A damaged file either opens or gives a one-line error, without a traceback or much memory."""

import random
import shutil
import tracemalloc
import warnings

import numpy as np
import pytest
from reading.test_dicom_values import COUNTS, REVERSIBLE_ENCODINGS
from reading.test_dicom_values import write as write_dicom
from reading.test_nexus import LAYOUTS
from reading.test_nexus import write as write_nexus

from arcbeam.cli import main


def assert_opens_or_fails_cleanly(path, capsys):
    tracemalloc.start()
    with warnings.catch_warnings(action="default"):
        status = main(["info", str(path)])
    _, peak = tracemalloc.get_traced_memory()
    stderr = capsys.readouterr().err
    tracemalloc.stop()
    assert peak < 200e6, stderr
    assert status == 0 or (status, stderr.count("\n")) == (1, 1), stderr


def damage(path, seed, positions):
    """Overwrite two bytes at three of these positions, and sometimes truncate the file."""
    rng = random.Random(seed)
    data = bytearray(path.read_bytes())
    for position in rng.sample(positions, 3):
        data[position : position + 2] = rng.choice([b"\0\0", b"\xff\xff", rng.randbytes(2)])
    path.write_bytes(data[: rng.choice([None] * 4 + [rng.randrange(len(data))])])


@pytest.mark.fit
@pytest.mark.parametrize("seed", range(30))
def test_a_damaged_dicom_file(tmp_path, capsys, seed):
    pixels, tags = REVERSIBLE_ENCODINGS["falling" if seed % 2 else "enhanced"]
    path = write_dicom(tmp_path / "a.dcm", pixels, PositionerPrimaryAngle=3, **tags)
    damage(path, seed, range(132, 700))
    assert_opens_or_fails_cleanly(path, capsys)


@pytest.mark.fit
@pytest.mark.parametrize("seed", range(10))
def test_a_dicom_series_with_a_damaged_file(tmp_path, capsys, seed):
    for view, image in enumerate(COUNTS[:6]):
        write_dicom(tmp_path / f"I{view}", image, InstanceNumber=view, GantryAngle=view)
    damage(tmp_path / "I2", seed, range(300, 620))
    assert_opens_or_fails_cleanly(tmp_path, capsys)


@pytest.mark.fit
@pytest.mark.parametrize("seed", range(10))
def test_a_damaged_nexus_file(tmp_path, capsys, seed):
    path = write_nexus(tmp_path, LAYOUTS["side by side"])
    damage(path, seed, range(2000))
    assert_opens_or_fails_cleanly(path, capsys)


@pytest.mark.parametrize("seed", range(12))
def test_a_zeiss_file_with_a_damaged_directory(tmp_path, capsys, data, seed):
    path = tmp_path / "a.txrm"
    shutil.copyfile(data / "scanners" / "zeiss" / "txrm_test_chip_tomo.txrm", path)
    words = np.fromfile(path, "<u4")
    # A directory entry has 32 words. Word 16 has its type and the length of its name, and words
    # 17 to 19 link to its two siblings and its child.
    entries = np.flatnonzero(
        np.isin(words[16::32] >> 16 & 0xFF, (1, 2)) & (words[16::32] & 0xFFFF <= 64)
    )
    rng = np.random.default_rng(seed)
    words[32 * rng.choice(entries, 4) + rng.integers(17, 20, 4)] = rng.integers(
        0, 1 + seed % 2 * 50, 4
    )
    words.tofile(path)
    assert_opens_or_fails_cleanly(path, capsys)
