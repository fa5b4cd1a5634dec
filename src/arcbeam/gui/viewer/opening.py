"""The job "open", which reads a scan on a worker, and adds its layer."""

from collections.abc import Callable
from pathlib import Path

from napari.layers import Image

from arcbeam.errors import ArcbeamError
from arcbeam.gui.viewer.layer_io import scan_layer_data
from arcbeam.gui.viewer.workspace import Workspace
from arcbeam.runtime.progress import Progress
from arcbeam.workflow.dataset import Dataset

#: Called with the layer of a scan, once the viewer has it.
OnAdded = Callable[[Image], None]


class Opener:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.failed_path: Path | None = None  #: What `open_path` last failed to open.
        workspace.messages_changed.connect(self._on_messages_changed)

    def _on_messages_changed(self) -> None:
        """Forget a failure when its error is withdrawn."""
        if "open" not in self.workspace.messages and "open" not in self.workspace.jobs.running:
            self.failed_path = None

    def open_path(
        self, path: Path, read: Callable[[], Dataset], name: str, on_added: OnAdded
    ) -> None:
        """Like `open`, but if `read` fails, the workbench can offer to try `path` again."""

        def note_failure() -> None:
            self.failed_path = path

        def try_to_read() -> Dataset:
            try:
                return read()
            except (ArcbeamError, OSError):
                self.workspace.gui_thread.post(note_failure)  # It comes before the job's error.
                raise

        self.open(try_to_read, name, f"Opening {path.name}", on_added)

    def open(self, read: Callable[[], Dataset], name: str, stage: str, on_added: OnAdded) -> None:
        def make_layer(_: Progress) -> Image:
            # The layer is made on the worker too, as napari's first takes most of a second.
            opened = scan_layer_data(read(), name)
            return Image(opened.data, **opened.style)

        def add(layer: Image) -> None:
            on_added(self.workspace.viewer.add_layer(layer))

        self.failed_path = None
        self.workspace.jobs.start("open", make_layer, add, stage)
