"""Diagnostics about options of a reconstruction that do nothing, or that ruin the image."""

from collections.abc import Iterator
from pathlib import Path

from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.geometry import Geometry
from arcbeam.methods.base.source import Request
from arcbeam.methods.registry import MAX_USEFUL_TV, TAPER

#: An image with fewer resolved points than this across the detector shows no shapes.
_MIN_RESOLVED_POINTS = 16


def option_diagnostics(request: Request, geometry: Geometry) -> Iterator[Diagnostic]:
    """Check a method's options. `geometry` is the one that the method works in."""
    options = request.options
    if options.get(TAPER.name, TAPER.default) != TAPER.default and geometry.orbit.closed:
        yield warning(
            "method.option-unused", "`taper_deg` does nothing, because a full turn has no ends."
        )
    cutoff = options.get("cutoff", 1)
    if cutoff < 0.5 and cutoff * geometry.shape[2] < _MIN_RESOLVED_POINTS:
        yield warning(
            "method.cutoff-too-low",
            f"`cutoff = {cutoff:g}` blurs away all details under {1 / cutoff:.0f} pixels, on a "
            f"detector of only {geometry.shape[2]} columns. A value from 0.5 to 1 is usual.",
        )
    tv = options.get("tv", 0)
    if tv != "auto" and tv > MAX_USEFUL_TV:
        yield warning(
            "method.tv-too-strong",
            f"`tv = {tv:g}` smooths so strongly that details of low contrast are lost. Try 1 to 3, "
            'or `tv = "auto"`.',
            fix={"options": {**options, "tv": "auto"}},
        )


def denoising_diagnostics(
    kind: str | None, strength: float | None, weights: str | Path | None
) -> Iterator[Diagnostic]:
    """Check the settings of the denoiser. With ``"off"``, the others are only kept for later."""
    if kind is None and strength not in (None, 0, 1) and not weights:
        yield warning(
            "noise.strength-unused",
            '`denoise_strength` does nothing without a denoiser. Set `denoise = "tv"` to use it.',
            fix={"denoise": "tv"},
        )
    if kind == "tv" and weights:
        yield warning(
            "noise.weights-unused",
            '`denoise_weights` does nothing with `denoise = "tv"`. Set `denoise = "learned"` to '
            "use them.",
            fix={"denoise": "learned"},
        )
