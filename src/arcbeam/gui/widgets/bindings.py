"""Fields that show a scan's settings and edit them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import (
    CheckBox,
    Container,
    FloatSpinBox,
    LineEdit,
    Widget,
)
from magicgui.widgets.bases import ValueWidget

from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.widgets.fields import Field, row, set_quietly, text
from arcbeam.settings.fields import parse_value
from arcbeam.settings.keys import FIXED_BY_POSES, PATH_KEYS, describe_key
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.geometry_from import gives_poses


class Bindings:
    """Fields that show a scan's settings and edit them, by key."""

    def __init__(self, active: ActiveScan) -> None:
        self.active = active
        self.fields: dict[str, Widget] = {}
        self._readers: list[tuple[str, ValueWidget, Callable[[Dataset], object]]] = []

    def refresh(self) -> None:
        dataset = self.active.dataset
        fixed = FIXED_BY_POSES if dataset and gives_poses(dataset.settings) else ()
        for key, widget, read in self._readers:
            widget.enabled = dataset is not None and key not in fixed
            typing = isinstance(widget, LineEdit) and widget.native.isModified()
            if dataset is not None and not typing and (value := read(dataset)) is not None:
                set_quietly(widget, value)

    def bind(
        self,
        key: str,
        widget: Field,
        read: Callable[[Dataset], object],
        write: Callable[[Any], dict[str, Any]],
    ) -> Field:
        widget.tooltip = widget.tooltip or describe_key(key)
        self.fields[key] = widget
        self._readers.append((key, widget, read))

        def finished() -> None:
            if widget.native.isModified():
                widget.native.setModified(False)
                self.active.edit(**write(widget.value))

        if isinstance(widget, LineEdit):
            widget.native.editingFinished.connect(finished)
        else:
            widget.changed.connect(lambda value: self.active.edit(**write(value)))
        return widget

    def plain(self, key: str, widget: Field, default: object = 0, optional: bool = False) -> Field:
        """With `optional`, zero clears the key."""
        return self.bind(
            key,
            widget,
            lambda dataset: getattr(dataset.settings, key) or default,
            lambda value: {key: (value or None) if optional else value},
        )

    def tick(self, key: str, label: str) -> CheckBox:
        return self.plain(key, CheckBox(text=label), False)

    def typed(self, key: str, label: str, hint: str) -> LineEdit:
        def read(dataset: Dataset) -> str:
            value = getattr(dataset.settings, key)
            parts = value if isinstance(value, tuple) else () if value is None else (value,)
            return ", ".join(part if isinstance(part, str) else f"{part:.10g}" for part in parts)

        def write(typed: str) -> dict[str, Any]:
            several = key not in PATH_KEYS
            return {key: (parse_value(typed) if several else typed.strip()) or None}

        return self.bind(key, text(label, hint), read, write)

    def several(
        self,
        key: str,
        label: str,
        boxes: Sequence[FloatSpinBox],
        current: Callable[[Dataset], Sequence[float] | None],
        linked: bool = False,
    ) -> Container:
        """A tuple. With `linked`, the first box also sets those that were equal to it."""

        def read(dataset: Dataset, at: int) -> float:
            values = current(dataset)
            return 0 if values is None else values[at]

        def write(value: float, at: int) -> dict[str, Any]:
            # The other boxes show rounded values, so they are taken from the settings.
            dataset = self.active.dataset
            old = (dataset and current(dataset)) or [box.value for box in boxes]
            follows = [linked and (not v or (at == 0 and np.isclose(v, old[0]))) for v in old]
            return {key: tuple(value if i == at or follows[i] else v for i, v in enumerate(old))}

        for at, box in enumerate(boxes):
            self.bind(key, box, partial(read, at=at), partial(write, at=at))
        self.fields[key] = together = row(*boxes, label=label, tooltip=describe_key(key))
        return together
