"""A linear operator as a differentiable function of PyTorch."""

import math
from typing import Any

import torch
from scipy.sparse.linalg import LinearOperator

from arcbeam.errors import ArcbeamError


class _Linear(torch.autograd.Function):
    """On ``[batch, value]``. Its gradient is the same function of the transpose."""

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


def applied(
    matrix: LinearOperator, tensor: torch.Tensor, given: tuple[int, ...], made: tuple[int, ...]
) -> torch.Tensor:
    """`given` and `made` are the last axes before and after."""
    if tuple(tensor.shape[-3:]) != given or not tensor.is_floating_point():
        raise ArcbeamError(
            f"Give a tensor of floats whose last axes are {given}, not one of {tensor.dtype} and "
            f"shape {tuple(tensor.shape)}."
        )
    flat = _Linear.apply(tensor.reshape(-1, math.prod(given)), matrix)
    return flat.reshape(*tensor.shape[:-3], *made)
