"""Check that what the README's commands install has wheels on every platform. Needs uv."""

import os
import subprocess
import sys

import environment

PLATFORMS = {
    "Windows": "x86_64-pc-windows-msvc",
    "macOS on Intel": "x86_64-apple-darwin",
    "macOS on Apple silicon": "aarch64-apple-darwin",
    "Linux on x86-64": "x86_64-manylinux_2_34",
    "Linux on ARM64": "aarch64-manylinux_2_39",
}
PYTHONS = ("3.11", "3.13")
_OLDEST_MACOS = "13.0"


def resolve(platform: str, python: str) -> subprocess.CompletedProcess[str]:
    """Resolve the dependencies for this platform and Python version, allowing only wheels."""
    command = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", "--quiet"]
    command += [
        "--extra",
        "all",
        "--extra",
        "test",
        "--no-header",
        "--no-annotate",
        "--system-certs",
    ]
    command += ["--python-platform", platform, "--python-version", python, "--only-binary", ":all:"]
    variables = os.environ | {"MACOSX_DEPLOYMENT_TARGET": _OLDEST_MACOS}
    return subprocess.run(
        command, cwd=environment.ROOT, env=variables, capture_output=True, text=True
    )


if __name__ == "__main__":
    failed = False
    for name, platform in PLATFORMS.items():
        for python in PYTHONS:
            result = resolve(platform, python)
            failed |= bool(result.returncode)
            packages = len(result.stdout.splitlines())
            print(f"{name}, Python {python}:", result.stderr or f"{packages} wheels", flush=True)
    sys.exit(failed)
