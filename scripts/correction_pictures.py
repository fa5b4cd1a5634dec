"""Make the small before-and-after pictures on the workbench's Corrections page.

Each is a simulated scan with one fault, without and with arcbeam's correction. The scans are coarse
and their faults strong, so that the artifact still shows in a picture of 40 pixels.

    python scripts/correction_pictures.py [NAME ...]
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from artifacts import discs, linearized, sample, with_scatter, without_blanks, without_scatter
from PIL import Image, ImageDraw
from scipy import ndimage

import arcbeam as ab
from arcbeam import corrections
from arcbeam.simulation.ellipsoids import Ellipsoid, Phantom
from arcbeam.simulation.faults import Faults

PICTURES = Path(__file__).parents[1] / "src" / "arcbeam" / "gui" / "pictures"
#: The side of one half of a picture, in pixels. The page shows it at half that size.
SIDE = 80
VALUE = 0.03
AIR = 40_000
COLUMNS = 64
GRID = ab.Grid((1, SIDE, SIDE), 0.8)
ROD = Phantom(
    (
        Ellipsoid(VALUE, (0, 0, 0), (300, 25, 27)),
        Ellipsoid(-VALUE, (0, -11, -8), (300, 6, 6)),
        Ellipsoid(-VALUE, (0, 9, 12), (300, 3.5, 3.5)),
        Ellipsoid(VALUE / 2, (0, 11, -9), (300, 4, 4)),
    )
)
Pair = tuple[np.ndarray, np.ndarray]


def exact_scan(columns: int = COLUMNS, axis: float | None = None, rows: int = 4) -> ab.Scan:
    """Simulate the rod. `axis` is the column of the center of rotation."""
    center = None if axis is None else ((rows - 1) / 2, axis)
    detector = ab.Detector((rows, columns), 2.2, center)
    return ROD.project(ab.Geometry(100, 200, detector, np.arange(0, 360, 2.0))).compute()


def measured(faults: Faults, exact: ab.Scan | None = None) -> ab.Scan:
    exact = exact or exact_scan()
    counts = faults.counts(exact.projections, seed=1)
    return corrections.flat_field(ab.Scan(counts, exact.geometry), faults.air)


def slice_of(scan: ab.Scan, **options: object) -> np.ndarray:
    return ab.reconstruct(scan, "fdk", GRID, **options).compute()[0]


def gray(image: np.ndarray, low: float = 0, high: float = 1.6) -> np.ndarray:
    """Return 8-bit gray levels for a window that is given in multiples of the rod's value."""
    return np.interp(np.squeeze(image) / VALUE, (low, high), (0, 255)).astype(np.uint8)


def corrected(scan: ab.Scan, correct: Callable[[ab.Scan], ab.Scan], *window: float) -> Pair:
    """Return the slice without and with a correction, inside the field of view."""
    before, after = (
        corrections.mask_field(slice_of(one), GRID, scan.geometry) for one in (scan, correct(scan))
    )
    return gray(before, *window), gray(after, *window)


def with_pixels_changed(views: object, columns: object, change: float) -> ab.Scan:
    scan = measured(Faults()).compute()
    values = scan.projections.copy()
    values[views, :, columns] += change
    return ab.Scan(values, scan.geometry)


def zingers() -> Pair:
    scan = with_pixels_changed([10, 50, 75, 115], [22, 40, 29, 36], -6)
    return corrected(scan, corrections.remove_zingers, 0.2, 1.5)


def motion() -> Pair:
    exact = exact_scan(rows=1)
    shifts = 3 * np.sin(np.linspace(0, 7 * np.pi, len(exact.projections)))
    images = [
        ndimage.shift(image, (0, shift), order=1)
        for image, shift in zip(exact.projections, shifts, strict=True)
    ]
    return corrected(ab.Scan(np.array(images), exact.geometry), corrections.follow_motion)


def noise() -> Pair:
    scan = measured(Faults(air=100), exact_scan(rows=16))
    return gray(slice_of(scan)), gray(slice_of(scan, denoise="tv"))


def binning() -> Pair:
    scan = measured(Faults(air=150))
    coarse = ab.Grid((1, SIDE // 4, SIDE // 4), 4 * GRID.spacing[1])
    binned = ab.reconstruct(corrections.bin_pixels(scan, 2), "fdk", coarse).compute()[0]
    return gray(slice_of(scan)), gray(np.kron(binned, np.ones((4, 4))))


def flat_field() -> Pair:
    exact = exact_scan()
    flat = AIR * np.random.default_rng(0).normal(1, 0.06, COLUMNS) * np.ones((4, 1))
    counts = ab.Scan(flat * np.exp(-exact.projections), exact.geometry)
    return corrected(
        corrections.flat_field(counts, AIR), lambda _: corrections.flat_field(counts, flat)
    )


def mask() -> Pair:
    scan = exact_scan(columns=56)
    image = slice_of(scan)
    masked = corrections.mask_field(image, GRID, scan.geometry)
    return gray(image, -0.1, 1.3), gray(masked, -0.1, 1.3)


def of_sample(name: str, top: float, box: tuple[float, float, float], **keys: float) -> Pair:
    """Return a square of a built-in sample. `box` has its top, left and side, as fractions."""
    before, after = np.hsplit(sample(name, top, **keys), 2)
    y, x, side = (round(fraction * len(before)) for fraction in box)
    return before[y : y + side, x : x + side], after[y : y + side, x : x + side]


MAKERS: dict[str, Callable[[], Pair]] = {
    "rings": lambda: corrected(
        with_pixels_changed(slice(None), [16, 22, 27], 0.25), corrections.remove_stripes
    ),
    "bad_pixels": lambda: corrected(
        with_pixels_changed(slice(None), 17, 1), corrections.repair_pixels
    ),
    "flicker": lambda: corrected(
        with_pixels_changed(slice(20, 90), 17, 2), corrections.repair_flicker
    ),
    "zingers": zingers,
    "skip_views": lambda: corrected(measured(Faults(blank_views=8)), without_blanks),
    "metal": lambda: of_sample("metal", 0.04, (0.1, 0.1, 0.8), metal=True),
    "beam_hardening": lambda: corrected(measured(Faults(hardening=0.6)), linearized, 0.45, 1.3),
    "scatter": lambda: corrected(with_scatter(exact_scan()), without_scatter, 0.45, 1.3),
    "cone_correction": lambda: tuple(np.hsplit(discs(), 2)),
    "drift": lambda: corrected(
        measured(Faults(drift=0.6), exact_scan(40, 6)), corrections.remove_drift
    ),
    "extend": lambda: corrected(
        exact_scan(columns=40), lambda scan: corrections.extend_rows(scan, 0.5, fit=True), 0, 2
    ),
    "motion": motion,
    "denoise": noise,
    "paganin": lambda: of_sample("phase", 0.12, (0.1, 0.1, 0.45), paganin=600),
    "flat": flat_field,
    "crop_columns": lambda: corrected(
        measured(Faults(border=3)), lambda scan: corrections.crop(scan, None, (3, COLUMNS - 3))
    ),
    "binning": binning,
    "mask": mask,
    "mirror": lambda: corrected(exact_scan(), corrections.mirror),
    "reverse": lambda: corrected(
        corrections.reverse_direction(exact_scan()), corrections.reverse_direction
    ),
}


def side_by_side(pair: Pair) -> Image.Image:
    """Join two slices with an arrow, in a gray frame that shows on a dark or a light page."""
    picture = Image.new("L", (2 * SIDE, SIDE))
    for index, image in enumerate(pair):
        half = Image.fromarray(image).resize((SIDE, SIDE), Image.Resampling.LANCZOS)
        picture.paste(half, (index * SIDE, 0))
    draw = ImageDraw.Draw(picture)
    draw.rectangle((0, 0, 2 * SIDE - 1, SIDE - 1), outline=128, width=2)
    draw.line((SIDE, 0, SIDE, SIDE), fill=128, width=2)
    arrow = [(SIDE - 6, SIDE - 22), (SIDE + 9, SIDE - 13), (SIDE - 6, SIDE - 4)]
    draw.polygon(arrow, fill=255, outline=0)
    return picture.quantize(32)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ab.ArcbeamWarning)
    PICTURES.mkdir(exist_ok=True)
    for name in sys.argv[1:] or MAKERS:
        side_by_side(MAKERS[name]()).save(PICTURES / f"{name}.png", optimize=True)
