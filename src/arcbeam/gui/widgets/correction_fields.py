"""A field for each correction, in the groups that `settings/steps.py` puts them in."""

from magicgui.widgets import CheckBox, ComboBox, Widget
from qtpy.QtWidgets import QWidget

from arcbeam.gui.widgets.bindings import Bindings
from arcbeam.gui.widgets.fields import checkbox_grid, choice, column, number
from arcbeam.settings.steps import STEPS
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.metal import wants_metal
from arcbeam.workflow.motion import uses_path

#: The ring filter's widths that are on offer, in pixels.
_WIDTHS = (5, 11, 21, 41)
#: Two ticks with longer labels than this are wider than the dock.
_SHORT_LABEL = 20
_RINGS_TIP = (
    "Any width: removes sharp, broad and partial rings (the key stripes). The others: a plain "
    "median filter of that width (the key rings)."
)


def fields_of(group: str, bindings: Bindings) -> list[Widget | QWidget]:
    fields = [
        _field(key, bindings)
        for key, step in STEPS.items()
        if step.group == group and key != "stripes"  # it shares the field of `rings`
    ]
    if group == "Shading":
        water = number("water, for HU", "/mm", limits=(0, 1e3), decimals=5, step=0.001, unset="off")
        fields.append(bindings.plain("water", water, optional=True))
        fields.append(bindings.tick("mask", "mask the field"))
    checkboxes = [field for field in fields if isinstance(field, CheckBox)]
    others = [field for field in fields if not isinstance(field, CheckBox)]
    columns = 2 if all(len(tick.text) < _SHORT_LABEL for tick in checkboxes) else 1
    return [
        *([column(*others)] if others else []),
        *([checkbox_grid(checkboxes, columns)] if checkboxes else []),
    ]


def _field(key: str, bindings: Bindings) -> Widget:
    step = STEPS[key]
    if key == "rings":
        return _rings(bindings)
    if is_on := {"motion": uses_path, "metal": wants_metal}.get(key):
        tick = CheckBox(text=step.label)
        return bindings.bind(key, tick, lambda one: is_on(one.settings), lambda on: {key: on})
    if key == "extend":
        return bindings.plain(key, number(step.label, limits=(0, 2), step=0.05, unset="off"))
    if key == "binning":
        return bindings.plain(key, number(step.label, limits=(1, 64), decimals=0), 1)
    return (
        bindings.typed(key, step.label, step.hint) if step.hint else bindings.tick(key, step.label)
    )


def _rings(bindings: Bindings) -> ComboBox:
    """Its value is `stripes` and `rings`, as a pair."""
    usual = [(False, 0), (True, 0), *((False, width) for width in _WIDTHS)]
    offered = list(usual)
    box = choice(
        "remove", lambda _: [(_in_words(*one), one) for one in offered], tooltip=_RINGS_TIP
    )

    def read(dataset: Dataset) -> tuple[bool, int]:
        value = bool(dataset.settings.stripes), dataset.settings.rings or 0
        if value not in offered:  # a scan.toml may give any width, or both keys
            offered[:] = [*usual, value]
            with box.changed.blocked():
                box.reset_choices()
        return value

    return bindings.bind("rings", box, read, lambda pair: {"stripes": pair[0], "rings": pair[1]})


def _in_words(stripes: bool, width: int) -> str:
    parts = ["rings of any width"] * stripes + [f"with a filter of {width} px"] * bool(width)
    return ", and ".join(parts) or "off"
