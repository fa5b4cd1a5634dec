"""The network's architecture, and its weights as a JSON file, which cannot execute code."""

import json
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from arcbeam.denoising.blocks import Reach
from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.errors import ArcbeamError
from arcbeam.scans.stack import Block

#: The weights and the biases of each 3×3 convolution, and last the weights that mix the channels.
Layers = tuple[Block, ...]

CHANNELS, DILATIONS = 16, (1, 2, 3, 1)
#: Together, the layers reach this many voxels in each direction.
LAYERS_REACH = sum(DILATIONS)
#: The slope of the leaky ReLU below zero.
LEAK = 0.1
#: The number of slices that the network sees at once, if the slices are close enough together.
SLICES = 9
#: The local mean reaches this many voxels in each direction.
MEAN_REACH = 2
#: The predicted noise loses its mean over a square of this reach, so the image keeps its means.
KEPT_REACH = 7
_KIND, _VERSION = "arcbeam denoiser", 1
#: No more of a file is read. This is far more than any file of weights holds.
_MAX_BYTES = 2**22
#: Training gives weights of about 1. Up to this size, the layers cannot overflow.
_MAX_WEIGHT = 1e3
#: Voxel sizes that differ by less than this fraction give noise of the same texture.
_VOXEL_TOLERANCE = 0.05


class TrainingSettings(NamedTuple):
    """The settings that shape the noise which a network learns to remove."""

    method: str
    options: dict[str, Any]  #: the method's options, which include its reconstruction filter
    voxel_size: tuple[float, ...]  #: ``(z, y, x)`` in mm

    @classmethod
    def of(
        cls, method: str, options: Mapping[str, Any], voxel_size: Sequence[float]
    ) -> "TrainingSettings":
        # A part of a grid has the spacing of the whole, except for rounding.
        z, y, x = (float(f"{float(size):.9g}") for size in voxel_size)
        return cls(str(method), dict(options), (z, y, x))


class Weights(NamedTuple):
    """A trained network, as a file stores it."""

    layers: Layers
    trained_with: TrainingSettings | None  #: None for a file from a release that did not store it

    @property
    def slices(self) -> int:
        """The number of slices that the network sees at once."""
        return self.layers[0].shape[1]


def check_training_settings(weights: Weights, used: TrainingSettings) -> list[Diagnostic]:
    """Warn if the weights were trained with other settings than those that are used with them."""
    trained = weights.trained_with
    if trained is None:
        return []
    differences = []
    if trained.method != used.method:
        differences.append(f'`method = "{trained.method}"`')
    for name, value in trained.options.items():
        if used.options.get(name, value) != value:
            differences.append(f"`{name} = {json.dumps(value)}`")
    fix = {"method": trained.method, "options": trained.options} if differences else {}
    # A network for single slices does not see their thickness.
    axes = slice(0 if weights.slices > 1 else 1, None)
    if not np.allclose(used.voxel_size[axes], trained.voxel_size[axes], _VOXEL_TOLERANCE, 0):
        sizes = "×".join(f"{size:.4g}" for size in trained.voxel_size[axes])
        differences.append(f"voxels of {sizes} mm")
    if not differences:
        return []
    text = (
        f"The denoiser was trained with {' and '.join(differences)}. These settings give noise of "
        "another texture, so it may leave noise or remove detail. Use the settings of its "
        "training, or leave out `denoise_weights` to train a new one."
    )
    return [warning("noise.other-settings", text, fix=fix)]


def network_reach(slices: int, is_applied: bool = True) -> Reach:
    """Return the network's reach. It is smaller in training, which does not preserve means."""
    across = MEAN_REACH + LAYERS_REACH + (KEPT_REACH if is_applied else 0)
    return slices // 2, across, across


def layer_shapes(slices: int) -> list[tuple[int, ...]]:
    sizes = pairwise([slices, *[CHANNELS] * len(DILATIONS)])
    shapes = [shape for given, made in sizes for shape in ((made, given, 3, 3), (made,))]
    return [*shapes, (CHANNELS,)]


class _HasWeights(Protocol):
    @property
    def layers(self) -> Layers: ...

    @property
    def trained_with(self) -> TrainingSettings | None: ...


def weights_as_text(network: _HasWeights) -> str:
    """Return the file's text for a `Network`, or for `Weights`."""
    stored: dict[str, Any] = {"kind": _KIND, "version": _VERSION}
    # The key is optional within the format, so earlier releases can still read the file.
    if network.trained_with is not None:
        stored["trained_with"] = network.trained_with._asdict()
    return json.dumps(stored | {"layers": [layer.tolist() for layer in network.layers]})


def holds_weights(path: Path) -> bool:
    """Return whether a file holds weights that arcbeam saved."""
    try:
        return bool(read_weights(path))
    except ArcbeamError:
        return False


def read_weights(path: Path) -> Weights:
    remedy = "Leave `denoise_weights` out to train a new network."
    try:
        with path.open("rb") as file:
            stored = json.loads(file.read(_MAX_BYTES))
        kind = stored["kind"]
        version = stored["version"]
        is_newer = kind == _KIND and version > _VERSION
        layers = () if is_newer else tuple(np.array(a, float) for a in stored["layers"])
        settings = None if is_newer else stored.get("trained_with")
        trained_with = None if settings is None else TrainingSettings.of(**settings)
    except OSError as error:
        raise ArcbeamError(f"Cannot read the weights {path}: {error.strerror}. {remedy}") from None
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        kind = None
        is_newer = False
        layers = ()
        trained_with = None
    if is_newer:
        raise ArcbeamError(f"{path} is newer than this arcbeam reads. Upgrade arcbeam.")
    fits = [one.shape for one in layers] in (layer_shapes(1), layer_shapes(SLICES))
    if kind != _KIND or not fits:
        raise ArcbeamError(f"{path} does not hold weights that arcbeam saved. {remedy}")
    if not all((np.abs(one) <= _MAX_WEIGHT).all() for one in layers):
        raise ArcbeamError(f"{path} is damaged: no training gives such weights. {remedy}")
    return Weights(tuple(one.astype(np.float32) for one in layers), trained_with)
