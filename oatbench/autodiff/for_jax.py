"""A linear map as a JAX primitive, whose transpose is the same primitive. That gives derivatives of any order."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from oatbench.autodiff.linear_map import LinearMap

PRIMITIVE = Primitive("oatbench_linear")


def _abstract(array: Any, *, linear: LinearMap) -> Any:
    return jax.core.ShapedArray(linear.result_shape(array.shape), array.dtype)


def _called_back(array: Any, *, linear: LinearMap) -> Any:
    result = jax.ShapeDtypeStruct(linear.result_shape(array.shape), array.dtype)
    return jax.pure_callback(lambda values: linear(np.asarray(values)), result, array)


def _transpose(cotangent: Any, _: Any, *, linear: LinearMap) -> list[Any]:
    return [PRIMITIVE.bind(ad.instantiate_zeros(cotangent), linear=linear.transposed)]


def _batched(arrays: tuple[Any], axes: tuple[int], *, linear: LinearMap) -> tuple[Any, int]:
    return PRIMITIVE.bind(jnp.moveaxis(arrays[0], axes[0], 0), linear=linear), 0


PRIMITIVE.def_impl(lambda array, *, linear: jnp.asarray(linear(np.asarray(array))))
PRIMITIVE.def_abstract_eval(_abstract)
mlir.register_lowering(PRIMITIVE, mlir.lower_fun(_called_back, multiple_results=False), cacheable=False)
ad.deflinear2(PRIMITIVE, _transpose)
batching.primitive_batchers[PRIMITIVE] = _batched


def as_function(linear: LinearMap) -> Callable[[Any], Any]:
    def apply(values: Any) -> Any:
        array = jnp.asarray(values)
        linear.check(array.shape, jnp.iscomplexobj(array))
        if linear.source.paired:
            array = jnp.stack([array.real, array.imag], axis=-1)
        result = PRIMITIVE.bind(array.astype(jnp.promote_types(array.dtype, jnp.float32)), linear=linear)
        return jax.lax.complex(result[..., 0], result[..., 1]) if linear.target.paired else result

    return apply
