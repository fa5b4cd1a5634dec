"""Set up the virtual environment, and the system libraries that Qt needs on Linux.

This runs before anything is installed, so it uses only the standard library.
"""

import ctypes.util
import hashlib
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = Path(os.environ.get("ARCBEAM_VENV", ROOT / ".venv"))
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

#: The packages that Qt needs, by their names in Debian and Ubuntu.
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
    """Install system packages with apt. This never uses sudo without the user's consent."""
    sudo = [] if os.geteuid() == 0 else ["sudo"]
    if not all(map(shutil.which, (*sudo, "apt-get"))):
        sys.exit(f"Install your system's equivalents of these, then retry: {' '.join(packages)}")
    install = ["install", "-y", "--no-install-recommends", *packages]
    if sudo:
        _ask_to_run(f"sudo apt-get update; {shlex.join(['sudo', 'apt-get', *install])}")
    print(f"Installing {' '.join(packages)}", flush=True)
    apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    subprocess.run([*apt, "update"], check=False)  # one unreachable source need not stop this
    subprocess.run([*apt, *install], check=True)


def _ask_to_run(command: str) -> None:
    """Show a command, and exit unless the user agrees to it at a terminal."""
    print(f"Some system packages are missing. This installs them:\n\n  {command}\n", flush=True)
    answer = ""
    if sys.stdin is not None and sys.stdin.isatty():
        with suppress(EOFError):
            answer = input("Run it now? [y/N] ")
    if answer.strip().lower() not in ("y", "yes"):
        sys.exit("Nothing was installed. Run that command yourself, then retry.")


def ensure_qt_libraries(xvfb: bool) -> None:
    """Install Qt's libraries on Linux if any is missing, and with `xvfb` a virtual display."""
    if sys.platform != "linux":
        return
    has_libraries = all(map(ctypes.util.find_library, _QT_LIBRARIES))
    has_xvfb = all(map(shutil.which, ("xvfb-run", "xauth")))
    if xvfb and not (has_libraries and has_xvfb):
        install_system(*QT_PACKAGES, "xvfb", "xauth")
    elif not has_libraries:
        install_system(*QT_PACKAGES)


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
    if sys.argv[1:] == ["--system-packages"]:
        print(*QT_PACKAGES, "xvfb", "xauth")
    else:
        ensure_environment(*sys.argv[1:])
