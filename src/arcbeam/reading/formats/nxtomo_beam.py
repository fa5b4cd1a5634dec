"""The distances and the pixel size in an NXtomo entry.

Up to version 1.4 of the nxtomo package's layout, the detector's pixel size includes the lens. Since
1.5 it may be the bare camera's, and the sample has a pixel size and a propagation distance.
"""

import math

import h5py

from arcbeam.diagnostics import Diagnostic
from arcbeam.reading.files.hdf5_data import first_nonzero, mm_per_unit, number_in
from arcbeam.reading.formats.beamline import (
    Beam,
    camera_pixel_warning,
    read_mm,
    read_pixel_size,
)

_PIXEL_SIZES = ("y_pixel_size", "x_pixel_size")
#: The converter nxtomomill writes this source distance, in mm, if the beamline recorded none.
_PLACEHOLDER_DISTANCE = 1000


def read_beam(
    entry: h5py.Group, detector: h5py.Group, is_from_esrf: bool, diagnostics: list[Diagnostic]
) -> Beam:
    source = first_nonzero(entry, "instrument/source/distance")
    height, width = (first_nonzero(detector, name) for name in _PIXEL_SIZES)
    sample_height, sample_width = (first_nonzero(entry, f"sample/{name}") for name in _PIXEL_SIZES)
    beam = Beam(
        has_source=source is not None,
        source_to_sample=read_mm(source, diagnostics),
        sample_to_detector=read_mm(detector.get("distance"), diagnostics),
        detector_pixel=read_pixel_size(height, width, diagnostics),
        sample_pixel=read_pixel_size(sample_height, sample_width, diagnostics),
        effective_distance=read_mm(entry.get("sample/propagation_distance"), diagnostics),
    )
    if sample_width is not None and beam.detector_pixel and not beam.sample_pixel:
        diagnostics.append(camera_pixel_warning(sample_width))
    if source is not None and is_from_esrf and _is_placeholder(source, beam):
        return _without_source(beam)
    return beam


def _is_placeholder(source: h5py.Dataset, beam: Beam) -> bool:
    """Return whether the source is at 1 m, and the two pixel sizes do not confirm that."""
    is_in_meters = mm_per_unit(source) == _PLACEHOLDER_DISTANCE
    if not (is_in_meters and number_in(source) in (1, -1)):
        return False
    if not (beam.detector_pixel and beam.sample_pixel):
        return True
    ratio = beam.detector_pixel[1] / beam.sample_pixel[1]
    return not math.isclose(ratio - 1, beam.magnification - 1, rel_tol=0.1)


def _without_source(beam: Beam) -> Beam:
    """Drop the source distance, and the propagation distance if nxtomomill derived it from that."""
    effective = beam.effective_distance
    derived = (beam.sample_to_detector or 0) / beam.magnification
    if effective and math.isclose(effective, derived, rel_tol=1e-6):
        effective = None
    return beam._replace(has_source=False, source_to_sample=None, effective_distance=effective)
