"""The Export page's controls for the range of values that integers span."""

import math
from functools import partial

import numpy as np
from psygnal import Signal
from qtpy.QtWidgets import QVBoxLayout, QWidget

from arcbeam.diagnostics import note
from arcbeam.gui.logic.prepared_scan import PreparedScan
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.widgets.fields import (
    button,
    choice,
    column,
    is_being_typed_in,
    number,
    row,
    set_quietly,
    set_unit,
    wrapped_label,
)
from arcbeam.gui.widgets.histogram import Histogram
from arcbeam.workflow.export_options import ValueRange
from arcbeam.workflow.labels import short_unit
from arcbeam.workflow.value_range import sample_values

HISTOGRAM_JOB = "histogram"
_ALL = "all values"
_ESTIMATED = "estimated"
_CHOSEN = "chosen"
_EXPLANATIONS = {
    _ALL: "The export finds the exact range.",
    _ESTIMATED: "This is quicker, but may clip a few voxels.",
}
_NO_VALUES = note("workbench.no-histogram", "A range can be chosen once there is a histogram.")
#: The ends of a range are rounded to this number of digits of its width.
_DIGITS = 4


def _decimals_for(low: float, high: float) -> int:
    return max(0, _DIGITS - 1 - math.floor(math.log10(high - low)))


class GrayRangeControls:
    changed = Signal(object)  #: The user has chosen this `ValueRange`.

    def __init__(self, active: ActiveScan, label_width: int) -> None:
        self.active = active
        self._range: ValueRange = None
        self._unit = ""
        self._values: np.ndarray | None = None  # A sorted sample of the volume.
        self._sampled: PreparedScan | None = None  # What that sample is, or will be, taken from.
        self.mode = choice(
            "Gray range", (_ALL, _ESTIMATED, _CHOSEN), tooltip="Which values the integers span."
        )
        self.histogram = Histogram(active.viewer)
        self.low = number(limits=(-1e12, 1e12), tooltip="This value, and any below, become black.")
        self.high = number(limits=(-1e12, 1e12), tooltip="This value, and any above, become white.")
        self.displayed_button = button(
            "As shown", "Take the contrast limits of the slice on the screen.", self._use_displayed
        )
        self.clipped = wrapped_label()
        self._mode_row = column(self.mode, label_width=label_width)
        self._ends_row = row(self.low, self.high, self.displayed_button)
        self.widget = QWidget()
        layout = QVBoxLayout(self.widget)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        for widget in (self._mode_row.native, self.histogram, self._ends_row.native, self.clipped):
            layout.addWidget(widget)

        self.mode.changed.connect(self._on_mode)
        self.low.changed.connect(self._on_low)
        self.high.changed.connect(self._on_high)
        self.histogram.dragged.connect(self._on_dragged)
        self.histogram.released.connect(self._on_released)

    def show_range(self, value_range: ValueRange, unit: str) -> None:
        self._range = value_range
        self._unit = unit
        for box in (self.low, self.high):
            set_unit(box, short_unit(unit))
        self._refresh()

    def forget_stale_values(self) -> None:
        """Drop the histogram if it belongs to other settings."""
        if self._sampled is not self.active.ready:
            self.active.workspace.jobs.cancel(HISTOGRAM_JOB)
            self._sampled = None
            self._values = None
        self._refresh()

    def update_histogram(self) -> None:
        """Start to sample the volume, unless that has been done."""
        state = self.active.ready
        jobs = self.active.workspace.jobs
        is_under_way = self._values is not None or HISTOGRAM_JOB in jobs.running
        if state is None or (state is self._sampled and is_under_way):
            return
        self._sampled = state
        jobs.start(
            HISTOGRAM_JOB, partial(sample_values, state.dataset), self._set_values, "Sampling"
        )

    def _set_values(self, values: np.ndarray) -> None:
        self._values = values if values.size else None
        self._refresh()

    def _limits(self) -> tuple[float, float] | None:
        """Return the chosen range, or else the sample's, or else the slice's."""
        if isinstance(self._range, tuple):
            return self._range
        if self._values is None:
            return self._displayed_limits()
        low = float(self._values[0])
        high = float(self._values[-1])
        return low, high if high > low else low + 1

    def _displayed_limits(self) -> tuple[float, float] | None:
        """Return the contrast limits of the live volume, if it is in the export's unit."""
        live = self.active.result
        shown = live.lazy.dataset if live else None
        if live is None or shown is None or shown.unit != self._unit:
            return None
        low, high = live.layer.contrast_limits
        return float(low), float(high)

    def _refresh(self) -> None:
        limits = self._limits()
        self.displayed_button.enabled = self._displayed_limits() is not None
        if self._values is None or limits is None:
            self.histogram.show_text("No histogram yet")
        else:
            self.histogram.show_values(self._values, limits)
        if isinstance(self._range, tuple):
            self._show(_CHOSEN, limits)
        else:
            self._show(_ESTIMATED if self._range == "auto" else _ALL, limits)

    def _show(self, mode: str, limits: tuple[float, float] | None) -> None:
        set_quietly(self.mode, mode)
        self.clipped.setText(_EXPLANATIONS.get(mode, ""))
        for box in (self.low, self.high):
            box.enabled = limits is not None
            if limits is None:
                set_quietly(box, 0)
        if limits is None:
            return
        decimals = _decimals_for(*limits)
        for box, value in zip((self.low, self.high), limits, strict=True):
            if is_being_typed_in(box.native):
                continue
            with box.changed.blocked():
                box.native.setDecimals(decimals)
                box.native.setSingleStep((limits[1] - limits[0]) / 100)
            set_quietly(box, value)
        if mode == _CHOSEN and self._values is not None:
            below = 100 * np.mean(self._values < limits[0])
            above = 100 * np.mean(self._values > limits[1])
            self.clipped.setText(f"Clips about {below:.2f}% below and {above:.2f}% above.")

    def _choose(self, low: float, high: float) -> None:
        decimals = _decimals_for(low, high)
        self.changed.emit((round(low, decimals), round(high, decimals)))

    def _on_mode(self, mode: str) -> None:
        limits = self._limits()
        if mode != _CHOSEN:
            self.changed.emit("auto" if mode == _ESTIMATED else None)
        elif limits is not None:
            self._choose(*limits)
        else:
            self.active.workspace.report("gray range", _NO_VALUES)
            self._refresh()

    def _on_low(self, low: float) -> None:
        """Take a typed end. If it passes the other end, that moves too."""
        limits = self._limits()
        if limits is not None:
            old_low, high = limits
            self._choose(low, high if high > low else low + high - old_low)

    def _on_high(self, high: float) -> None:
        limits = self._limits()
        if limits is not None:
            low, old_high = limits
            self._choose(low if low < high else high - (old_high - low), high)

    def _on_dragged(self) -> None:
        self._show(_CHOSEN, self.histogram.limits)

    def _on_released(self) -> None:
        self._choose(*self.histogram.limits)

    def _use_displayed(self) -> None:
        limits = self._displayed_limits()
        if limits is not None:
            self._choose(*limits)
