"""The input field of each key on the Corrections page."""

from typing import Any, cast

from magicgui.widgets import CheckBox, ComboBox, Container, FloatSlider, FloatSpinBox, Widget
from qtpy.QtWidgets import QFileDialog

from arcbeam.gui.widgets.bindings import Bindings
from arcbeam.gui.widgets.fields import button, choice, number, row, set_unit
from arcbeam.settings.keys import MAX_DENOISE_STRENGTH, PATH_KEYS
from arcbeam.settings.steps import STEPS
from arcbeam.workflow.cupping import NO_SCATTER
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.labels import label_of, menu_of
from arcbeam.workflow.scan_geometry import uses_motion_path

#: The widths of the ring filter that the menu lists, in pixels.
_RING_WIDTHS = (5, 11, 21, 41)
_RINGS_TOOLTIP = (
    "“Any width” removes sharp, broad and partial rings. The other choices are a plain median "
    "filter of that width."
)
#: The slider of the scatter's amplitude ends here. A larger value can be typed.
_MAX_SCATTER = 1.0
#: The options of `number` for the keys whose field is cleared by entering zero.
_OPTIONAL_NUMBERS: dict[str, dict[str, Any]] = {
    "paganin": {"decimals": 1, "step": 50, "unset": "off"},
    "paganin_length": {"unit": "px", "unset": "off"},
    "energy_kev": {"unit": "keV", "unset": "not known"},
    "propagation_distance": {"unit": "mm", "unset": "not set"},
    "scatter_width": {"unit": "× width", "step": 0.05, "unset": "default"},
    "scatter_constant": {"unit": "× I₀", "decimals": 3, "step": 0.005, "unset": "none"},
    "metal_threshold": {"decimals": 5, "step": 0.01, "unset": "estimated"},
    "water": {"decimals": 5, "step": 0.001, "unset": "off"},
}
#: The keys whose value is an attenuation.
_ATTENUATIONS = ("metal_threshold", "water")
#: The keys that take several files.
_FILE_LISTS = ("flat", "dark")


def correction_field(key: str, bindings: Bindings) -> Widget:
    """Return the bound field of a key."""
    if key == "rings":
        return _rings_field(bindings)
    if key == "scatter":
        return _scatter_field(bindings)
    if key == "motion":
        return bindings.bind(key, CheckBox(), _corrects_motion)
    if key == "metal":
        return bindings.bind(key, CheckBox(), lambda dataset: dataset.settings.reduces_metal)
    if key == "denoise":
        menu = choice("", menu_of(key, ("off", "tv", "learned")))
        return bindings.bind(key, menu, lambda dataset: dataset.settings.denoiser)
    if key == "denoise_strength":
        strength = number(limits=(0, MAX_DENOISE_STRENGTH), step=0.1, value=1)
        return bindings.bind(key, strength, _denoise_strength)
    if key == "denoise_weights":
        return _file_field(key, "none", bindings)
    if key == "extend":
        return bindings.value(key, number(unit="× width", limits=(0, 2), step=0.05, unset="off"))
    if key == "binning":
        return bindings.value(key, number(unit="px", limits=(1, 64), decimals=0, unset="off"), 1)
    if key in _OPTIONAL_NUMBERS:
        return bindings.value(key, number(limits=(0, 1e7), **_OPTIONAL_NUMBERS[key]), optional=True)
    if key in PATH_KEYS:
        return _file_field(key, STEPS[key].hint, bindings)
    if key in STEPS and STEPS[key].hint:
        return bindings.text(key, placeholder=STEPS[key].hint)
    return bindings.checkbox(key)


def show_length_unit(bindings: Bindings, length_unit: str) -> None:
    """Give the attenuations the scan's unit, which is per pixel while its distances are unknown."""
    for key in _ATTENUATIONS:
        set_unit(cast(FloatSpinBox, bindings.fields[key]), f"/{length_unit}")


def _corrects_motion(dataset: Dataset) -> bool:
    return bool(dataset.settings.motion) or uses_motion_path(dataset.settings)


def _denoise_strength(dataset: Dataset) -> float:
    strength = dataset.settings.denoise_strength
    return 1 if strength is None else strength


def _file_field(key: str, placeholder: str, bindings: Bindings) -> Container:
    """Return a text field for a path, with a button that opens a file dialog."""
    field = bindings.text(key, placeholder=placeholder)

    def browse() -> None:
        dataset = bindings.active.dataset
        folder = str(dataset.home.parent) if dataset and dataset.home else ""
        if key in _FILE_LISTS:
            chosen: Any = QFileDialog.getOpenFileNames(field.native, label_of(key), folder)[0]
        else:
            chosen = QFileDialog.getOpenFileName(field.native, label_of(key), folder)[0]
        if chosen:
            bindings.active.edit(**{key: chosen})

    browse_button = button("…", "Choose from the files on this computer.", browse)
    browse_button.native.setFixedWidth(24)
    return row(field, browse_button, label=label_of(key))


def _scatter_field(bindings: Bindings) -> Container:
    """Return a slider for the amplitude, and a checkbox that has it estimated."""
    active = bindings.active
    slider = FloatSlider(min=0, max=_MAX_SCATTER, step=0.01, readout=False)
    box = number(limits=(0, 100), step=0.01, unset="off")
    box.native.setFixedWidth(84)
    is_estimated = CheckBox(text="auto", tooltip="Estimate the scatter from the data.")

    def estimated_keys() -> dict[str, Any]:
        return active.ready.dataset.scatter_keys if active.ready else {}

    def amplitude(dataset: Dataset) -> float:
        stated = dataset.settings.scatter
        return (estimated_keys().get("scatter") if stated == "auto" else stated) or 0

    def write(value: float) -> dict[str, Any]:
        # Changing an estimated amplitude keeps the width and the constant part that go with it.
        return estimated_keys() | {"scatter": round(value, 2) or None}

    bindings.bind("scatter", box, amplitude, write)
    bindings.connect("scatter", slider, lambda one: min(amplitude(one), _MAX_SCATTER), write)
    bindings.connect(
        "scatter",
        is_estimated,
        lambda dataset: dataset.settings.scatter == "auto",
        lambda is_on: NO_SCATTER | {"scatter": "auto" if is_on else None},
    )
    return row(slider, box, is_estimated)


def _rings_field(bindings: Bindings) -> ComboBox:
    """Return the one menu for two keys. Its value is the pair (`stripes`, `rings`)."""
    usual = [(False, 0), (True, 0), *((False, width) for width in _RING_WIDTHS)]
    listed = list(usual)
    box = choice(
        "",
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
