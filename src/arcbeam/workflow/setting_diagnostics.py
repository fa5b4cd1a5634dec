"""Diagnostics about settings that do nothing for a scan, or that harm its image.

A setting that is only kept for later, or that is a harmless precaution, gives no warning.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.polynomial import Polynomial

from arcbeam.checks.stats import ProjectionStats, projection_stats
from arcbeam.checks.thresholds import CLEAR_FACTOR, MODERATE
from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry
from arcbeam.preprocessing.phase import filter_diagnostics, filter_length
from arcbeam.reading.files.images import is_image
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.settings.keys import Settings
from arcbeam.workflow.layered_settings import LayeredSettings
from arcbeam.workflow.line_integrals import StoredValues
from arcbeam.workflow.scan_geometry import geometry_from, lists_angles

#: An object's mean attenuation is at least this fraction of water's, even if it is mostly lung.
#: A value of water in 1/cm makes it seem to be a tenth.
_MIN_FRACTION_OF_WATER = 1 / 6
#: No metal attenuates more than this number of times as much as water.
_MAX_TIMES_WATER = 1000


def unused_settings(source: StoredScan, layers: LayeredSettings) -> Iterator[Diagnostic]:
    """Yield what the user stated in vain. No pixels are read."""
    stated, settings = layers.stated, layers.effective
    if stated.start_deg and lists_angles(settings):
        yield _does_nothing("start_deg", "each projection has an angle of its own")
    if stated.center_z and settings.source_z is not None:
        yield _does_nothing("center_z", "`source_z` gives each projection's height")

    reasons: dict[str, str] = {}
    if settings.paganin is None:
        reason = "only phase retrieval with `paganin` needs it"
        reasons |= dict.fromkeys(("energy_kev", "propagation_distance"), reason)
    if source.files and all(map(is_image, source.files)):
        reasons["array"] = "the projections are image files"
        if not (settings.flat or settings.dark or settings.pixel_mask):
            reasons |= dict.fromkeys(("raw_shape", "raw_type", "raw_header"), "no file is raw")
    for key, reason in reasons.items():
        if getattr(stated, key):
            yield note("settings.unused", f"`{key}` is not used, as {reason}.")


def setting_diagnostics(values: StoredValues, stated: Settings) -> list[Diagnostic]:
    """Return what is wrong with the user's settings, given a sample of the projections."""
    found = [*_check_fields(values, stated), *_check_unwrap(values)]
    # A setting that cannot be applied at all is refused when the scan is made.
    with suppress(ArcbeamError):
        stored = values.stored
        geometry = geometry_from(values.settings, stored.images.shape, stored.name_numbers)
        found += _check_rings(values.settings, geometry)
        if isinstance(stated.beam_hardening, tuple):
            found += _check_polynomial(stated.beam_hardening, values.line_integral_stats)
        geometry.require_known()
        if stated.water:
            found += _check_water(stated.water, values.line_integral_stats, geometry)
        found += _check_phase_filter(values.settings, geometry)
    return found


def _does_nothing(key: str, reason: str) -> Diagnostic:
    text = f"`{key}` does nothing, because {reason}."
    return warning("settings.no-effect", text, fix={key: None})


def _check_fields(values: StoredValues, stated: Settings) -> Iterator[Diagnostic]:
    """Check that the flat and dark fields which the user named are used."""
    for key, named, found, is_used in (
        ("flat", values.stored.flats, values.as_read.flats, values.air == "flat"),
        ("dark", values.stored.darks, values.as_read.darks, values.air != "none"),
    ):
        if is_used or named is None or not getattr(stated, key):
            continue
        if found is not None and found.inputs == named.inputs:
            continue  # Saving the settings names the fields that lie beside the scan.
        reason = f"`air = {values.air}` is used instead"
        if values.air == "none":
            reason = "the images are taken to be line integrals"
        air = "flat" if key == "flat" else "auto"
        yield warning(
            "settings.no-effect",
            f'`{key}` does nothing, because {reason}. Set `air = "{air}"` to use it.',
            fix={"air": air},
        )


def _check_unwrap(values: StoredValues) -> Iterator[Diagnostic]:
    stored = values.oriented
    if not values.settings.unwrap or stored.dtype == np.int16:
        return
    if not projection_stats(stored.images.without_cache()).is_wrapped:
        yield warning(
            "settings.nothing-to-unwrap",
            f"`unwrap` is for signed 16-bit counts, but these images hold {stored.dtype.name} "
            "values, and any below 0 or above 65535 are ruined. Leave it out.",
            fix={"unwrap": None},
        )


def _check_rings(settings: Settings, geometry: Geometry) -> Iterator[Diagnostic]:
    columns = geometry.shape[2]
    if settings.rings and settings.rings > columns / 2:
        yield warning(
            "settings.ring-filter-too-wide",
            f"`rings = {settings.rings}` is over half of the detector's {columns} columns, so it "
            "removes a part of the object too. Use a narrower filter, or `stripes = true`.",
            fix={"rings": None, "stripes": True},
        )


def _check_polynomial(terms: tuple[float, ...], stats: ProjectionStats) -> Iterator[Diagnostic]:
    """Check a beam-hardening polynomial over the line integrals that the scan has."""
    if not (terms and terms[0] > 0 and stats.is_logged and stats.has_object):
        return
    curve = Polynomial((0, *terms)) / terms[0]
    largest = stats.max_attenuation
    gain = curve(largest) / largest
    if (curve.deriv()(np.linspace(0, largest)) <= 0).any():
        harm = "makes thicker parts of the object look thinner"
    elif gain > CLEAR_FACTOR:
        harm = f"raises the largest line integrals {gain:.1f} times, far more than a beam hardens"
    else:
        return
    yield warning(
        "hardening.implausible",
        f'`beam_hardening` {harm}. Use smaller terms, or `beam_hardening = "auto"`.',
        fix={"beam_hardening": "auto"},
    )


def _check_water(water: float, stats: ProjectionStats, geometry: Geometry) -> Iterator[Diagnostic]:
    """Compare water's attenuation with the object's, which its thickness and its width give."""
    if not (stats.is_logged and stats.has_object and stats.has_air):
        return
    in_object = stats.attenuation_above_air > MODERATE * stats.max_attenuation
    columns = stats.binning * max(np.median(in_object.sum(axis=2).max(axis=1)), 1)
    width = columns * geometry.detector.pitch[1] / geometry.magnification
    attenuation = stats.max_attenuation / width
    if not _MIN_FRACTION_OF_WATER < attenuation / water < _MAX_TIMES_WATER:
        yield warning(
            "settings.water-implausible",
            f"`water = {water:g}` is far from the object's attenuation of about {attenuation:.2g}, "
            "so the Hounsfield units may be wrong. Give it in 1/mm, such as 0.02.",
        )


def _check_phase_filter(settings: Settings, geometry: Geometry) -> list[Diagnostic]:
    length = settings.paganin_length
    if settings.paganin:
        distance = settings.propagation_distance
        length = filter_length(geometry, settings.paganin, settings.energy_kev, distance)
    elif not length:
        return []
    return filter_diagnostics(geometry, length or 0, settings.paganin, settings.energy_kev)
