"""A function as a PyTorch operation, whose derivatives are operations of the same kind."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from .derivatives import Function, PulledBack, PushedForward


def in_torch(function: Function, arrays: Sequence[Any]) -> Sequence[torch.Tensor]:
    return _Call.apply(function, *(as_tensor(x).double() for x in arrays))


def as_tensor(array: Any) -> torch.Tensor:
    return array if torch.is_tensor(array) else torch.from_numpy(np.array(array))


class _Call(torch.autograd.Function):
    @staticmethod
    def forward(function: Function, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        with torch.enable_grad():  # the function may use PyTorch itself, for a user's model
            results = function(*(x.numpy(force=True) for x in tensors))
        return tuple(as_tensor(y).to(tensors[0].device) for y in results)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Any) -> None:
        context.function, *tensors = inputs
        context.save_for_backward(*tensors)
        context.save_for_forward(*tensors)

    @staticmethod
    def backward(context: Any, *weights: torch.Tensor) -> tuple[Any, ...]:
        point = context.saved_tensors
        return None, *in_torch(PulledBack(context.function, len(point)), [*point, *weights])

    @staticmethod
    def jvp(context: Any, _: None, *changes: torch.Tensor) -> Sequence[torch.Tensor]:
        point = context.saved_tensors
        return in_torch(PushedForward(context.function, len(point)), [*point, *changes])

    @staticmethod
    def vmap(batch: Any, axes: Any, function: Function, *tensors: torch.Tensor) -> tuple[Any, int]:
        members = (
            [x if axis is None else x.select(axis, i) for x, axis in zip(tensors, axes[1:])]
            for i in range(batch.batch_size)
        )
        return tuple(map(torch.stack, zip(*(in_torch(function, x) for x in members)))), 0
