"""Times browsing a lab scan in a real window, relative to one slice of the first release.

    xvfb-run -s "-screen 0 1920x1080x24" python benchmarks/live.py SCAN [KEY=VALUE ...]

SCAN comes from lab_scan.py. The keys, such as zingers=true, are settings to browse with.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import napari
import numpy as np
import psutil
from common import hardware, table
from qtpy.QtCore import QEventLoop, QTimer
from release import release_environment

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts"))
from tutorials import Driver

ONE_SLICE = """
import sys, time, arcbeam as ab
scan = ab.load(sys.argv[1])
times = []
for index in (1400, 1430, 1370):  # far enough apart to share no filtered rows
    volume, start = ab.reconstruct(scan, slab=1), time.perf_counter()
    volume[index].compute()
    times.append(time.perf_counter() - start)
print(sorted(times)[1])
"""


def timed(
    act: Callable[[], object], *conditions: Callable[[], object]
) -> tuple[list[float], float]:
    """Return the seconds until each condition holds after `act`, and the GUI's longest stall."""
    loop, timer, beats, times = QEventLoop(), QTimer(), [time.perf_counter()], []

    def beat() -> None:
        beats.append(time.perf_counter())
        while len(times) < len(conditions) and conditions[len(times)]():
            times.append(time.perf_counter() - beats[0])
        if len(times) == len(conditions):
            loop.quit()

    timer.timeout.connect(beat)
    QTimer.singleShot(0, lambda: (act(), timer.start(5)))
    loop.exec()
    timer.stop()
    return times, float(np.diff(beats).max())


class Session:
    def __init__(self, unit: float) -> None:
        self.user, self.unit, self.rows = Driver(napari.Viewer()), unit, []
        self.viewer, self.active = self.user.viewer, self.user.active
        self.viewer.window.resize(1366, 768)
        self.peak = 0

    def is_idle(self) -> bool:
        self.peak = max(self.peak, psutil.Process().memory_info().rss)
        return not self.user.workbench.busy

    def picture(self) -> np.ndarray | None:
        return self.active.result.layer._slice.image.raw if self.active.result else None

    def measure(self, name: str, act: Callable[[], object], until_sharp: bool = True) -> None:
        before, workspace = self.picture(), self.active.workspace

        def is_new() -> bool:
            now = self.picture()
            # The previous picture stays until then, as another NumPy view of the same values.
            return now is not None and now.size > 1 and not np.may_share_memory(now, before)

        def is_sharp() -> bool:
            live = self.active.result
            is_shown = live._displayed.picture.spec == live._requested.levels[-1]
            return is_shown and not (workspace.pictures.is_pending or workspace.is_following_camera)

        times, stall = timed(act, is_new, *([is_sharp] if until_sharp else []))
        cells = [f"{t:.2f} s (1/{self.unit / t:.3g})" for t in times]
        self.rows.append((name, *cells, *[""] * (2 - len(cells)), round(1e3 * stall)))

    def wait_until_prepared(self) -> None:
        timed(lambda: None, self.is_idle, lambda: self.active.result.lazy.sampler.is_prepared)


def browse(session: Session, scan: Path, settings: dict[str, object]) -> None:
    viewer, active, workbench = session.viewer, session.active, session.user.workbench
    camera, dims = viewer.scene.camera, viewer.dims
    times, stall = timed(lambda: active.open_path(scan), lambda: active.layer)
    session.rows.append(("Open", f"{times[0]:.2f} s", "", round(1e3 * stall)))
    timed(lambda: active.edit(**settings), session.is_idle)
    session.measure("Reconstruct", workbench.reconstruct_button.native.click)
    session.wait_until_prepared()
    for z in (9, 11, 10):
        session.measure(f"Scroll to {z} mm", lambda z=z: dims.set_point(1, z))
    row, column = active.dataset.settings.center
    session.measure("Edit the center", lambda: active.edit(center=(row, column + 2)))
    session.measure("Edit it back", lambda: active.edit(center=(row, column + 0.01)))
    whole = camera.zoom
    for pixels in (0.7, 1, 4):
        zoom = pixels / active.dataset.grid.spacing[2]
        camera.update({"zoom": zoom, "center": (0, 8, 6)})
        timed(lambda: None, session.is_idle)
        session.measure(
            f"Scroll at {pixels} pixels a voxel", lambda: dims.set_point(1, dims.point[1] + 0.2)
        )
    camera.update({"zoom": whole, "center": (0, 0, 0)})
    session.wait_until_prepared()
    session.measure("A vertical plane", lambda: setattr(dims, "order", (0, 2, 1, 3)))
    session.measure("Scroll it", lambda: dims.set_point(2, 5))
    session.measure("3D", lambda: setattr(dims, "ndisplay", 3))
    timed(lambda: setattr(active.result.layer, "visible", False), session.is_idle)


def napari_alone() -> None:
    """Time the same steps on arrays in memory, in a new process, because first calls are slow."""
    viewer, rng = napari.Viewer(), np.random.default_rng(0)
    viewer.window.resize(1366, 768)
    views, values = (rng.random(shape, np.float32) for shape in ((4, 2000, 2000), (8, 977, 977)))

    def add_volume() -> None:
        viewer.layers[0].visible = False
        viewer.add_image(values, units="mm")
        viewer.canvas.overlays.scale_bar.visible = True

    def in_3d() -> None:
        viewer.layers[1].data = np.broadcast_to(values[0, :244, :244], (250, 244, 244))
        viewer.dims.ndisplay = 3

    acts = {
        "A first layer": lambda: viewer.add_image(views, units="mm"),
        "A second, and the scale bar": add_volume,
        "Scroll": lambda: viewer.dims.set_point(0, 3),
        "New data": lambda: setattr(viewer.layers[1], "data", 1 - values),
        "Roll the axes": lambda: setattr(viewer.dims, "order", (1, 0, 2)),
        "3D": in_3d,
    }
    timed(lambda: None, after(1))
    rows = [(name, round(1e3 * timed(act, after(2))[1])) for name, act in acts.items()]
    table("napari alone", ("", "longest stall, ms"), rows)
    viewer.close()


def after(seconds: float) -> Callable[[], bool]:
    end = time.perf_counter() + seconds
    return lambda: time.perf_counter() > end


def main(folder: Path, settings: dict[str, object]) -> None:
    command = [sys.executable, "-c", ONE_SLICE, str(folder)]
    session = Session(float(subprocess.check_output(command, env=release_environment())))
    browse(session, folder, settings)
    print(f"{hardware()}; peak memory {session.peak / 1e9:.1f} GB")
    header = ("", "first picture", "sharp", "longest stall, ms")
    table(f"One slice of the first release takes {session.unit:.1f} s", header, session.rows)
    session.viewer.close()
    subprocess.run([sys.executable, __file__, "--napari-alone"], check=True)


if __name__ == "__main__":
    if sys.argv[1] == "--napari-alone":
        napari_alone()
    else:
        pairs = (word.split("=") for word in sys.argv[2:])
        with tempfile.TemporaryDirectory() as state:
            os.environ["ARCBEAM_STATE"] = state  # An earlier run's slice must not be restored.
            main(Path(sys.argv[1]), {key: json.loads(text) for key, text in pairs})
