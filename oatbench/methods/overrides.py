"""A user may replace a model's `forward` and `adjoint`, in a subclass or on one instance. Solvers must then call them,
and not the operators behind them."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from oatbench.checks import Array
from oatbench.methods.model_operators import ModelOperators
from oatbench.operators.operator import CallableOperator, Operator
from oatbench.progress import Progress, Tick, as_ticks
from oatbench.vectors import real_rows

Function = TypeVar("Function", bound=Callable[..., Array])
_ORIGINALS: set[Callable[..., Array]] = set()


class AnyModel(Protocol):
    engine: ModelOperators
    gain: float
    data_shape: tuple[int, int]
    data_dtype: type[np.inexact[Any]]

    def forward(self, image: ArrayLike, *, progress: Progress | None = None) -> Array: ...

    def adjoint(self, data: ArrayLike, *, progress: Progress | None = None) -> Array: ...


def original(method: Function) -> Function:
    """Marks our own `forward` or `adjoint`."""
    _ORIGINALS.add(method)
    return method


def is_overridden(model: AnyModel) -> bool:
    functions = {getattr(method, "__func__", None) for method in (model.forward, model.adjoint)}
    return functions != _ORIGINALS


@contextlib.contextmanager
def working_operator(model: AnyModel, images: int, data: int, size: int = 1) -> Iterator[Operator]:
    """H/gain for `size` frames at a time, with room for that many images and sets of data.

    It is a `CallableOperator`, whose arrays are on the host, if the device has no room or the model is overridden.
    """
    if not is_overridden(model):
        operator = model.engine.for_frames(size)
        with operator.reserve(images, data) as fits:
            if fits:
                yield operator
                return
    yield _through_public_methods(model)


def _through_public_methods(model: AnyModel) -> Operator:
    detectors = model.data_shape[0]

    def forward(image: Array, tick: Tick) -> Array:
        data = model.forward(image, progress=as_ticks(tick, detectors))
        return real_rows(data) / model.gain

    def adjoint(rows: Array, tick: Tick) -> Array:
        data = np.divide(rows, model.gain, dtype=float).view(model.data_dtype)
        return model.adjoint(data, progress=as_ticks(tick, detectors))

    return CallableOperator(model.engine.host_images(), forward, adjoint)
