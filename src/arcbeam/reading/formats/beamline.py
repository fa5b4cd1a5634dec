"""The beam's geometry and energy, from the fields that NXtomo and Data Exchange have in common.

A synchrotron's camera looks at a scintillator through a lens, so the camera's pixel size says
little. The pixel size at the sample is used wherever a file has it.
"""

import math
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.reading.files.hdf5_data import mm_per_unit, number_in, unit_of
from arcbeam.reading.files.stored_scan import PARALLEL_BEAM_ASSUMED, PIXEL_SIZE_AT_SAMPLE

#: The height and the width of a pixel, in mm.
PixelSize = tuple[float, float]

#: The beam counts as parallel if its fan moves no point by more than this number of pixels, and
#: if no ray is farther than this from the central ray, in radians.
_NEGLIGIBLE_SHIFT_PIXELS = 0.5
_NEGLIGIBLE_FAN_ANGLE = 1e-3
#: If the pixel size is unknown, the beam counts as parallel from this source distance, in mm.
_DISTANT_SOURCE = 10_000
#: Two lengths agree if they differ by less than this fraction, as rounding may make them.
_ROUNDING = 0.01
_KEV_PER_UNIT = {"kev": 1, "ev": 1e-3, "j": 1 / 1.602176634e-16}
#: An energy with no unit is plausible in only one of these units, if it lies in its range.
_PLAUSIBLE_ENERGIES = {"J": (1e-17, 1e-13), "keV": (1, 200), "eV": (2000, 200_000)}


class Beam(NamedTuple):
    """The lengths that a file gives, in mm. Each is None if it is not known."""

    has_source: bool  #: Whether it gives a source distance, though perhaps in an unknown unit.
    source_to_sample: float | None = None
    sample_to_detector: float | None = None
    detector_pixel: PixelSize | None = None
    sample_pixel: PixelSize | None = None
    #: The distance that gives the same phase contrast in a parallel beam.
    effective_distance: float | None = None

    @property
    def magnification(self) -> float:
        if self.source_to_sample and self.sample_to_detector:
            return 1 + self.sample_to_detector / self.source_to_sample
        return 1

    @property
    def pixel_at_sample(self) -> PixelSize | None:
        return self.sample_pixel or scaled(self.detector_pixel, 1 / self.magnification)


def scaled(size: PixelSize | None, factor: float) -> PixelSize | None:
    return None if size is None else (size[0] * factor, size[1] * factor)


def agree(length: float, other: float) -> bool:
    return math.isclose(length, other, rel_tol=_ROUNDING)


def read_mm(
    item: h5py.Dataset | None, diagnostics: list[Diagnostic], default_mm: float | None = None
) -> float | None:
    """Read the absolute value of a length. `default_mm` is the length of an unstated unit."""
    number = number_in(item)
    if item is None or number is None:
        return None
    scale = mm_per_unit(item) if unit_of(item) else default_mm
    if scale is None:
        diagnostics.append(_unknown_unit_note(item))
        return None
    return abs(number) * scale


def _unknown_unit_note(item: h5py.Dataset) -> Diagnostic:
    return note("files.unknown-unit", f"{item.name} has no known unit, so it is not used.")


def read_pixel_size(
    height: h5py.Dataset | None,
    width: h5py.Dataset | None,
    diagnostics: list[Diagnostic],
    default_mm: float | None = None,
) -> PixelSize | None:
    """Read a pixel size. The pixels are square if only one side is given."""
    items = dict.fromkeys((height, width))  # They may be the same dataset.
    sides = [side for item in items if (side := read_mm(item, diagnostics, default_mm))]
    return (sides[0], sides[-1]) if sides else None


def read_energy_kev(item: h5py.Dataset | None, diagnostics: list[Diagnostic]) -> float | None:
    """Read a photon energy, or return None if it is not usable."""
    energy = number_in(item)
    if item is None or energy is None or energy <= 0:
        return None
    unit = unit_of(item)
    for plausible_unit, (low, high) in _PLAUSIBLE_ENERGIES.items():
        if not unit and low <= energy <= high:
            unit = plausible_unit.lower()
            text = f"{item.name} has no unit, and is taken as {energy:g} {plausible_unit}."
            diagnostics.append(note("files.unit-assumed", text))
    if unit not in _KEV_PER_UNIT:
        diagnostics.append(_unknown_unit_note(item))
        return None
    return energy * _KEV_PER_UNIT[unit]


def _has_negligible_fan(beam: Beam, shape: tuple[int, int], center_column: float | None) -> bool:
    """Return whether the source is so distant that the beam is as good as parallel."""
    if not beam.source_to_sample:
        return False
    if beam.pixel_at_sample is None:
        return beam.source_to_sample >= _DISTANT_SOURCE
    rows, columns = shape
    pixel_height, pixel_width = beam.pixel_at_sample
    radius_in_pixels = columns / 2
    if center_column is not None:
        radius_in_pixels = max(center_column, columns - center_column)
    radius = radius_in_pixels * pixel_width
    fan_angle = max(radius, rows / 2 * pixel_height) / beam.source_to_sample
    # A point at the depth y along the beam is magnified by y / SOD more than one on the axis.
    # Within a cylinder, the sideways shift x y / SOD is largest at x = y.
    shift = max(radius_in_pixels / 2, rows / 2) * radius / beam.source_to_sample
    return shift < _NEGLIGIBLE_SHIFT_PIXELS and fan_angle < _NEGLIGIBLE_FAN_ANGLE


def beam_settings(
    path: Path,
    beam: Beam,
    shape: tuple[int, int],
    center_column: float | None,
    diagnostics: list[Diagnostic],
) -> dict[str, Any]:
    """Return the settings for the distances and the pixel size, on a detector of this `shape`."""
    if not beam.has_source:
        diagnostics.append(parallel_beam_warning(path))
    elif _has_negligible_fan(beam, shape, center_column):
        assert beam.source_to_sample is not None
        text = (
            f"The source is {beam.source_to_sample / 1000:g} m from the sample, so its fan angle "
            "is negligible and the beam is taken as parallel."
        )
        diagnostics.append(note("geometry.distant-source", text, resolved_by=("source_to_axis",)))
    else:
        return _cone_beam_settings(beam, diagnostics)
    if beam.sample_pixel is not None:
        diagnostics.append(_sample_pixel_note(beam.sample_pixel))
    distance = beam.effective_distance or (beam.sample_to_detector or 0) / beam.magnification
    return {
        "parallel": True,
        "pitch": beam.pixel_at_sample,
        "propagation_distance": distance or None,
    }


def _cone_beam_settings(beam: Beam, diagnostics: list[Diagnostic]) -> dict[str, Any]:
    pitch = beam.detector_pixel
    sample_to_detector = beam.sample_to_detector
    if beam.source_to_sample and beam.sample_pixel:
        magnified = scaled(beam.sample_pixel, beam.magnification)
        if not (pitch and magnified and np.allclose(pitch, magnified, atol=0)):
            pitch = magnified
            diagnostics.append(_sample_pixel_note(beam.sample_pixel))
        # With this pixel size, a detector at any distance has the same rays.
        sample_to_detector = sample_to_detector or 0
    source_to_detector = None
    if beam.source_to_sample and sample_to_detector is not None:
        source_to_detector = beam.source_to_sample + sample_to_detector
    distance = (beam.effective_distance or 0) * beam.magnification or sample_to_detector
    return {
        "source_to_axis": beam.source_to_sample,
        "source_to_detector": source_to_detector,
        "pitch": pitch,
        "propagation_distance": distance or None,
    }


def _sample_pixel_note(size: PixelSize) -> Diagnostic:
    text = f"The file's pixel size at the sample, {1000 * size[1]:.4g} µm, is used."
    return note(PIXEL_SIZE_AT_SAMPLE, text, resolved_by=("pitch",))


def camera_pixel_warning(unusable: h5py.Dataset) -> Diagnostic:
    return warning(
        "geometry.magnification-not-applied",
        f"The detector pixel size is that of the camera, because {unusable.name} is not "
        "understood. Give the effective pixel size as `pitch`.",
        resolved_by=("pitch",),
    )


def parallel_beam_warning(path: Path) -> Diagnostic:
    return warning(
        PARALLEL_BEAM_ASSUMED,
        f"{path.name} gives no source distance, so a parallel beam is assumed. Set `parallel` to "
        "confirm that, or give `source_to_axis` and `source_to_detector`.",
        fix={"parallel": True},
        resolved_by=("parallel", "source_to_axis"),
    )
