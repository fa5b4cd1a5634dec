"""A SciPy linear operator as a differentiable PyTorch function."""

from typing import Any

import torch
from scipy.sparse.linalg import LinearOperator

from arcbeam.errors import ArcbeamError


class _Linear(torch.autograd.Function):
    """Applies a matrix to the last axis of a tensor. It has the rules that `torch.func` needs."""

    @staticmethod
    def forward(values: torch.Tensor, matrix: LinearOperator) -> torch.Tensor:
        vectors = values.detach().cpu().float().numpy().reshape(-1, matrix.shape[1])
        out = values.new_empty((*values.shape[:-1], matrix.shape[0]))
        for result, vector in zip(out.view(-1, matrix.shape[0]), vectors, strict=True):
            result.copy_(torch.from_numpy(matrix.matvec(vector)))
        return out

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        context.matrix = inputs[1]

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None]:
        return _Linear.apply(gradients[0], context.matrix.T), None

    @staticmethod
    def jvp(context: Any, *tangents: torch.Tensor) -> torch.Tensor:
        return _Linear.apply(tangents[0], context.matrix)

    @staticmethod
    def vmap(info: Any, axes: tuple[int, None], *inputs: Any) -> tuple[torch.Tensor, int]:
        values, matrix = inputs
        return _Linear.apply(values.movedim(axes[0], 0), matrix), 0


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
    flat = _Linear.apply(tensor.flatten(-3), matrix)
    return flat.unflatten(-1, output_shape)
