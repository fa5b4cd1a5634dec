"""The first release, to run beside this checkout. It comes out of the repository's history."""

import io
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

COMMIT = "9046154"


def release_environment() -> dict[str, str]:
    """In which ``python -m arcbeam`` is that release. Its compiled kernels are kept."""
    folder = Path(tempfile.gettempdir()) / f"arcbeam-{COMMIT}"
    if not folder.exists():
        archive = subprocess.check_output(
            ["git", "archive", COMMIT, "src"], cwd=Path(__file__).parents[1]
        )
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return os.environ | {"PYTHONPATH": str(folder / "src")}
