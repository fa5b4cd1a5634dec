"""A small convolutional network that predicts the noise. `training.py` has its PyTorch form.

Its input is the image minus its local mean, in units of the noise. So neither the object's range of
values nor their unit matters.
"""

from typing import NamedTuple

import numpy as np

from arcbeam.denoising.blocks import Reach
from arcbeam.denoising.weights import (
    CHANNELS,
    DILATIONS,
    KEPT_REACH,
    LAYERS_REACH,
    LEAK,
    MEAN_REACH,
    Layers,
    TrainingSettings,
    network_reach,
)
from arcbeam.kernels.network import layer_into, mix_into
from arcbeam.kernels.vectors.simd import aligned
from arcbeam.scans.stack import Block

#: No voxel changes by more than this many standard deviations of the noise, even in structures that
#: the network was not trained on.
_MAX_CHANGE = 6.0


def _inner(images: Block, by: int) -> Block:
    return images[..., by:-by, by:-by]


def _box_mean(image: Block, reach: int) -> Block:
    from scipy import ndimage

    return _inner(ndimage.uniform_filter(image, 2 * reach + 1), reach)


class Network(NamedTuple):
    """A `Denoiser` that subtracts the noise which the trained layers predict."""

    layers: Layers
    level: float  #: the noise's standard deviation, in the volume's unit
    trained_with: TrainingSettings | None = None

    @property
    def reach(self) -> Reach:
        return network_reach(self.layers[0].shape[1])

    def __call__(self, block: Block, strength: float) -> Block:
        """Denoise a block.

        A strength under 1 removes that fraction of the noise. A strength over 1 assumes that the
        noise is that many times as large.
        """
        depth, margin, _ = self.reach
        out = _inner(block[depth : len(block) - depth], margin).copy()
        level = self.level * max(strength, 1)
        if not level:
            return out
        block, buffers = block / np.float32(level), aligned((2, block[0].size * CHANNELS))
        for first, image in enumerate(out):
            noise = self.noise_in(block[first : first + 2 * depth + 1], buffers)
            np.clip(noise, -_MAX_CHANGE, _MAX_CHANGE, out=noise)
            change = _inner(noise, KEPT_REACH) - _box_mean(noise, KEPT_REACH)
            image -= np.float32(level * min(strength, 1)) * change
        return out

    def noise_in(self, slices: Block, buffers: Block) -> Block:
        """Return the noise of the middle slice, without the margin.

        The layers write alternately into the two rows of `buffers`.
        """
        values = _inner(slices, MEAN_REACH) - _box_mean(slices.mean(axis=0), MEAN_REACH)
        noise = _inner(values[len(values) // 2], LAYERS_REACH).copy()
        _, height, width = values.shape
        strides = (width, 1, height * width)
        for index, dilation in enumerate(DILATIONS):
            weights, biases = self.layers[2 * index : 2 * index + 2]
            height = height - 2 * dilation
            width = width - 2 * dilation
            made = buffers[index % 2, : height * width * CHANNELS].reshape(height, width, CHANNELS)
            taps = np.ascontiguousarray(weights.transpose(2, 3, 1, 0))
            layer_into(made, values, strides, taps, biases, dilation, LEAK)
            values = made
            strides = (width * CHANNELS, CHANNELS, 1)
        mix_into(noise, values, self.layers[-1])
        return noise

    def describe(self) -> str:
        return f"a network, for noise of {self.level:.3g}"
