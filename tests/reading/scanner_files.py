"""One small scan, written in the formats of several scanners."""

import struct

import numpy as np
import tifffile
from helpers import counts_of, scan_with

VIEWS, ROWS, COLUMNS = 24, 6, 24
ANGLES = np.arange(VIEWS) * 15.0
COUNTS = counts_of(scan_with(ANGLES, rows=ROWS, columns=COLUMNS, pitch=5.5))
GEOMETRY = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 5.5}

NIKON = """[XTekCT]
Name=s
SrcToObject=200
SrcToDetector=320
DetectorPixelsX=24
DetectorPixelsY=6
DetectorPixelSizeX=5.5
DetectorPixelSizeY=5.5
Projections=24
InitialAngle=40
AngularStep=15
"""
SKYSCAN = """[System]
Scanner={model}
[Acquisition]
Filename Prefix=s
Number of Files= {files}
Number of Rows= 6
Number of Columns= {columns}
Image Pixel Size (um)=3437.5
Object to Source (mm)=200
Camera to Source (mm)=320
Rotation Step (deg)=15
"""
GE = """[Geometry]
FDD=320
FOD=200
VoxelSizeX=3.4375
[CT]
NumberImages=24
RotationSector=360
"""
DIONDO = """<ScanDocuPara><ProjectionCount>24</ProjectionCount>
<ProjectionDimX>24</ProjectionDimX><ProjectionDimY>6</ProjectionDimY>
<SourceObjectDist>200</SourceObjectDist><SourceDetectorDist>320</SourceDetectorDist>
<ProjectionPixelSizeX>5.5</ProjectionPixelSizeX><ProjectionPixelSizeY>5.5</ProjectionPixelSizeY>
</ScanDocuPara>"""


def write_series(folder, form, images=COUNTS, first=0, write=tifffile.imwrite):
    """Write one file for each image, and return their paths."""
    paths = [folder / form.format(first + view) for view in range(len(images))]
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    for path, image in zip(paths, images, strict=True):
        write(path, image)
    return paths


def write_raw(path, image):
    image.tofile(path)


def write_nikon(folder):
    files = write_series(folder, "s_{:04}.tif", first=1)
    (folder / "s.xtekct").write_text(NIKON)
    return files


def write_skyscan(folder, model="SkyScan1272", files=VIEWS, columns=COLUMNS, more=""):
    paths = write_series(folder, "s{:04}.tif")
    (folder / "s.log").write_text(SKYSCAN.format(model=model, files=files, columns=columns) + more)
    return paths


def write_ge(folder):
    files = write_series(folder, "s{:05}.tif", [*COUNTS, COUNTS[0]], first=1)
    (folder / "s.pca").write_text(GE)
    return files[:VIEWS]


def write_diondo(folder):
    files = write_series(folder, "Projection/_0609,00_{:04}.raw", write=write_raw)
    (folder / "s.xml").write_text(DIONDO)
    return files


def zeiss_streams(images=COUNTS):
    """Return the streams of a .txrm file, by name."""
    integers = {"NoOfImages": VIEWS, "ImageHeight": ROWS, "ImageWidth": COLUMNS, "DataType": 5}
    floats = {"PixelSize": 3437.5, "Angles": -ANGLES, "StoRADistance": -200, "DtoRADistance": 120}
    return {
        **{f"ImageInfo/{key}": np.array(value, "<i4").tobytes() for key, value in integers.items()},
        **{f"ImageInfo/{key}": np.array(value, "<f4").tobytes() for key, value in floats.items()},
        **{f"ImageData1/Image{n + 1}": one.astype("<u2").tobytes() for n, one in enumerate(images)},
    }


def write_ole(path, streams):
    """Write a compound file of version 4 (MS-CFB), in which every stream is under 4096 bytes."""
    end, free, sector = 0xFFFFFFFE, 0xFFFFFFFF, 4096

    def append(data, body, table, size):
        count = -(-len(data) // size)
        start = len(table)
        table += [*range(start + 1, start + count), end]
        body += data.ljust(count * size, b"\0")
        return start

    def as_words(table, count):
        return np.array(table + [free] * (count - len(table)), "<u4").tobytes()

    # Each entry has its type, its first sector and its size. The root holds the small streams.
    entries = {"": None}
    small, small_table = bytearray(), []
    for name, data in streams.items():
        parts = name.split("/")
        entries |= {"/".join(parts[:depth]): (1, 0, 0) for depth in range(1, len(parts))}
        entries[name] = (2, append(data, small, small_table, 64), len(data))
    body, table = bytearray(), []
    entries[""] = (5, append(bytes(small), body, table, sector), len(small))

    names = list(entries)
    parents = [None, *(name.rpartition("/")[0] for name in names[1:])]
    directory = b""
    for index, name in enumerate(names):
        later = parents[index + 1 :]
        sibling = index + 1 + later.index(parents[index]) if parents[index] in later else free
        child = parents.index(name) if name in parents else free
        title = f"{name.rpartition('/')[2] or 'Root Entry'}\0".encode("utf-16-le")
        kind, start, size = entries[name]
        fields = (title, len(title), kind, 1, free, sibling, child, start, size)
        directory += struct.pack("<64sHBB3I36xIQ", *fields)
    directory_start = append(directory, body, table, sector)
    small_table_start = append(as_words(small_table, 1024), body, table, sector)
    counts = (-(-len(directory) // sector), 1, directory_start, 0, sector, small_table_start, 1)
    header = bytes.fromhex("d0cf11e0a1b11ae1")
    header += struct.pack("<16x5H6x9I", 62, 4, 0xFFFE, 12, 6, *counts, end, 0)
    header += as_words([len(table)], 109)
    path.write_bytes(header.ljust(sector, b"\0") + body + as_words([*table, 0xFFFFFFFD], 1024))
    return path
