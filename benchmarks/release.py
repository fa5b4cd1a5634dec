"""An earlier release, to run beside this checkout. It comes out of the repository's history."""

import io
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

FIRST, LAST = "9046154", "956436d"


def release_environment(commit: str = FIRST) -> dict[str, str]:
    """In which ``python -m arcbeam`` is that release. Its compiled kernels are kept."""
    folder = Path(tempfile.gettempdir()) / f"arcbeam-{commit}"
    if not folder.exists():
        archive = subprocess.check_output(
            ["git", "archive", commit, "src"], cwd=Path(__file__).parents[1]
        )
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return os.environ | {"PYTHONPATH": str(folder / "src")}
