"""Run the tests with each direct dependency at the lowest version that pyproject.toml allows."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
os.environ["ARCBEAM_VENV"] = os.environ.get("ARCBEAM_LOWEST_VENV", str(ROOT / ".venv-lowest"))

import environment  # noqa: E402  (it reads the variable above)

if __name__ == "__main__":
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lowest = [one.replace(">=", "==") for one in project["dependencies"] if ">=" in one]
    # Without these pins, pip does not find releases of the extras that fit the lowest versions.
    versions = dict(pin.split("==") for pin in lowest)
    lowest += [f"napari[pyqt6]=={versions['napari']}", f"distributed=={versions['dask[array]']}"]
    environment.ensure_environment("all", "test", pins=[*lowest, "ome-zarr<0.13"])
    sys.exit(subprocess.call([sys.executable, ROOT / "scripts" / "test.py", *sys.argv[1:]]))
