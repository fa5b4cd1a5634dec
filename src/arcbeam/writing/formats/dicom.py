"""A DICOM CT series. Its patient axes are arcbeam's x, y and z."""

from datetime import datetime
from pathlib import Path

from pydicom import Dataset, FileMetaDataset, uid
from pydicom.valuerep import DSfloat

from arcbeam import __version__
from arcbeam.writing.output.export import Export
from arcbeam.writing.output.staging import MARKER, staged

#: Attributes that the CT image standard wants present, even if empty.
_UNKNOWN = (
    *("PatientBirthDate", "PatientSex", "ReferringPhysicianName", "AccessionNumber", "KVP"),
    *("PatientPosition", "PositionReferenceIndicator", "AcquisitionNumber", "Laterality"),
)


def _decimals(*values: float) -> list[DSfloat]:
    return [DSfloat(float(value), auto_format=True) for value in values]


def _series(export: Export, name: str) -> Dataset:
    grid, now, data = export.grid, datetime.now(), Dataset()
    assert export.scaling is not None
    data.file_meta = FileMetaDataset()
    data.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    for keyword in _UNKNOWN:
        setattr(data, keyword, None)
    data.SpecificCharacterSet = "ISO_IR 192"
    data.SOPClassUID, data.Modality = uid.CTImageStorage, "CT"
    data.ImageType = ["DERIVED", "SECONDARY", "AXIAL"]
    data.StudyInstanceUID, data.SeriesInstanceUID = uid.generate_uid(), uid.generate_uid()
    data.FrameOfReferenceUID = uid.generate_uid()
    data.PatientName = data.PatientID = name.replace("\\", "_").replace("=", "_")[:32]
    data.StudyID, data.SeriesNumber = "1", 1
    data.StudyDate, data.StudyTime = now.strftime("%Y%m%d"), now.strftime("%H%M%S")
    data.Manufacturer, data.SoftwareVersions = "arcbeam", __version__
    data.SeriesDescription = f"arcbeam {export.record.get('method', '')}".strip()
    data.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
    data.PixelSpacing = _decimals(*grid.spacing[1:])
    data.SliceThickness = data.SpacingBetweenSlices = _decimals(grid.spacing[0])[0]
    data.RescaleSlope, data.RescaleIntercept = _decimals(*export.scaling)
    data.RescaleType = "HU" if export.unit == "HU" else "US"
    data.private_block(0x0071, "arcbeam", create=True).add_new(0x01, "UT", export.record_json)
    return data


def write(export: Export, path: Path, overwrite: bool) -> None:
    data, grid = _series(export, path.stem), export.grid
    with staged(path, overwrite) as partial:
        partial.mkdir()
        for index, image in enumerate(export.slices()):
            data.set_pixel_data(image, "MONOCHROME2", 16)
            data.InstanceNumber = index + 1
            data.ImagePositionPatient = _decimals(grid.origin[2], grid.origin[1], grid.z[index])
            data.SliceLocation = data.ImagePositionPatient[2]
            data.save_as(partial / f"slice_{index:05}.dcm", enforce_file_format=True)
        (partial / MARKER).write_text(export.record_json)
