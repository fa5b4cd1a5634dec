"""Set up a virtual environment, and what Qt needs on Linux. Standard library only."""

import ctypes.util
import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = Path(os.environ.get("ARCBEAM_VENV", ROOT / ".venv"))
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

#: Debian's and Ubuntu's names.
QT_PACKAGES = (
    *("libgl1", "libegl1", "libgl1-mesa-dri", "libglx-mesa0", "libglib2.0-0", "libdbus-1-3"),
    *("libxkbcommon-x11-0", "libxcb-cursor0", "libxcb-icccm4", "libxcb-keysyms1", "libxcb-shape0"),
    *("libxcb-xinerama0", "libxcb-image0", "libxcb-render-util0", "libfontconfig1"),
    "fonts-dejavu-core",
)
_QT_LIBRARIES = (
    *("GL", "EGL", "GLX_mesa", "glib-2.0", "dbus-1", "fontconfig", "xkbcommon-x11"),
    *("xcb-cursor", "xcb-icccm", "xcb-keysyms", "xcb-shape", "xcb-image", "xcb-render-util"),
)


def is_headless() -> bool:
    return sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def install_system(*packages: str) -> None:
    sudo = [] if os.geteuid() == 0 else ["sudo"]
    if not all(map(shutil.which, (*sudo, "apt-get"))):
        sys.exit(f"Install your system's equivalents of these, then retry: {' '.join(packages)}")
    print(f"Installing {' '.join(packages)}", flush=True)
    apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    subprocess.run([*apt, "update"], check=False)  # one unreachable source need not stop this
    subprocess.run([*apt, "install", "-y", "--no-install-recommends", *packages], check=True)


def ensure_qt_libraries(xvfb: bool) -> None:
    if sys.platform != "linux":
        return
    programs = ("xvfb-run", "xauth") if xvfb else ()
    if not all(map(ctypes.util.find_library, _QT_LIBRARIES)) or not all(
        map(shutil.which, programs)
    ):
        install_system(*QT_PACKAGES, *(("xvfb", "xauth") if xvfb else ()))


def ensure_environment(*extras: str, pins: Sequence[str] = ()) -> None:
    """Install the checkout with these extras, unless that is done already."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("arcbeam needs Python 3.11 or later.")
    recipe = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()[:12]
    stamps = [VENV / f"installed-{extra}-{recipe}" for extra in extras]
    if all(stamp.exists() for stamp in stamps):
        return
    print(f"Installing arcbeam into {VENV.name}; the first time takes a few minutes.", flush=True)
    if not PYTHON.with_name("pip.exe" if os.name == "nt" else "pip").exists():
        create = [sys.executable, "-m", "venv", str(VENV)]
        if subprocess.run(create, check=sys.platform != "linux").returncode:
            install_system("python3-venv")  # Debian leaves it out
            subprocess.run(create, check=True)
    # An older release with a wheel is better than the newest, which would need a compiler.
    install = [PYTHON, "-m", "pip", "install", "--quiet", "--prefer-binary"]
    subprocess.run([*install, "--editable", f"{ROOT}[{','.join(extras)}]", *pins], check=True)
    for stamp in stamps:
        stamp.touch()


if __name__ == "__main__":
    ensure_environment(*sys.argv[1:])
