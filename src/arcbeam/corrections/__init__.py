"""Steps before and after reconstruction. Those on scans are lazy: Scan in, Scan out."""

import importlib
from typing import TYPE_CHECKING, Any

from arcbeam.corrections.bad_pixels import repair_flicker, repair_pixels
from arcbeam.corrections.drift import remove_drift
from arcbeam.corrections.intensity import beam_hardening, find_air, flat_field
from arcbeam.corrections.phase import retrieve_phase
from arcbeam.corrections.resampling import bin_pixels, crop, mirror, reverse_direction
from arcbeam.corrections.rings import remove_rings
from arcbeam.corrections.single_views import remove_zingers, skip_views
from arcbeam.corrections.stripes import remove_stripes
from arcbeam.corrections.truncation import extend_rows
from arcbeam.corrections.volumes import hounsfield, mask_field

if TYPE_CHECKING:
    from arcbeam.fitting.alignment import Alignment, align, find_alignment
    from arcbeam.fitting.metal.finding import reduce_metal
    from arcbeam.fitting.motion.finding import Motion, find_motion, follow_motion

__all__ = [
    "Alignment",
    "Motion",
    "align",
    "beam_hardening",
    "bin_pixels",
    "crop",
    "extend_rows",
    "find_air",
    "find_alignment",
    "find_motion",
    "flat_field",
    "follow_motion",
    "hounsfield",
    "mask_field",
    "mirror",
    "reduce_metal",
    "remove_drift",
    "remove_rings",
    "remove_stripes",
    "remove_zingers",
    "repair_flicker",
    "repair_pixels",
    "retrieve_phase",
    "reverse_direction",
    "skip_views",
]


def __getattr__(name: str) -> Any:
    """The finders are public here, but live in `fitting`, which stands on this package."""
    if name in ("Alignment", "align", "find_alignment"):
        return getattr(importlib.import_module("arcbeam.fitting.alignment"), name)
    if name in ("Motion", "find_motion", "follow_motion"):
        return getattr(importlib.import_module("arcbeam.fitting.motion.finding"), name)
    if name == "reduce_metal":
        return importlib.import_module("arcbeam.fitting.metal.finding").reduce_metal
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
