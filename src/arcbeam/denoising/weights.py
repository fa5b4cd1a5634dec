"""The network's shape, and its weights as a JSON file, which executes nothing."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np

from arcbeam.denoising.blocks import Reach
from arcbeam.errors import ArcbeamError
from arcbeam.scans.stack import Block

#: Each 3×3 convolution's weights and its biases, and last the mix of channels that is the result.
Layers = tuple[Block, ...]

CHANNELS, DILATIONS = 16, (1, 2, 3, 1)
#: The layers together reach so many voxels each way.
LAYERS_REACH = sum(DILATIONS)
#: Of a value below zero, each layer passes on this share.
LEAK = 0.1
#: The slices that it sees at once, where they are near enough to each other.
SLICES = 9
#: The local mean reaches so many voxels each way.
MEAN_REACH = 2
#: What is taken from the image has no mean over a square that reaches so far, so means are kept.
KEPT_REACH = 7
_KIND, _VERSION = "arcbeam denoiser", 1
#: Far more than any file of weights takes.
_MOST_BYTES = 2**22


def network_reach(slices: int, is_applied: bool = True) -> Reach:
    """In training, means are not kept."""
    across = MEAN_REACH + LAYERS_REACH + (KEPT_REACH if is_applied else 0)
    return slices // 2, across, across


def layer_shapes(slices: int) -> list[tuple[int, ...]]:
    sizes = pairwise([slices, *[CHANNELS] * len(DILATIONS)])
    shapes = [shape for given, made in sizes for shape in ((made, given, 3, 3), (made,))]
    return [*shapes, (CHANNELS,)]


def weights_as_text(layers: Layers) -> str:
    return json.dumps({"kind": _KIND, "version": _VERSION, "layers": [a.tolist() for a in layers]})


def holds_weights(path: Path) -> bool:
    try:
        return bool(read_weights(path))
    except ArcbeamError:
        return False


def read_weights(path: Path) -> Layers:
    again = "Leave denoise_weights out to train anew."
    try:
        with path.open("rb") as file:
            stored = json.loads(file.read(_MOST_BYTES))
        kind, version = stored["kind"], stored["version"]
        is_newer = kind == _KIND and version > _VERSION
        layers = () if is_newer else tuple(np.array(a, np.float32) for a in stored["layers"])
    except OSError as error:
        raise ArcbeamError(f"Cannot read the weights {path}: {error.strerror}. {again}") from None
    except (ValueError, TypeError, KeyError, RecursionError):
        kind, is_newer, layers = None, False, ()
    if is_newer:
        raise ArcbeamError(f"{path} is newer than this arcbeam reads. Upgrade arcbeam.")
    fits = [one.shape for one in layers] in (layer_shapes(1), layer_shapes(SLICES))
    if kind != _KIND or not fits or not all(np.isfinite(one).all() for one in layers):
        raise ArcbeamError(f"{path} does not hold weights that arcbeam saved. {again}")
    return layers
