"""The rows of the Corrections page, grouped by what a user sees in the slice."""

from pathlib import Path
from typing import NamedTuple

_PICTURES = Path(__file__).parents[1] / "pictures"


class Entry(NamedTuple):
    """One correction. Its name is the label of its key."""

    key: str
    page: str  #: Where the manual explains it.
    #: The text of its checkbox. It is empty if the key takes a value.
    action: str = ""
    #: The keys that are folded away under it.
    details: tuple[str, ...] = ()

    @property
    def picture(self) -> Path:
        """A slice before and after the correction, from scripts/correction_pictures.py."""
        return _PICTURES / f"{self.key}.png"


GROUPS = {
    "Rings": (
        Entry("rings", "corrections.md#ring-artifacts"),
        Entry("bad_pixels", "corrections.md#dead-pixels", "Remove strong rings", ("pixel_mask",)),
        Entry("flicker", "corrections.md#flickering-pixels", "Remove partial rings"),
    ),
    "Streaks": (
        Entry("zingers", "corrections.md#zingers", "Remove thin streaks"),
        Entry("metal", "metal-and-phase.md#metal", "Remove metal streaks", ("metal_threshold",)),
        Entry("skip_views", "corrections.md#blank-projections"),
    ),
    "Shading": (
        Entry("beam_hardening", "corrections.md#beam-hardening"),
        Entry("scatter", "gray-values.md#scatter", details=("scatter_width", "scatter_constant")),
        Entry("cone_correction", "gray-values.md#cone-beam-artifacts", "Restore flat faces"),
        Entry("drift", "corrections.md#intensity-drift", "Level the intensity"),
        Entry("extend", "corrections.md#truncation", details=("extend_fit",)),
        Entry(
            "flat",
            "corrections.md#flat-fields",
            details=("dark", "air", "interpolate_flats", "unwrap"),
        ),
    ),
    "Blur, noise and phase contrast": (
        Entry("motion", "corrections.md#motion", "Follow the sample"),
        Entry("denoise", "noise.md", details=("denoise_strength", "denoise_weights")),
        Entry(
            "paganin",
            "metal-and-phase.md#phase-contrast",
            details=("energy_kev", "propagation_distance", "paganin_length"),
        ),
    ),
    "Size and orientation": (
        Entry("binning", "corrections.md#binning"),
        Entry("crop_columns", "corrections.md#crop", details=("crop_rows",)),
        Entry("mask", "corrections.md#mask", "Clear what is outside"),
        Entry("reverse", "corrections.md#reverse", "Turn the other way"),
        Entry("mirror", "corrections.md#mirror", "Mirror the volume in y"),
    ),
}
