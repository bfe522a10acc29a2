"""A linear map as a PyTorch function. Its derivative is the same kind of function, so it has those of any order."""

from dataclasses import dataclass
from typing import Any

import torch

from oatbench.autodiff.linear_map import LinearMap


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(tensor: Any, linear: LinearMap) -> Any:
        on_host = tensor.detach().to("cpu", torch.promote_types(tensor.dtype, torch.float32))
        return torch.from_numpy(linear(on_host.numpy(force=True))).to(tensor.device, tensor.dtype)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.linear = inputs[1]

    @staticmethod
    @torch.compiler.disable
    def backward(ctx: Any, *gradients: Any) -> tuple[Any, None]:
        return _Linear.apply(gradients[0], ctx.linear.transposed), None

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Any:
        return _Linear.apply(tangents[0], ctx.linear)

    @staticmethod
    def vmap(info: Any, in_dims: tuple[Any, ...], *arguments: Any) -> tuple[Any, int]:
        return _Linear.apply(arguments[0].movedim(in_dims[0], 0), arguments[1]), 0


@torch.compiler.disable  # it runs outside PyTorch, so the compiler must call it as it is
def _apply(linear: LinearMap, values: Any) -> Any:
    tensor = torch.as_tensor(values)
    linear.check(tuple(tensor.shape), tensor.is_complex())
    if tensor.is_complex():
        tensor = torch.view_as_real(tensor.resolve_conj())
    elif linear.target.paired or not tensor.is_floating_point():
        tensor = tensor.to(torch.promote_types(tensor.dtype, torch.float32))
    result = _Linear.apply(tensor, linear)
    return torch.complex(result[..., 0], result[..., 1]) if linear.target.paired else result


@dataclass(frozen=True, eq=False)
class TorchFunction:
    """A class, since a closure could not be pickled with the network that holds it."""

    linear: LinearMap

    def __call__(self, values: Any) -> Any:
        return _apply(self.linear, values)
