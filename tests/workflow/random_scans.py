"""Random scans of balls, each with some faults and the settings that correct them.

No code of arcbeam's places a ray, adds a fault or renders the truth.
"""

from dataclasses import dataclass, field

import numpy as np
import tifffile
from exact_rays import BALLS, scanner
from helpers import BODY
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

ROWS, COLUMNS, PITCH = 32, 96, 1.3
SOURCE_TO_AXIS, SOURCE_TO_DETECTOR = 200, 320
#: The size of a detector pixel at the rotation axis.
VOXEL = PITCH * SOURCE_TO_AXIS / SOURCE_TO_DETECTOR
OPEN_BEAM = 50_000
#: A steel ball: its (x, y, z) and its radius.
METAL = ((10, -12, 0), 2.2)

#: Two sweeps of a detector with this number of columns see the same rays as one of `COLUMNS`.
SWEEP_COLUMNS = 64

METHODS = {
    "full turn": ("fdk", "arc", "noo", "bpf", "sart"),
    "short scan": ("fdk", "arc", "noo"),
    "half-fan": ("fdk", "sart"),
    "parallel": ("fdk", "arc"),
    "helix": ("fdk", "katsevich"),
    "shifted axis": ("fdk", "arc", "bpf"),
    "horizontal axis": ("fdk", "arc", "bpf"),
    "oblique axis": ("fdk", "arc"),
}
FAULTS = (
    *("dead pixels", "flicker", "zingers", "stripes", "drift", "blank projections"),
    *("hardening", "metal", "phase contrast", "known motion", "unknown motion", "unknown center"),
)
FEATURES = (
    *("fast", "denoise", "mask", "mask_radius", "binning", "crop", "mirror", "water"),
    *("fit_object", "extend", "transposed images"),
)

#: Each of these parts returns with a period of seeds, from a first seed.
PERIODIC = {"module gaps": (5, 1), "pixel mask": (5, 2), "two sweeps": (3, 0)}


@dataclass
class RandomScan:
    orbit: str
    parts: set[str]  #: The faults and the features that were drawn.
    counts: np.ndarray
    keys: dict
    field_radius: float  #: No ray passes the rotation axis at a greater distance.
    #: Together these take a point (x, y, z) about the z axis to the user's coordinates.
    turn: np.ndarray = field(default_factory=lambda: np.eye(3))
    shift: np.ndarray = field(default_factory=lambda: np.zeros(3))
    pixel_mask: np.ndarray | None = None

    def write(self, folder):
        folder.mkdir()
        tifffile.imwrite(folder / "projections.tif", self.counts, photometric="minisblack")
        if self.pixel_mask is not None:
            self.keys["pixel_mask"] = folder / "dead_pixels.tif"
            tifffile.imwrite(self.keys["pixel_mask"], self.pixel_mask)
        return folder

    def points(self, grid):
        """Return each voxel's (x, y, z) in the frame of the balls, whose axis is z."""
        z, y, x = np.meshgrid(grid.z, grid.y, grid.x, indexing="ij")
        points = np.stack([x, -y if "mirror" in self.parts else y, z], axis=-1)
        return (points - self.shift) @ self.turn

    def truth(self, grid):
        """Return the attenuation without the metal. Edges rise linearly over one voxel."""
        points, values = self.points(grid), 0
        for value, center, radius in BALLS:
            depth = radius - np.linalg.norm(points - center, axis=-1)
            values = values + value * np.clip(0.5 + depth / grid.spacing[2], 0, 1)
        return values


def draw(seed):
    random = np.random.default_rng(seed)
    orbit = list(METHODS)[seed % len(METHODS)]
    method = str(random.choice(METHODS[orbit]))
    # Cycling through the lists makes a few seeds cover every fault and every feature.
    parts = {FAULTS[seed % len(FAULTS)], FEATURES[seed % len(FEATURES)]}
    parts |= {*random.choice(FAULTS, 2).tolist(), *random.choice(FEATURES, 2).tolist()}
    parts |= {part for part, (every, first) in PERIODIC.items() if seed % every == first}
    parts -= _impossible(orbit, method, parts)

    vectors, keys = _orbit(orbit, parts, random)
    counts = _counts(vectors, orbit, parts, keys, random)
    field_radius = _field_radius(vectors, orbit == "parallel", _columns(parts))
    scan = RandomScan(orbit, parts, counts, keys, field_radius)
    if orbit.endswith("axis"):
        _move_axis(scan, random)
    _add_blind_pixels(scan)
    keys |= _feature_keys(parts, random) | {"method": method, "air": OPEN_BEAM}
    keys |= {"voxel_size": VOXEL * keys.get("binning", 1), "grid_center": tuple(scan.shift[::-1])}
    width = 84 // keys.get("binning", 1)
    keys["grid_shape"] = (width, 12, width) if orbit == "horizontal axis" else (12, width, width)
    if "transposed images" in parts:
        scan.counts = scan.counts.transpose(0, 2, 1)
        scan.pixel_mask = None if scan.pixel_mask is None else scan.pixel_mask.T
        keys["rotation_axis"] = "horizontal"
    return scan


def _impossible(orbit, method, parts):
    """Return the parts that arcbeam refuses in this scan, or that no data could tell apart."""
    left_out = set()
    if method == "sart":
        left_out.add("denoise")
    if orbit.endswith("axis"):  # Vectors give the center. Mirroring is in the user's y.
        left_out.add("unknown center")
    if orbit not in ("full turn", "short scan", "parallel"):
        left_out.add("two sweeps")
    if "known motion" in parts:
        left_out.add("unknown motion")
    if "unknown motion" in parts:  # The estimated path takes up any error of the center.
        left_out.add("unknown center")
    return left_out


def _columns(parts):
    return SWEEP_COLUMNS if "two sweeps" in parts else COLUMNS


def _add_blind_pixels(scan):
    if "module gaps" in scan.parts:
        scan.counts[:, 13:15] = scan.counts[:, :, 24:27] = 65_535
        scan.keys["bad_pixels"] = True
    if "pixel mask" in scan.parts:
        scan.pixel_mask = np.zeros(scan.counts.shape[1:], np.uint8)
        scan.pixel_mask[15:17, 42:47] = scan.pixel_mask[22] = 1
        scan.counts[:, scan.pixel_mask > 0] //= 3


def _orbit(orbit, parts, random):
    """Return the true vectors of each projection, and the keys that describe the scanner."""
    count, step = {
        "short scan": (112, 2.0),
        "parallel": (96, 1.875),
        "helix": (360, 3.0),
    }.get(orbit, (144, 2.5))
    if orbit != "parallel":
        step *= random.choice([-1, 1])
    angles = step * np.arange(count)
    middle = (_columns(parts) - 1) / 2
    column = 21.3 if orbit == "half-fan" else middle + random.uniform(-2.5, 2.5)
    feed = 12 if orbit == "helix" else 0

    offsets = np.zeros((count, 2))
    if "two sweeps" in parts:  # The gantry comes back with the detector on the other side.
        angles = np.r_[angles, angles[::-1]]
        offsets = np.repeat([(0, 1), (0, -1)], count, axis=0) * (COLUMNS - SWEEP_COLUMNS) / 2
    shifts = np.zeros_like(offsets)
    if parts & {"known motion", "unknown motion"}:
        shifts[:, 1] = 1.5 * np.sin(np.radians(5 * angles))
    centers = iter((((ROWS - 1) / 2, column) + offsets + shifts).tolist())

    def place(pose, angle):
        if orbit == "parallel":
            pose[:2] = (-1, 0, 0), (0, 0, 0)
        pose[1] += (middle - next(centers)[1]) * pose[2]
        if feed:
            pose[:2, 2] += feed * (np.degrees(angle) - angles.mean()) / 360

    pitch = VOXEL if orbit == "parallel" else PITCH
    vectors = scanner(angles, pitch, SOURCE_TO_AXIS, SOURCE_TO_DETECTOR, place)
    keys = {"pitch": pitch, "step_deg": step, "center": ((ROWS - 1) / 2, column)}
    if orbit == "parallel":
        keys["parallel"] = True
    else:
        keys |= {"source_to_axis": SOURCE_TO_AXIS, "source_to_detector": SOURCE_TO_DETECTOR}
    if "two sweeps" in parts:
        keys |= {"step_deg": None, "angles_deg": angles, "center_shifts": offsets}
    if feed:
        keys["feed_per_turn"] = feed
    if "unknown center" in parts:
        keys |= {"center": (keys["center"][0], column + 2), "align": True}
    if "known motion" in parts:
        keys["motion_path"] = shifts
    if "unknown motion" in parts:
        keys["motion"] = True
    return vectors, keys


def _field_radius(vectors, is_parallel, columns):
    """Return the greatest distance from the z axis of a ray to either edge of the detector."""
    source, middle, across, _ = vectors.reshape(-1, 4, 3)[..., :2].transpose(1, 0, 2)
    edges = middle + np.multiply.outer((-columns / 2, columns / 2), across)
    rays = source if is_parallel else edges - source
    moments = edges[..., 0] * rays[..., 1] - edges[..., 1] * rays[..., 0]
    return np.abs(moments / np.linalg.norm(rays, axis=-1)).max()


def _move_axis(scan, random):
    """Describe the same scan by vectors, in coordinates in which its axis is not the z axis."""
    angles = {"shifted axis": (0, 0), "horizontal axis": (90, 0)}.get(
        scan.orbit, random.uniform(10, 25, 2)
    )
    scan.turn = Rotation.from_euler("xy", angles, degrees=True).as_matrix()
    scan.shift = np.array([random.uniform(14, 20), 0, 0])
    keys = scan.keys

    def place(pose, angle):
        pose[1] += ((COLUMNS - 1) / 2 - keys["center"][1]) * pose[2]

    angles = keys["step_deg"] * np.arange(len(scan.counts))
    vectors = scanner(angles, PITCH, SOURCE_TO_AXIS, SOURCE_TO_DETECTOR, place).reshape(-1, 4, 3)
    vectors = vectors @ scan.turn.T
    vectors[:, :2] += scan.shift
    for key in ("source_to_axis", "source_to_detector", "pitch", "step_deg", "center"):
        del keys[key]
    keys["vectors"] = vectors.reshape(-1, 12)


def _counts(vectors, orbit, parts, keys, random):
    """Return noisy counts with the faults, and add the keys that correct them."""
    rays = vectors, orbit == "parallel", _columns(parts)
    lines = sum(value * _chords(*rays, *ball) for value, *ball in BALLS)
    if "hardening" in parts:
        lines = (np.sqrt(1 + 0.8 * lines) - 1) / 0.4  # The inverse of p + 0.2 p².
        keys["beam_hardening"] = (1, 0.2)
    light = np.exp(-lines)
    if "metal" in parts:
        steel = 15 * BODY * _chords(*rays, *METAL)
        light *= (np.exp(-1.7 * steel) + np.exp(-0.3 * steel)) / 2  # Two energies.
        keys["metal_threshold"] = 4 * BODY
    if "phase contrast" in parts:
        keys["paganin_length"] = 1.5
        light = _with_fringes(light, keys["paganin_length"])

    if "drift" in parts:
        light *= 1 - 0.08 * np.linspace(0, 1, len(light))[:, None, None]
        keys["drift"] = True
    if "stripes" in parts:
        light[:, :, [30, 58, 59]] *= 0.95, 1.04, 1.04
        keys["stripes"] = True
    counts = random.poisson(OPEN_BEAM * light)
    if "dead pixels" in parts:
        counts[:, ROWS // 2 - 1 : ROWS // 2 + 1, [36, 62]] = 0
        keys["bad_pixels"] = True
    if "flicker" in parts:
        counts[20:60, ROWS // 2, 40] = 0
        keys["flicker"] = True
    if "zingers" in parts:
        counts[random.random(counts.shape) < 5e-4] = 65_000
        keys["zingers"] = True
    if "blank projections" in parts:
        keys["skip_views"] = (17, 50)
        counts[[17, 50]] = 1
    return counts.clip(0, 65_535).astype(np.uint16)


def _chords(vectors, is_parallel, columns, center, radius):
    """Return the length of each ray within a ball, as ``[projection, row, column]``."""
    source, middle, across, up = vectors.reshape(-1, 1, 1, 4, 3).transpose(3, 0, 1, 2, 4)
    row, column = np.ogrid[:ROWS, :columns]
    pixels = middle + (column - (columns - 1) / 2)[..., None] * across
    pixels = pixels + (row - (ROWS - 1) / 2)[..., None] * up
    rays = source if is_parallel else pixels - source
    rays = rays / np.linalg.norm(rays, axis=-1, keepdims=True)
    to_center = center - pixels
    miss = (to_center**2).sum(axis=-1) - (to_center * rays).sum(axis=-1) ** 2
    return 2 * np.sqrt(np.maximum(radius**2 - miss, 0))


def _with_fringes(light, length):
    """Propagate each image by the transport-of-intensity equation."""
    rows, columns = (np.pi * np.arange(size) / size for size in light.shape[1:])
    sharpening = 1 + length**2 * (rows[:, None] ** 2 + columns**2)
    blurred = ndimage.gaussian_filter(light, (0, 0.8, 0.8), mode="reflect")
    return fft.idctn(fft.dctn(blurred, axes=(1, 2)) * sharpening, axes=(1, 2)).clip(1e-3)


def _feature_keys(parts, random):
    keys = {
        "fast": {"fast": True},
        "denoise": {"denoise": "tv"},
        "mask": {"mask": True},
        "mask_radius": {"mask_radius": 32},
        "binning": {"binning": 2},
        "crop": {"crop_rows": (2, ROWS - 2), "crop_columns": (2, _columns(parts) - 2)},
        "mirror": {"mirror": True},
        "water": {"water": BODY},
        "fit_object": {"fit_object": True},
        "extend": {"extend": 0.25, "extend_fit": bool(random.integers(2))},
    }
    return {key: value for part in parts & keys.keys() for key, value in keys[part].items()}
