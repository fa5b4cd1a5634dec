"""Two-way binding between input fields and the active scan's settings."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import CheckBox, Container, FloatSpinBox, LineEdit, Widget
from magicgui.widgets.bases import ValueWidget

from arcbeam.gui.logic.messages import tooltip_of
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.widgets.fields import Field, is_being_typed_in, row, set_quietly, text
from arcbeam.gui.widgets.origin_badge import OriginBadge
from arcbeam.settings.estimates import Origin
from arcbeam.settings.fields import parse_value
from arcbeam.settings.keys import FIXED_BY_POSES, PATH_KEYS
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.labels import label_of
from arcbeam.workflow.scan_geometry import gives_poses

#: Returns the value that a field shows for a dataset. None leaves the field as it is.
Reader = Callable[[Dataset], object]
#: Returns the tuple that several fields show together.
VectorReader = Callable[[Dataset], Sequence[float]]
#: Returns the settings to change when the user enters this value.
Writer = Callable[[Any], dict[str, Any]]


class _Binding(NamedTuple):
    key: str
    widget: ValueWidget
    read: Reader


class Bindings:
    """The fields of one panel that show and edit settings, each with its value's origin."""

    def __init__(self, active: ActiveScan) -> None:
        self.active = active
        self.fields: dict[str, Widget] = {}  #: By key. The first that is bound to a key counts.
        self.badges: dict[str, OriginBadge] = {}  #: By key, likewise.
        self._bindings: list[_Binding] = []
        self._origins: list[tuple[OriginBadge, tuple[str, ...]]] = []

    def refresh(self) -> None:
        """Show the current settings in all fields, except in one that the user is typing in."""
        dataset = self.active.dataset
        for badge, keys in self._origins:
            origin, key = _origin_of(dataset, keys)
            if origin in (Origin.USER, Origin.ESTIMATE):
                badge.show_origin(origin, self.active.origin_after_reset(key))
            else:
                badge.show_origin(origin)
        if dataset is None:
            for binding in self._bindings:
                binding.widget.enabled = False
            return
        fixed_keys = FIXED_BY_POSES if gives_poses(dataset.settings) else ()
        for key, widget, read in self._bindings:
            widget.enabled = key not in fixed_keys
            if is_being_typed_in(widget.native):
                continue
            value = read(dataset)
            if value is not None:
                set_quietly(widget, value)

    def register(self, key: str, widget: Widget) -> None:
        """Make this the field that a message about the key leads to."""
        self.fields.setdefault(key, widget)

    def badge(self, *keys: str) -> OriginBadge:
        """Return a badge that shows where these keys' values came from, and resets them."""
        badge = OriginBadge(lambda: self.active.reset(*keys))
        self._origins.append((badge, keys))
        self.badges.setdefault(keys[0], badge)
        return badge

    def bind(
        self,
        key: str,
        widget: Field,
        read: Reader,
        write: Writer | None = None,
        also: tuple[str, ...] = (),
    ) -> Field:
        """Bind a field to a key. By default, an edit sets that key to the field's value.

        `also` names other keys that the same field shows.
        """
        widget.label = widget.label or label_of(key)
        for one in (key, *also):
            self.register(one, widget)
        self.badge(key, *also).place_in(widget.native)
        self.connect(key, widget, read, write)
        return widget

    def connect(self, key: str, widget: ValueWidget, read: Reader, write: Writer | None) -> None:
        """Bind a further field to a key, with no badge."""
        widget.tooltip = widget.tooltip or tooltip_of(key)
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

    def value(self, key: str, widget: Field, default: object = 0, optional: bool = False) -> Field:
        """Bind a field that shows the key's own value. With `optional`, zero clears the key."""

        def read(dataset: Dataset) -> object:
            return getattr(dataset.settings, key) or default

        if optional:
            return self.bind(key, widget, read, lambda value: {key: value or None})
        return self.bind(key, widget, read)

    def checkbox(self, key: str, label: str = "") -> CheckBox:
        return self.value(key, CheckBox(text=label or label_of(key)), False)

    def text(self, key: str, label: str = "", placeholder: str = "") -> LineEdit:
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

    def element(
        self, key: str, index: int, box: FloatSpinBox, current: VectorReader, linked: bool = False
    ) -> FloatSpinBox:
        """Bind a box to one element of a tuple. See `_element_access` for `linked`."""
        return self.bind(key, box, *self._element_access(key, index, current, linked))

    def vector(
        self, key: str, boxes: Sequence[FloatSpinBox], current: VectorReader, linked: bool = False
    ) -> Container:
        """Return a bound row with one box for each element of a tuple. It has no badge."""
        for index, box in enumerate(boxes):
            self.connect(key, box, *self._element_access(key, index, current, linked and not index))
        container = row(*boxes, tooltip=tooltip_of(key))
        self.register(key, container)
        return container

    def _element_access(
        self, key: str, index: int, current: VectorReader, linked: bool
    ) -> tuple[Reader, Writer]:
        """Return how to read and write one element of a tuple.

        If it is `linked`, a write also sets the elements that were equal to it, and zero clears
        the key.
        """

        def read(dataset: Dataset) -> float:
            return current(dataset)[index]

        def write(value: float) -> dict[str, Any]:
            if self.active.dataset is None:
                return {}
            # The other boxes show rounded values, so take those from the settings.
            values = list(current(self.active.dataset))
            previous = values[index]
            for other, old in enumerate(values):
                if other == index or (linked and np.isclose(old, previous)):
                    values[other] = value
            if linked and not any(values):
                return {key: None}
            return {key: tuple(values)}

        return read, write


def _origin_of(dataset: Dataset | None, keys: tuple[str, ...]) -> tuple[Origin, str]:
    """Return the origin of several keys together, and the key that has it. An edit counts most."""
    key_of = {dataset.origin(key): key for key in keys} if dataset else {}
    for origin in (Origin.USER, Origin.ESTIMATE, Origin.FILE):
        if origin in key_of:
            return origin, key_of[origin]
    return Origin.DEFAULT, keys[0]
