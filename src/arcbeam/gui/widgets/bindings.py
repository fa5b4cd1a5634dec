"""Two-way binding between input fields and the active scan's settings."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import CheckBox, Container, FloatSpinBox, LineEdit, Widget
from magicgui.widgets.bases import ValueWidget

from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.widgets.fields import Field, label_of, row, set_quietly, text
from arcbeam.settings.fields import parse_value
from arcbeam.settings.keys import FIXED_BY_POSES, PATH_KEYS, describe_key
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.scan_geometry import gives_poses

#: Returns the value that a field shows for a dataset. None leaves the field as it is.
Reader = Callable[[Dataset], object]
#: Returns the settings to change when the user enters this value.
Writer = Callable[[Any], dict[str, Any]]


class _Binding(NamedTuple):
    key: str
    widget: ValueWidget
    read: Reader


class Bindings:
    """The fields of one panel that show and edit settings."""

    def __init__(self, active: ActiveScan) -> None:
        self.active = active
        self.fields: dict[str, Widget] = {}  #: By key.
        self._bindings: list[_Binding] = []

    def refresh(self) -> None:
        """Show the current settings in all fields, except in one that the user is typing in."""
        dataset = self.active.dataset
        if dataset is None:
            for binding in self._bindings:
                binding.widget.enabled = False
            return
        fixed_keys = FIXED_BY_POSES if gives_poses(dataset.settings) else ()
        for key, widget, read in self._bindings:
            widget.enabled = key not in fixed_keys
            if isinstance(widget, LineEdit) and widget.native.isModified():
                continue
            value = read(dataset)
            if value is not None:
                set_quietly(widget, value)

    def bind(self, key: str, widget: Field, read: Reader, write: Writer | None = None) -> Field:
        """Bind a field to a key. By default, an edit sets that key to the field's value."""
        widget.tooltip = widget.tooltip or describe_key(key)
        self._register(key, widget)
        self._bindings.append(_Binding(key, widget, read))

        def apply(value: Any) -> None:
            changes = {key: value} if write is None else write(value)
            self.active.edit(**changes)

        def apply_if_modified() -> None:
            if widget.native.isModified():
                widget.native.setModified(False)
                apply(widget.value)

        if isinstance(widget, LineEdit):
            widget.native.editingFinished.connect(apply_if_modified)
        else:
            widget.changed.connect(apply)
        return widget

    def value(self, key: str, widget: Field, default: object = 0, optional: bool = False) -> Field:
        """Bind a field that shows the key's own value. With `optional`, zero clears the key."""

        def read(dataset: Dataset) -> object:
            return getattr(dataset.settings, key) or default

        if optional:
            return self.bind(key, widget, read, lambda value: {key: value or None})
        return self.bind(key, widget, read)

    def checkbox(self, key: str, label: str) -> CheckBox:
        return self.value(key, CheckBox(text=label), False)

    def text(self, key: str, label: str, placeholder: str) -> LineEdit:
        """Return a bound text field, which holds a path, one value, or values with commas."""

        def read(dataset: Dataset) -> str:
            value = getattr(dataset.settings, key)
            if value is None:
                return ""
            parts = value if isinstance(value, tuple) else (value,)
            return ", ".join(part if isinstance(part, str) else f"{part:.10g}" for part in parts)

        def write(typed: str) -> dict[str, Any]:
            value = typed.strip() if key in PATH_KEYS else parse_value(typed)
            return {key: value or None}

        return self.bind(key, text(label, placeholder), read, write)

    def vector(
        self,
        key: str,
        label: str,
        boxes: Sequence[FloatSpinBox],
        current: Callable[[Dataset], Sequence[float] | None],
        linked: bool = False,
    ) -> Container:
        """Return a bound row with one box for each element of a tuple.

        With `linked`, the first box also sets the elements that were equal to it, and any box also
        sets the elements that are still zero.
        """

        def read(dataset: Dataset, index: int) -> float:
            values = current(dataset)
            return 0 if values is None else values[index]

        def write(value: float, index: int) -> dict[str, Any]:
            # The other boxes show rounded values, so take those from the settings.
            dataset = self.active.dataset
            previous = (dataset and current(dataset)) or [box.value for box in boxes]
            values = list(previous)
            for other, old in enumerate(previous):
                follows = not old or (index == 0 and np.isclose(old, previous[0]))
                if other == index or (linked and follows):
                    values[other] = value
            return {key: tuple(values)}

        for index, box in enumerate(boxes):
            self.bind(key, box, partial(read, index=index), partial(write, index=index))
        container = row(*boxes, label=label, tooltip=describe_key(key))
        self._register(key, container)
        return container

    def relabel(self, key: str, label: str) -> None:
        self.fields[key].label = label
        self._register(key, self.fields[key])

    def _register(self, key: str, widget: Widget) -> None:
        self.fields[key] = widget
        self.active.workspace.labels[key] = label_of(widget)
