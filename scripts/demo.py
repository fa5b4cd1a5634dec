"""Set everything up, and open napari with a sample reconstructed."""

import subprocess
import sys

import environment

if __name__ == "__main__":
    environment.ensure_environment("all")
    if not environment.is_headless():
        environment.ensure_qt_libraries(xvfb=False)
    sys.exit(subprocess.call([environment.PYTHON, "-m", "arcbeam", "demo", *sys.argv[1:]]))
