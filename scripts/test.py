"""Set everything up, and run the tests. Arguments go to pytest."""

import os
import subprocess
import sys

import environment

if __name__ == "__main__":
    headless = environment.is_headless()
    environment.ensure_environment("all", "test")
    environment.ensure_qt_libraries(xvfb=headless)
    command = [
        str(environment.PYTHON),
        "-m",
        "pytest",
        "-n",
        "2",
        "--dist",
        "worksteal",
        *sys.argv[1:],
    ]
    if headless:
        # Qt's offscreen platform has no OpenGL, which the viewer needs.
        os.environ["QT_QPA_PLATFORM"] = "xcb"
        command = ["xvfb-run", "-a", "-s", "-screen 0 1920x1080x24", *command]
    sys.exit(subprocess.call(command, cwd=environment.ROOT))
