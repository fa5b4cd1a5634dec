"""Write a DICOM CT series. Its patient axes are arcbeam's x, y and z.

A CT image must give its size and position in mm. So a volume whose lengths are in pixels is written
as Secondary Capture images, which need neither.
"""

import re
from datetime import datetime

from pydicom import Dataset, FileMetaDataset, uid
from pydicom.valuerep import DSfloat

from arcbeam import __version__
from arcbeam.writing.output.export import Export
from arcbeam.writing.output.ownership import MARKER
from arcbeam.writing.output.staging import Target

#: The standard for CT images requires these attributes, although they may be empty.
_UNKNOWN = (
    *("PatientBirthDate", "PatientSex", "ReferringPhysicianName", "AccessionNumber", "KVP"),
    *("PatientPosition", "PositionReferenceIndicator", "AcquisitionNumber", "Laterality"),
)


def _decimals(*values: float) -> list[DSfloat]:
    """Return numbers as DICOM's decimal strings, which have at most 16 characters."""
    return [DSfloat(float(value), auto_format=True) for value in values]


def _series(export: Export, name: str) -> Dataset:
    """Return the attributes that all slices share."""
    grid = export.grid
    now = datetime.now()
    data = Dataset()
    assert export.scaling is not None
    data.file_meta = FileMetaDataset()
    data.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    for keyword in _UNKNOWN:
        setattr(data, keyword, None)
    data.SpecificCharacterSet = "ISO_IR 192"
    data.Modality = "CT"
    data.ImageType = ["DERIVED", "SECONDARY", "AXIAL"]
    data.StudyInstanceUID = uid.generate_uid()
    data.SeriesInstanceUID = uid.generate_uid()
    printable = name.encode(errors="replace").decode()
    data.PatientName = data.PatientID = re.sub(r"[\\=\x00-\x1f]", "_", printable)[:32]
    data.StudyID = "1"
    data.SeriesNumber = 1
    data.StudyDate = now.strftime("%Y%m%d")
    data.StudyTime = now.strftime("%H%M%S")
    data.Manufacturer = "arcbeam"
    data.SoftwareVersions = __version__
    data.SeriesDescription = f"arcbeam {export.record.get('method', '')}".strip()
    if export.is_in_mm:
        data.SOPClassUID = uid.CTImageStorage
        data.FrameOfReferenceUID = uid.generate_uid()
        data.ImageOrientationPatient = _decimals(*grid.axes[2, ::-1], *grid.axes[1, ::-1])
        data.PixelSpacing = _decimals(*grid.spacing[1:])
        data.SliceThickness = data.SpacingBetweenSlices = _decimals(grid.spacing[0])[0]
    else:
        data.SOPClassUID = uid.SecondaryCaptureImageStorage
        data.ConversionType = "WSD"  # It stands for a workstation.
        data.PatientOrientation = None
    data.RescaleSlope, data.RescaleIntercept = _decimals(*export.scaling.coefficients)
    # DICOM has no term for attenuation, so that is "US", for unspecified.
    data.RescaleType = "US" if export.unit.startswith("1/") else export.unit
    data.WindowCenter, data.WindowWidth = _window(export)
    # The default windowing function assumes integers, and a width of at least 1.
    data.VOILUTFunction = "LINEAR_EXACT"
    data.private_block(0x0071, "arcbeam", create=True).add_new(0x01, "UT", export.record_json)
    return data


def _window(export: Export) -> list[DSfloat]:
    """Return the display window's center and width, which cover the stored range.

    Without a window, ImageJ shows values in 1/mm as black.
    """
    assert export.scaling is not None
    low, high = export.scaling.value_range
    return _decimals((low + high) / 2, high - low)


def write(export: Export, target: Target) -> None:
    data = _series(export, target.given.stem)
    grid = export.grid
    with target.staged() as partial:
        partial.mkdir()
        for index, image in enumerate(export.slices()):
            data.set_pixel_data(image, "MONOCHROME2", 16)
            data.InstanceNumber = index + 1
            if export.is_in_mm:
                corner = (grid.z[index], *grid.origin[1:]) @ grid.axes
                data.ImagePositionPatient = _decimals(*corner[::-1])
                data.SliceLocation = _decimals(grid.z[index])[0]
            data.save_as(partial / f"slice_{index:05}.dcm", enforce_file_format=True)
        (partial / MARKER).write_text(export.record_json)
