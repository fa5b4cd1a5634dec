"""Small scans for a batch, and jobs that go wrong. A batch's child process imports this too."""

import os
import signal
import time

import numpy as np
import psutil
import tifffile

from arcbeam.batches.child import error_to_send
from arcbeam.batches.jobs import reconstruct_scan
from arcbeam.runtime.memory import limited_to, memory_limit, require_memory

SERIES = (
    "version = 1\n[geometry]\nsource_to_axis = 200\nsource_to_detector = 400\npitch = 1\n"
    '[corrections]\nair = 40000\n[reconstruction]\nmethod = "fdk"\n'
)
_leaked = []


def write_ball(folder, density=0.05, views=48):
    """Write the counts of a ball with a radius of 5 mm, at the center of the geometry of SERIES."""
    folder.mkdir(parents=True, exist_ok=True)
    squared = (np.arange(8)[:, None] - 3.5) ** 2 + (np.arange(32) - 15.5) ** 2
    chords = 2 * np.sqrt(np.maximum(25 - 200**2 * squared / (squared + 400**2), 0))
    counts = np.random.default_rng(0).poisson(40000 * np.exp(-density * chords), (views, 8, 32))
    for view, image in enumerate(counts):
        tifffile.imwrite(folder / f"view_{view:03d}.tif", image.astype("u2"))
    return folder


class InProcess:
    """Stands in for the child process, which takes seconds to start."""

    slots = 1
    shares = 1

    def __init__(self, low_priority=False):
        pass

    def run(self, job, entry, progress, *arguments):
        try:
            with limited_to(entry.options.memory):
                return job(entry, progress, *arguments)
        except (ValueError, OSError) as error:
            raise error_to_send(error) from error

    def close(self):
        pass


def reconstruct_or_die(entry, progress, *arguments):
    """Do what the scan's name says. A scan that hangs does so with its volume half written."""
    if entry.name.endswith("crashes"):
        os.abort() if os.name == "nt" else os.kill(os.getpid(), signal.SIGSEGV)
    if entry.name.endswith("killed"):
        psutil.Process().kill()
    if entry.name == "large":
        require_memory(1_500_000_000, "This scan")
    if entry.name.endswith("hangs"):
        reconstruct_scan(entry, progress, *arguments)
        (entry.out / f".{entry.volume_path.name}.0123abcd.partial").write_bytes(b"II")
        (entry.out.parent / "child").write_text(str(os.getpid()), encoding="utf-8")
        time.sleep(600)
    return reconstruct_scan(entry, progress, *arguments)


def leak(entry, progress, size):
    _leaked.append(np.ones(size, np.uint8))
    print("A library may print anything.", flush=True)
    return os.getpid(), memory_limit()
