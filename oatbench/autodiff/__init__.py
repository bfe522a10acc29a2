"""The models and the linear backprojections as differentiable functions for PyTorch and JAX.

Each library is imported only by its own function. The work runs on the operator's backend, by way of the host.
"""

from collections.abc import Callable
from typing import Any

from oatbench.autodiff.linear_map import LinearMap
from oatbench.methods.backprojector import Backprojector
from oatbench.methods.model import Model

__all__ = ["to_jax", "to_torch"]


def to_torch(operator: Model | Backprojector, *, adjoint: bool = False) -> Callable[[Any], Any]:
    """A function of tensors with any leading batch axes, which has derivatives of any order.

    operator: a model, which takes images [..., x, y, z] to its data, or a `Backprojector` for "fbp", "ubp" or "das",
        which takes signals [..., detector, sample] to images.
    adjoint: give the adjoint, which runs the other way.

    The result has the precision and the device of the argument.
    """
    from oatbench.autodiff.for_torch import TorchFunction

    return TorchFunction(LinearMap.of(operator, adjoint))


def to_jax(operator: Model | Backprojector, *, adjoint: bool = False) -> Callable[[Any], Any]:
    """A function of arrays with any leading batch axes, which has derivatives of any order and takes `jit` and `vmap`.

    operator: a model, which takes images [..., x, y, z] to its data, or a `Backprojector` for "fbp", "ubp" or "das",
        which takes signals [..., detector, sample] to images.
    adjoint: give the adjoint, which runs the other way.

    The result has the precision of the argument.
    """
    from oatbench.autodiff.for_jax import as_function

    return as_function(LinearMap.of(operator, adjoint))
