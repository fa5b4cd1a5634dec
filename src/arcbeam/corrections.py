"""Corrections before and after reconstruction: the public names of ``arcbeam.corrections``.

A correction of a scan is lazy. It takes a `Scan` and returns a `Scan`.
"""

from arcbeam.estimation.alignment import Alignment, align, find_alignment
from arcbeam.estimation.metal.reduction import reduce_metal
from arcbeam.estimation.motion.estimate import Motion, find_motion, follow_motion
from arcbeam.preprocessing.bad_pixels import repair_flicker, repair_pixels
from arcbeam.preprocessing.blind_pixels import interpolate_pixels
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
    "interpolate_pixels",
    "mask_field",
    "mirror",
    "reduce_metal",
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
