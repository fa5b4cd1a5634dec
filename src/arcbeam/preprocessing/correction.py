"""The base class of the corrections, each of which states how it applies to a downsampled scan."""

from enum import Enum, auto

from arcbeam.geometry import Geometry
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Derived

#: The number of rows and the number of columns that are averaged into one pixel.
Binning = tuple[int, int]


class Applied(Enum):
    """When a correction is applied to a scan that is being downsampled."""

    #: At full resolution, and so are all the corrections before it, because it depends on them.
    IN_ORDER = auto()
    #: At full resolution. Earlier corrections may be postponed until after it.
    BEFORE_BINNING = auto()
    #: To the kept views, once their rows are binned. This suits a correction that is slow to
    #: measure, and that needs fine columns to tell a fault of the detector from the object.
    AFTER_ROW_BINNING = auto()
    #: To the downsampled scan, with its parameters scaled.
    AFTER_BINNING = auto()
    #: Not at all. Only a quick preview may leave a correction out.
    NEVER = auto()


class Correction(Derived):
    """A lazy step that corrects or resamples projections. `downsample` follows its statements."""

    #: When it is applied in the downsampled copy of a large scan. A small scan gets every
    #: correction at full resolution.
    on_large_scan = Applied.IN_ORDER
    #: When it is applied in a quick preview.
    in_preview = Applied.IN_ORDER
    #: Whether it holds positions on the detector. If so, a later crop keeps it at full resolution.
    is_tied_to_detector = False

    def can_be_postponed(self, geometry: Geometry) -> bool:
        """Return whether `reapply` is valid for a scan that has this geometry."""
        return True

    def source_geometry(self, geometry: Geometry) -> Geometry:
        """Return the geometry before this correction, given the geometry after it."""
        return geometry

    def reapply(self, small: Scan, binning: Binning) -> Scan:
        """Apply this correction to a scan whose pixels are larger than its own by `binning`."""
        raise NotImplementedError

    def reapply_in_preview(self, small: Scan, binning: Binning) -> Scan:
        """Do as `reapply` does, or apply a quicker substitute."""
        return self.reapply(small, binning)
