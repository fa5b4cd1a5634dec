"""Corrections of the projections. Each wraps a scan in a lazy step and returns a new scan."""

from arcbeam.preprocessing.bad_pixels import repair_flicker, repair_pixels
from arcbeam.preprocessing.drift import remove_drift
from arcbeam.preprocessing.intensity import beam_hardening, find_air, flat_field
from arcbeam.preprocessing.phase import retrieve_phase
from arcbeam.preprocessing.resampling import bin_pixels, crop, mirror, reverse_direction
from arcbeam.preprocessing.rings import remove_rings
from arcbeam.preprocessing.scatter import remove_scatter
from arcbeam.preprocessing.single_projections import remove_zingers, skip_views
from arcbeam.preprocessing.stripes import remove_stripes
from arcbeam.preprocessing.truncation import extend_rows
from arcbeam.preprocessing.volumes import hounsfield, mask_field

__all__ = [
    "beam_hardening",
    "bin_pixels",
    "crop",
    "extend_rows",
    "find_air",
    "flat_field",
    "hounsfield",
    "mask_field",
    "mirror",
    "remove_drift",
    "remove_rings",
    "remove_scatter",
    "remove_stripes",
    "remove_zingers",
    "repair_flicker",
    "repair_pixels",
    "retrieve_phase",
    "reverse_direction",
    "skip_views",
]
