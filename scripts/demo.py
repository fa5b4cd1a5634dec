"""Install what is needed, and open napari with a reconstructed sample."""

import subprocess
import sys

import environment

if __name__ == "__main__":
    environment.ensure_environment("all")
    if not environment.is_headless():
        environment.ensure_qt_libraries(xvfb=False)
    sys.exit(subprocess.call([environment.PYTHON, "-m", "arcbeam", "demo", *sys.argv[1:]]))
