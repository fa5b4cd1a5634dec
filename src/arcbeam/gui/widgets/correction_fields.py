"""A field for each correction, in the groups that `settings/steps.py` defines."""

from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Widget
from qtpy.QtWidgets import QWidget

from arcbeam.gui.widgets.bindings import Bindings
from arcbeam.gui.widgets.fields import checkbox_grid, choice, column, number
from arcbeam.settings.steps import SHADING, STEPS
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.scan_geometry import uses_motion_path

#: The widths of the ring filter that the menu lists, in pixels.
_RING_WIDTHS = (5, 11, 21, 41)
_RINGS_TOOLTIP = (
    "Ring artifact removal. 'Any width' removes sharp, broad and partial rings. "
    "The other choices are a plain median filter of that width."
)


def correction_fields(group: str, bindings: Bindings) -> list[Widget | QWidget]:
    """Return the widgets of one group: first its other fields, and then its checkboxes."""
    fields = [
        _field(key, bindings)
        for key, step in STEPS.items()
        if step.group == group and key != "stripes"  # That key shares the field of `rings`.
    ]
    if group == SHADING:
        water = number("water, for HU", "/mm", limits=(0, 1e3), decimals=5, step=0.001, unset="off")
        fields.append(bindings.value("water", water, optional=True))
        fields.append(bindings.checkbox("mask", "field-of-view mask"))
    checkboxes = [field for field in fields if isinstance(field, CheckBox)]
    others = [field for field in fields if not isinstance(field, CheckBox)]
    widgets: list[Widget | QWidget] = []
    if others:
        widgets.append(column(*others))
    if checkboxes:
        widgets.append(checkbox_grid(checkboxes, 1))
    return widgets


def _field(key: str, bindings: Bindings) -> Widget:
    step = STEPS[key]
    if key == "rings":
        return _rings_field(bindings)
    if key == "motion":
        return bindings.bind(key, CheckBox(text=step.label), _corrects_motion)
    if key == "metal":
        return bindings.bind(key, CheckBox(text=step.label), lambda one: one.settings.reduces_metal)
    if key == "extend":
        return bindings.value(key, number(step.label, limits=(0, 2), step=0.05, unset="off"))
    if key == "binning":
        return bindings.value(key, number(step.label, limits=(1, 64), decimals=0), 1)
    if step.hint:
        return bindings.text(key, step.label, step.hint)
    return bindings.checkbox(key, step.label)


def _corrects_motion(dataset: Dataset) -> bool:
    return bool(dataset.settings.motion) or uses_motion_path(dataset.settings)


def _rings_field(bindings: Bindings) -> ComboBox:
    """Return the one menu for two keys. Its value is the pair (`stripes`, `rings`)."""
    usual = [(False, 0), (True, 0), *((False, width) for width in _RING_WIDTHS)]
    listed = list(usual)
    box = choice(
        "ring removal",
        lambda _: [(_describe_rings(*pair), pair) for pair in listed],
        tooltip=_RINGS_TOOLTIP,
    )

    def current(dataset: Dataset) -> tuple[bool, int]:
        return bool(dataset.settings.stripes), dataset.settings.rings or 0

    def read(dataset: Dataset) -> tuple[bool, int]:
        pair = current(dataset)
        if pair not in listed:  # A scan.toml may give any width, or both keys.
            listed[:] = [*usual, pair]
            with box.changed.blocked():
                box.reset_choices()
        return pair

    def write(pair: tuple[bool, int]) -> dict[str, Any]:
        """Change only the keys whose value differs, so that the other keeps its origin."""
        dataset = bindings.active.dataset
        if dataset is None:
            return {}
        keys = zip(("stripes", "rings"), pair, current(dataset), strict=True)
        return {key: new for key, new, old in keys if new != old}

    return bindings.bind("rings", box, read, write, also=("stripes",))


def _describe_rings(stripes: bool, width: int) -> str:
    parts = []
    if stripes:
        parts.append("any width")
    if width:
        parts.append(f"median filter, {width} px")
    return " and ".join(parts) or "off"
