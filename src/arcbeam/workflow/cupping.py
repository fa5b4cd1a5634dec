"""The estimates of scatter and of beam hardening, the two causes of cupping, for a dataset."""

from dataclasses import replace
from functools import partial

import numpy as np

from arcbeam.checks.projections import truncated_fraction
from arcbeam.checks.stats import projection_stats
from arcbeam.checks.thresholds import MODERATE
from arcbeam.diagnostics import Diagnostic, note, suggestion, warning
from arcbeam.errors import ArcbeamError, MemoryLimitError
from arcbeam.estimation.cupping import CuppingFits, fit_cupping
from arcbeam.estimation.hardening import estimate_hardening, is_plausible
from arcbeam.preprocessing.correction import Binning
from arcbeam.preprocessing.resampling import crop
from arcbeam.runtime.progress import Progress, silent
from arcbeam.scans.scan import Scan
from arcbeam.settings.keys import Settings
from arcbeam.workflow.correction_steps import corrected
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimators import NO_HARDENING, Estimated, fingerprint_of

NO_SCATTER = {"scatter": None, "scatter_width": None, "scatter_constant": None}


def cupping_of(dataset: Dataset, progress: Progress = silent) -> CuppingFits:
    """Fit scatter and beam hardening together, as if neither were corrected.

    The user's width and constant part of the scatter are kept.
    """
    settings = dataset.settings
    given = {"width": settings.scatter_width, "constant": settings.scatter_constant}
    stated = {name: value for name, value in given.items() if value is not None}
    plain = dataset.updated(beam_hardening=NO_HARDENING, **NO_SCATTER)
    scan = plain.measured
    if settings.views is not None:
        _ = plain.cropped  # It refuses a wrong range.
        scan = scan[slice(*np.searchsorted(plain.views, settings.views))]
    scan.geometry.require_known()
    later = (settings.crop_rows, settings.crop_columns, settings.extend, settings.extend_fit)
    inputs = (fingerprint_of(scan), tuple(stated.items()), later)
    find = partial(fit_cupping, scan, partial(_cropped_and_extended, settings), stated, progress)
    return scan.stack.estimates.get("cupping", inputs, find)


def _cropped_and_extended(settings: Settings, small: Scan, binning: Binning) -> Scan:
    spans = []
    for span, factor in zip((settings.crop_rows, settings.crop_columns), binning, strict=True):
        if span is not None:
            stop = max(span[1] // factor, 1)
            span = (min(-(-span[0] // factor), stop - 1), stop)
        spans.append(span)
    return corrected(crop(small, *spans), settings, "scan")


def is_truncated(dataset: Dataset) -> bool:
    """Return whether the object is so much wider than the detector that this causes cupping."""
    if not dataset.values.has_air:
        return True
    scan = dataset.cropped
    return truncated_fraction(projection_stats(scan.stack), scan.geometry) > MODERATE


def with_cupping(dataset: Dataset, progress: Progress = silent) -> Estimated:
    """Estimate the scatter and then the beam hardening, if the settings ask for them."""
    dataset, about_scatter = _with_scatter(dataset, progress)
    dataset, about_hardening = _with_hardening(dataset, progress)
    return Estimated(dataset, [*about_scatter, *about_hardening])


def _with_scatter(dataset: Dataset, progress: Progress) -> Estimated:
    if dataset.settings.scatter != "auto":
        return Estimated(dataset)
    fits = cupping_of(dataset, progress)
    model = fits.model
    if dataset.settings.scatter_constant is not None:
        model = model._replace(constant=dataset.settings.scatter_constant)
    found = [_describe_scatter(fits, dataset.settings)]
    if is_truncated(dataset):
        text = (
            "The object is wider than the detector, which causes cupping too. So the estimate of "
            "`scatter` may be wrong. Check it on a region of known value."
        )
        found.append(warning("scatter.truncated", text))
    return Estimated(replace(dataset, scatter_model=model), found)


def _describe_scatter(fits: CuppingFits, settings: Settings) -> Diagnostic:
    model = fits.model
    if fits.is_ambiguous:
        text = (
            "The cupping is corrected as scatter, but beam hardening explains it equally well, and "
            f"would give values that differ by {fits.difference:.0%}. Clear `scatter` unless you "
            "know that there is scatter."
        )
        return warning("scatter.ambiguous", text)
    if model.is_zero and fits.needs_hardening and not settings.beam_hardening:
        text = (
            "No scatter was found, and the cupping is that of beam hardening. Set "
            '`beam_hardening = "auto"`.'
        )
        return suggestion("scatter.not-found", text, fix={"beam_hardening": "auto"})
    if model.is_zero:
        return note("scatter.not-found", "No scatter was found, so none is subtracted.")
    text = (
        f"Scatter made the values about {fits.gain:.0%} too low. Its amplitude is "
        f"{model.amplitude:.2g}, its width {model.width:.2g} of the detector's, and its constant "
        f"part {model.constant:.1%} of the open beam."
    )
    return note("scatter.found", text)


def hardening_of(dataset: Dataset, progress: Progress = silent) -> tuple[float, ...]:
    """Find the polynomial that removes the cupping of an object of one material."""
    plain = dataset.updated(
        beam_hardening=NO_HARDENING, binning=1, metal=False, **dataset.scatter_keys
    )
    scan = plain.scan

    def find() -> tuple[float, ...]:
        progress("Estimating beam hardening", 0)
        return estimate_hardening(scan, plain.trimmed.geometry)

    return scan.stack.estimates.get("hardening", fingerprint_of(scan), find, keep=8)


def _with_hardening(dataset: Dataset, progress: Progress) -> Estimated:
    if dataset.settings.beam_hardening != "auto":
        return Estimated(dataset)
    curve = hardening_of(dataset, progress)
    found = []
    plain = dataset.updated(beam_hardening=NO_HARDENING, **dataset.scatter_keys).cropped
    if not is_plausible(curve, projection_stats(plain.stack).max_attenuation):
        text = (
            "The cupping is stronger than beam hardening usually causes, so the object may have a "
            "dense surface layer, which this correction erases. If so, clear `beam_hardening`."
        )
        found.append(warning("hardening.implausible", text, fix={"beam_hardening": None}))
    return Estimated(replace(dataset, hardening_curve=curve), found)


def cupping_if_it_can_be_fitted(dataset: Dataset) -> CuppingFits | None:
    """Return `cupping_of`, unless the scatter is corrected already or the fit would mislead."""
    settings = dataset.settings
    if settings.scatter is not None or settings.scatter_constant or is_truncated(dataset):
        return None
    try:
        return cupping_of(dataset)
    except MemoryLimitError:
        raise
    except ArcbeamError:  # The object has no thick part.
        return None


def check_estimated_hardening(dataset: Dataset, progress: Progress = silent) -> Estimated:
    """Warn if ``beam_hardening = "auto"`` has taken scatter for beam hardening."""
    if dataset.hardening_curve in (None, NO_HARDENING):
        return Estimated(dataset)
    fits = cupping_if_it_can_be_fitted(dataset)
    if fits is None or not fits.needs_scatter:
        return Estimated(dataset)
    text = (
        "Beam hardening does not explain this cupping, but scatter does. Correcting one in place "
        'of the other can make the values worse. Set `scatter = "auto"`.'
    )
    return Estimated(dataset, [warning("scatter.suspected", text, fix={"scatter": "auto"})])
