"""The few facts about a volume that a batch stores, to list a series and compare its scans."""

import base64
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from pydantic import TypeAdapter

from arcbeam.diagnostics import Diagnostic


@dataclass(frozen=True)
class Summary:
    """A volume's report in brief. Not a stable interface."""

    #: The middle slice, as the data URI of a PNG.
    thumbnail: str
    #: The numbers of projections, and of rows and columns, in the files.
    projections: int
    detector_shape: tuple[int, int]
    angular_range_deg: float
    shape: tuple[int, int, int]
    voxel_size: tuple[float, float, float]
    length_unit: str
    unit: str
    method: str
    #: The key of each correction that changed the volume.
    corrections: tuple[str, ...] = ()
    #: They are ranked, and include that of the consistency check. They have no `fix`.
    diagnostics: tuple[Diagnostic, ...] = ()
    #: As a fraction of the data. None if the consistency could not be checked.
    reprojection_error: float | None = None
    #: The values that 0 and the largest integer stand for. None for floats.
    gray_range: tuple[float, float] | None = None
    #: The known fields of `AcquisitionDetails`.
    acquisition: dict[str, str | float] = field(default_factory=dict)

    @property
    def thumbnail_png(self) -> bytes:
        return base64.b64decode(self.thumbnail.partition(",")[2])

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        """Return the summary that `to_json` gave. It raises a `ValueError` for a damaged one."""
        return TypeAdapter(cls).validate_python(stored)
