"""Compiled kernels are reused between processes, but never after any kernel file has changed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from arcbeam import kernels

pytestmark = pytest.mark.slow

KERNEL = """
from arcbeam.kernels.factor import FACTOR
from arcbeam.kernels.vectors.simd import kernel

@kernel
def scale(value):
    return FACTOR * value
"""
RUN = """
from arcbeam.kernels.scaling import scale
{before}
print(scale({value}), "loaded" if scale.stats.cache_hits else "compiled")
"""


class Installation:
    """A copy of the kernels, with a small kernel whose constant comes from another file."""

    def __init__(self, root):
        self.root = root
        self.package = root / "site" / "arcbeam" / "kernels"
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(kernels.__file__).parent, self.package, ignore=ignored)
        (self.package.parent / "__init__.py").touch()
        (self.package / "scaling.py").write_text(KERNEL)
        self.factor_file = self.package / "factor.py"
        self.set_factor(2)
        self.variables = {
            name: value for name, value in os.environ.items() if not name.startswith("NUMBA_CACHE")
        }
        search_path = [str(root / "site"), *filter(None, [os.environ.get("PYTHONPATH")])]
        self.variables["PYTHONPATH"] = os.pathsep.join(search_path)
        self.variables["PYTHONDONTWRITEBYTECODE"] = "1"
        self.variables["XDG_CACHE_HOME"] = str(root / "home")

    def set_factor(self, factor):
        """Keep the file's size and time, so that only its contents show the change."""
        self.factor_file.write_text(f"FACTOR = {factor}\n")
        os.utime(self.factor_file, (1e9, 1e9))

    def start(self, value=10, before=""):
        command = [sys.executable, "-c", RUN.format(value=value, before=before)]
        return subprocess.Popen(command, env=self.variables, stdout=subprocess.PIPE, text=True)

    def run(self, value=10, before=""):
        return output_of(self.start(value, before))


def output_of(process):
    output, _ = process.communicate()
    assert process.returncode == 0
    return output.strip()


@pytest.fixture
def installation(tmp_path):
    return Installation(tmp_path)


@pytest.mark.parametrize("place", ["in the package", "NUMBA_CACHE_DIR", "read-only package"])
def test_an_edit_of_another_kernel_file_invalidates_the_cache(installation, place):
    folder = installation.package / "__pycache__"
    if place == "NUMBA_CACHE_DIR":
        folder = installation.root / "cache"
        installation.variables["NUMBA_CACHE_DIR"] = str(folder)
    elif place == "read-only package":
        if sys.platform != "linux":
            pytest.skip("Only Linux lets a test move the user's cache folder.")
        folder.touch()  # Unlike permissions, a file in its place also stops the root user.
        folder = installation.root / "home"
    assert installation.run() == "20 compiled"
    assert installation.run() == "20 loaded"
    installation.set_factor(3)
    assert installation.run() == "30 compiled"
    assert len(list(folder.rglob("*.nbc"))) == 1  # The old version is removed.


@pytest.mark.skipif(sys.platform != "linux", reason="needs to move the user's cache folder")
def test_kernels_run_when_no_folder_can_be_written(installation):
    (installation.package / "__pycache__").touch()
    (installation.root / "home").touch()
    assert installation.run() == "20 compiled"


def test_processes_that_compile_at_the_same_time_keep_all_their_variants(installation):
    processes = [installation.start(value) for value in (10, 10, 0.25)]
    assert [output_of(process).split()[0] for process in processes] == ["20", "20", "0.5"]
    assert installation.run(10) == "20 loaded"
    assert installation.run(0.25) == "0.5 loaded"


def test_a_process_that_outlives_an_edit_stores_nothing(installation):
    edit = f"open({str(installation.factor_file)!r}, 'w').write('FACTOR = 3')"
    assert installation.run(before=edit) == "20 compiled"
    assert not list(installation.root.rglob("*.nbc"))
