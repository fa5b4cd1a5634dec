"""The event loop's longest stall on the measured cylinder, beside that of an array in memory.

xvfb-run -s "-screen 0 1920x1080x24" python benchmarks/stalls.py
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import napari
import numpy as np
from common import data_folder, table
from qtpy.QtCore import QEventLoop, QTimer

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts"))
from tutorials import Driver


def stalls(step: Callable[[int], None], count: int, interval_ms: int) -> np.ndarray:
    """Milliseconds between the beats of a 1 ms timer, while `step` is called at a steady pace."""
    loop, beat, beats = QEventLoop(), QTimer(), [time.perf_counter()]
    beat.timeout.connect(lambda: beats.append(time.perf_counter()))
    beat.start(1)

    def act(index: int) -> None:
        step(index)
        QTimer.singleShot(interval_ms, (lambda: act(index + 1)) if index < count else loop.quit)

    QTimer.singleShot(0, lambda: act(0))
    loop.exec()
    beat.stop()
    return 1e3 * np.diff(beats)


if __name__ == "__main__":
    user = Driver(napari.Viewer())
    viewer, active = user.viewer, user.active
    viewer.window.resize(1366, 768)
    viewer.open(data_folder() / "cylinder", plugin="napari-arcbeam")
    user.wait()
    active.edit(
        source_to_axis=308.7, source_to_detector=457.7, pitch=0.3703, rotation_axis="horizontal"
    )
    active.edit(step_deg=-1, center=(174.5, 176.25))
    user.press(user.bench.reconstruct.main_button)
    layer, z = active.result.layer, active.dataset.grid.z
    centre = user.bench.reconstruct.bound.fields["center"][1]

    def scroll(index: int) -> None:
        viewer.dims.set_point(1, z[40 + 2 * index])

    def edit(index: int) -> None:
        centre.value = 172 + index / 8

    found = {"scrolling": stalls(scroll, 120, 30), "editing the centre": stalls(edit, 60, 350)}
    user.wait()
    plain = viewer.add_image(
        np.asarray(layer.data), scale=layer.scale, translate=layer.translate, units="mm"
    )
    layer.visible = False
    user.wait()
    found["scrolling an array in memory"] = base = stalls(scroll, 120, 30)
    rows = [(name, round(ms.max()), round(ms.max() - base.max())) for name, ms in found.items()]
    table("Longest stall", ("", "ms", "beyond the array's"), rows)
    viewer.close()
