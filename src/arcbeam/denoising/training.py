"""Self-supervised training of the network on a noise sample. Only this module needs PyTorch.

The input and the target of a patch show the same object, with uncorrelated noise, as in
Noise2Noise. Both are made from the image and from a second realization of its noise.

PyTorch runs only on this module's own threads. Its gradient mode, inference mode, autocast and
default device belong to a thread, so the caller's neither apply here nor change.
"""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from arcbeam.denoising.blocks import Reach, with_margin
from arcbeam.denoising.noise_sample import Split
from arcbeam.denoising.weights import (
    DILATIONS,
    LAYERS_REACH,
    LEAK,
    MEAN_REACH,
    Layers,
    layer_shapes,
    network_reach,
)
from arcbeam.runtime.progress import Progress
from arcbeam.scans.stack import Block

#: The number of steps, the peak learning rate, and the fraction of the steps that leads up to it.
_STEPS, _RATE, _WARM_UP = 1500, 1.6e-2, 0.05
#: A step's patches are divided into this many parts, whatever the number of cores. So the order of
#: the sums, and with it the weights, do not depend on the cores.
_PARTS = 2
#: The number of patches in each part, and the side of a patch in voxels.
_PATCHES, _PATCH = 2, 40
#: The amount of extra noise in a patch's input. Its target has 1 / `_ADDED` of that noise less.
_ADDED = 0.65
#: This fraction of the patches lies in the object, and the rest anywhere in the field of view.
_IN_OBJECT = 0.7
_MAX_GRADIENT_NORM = 1.0
_thread_count_lock = threading.Lock()


def _use_one_core() -> None:
    """Stop PyTorch from dividing this thread's work, as that would compete with the other parts."""
    with _thread_count_lock:
        default = torch.get_num_threads()
        torch.set_num_threads(1)
        # That also set the default of every new thread. Another thread puts the default back.
        with ThreadPoolExecutor(1) as other:
            other.submit(torch.set_num_threads, default).result()


def _inner(images: Tensor, by: int) -> Tensor:
    return images[..., by : images.shape[-2] - by, by : images.shape[-1] - by]


def _about_local_mean(stacks: Tensor) -> Tensor:
    local = stacks.mean(dim=1, keepdim=True)
    # PyTorch sums quickly down the columns, so the image is transposed in between.
    for _ in range(2):
        local = local.unfold(2, 2 * MEAN_REACH + 1, 1).mean(-1).transpose(2, 3).contiguous()
    return _inner(stacks, MEAN_REACH) - local


def noise_in(stacks: Tensor, layers: list[Tensor]) -> Tensor:
    """Return the noise of the middle slice of ``[patch, slice, y, x]``, without the margin."""
    values = _about_local_mean(stacks).contiguous(memory_format=torch.channels_last)
    middle = _inner(values[:, stacks.shape[1] // 2], LAYERS_REACH)
    for index, dilation in enumerate(DILATIONS):
        weights, biases = layers[2 * index : 2 * index + 2]
        values = functional.conv2d(values, weights, biases, dilation=dilation)
        values = functional.leaky_relu_(values, LEAK)
    return middle - (values.permute(0, 2, 3, 1) @ layers[-1])


class _Patches:
    """Random pairs of an input and a target that share the object but not the noise."""

    def __init__(self, split: Split, reach: Reach, random: np.random.Generator) -> None:
        self.random = random
        self.reach = reach
        self.size = np.minimum((1, _PATCH, _PATCH), min(split.image.shape[1:]))
        self.both = [one / np.float32(split.level) for one in (split.image, split.noise)]
        self.solid = np.flatnonzero(split.solid)
        self.seen = np.flatnonzero(split.seen)

    def _one(self) -> tuple[Block, Block]:
        """Return a random patch of the image and of the noise, randomly flipped and transposed."""
        random = self.random
        shape = self.both[0].shape
        among = self.solid if random.random() < _IN_OBJECT else self.seen
        middle = np.unravel_index(among[random.integers(len(among))], shape)
        starts = np.clip(middle - self.size // 2, 0, shape - self.size)
        z, y, x = map(slice, starts, starts + self.size)
        both = np.stack([with_margin(one, (z, y, x), self.reach) for one in self.both])
        both = np.flip(both, tuple(axis for axis in (1, 2, 3) if random.random() < 0.5))
        image, noise = both.swapaxes(2, 3) if random.random() < 0.5 else both
        return image, noise if random.random() < 0.5 else -noise

    def draw(self) -> tuple[Block, Block]:
        """Return a batch of inputs, and how far their middle slices exceed the targets."""
        image, noise = map(np.stack, zip(*(self._one() for _ in range(_PATCHES)), strict=True))
        scale = (1 + _ADDED**2) ** -0.5
        given = (image + _ADDED * noise) * scale
        margin = self.reach[1]
        middle = noise[:, self.reach[0], margin:-margin, margin:-margin]
        return given, middle * ((_ADDED + 1 / _ADDED) * scale)


def _first_layers(slices: int, random: np.random.Generator) -> Layers:
    """Return initial layers that predict the local mean: the biases and the last mix are 0."""
    layers = (
        random.normal(0, np.sqrt(2 / np.prod(shape[1:])), shape) if shape[1:] else np.zeros(shape)
        for shape in layer_shapes(slices)
    )
    return tuple(one.astype(np.float32) for one in layers)


def trained(split: Split, slices: int, progress: Progress) -> Layers:
    """Return the trained layers. The same sample always gives the same weights."""
    random = np.random.default_rng(0)
    layers = _first_layers(slices, random)
    if not split.level:
        return layers
    patches = _Patches(split, network_reach(slices, False), random)
    with ThreadPoolExecutor(_PARTS, initializer=_use_one_core) as pool:
        trainer = pool.submit(_Trainer, layers).result()
        for done in (np.arange(1, _STEPS + 1) / _STEPS).tolist():
            parts = [pool.submit(trainer.gradients, *patches.draw()) for _ in range(_PARTS)]
            rate = _RATE * min(done / _WARM_UP, 1 - done)
            pool.submit(trainer.step, [part.result() for part in parts], rate).result()
            progress("Training the denoiser", done)
        return pool.submit(trainer.weights).result()


class _Trainer:
    """The layers as tensors, with their optimizer."""

    def __init__(self, layers: Layers) -> None:
        self.layers = [torch.from_numpy(one).clone().requires_grad_() for one in layers]
        self.optimizer = torch.optim.Adam(self.layers, _RATE, fused=True)

    def gradients(self, given: Block, wanted: Block) -> tuple[Tensor, ...]:
        """Return the gradient of each layer, for one part of a step's patches."""
        found = noise_in(torch.from_numpy(given), self.layers)
        loss = functional.mse_loss(found, torch.from_numpy(wanted)) / _PARTS
        return torch.autograd.grad(loss, self.layers)

    def step(self, parts: list[tuple[Tensor, ...]], rate: float) -> None:
        for layer, *own in zip(self.layers, *parts, strict=True):
            layer.grad = sum(own[1:], own[0]).contiguous()
        torch.nn.utils.clip_grad_norm_(self.layers, _MAX_GRADIENT_NORM)
        self.optimizer.param_groups[0]["lr"] = rate
        self.optimizer.step()

    def weights(self) -> Layers:
        return tuple(one.detach().numpy() for one in self.layers)
