"""Run a program of the project's virtual environment: python scripts/run_tool.py ruff check

The pre-commit hooks use this, because Git runs them without activating that environment.
"""

import shutil
import subprocess
import sys

import environment

if __name__ == "__main__":
    name, *arguments = sys.argv[1:]
    program = shutil.which(name, path=environment.PYTHON.parent)
    if program is None:
        sys.exit(f"{name} is not installed. Run: python3 scripts/environment.py all lint")
    sys.exit(subprocess.call([program, *arguments]))
