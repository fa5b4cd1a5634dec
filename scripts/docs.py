"""Install what is needed, and build the docs into site/. With "serve", show them in a browser."""

import subprocess
import sys

import environment

if __name__ == "__main__":
    environment.ensure_environment("docs")
    command = [environment.PYTHON, "-m", "mkdocs", *(sys.argv[1:] or ["build"]), "--strict"]
    sys.exit(subprocess.call(command, cwd=environment.ROOT))
