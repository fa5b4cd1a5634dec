"""The geometry in the settings files of Acquila, the software of Tescan's and XRE's scanners.

Positions on the detector are in pixels from the top left corner of the image. COR is the center of
rotation, and HC and VC are the point that faces the source.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.acquisition_details import AcquisitionDetails, details_from
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header
from arcbeam.reading.files.text import Ini, read_text, to_number
from arcbeam.reading.folders.patterns import files_in
from arcbeam.settings.keys import ANGLE_KEYS, Settings

#: An offset of the stage is modeled as a shift of the detector, up to this error in pixels.
_MAX_KEYSTONE_PIXELS = 0.25
_SIGNS_UNCONFIRMED = note(
    "geometry.signs-unconfirmed",
    "The direction of rotation in Tescan's settings is unconfirmed. Find the center of rotation to "
    "check it.",
)


class AcquilaSettings:
    """The values in both settings files of a folder. Either file may be absent."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        by_name = {file.name.lower(): file for file in files_in(folder)}
        data_file = by_name.get("data settings xre.txt")
        scan_file = by_name.get("scan settings.txt")
        self.files = [file for file in (data_file, scan_file) if file is not None]
        self._data = None if data_file is None else Ini(data_file)
        self._scan: dict[str, str] = {}
        for line in read_text(scan_file).split("\n") if scan_file else ():
            key, _, value = line.partition(":")
            self._scan.setdefault(key.strip().lower(), value.strip())

    def texts(self, *names: str) -> Iterator[str]:
        for name in names:
            in_data_file = self._data and self._data.text(name)
            yield from filter(None, (in_data_file, self._scan.get(name.lower())))

    def text(self, *names: str) -> str:
        return next(self.texts(*names), "")

    def number(self, *names: str) -> float:
        """Return the first of these values that is not 0, which also stands for "not set"."""
        for text in self.texts(*names):
            number = to_number(text)
            if number is None:
                raise ArcbeamError(f"In {self.folder}, {names[0]} is {text!r}, not a number.")
            if number:
                return number
        return 0

    @property
    def details(self) -> AcquisitionDetails:
        # The scanner leaves out the line break before its serial number.
        model = self.text("Scanner type").partition("Scanner S/N")[0]
        return details_from(
            scanner=f"Tescan {model}",
            date=self.text("Data set settings/time", "date").replace("; time:", ""),
            voltage_kv=self.text("kV set value", "Tube voltage"),
            current_ua=self.text("Target current set value", "Target current"),
            power_w=self.text("Target power set value", "Tube power"),
            filter=self.text("Filter"),
            detector=self.text("Camera name", "Camera"),
            exposure_ms=self.text("Exposure time (ms)"),
            frames_averaged=self.text("Nr. of averages", "Number of averages"),
        )

    @property
    def import_binning(self) -> float:
        """The binning that the scanner's own reconstruction adds. Its pixels are that large."""
        return self.number("import binning") or 1

    @property
    def pixel_size(self) -> float:
        """The size of a pixel of the stored images in mm, or 0 if it is not given."""
        imported = self.number("Pixel size") / self.import_binning
        return imported or self.number("Binned pixelsize (mm)", "Binned pixel size")

    @property
    def image_shape(self) -> tuple[int, int] | None:
        """The rows and columns of the stored images, if they are given."""
        if self.number("Rows") and self.number("Columns"):
            return round(self.number("Rows")), round(self.number("Columns"))
        region = [int(side) for side in re.findall(r"\d+", self.text("ROI (LTRB)"))]
        unbinned = self.number("Original pixel size")
        if len(region) != 4 or not (unbinned and self.pixel_size):
            return None
        left, top, right, bottom = region
        binning = max(round(self.pixel_size / unbinned), 1)
        return (bottom - top + 1) // binning, (right - left + 1) // binning


def circular_header(acquila: AcquilaSettings, shape: tuple[int, int], files: int) -> Header:
    """Return the geometry of `files` images of this `shape`. With 0 files, use the stated count."""
    lengths = {"SOD": acquila.number("SOD"), "SDD": acquila.number("SDD")}
    lengths["Pixel size"] = acquila.pixel_size
    for name, value in lengths.items():
        if value <= 0:
            raise ArcbeamError(
                f"{acquila.files[0]} gives no {name}. Check that the file is complete."
            )
    diagnostics = [_SIGNS_UNCONFIRMED, *_warnings(acquila)]
    views, step = _views_and_step(acquila, files, diagnostics)
    check_shape(acquila.files[0], (views, *shape))
    settings = Settings().updated(
        source_to_axis=lengths["SOD"],
        source_to_detector=lengths["SDD"],
        pitch=acquila.pixel_size,
        start_deg=acquila.number("Start angle", "CT start angle"),
        step_deg=step,
    )
    settings = settings.updated(**_center_settings(acquila, shape))
    return Header((views, *shape), settings, tuple(diagnostics))


def _views_and_step(
    acquila: AcquilaSettings, files: int, diagnostics: list[Diagnostic]
) -> tuple[int, float]:
    """Return the number of projections, and the angle between them.

    The scanner usually takes one more image than it states, at the last angle.
    """
    start = acquila.number("Start angle", "CT start angle")
    stop = acquila.number("CT stop angle", "Last angle")
    angular_range = stop - start
    if not angular_range:
        angular_range = 360
        text = "The settings give no last angle, so one full turn is assumed. Give `step_deg`."
        diagnostics.append(warning("geometry.angles-assumed", text, resolved_by=ANGLE_KEYS))
    stated = round(acquila.number("total projections", "# projections", "number projections"))
    views = files if not stated or files == stated + 1 else stated
    per_turn = acquila.number("projs_per_360")
    steps = per_turn * abs(angular_range) / 360
    if abs(steps - views) > 2:
        # People choose an even number of steps, so an odd count includes the last angle.
        includes_last_angle = views != stated or views % 2 == 1
        steps = views - includes_last_angle
    return views, angular_range / max(steps, 1)


def _center_settings(acquila: AcquilaSettings, shape: tuple[int, int]) -> dict[str, Any]:
    """Return the center of rotation, for images whose rows are reversed to run upward."""
    source_to_axis = acquila.number("SOD")
    source_to_detector = acquila.number("SDD")
    rows, columns = shape
    corner = [int(side) for side in re.findall(r"\d+", acquila.text("import ROI"))[:2]]
    # Only newer files list "Columns", and in those the imported region refers to the images.
    left, top = corner if len(corner) == 2 and acquila.number("Columns") else (0, 0)

    def index(name: str, first: int, default: float) -> float:
        position = acquila.number(name) * acquila.import_binning
        return first + position - 0.5 if position else default

    row = rows - 1 - index("VC", top, (rows - 1) / 2)
    axis_column = index("COR", left, (columns - 1) / 2)
    facing_column = index("HC", left, axis_column)
    offset = (axis_column - facing_column) * acquila.pixel_size
    keystone = abs(offset) * acquila.pixel_size * (columns / 2 / source_to_detector) ** 2
    if keystone <= _MAX_KEYSTONE_PIXELS:
        return {"center": (row, axis_column)}
    stage_offset = offset * source_to_axis / source_to_detector
    return {"center": (row, facing_column), "stage_offset": stage_offset}


def _warnings(acquila: AcquilaSettings) -> Iterator[Diagnostic]:
    mode = acquila.text("Vertical mode")
    if mode.lower() not in ("", "cone beam") or "heli" in acquila.text("Scantype/name").lower():
        yield warning(
            "geometry.trajectory-not-read",
            "The settings describe a scan that moves vertically, but one circular scan is "
            "assumed. Give `feed_per_turn` or `source_z`.",
            resolved_by=("feed_per_turn", "source_z", "center_z"),
        )
    for name, key in (("Tilt", "tilt_deg"), ("Direction", "step_deg")):
        value = acquila.number(f"CT-parameters IN/{name}")
        if value:
            yield warning(
                "geometry.calibration-not-applied",
                f"{name} = {value:g} in the settings is not applied, because its sign is not "
                f"known. Find the center of rotation, or give `{key}`.",
                resolved_by=(key, "center"),
            )
