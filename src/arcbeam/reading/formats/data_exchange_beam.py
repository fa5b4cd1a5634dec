"""The distances and the pixel size in a Data Exchange file.

The names are those of the dxfile package, and of the layouts that it holds for the beamlines of the
Advanced Photon Source. Each list of paths is in order of preference.
"""

import re

import h5py

from arcbeam.diagnostics import Diagnostic, note
from arcbeam.reading.files.hdf5_data import as_text, first_nonzero, number_in, read_number
from arcbeam.reading.formats.beamline import (
    Beam,
    PixelSize,
    agree,
    camera_pixel_warning,
    read_mm,
    read_pixel_size,
    scaled,
)

_DETECTOR_DISTANCES = (
    "detector/distance",
    "sample/detector_distance",
    "sample_motor_stack/detector_distance",
    "camera/setup/camera_distance",
    "camera_motor_stack/setup/camera_distance",
    "camera_motor_stack/setup/z",
    "detector_motor_stack/setup/z",
)
_OBJECTIVES = ("detection_system/objective", "objective", "detector/objective")
#: An objective's "resolution" is the pixel size at the sample. tomopy-cli takes it as µm.
_RESOLUTIONS = tuple(f"{group}/resolution" for group in _OBJECTIVES)
_MM_PER_MICROMETER = 1e-3
_MAGNIFICATIONS = tuple(
    f"{group}/{name}" for name in ("magnification", "camera_objective") for group in _OBJECTIVES
)
#: The magnification in an objective's name, such as "Mitutoyo 7.5x".
_MAGNIFICATION_IN_NAME = re.compile(r"(?<![\d.,])(\d+(?:\.\d+)?) ?[x×](?!\w)")


def read_beam(file: h5py.File, diagnostics: list[Diagnostic]) -> Beam:
    instrument = file.get("measurement/instrument")
    if instrument is None:
        return Beam(has_source=False)
    source = first_nonzero(instrument, "source/distance")
    distance = first_nonzero(instrument, *_DETECTOR_DISTANCES)
    if distance is None:
        distance = instrument.get(_DETECTOR_DISTANCES[0])
    detector_pixel, sample_pixel = _pixel_sizes(instrument, diagnostics)
    return Beam(
        has_source=source is not None,
        source_to_sample=read_mm(source, diagnostics),
        sample_to_detector=read_mm(distance, diagnostics),
        detector_pixel=detector_pixel,
        sample_pixel=sample_pixel,
    )


def _pixel_sizes(
    instrument: h5py.Group, diagnostics: list[Diagnostic]
) -> tuple[PixelSize | None, PixelSize | None]:
    """Return the binned pixel size on the scintillator, and that at the sample."""
    camera = _detector_field(instrument, "pixel_size", diagnostics)
    resolution = first_nonzero(instrument, *_RESOLUTIONS)
    at_sample = read_pixel_size(None, resolution, diagnostics, _MM_PER_MICROMETER)
    at_sample = at_sample or _detector_field(instrument, "actual_pixel_size", diagnostics)

    objectives = [instrument[path] for path in _MAGNIFICATIONS if path in instrument]
    magnification = next(filter(None, map(_magnification, objectives)), None)
    unbinned = scaled(camera, 1 / (magnification or 1))
    if camera and not at_sample:
        if magnification is None and objectives:
            diagnostics.append(camera_pixel_warning(objectives[0]))
        elif magnification not in (None, 1):
            text = f"The camera's pixel size is divided by the objective's {magnification:g}×."
            diagnostics.append(note("geometry.magnification-applied", text, resolved_by=("pitch",)))

    rows, columns = (read_number(instrument, f"detector/binning_{axis}") or 1 for axis in "yx")
    # Older beamline software leaves the binning out of the pixel size at the sample, and newer
    # software includes it. Only the camera's pixel size shows which is the case.
    if at_sample and not (unbinned and agree(at_sample[1], unbinned[1])):
        return None, at_sample
    if unbinned and (rows, columns) != (1, 1):
        text = f"The detector pixel size includes the binning of {rows:g}×{columns:g}."
        diagnostics.append(note("geometry.pixel-size-binned", text))

    def binned(size: PixelSize | None) -> PixelSize | None:
        return None if size is None else (size[0] * rows, size[1] * columns)

    return binned(unbinned), binned(at_sample)


def _detector_field(
    instrument: h5py.Group, name: str, diagnostics: list[Diagnostic]
) -> PixelSize | None:
    """Read a pixel size. The axis may come after its `name`, before it, or not at all."""

    def side(axis: str) -> h5py.Dataset | None:
        spellings = (f"{name}_{axis}", f"{axis}_{name}", name)
        return first_nonzero(instrument, *(f"detector/{spelling}" for spelling in spellings))

    return read_pixel_size(side("y"), side("x"), diagnostics)


def _magnification(item: h5py.Dataset) -> float | None:
    number = number_in(item)
    if number is not None:
        return max(number, 0)
    match = _MAGNIFICATION_IN_NAME.search(as_text(item[()]))
    return float(match[1]) if match else None
