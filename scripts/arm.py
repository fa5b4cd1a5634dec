"""Compare each kernel's results on this machine with those on ARM64, emulated by QEMU.

It needs Debian 12 on x86-64. Everything goes into .venv-arm64 (or the folder that ARCBEAM_ARM
names), and nothing is installed on the machine.
"""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
from environment import ROOT

HOME = Path(os.environ.get("ARCBEAM_ARM", ROOT / ".venv-arm64"))
#: Two processors may round differently, by up to this fraction of a result's range.
ROUNDING = 1e-4
_GUI_PACKAGES = ("napari", "magicgui", "matplotlib", "qtpy", "superqt")
_WHEEL_TAGS = ("manylinux_2_28_aarch64", "manylinux_2_27_aarch64", "manylinux2014_aarch64")


def unpack(architecture: str, *packages: str) -> None:
    """Download and extract Debian packages with all their dependencies.

    apt gets a separate, empty state, so it does not skip packages that are installed here.
    """
    state = HOME / f"apt-{architecture}"
    for name in ("lists", "archives"):
        (state / name / "partial").mkdir(parents=True, exist_ok=True)
    (state / "status").touch()
    settings = {"APT::Architecture": architecture, "APT::Architectures": architecture}
    settings |= {"Dir::State": state, "Dir::State::status": state / "status", "Dir::Cache": state}
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    subprocess.run([*apt, "update"], check=False)  # One unreachable source is not fatal.
    fetch = ["install", "--yes", "--download-only", "--no-install-recommends"]
    subprocess.run([*apt, *fetch, *packages], check=True)
    for package in (state / "archives").glob("*.deb"):
        subprocess.run(["dpkg", "--extract", package, HOME / architecture], check=True)


def set_up() -> None:
    """Fetch QEMU, and Python with arcbeam's dependencies for ARM64."""
    unpack("amd64", "qemu-user-static")
    unpack("arm64", "python3.11", "libstdc++6")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    needed = [one for one in project["dependencies"] if not one.startswith(_GUI_PACKAGES)]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--only-binary=:all:"]
    pip += ["--python-version=3.11", f"--target={HOME / 'site'}"]
    subprocess.run([*pip, *(f"--platform={tag}" for tag in _WHEEL_TAGS), *needed], check=True)
    (HOME / "ready").touch()


def run_cases(
    python: list[str | Path], name: str, variables: dict[str, str]
) -> dict[str, np.ndarray]:
    """Run kernel_cases.py with this Python command, and return its results."""
    file = HOME / f"{name}.npz"
    subprocess.run([*python, ROOT / "scripts" / "kernel_cases.py", file], env=variables, check=True)
    return dict(np.load(file))


def on_arm() -> dict[str, np.ndarray]:
    """Return the results on the emulated ARM64 processor."""
    qemu = [HOME / "amd64/usr/bin/qemu-aarch64-static", "-cpu", "neoverse-n1", "-L", HOME / "arm64"]
    # An OpenBLAS kernel that was chosen for this machine does not exist on ARM64.
    variables = {name: value for name, value in os.environ.items() if "OPENBLAS" not in name}
    variables["PYTHONPATH"] = os.pathsep.join(map(str, (ROOT / "src", HOME / "site")))
    variables |= {
        "NUMBA_CACHE_DIR": str(HOME / "kernels"),
        "PYTHONPYCACHEPREFIX": str(HOME / "pyc"),
    }
    return run_cases([*qemu, HOME / "arm64/usr/bin/python3.11"], "arm64", variables)


if __name__ == "__main__":
    if not (HOME / "ready").exists():
        set_up()
    here, there = run_cases([sys.executable], "here", dict(os.environ)), on_arm()
    differences = {
        name: np.abs(there[name] - here[name]).max() / np.ptp(here[name]) for name in here
    }
    for name, difference in differences.items():
        print(f"{name:20} {difference:8.1e}", "" if difference <= ROUNDING else "DIFFERS")
    sys.exit(not all(difference <= ROUNDING for difference in differences.values()))
