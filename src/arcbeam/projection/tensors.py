"""A SciPy linear operator as a differentiable PyTorch function."""

import math
from typing import Any

import torch
from scipy.sparse.linalg import LinearOperator

from arcbeam.errors import ArcbeamError


class _Linear(torch.autograd.Function):
    """Applies a matrix to ``[batch, value]``. Its gradient applies the transpose."""

    @staticmethod
    def forward(context: Any, values: torch.Tensor, matrix: LinearOperator) -> torch.Tensor:
        context.matrix = matrix
        out = values.new_empty((len(values), matrix.shape[0]))
        for index, one in enumerate(values.detach().cpu().float().numpy()):
            out[index] = torch.from_numpy(matrix.matvec(one))
        return out

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None]:
        return _Linear.apply(gradients[0], context.matrix.T), None


def apply_to_tensor(
    matrix: LinearOperator,
    tensor: torch.Tensor,
    input_shape: tuple[int, ...],
    output_shape: tuple[int, ...],
) -> torch.Tensor:
    """Apply `matrix` to the last three axes of a tensor."""
    if tuple(tensor.shape[-3:]) != input_shape or not tensor.is_floating_point():
        raise ArcbeamError(
            f"Give a tensor of floats whose last axes are {input_shape}, not one of "
            f"{tensor.dtype} and shape {tuple(tensor.shape)}."
        )
    flat = _Linear.apply(tensor.reshape(-1, math.prod(input_shape)), matrix)
    return flat.reshape(*tensor.shape[:-3], *output_shape)
