"""Install what the tests need, and run them. Arguments go to pytest.

--quick runs only the tests that need no window, no fit and no real data, in about a minute.
--slow adds the tests that take ten seconds or more.
"""

import os
import subprocess
import sys

import environment

if __name__ == "__main__":
    arguments = sys.argv[1:]
    needs_xvfb = environment.is_headless() and "--quick" not in arguments
    environment.ensure_environment("all", "test")
    environment.ensure_qt_libraries(xvfb=needs_xvfb)
    # Two test processes keep the cores busy, so the libraries' own threads would only spin.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "LP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    command = [str(environment.PYTHON), "-m", "pytest", "-n", "2", "--dist", "worksteal"]
    if needs_xvfb:
        # Qt's offscreen platform has no OpenGL, which the viewer needs.
        os.environ["QT_QPA_PLATFORM"] = "xcb"
        command = ["xvfb-run", "-a", "-s", "-screen 0 1920x1080x24", *command]
    elif environment.is_headless():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    sys.exit(subprocess.call([*command, *arguments], cwd=environment.ROOT))
