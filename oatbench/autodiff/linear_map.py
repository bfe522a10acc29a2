"""An operator as a real linear map between NumPy arrays with batch axes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.methods.backprojector import Backprojector
from oatbench.methods.linear_backprojection import LinearBackprojection
from oatbench.methods.model import Model


@dataclass(frozen=True, eq=False)
class Side:
    """The images or the data. The libraries differ in how they take complex gradients, so here complex data are pairs
    on a last axis, and each library's own functions make and undo those."""

    name: str
    shape: tuple[int, ...]
    paired: bool
    across: Callable[[Any], Iterable[Array]]  # takes a series of these to the other side

    @property
    def real_shape(self) -> tuple[int, ...]:
        return (*self.shape, 2) if self.paired else self.shape


@dataclass(frozen=True)
class LinearMap:
    source: Side
    target: Side

    @classmethod
    def of(cls, operator: Model | Backprojector, adjoint: bool) -> "LinearMap":
        if isinstance(operator, Model):
            images = Side("images [..., x, y, z]", operator.grid.shape, False, operator.forward)
            spectral = operator.data_dtype is np.complex128
            found = cls(images, Side("the model's data", operator.data_shape, spectral, operator.adjoint))
        elif isinstance(operator, Backprojector):
            fixed = LinearBackprojection(operator)
            signals = Side("signals [..., detector, sample]", operator.acquisition.shape, False, fixed.images)
            found = cls(signals, Side("images [..., x, y, z]", operator.grid.shape, False, fixed.signals))
        else:
            raise InputError(
                "expected an InterpolationModel, a SphericalVoxelModel or a Backprojector, such as "
                f"Backprojector('ubp', acquisition, grid), not {type(operator).__name__}"
            )
        return found.transposed if adjoint else found

    @property
    def transposed(self) -> "LinearMap":
        return LinearMap(self.target, self.source)

    def check(self, shape: tuple[int, ...], is_complex: bool) -> None:
        """For an argument as the user gives it."""
        side = self.source
        if shape[-len(side.shape) :] != side.shape:
            raise InputError(f"expected {side.name}, whose shape ends in {side.shape}, not {shape}")
        if is_complex != side.paired:
            raise InputError(f"{side.name} must be {'complex, as data_from makes them' if side.paired else 'real'}")

    def result_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[: -len(self.source.real_shape)], *self.target.real_shape)

    def __call__(self, array: Array) -> Array:
        """A frame that is not finite gives NaN, as the library's own layers do; a loss scaler relies on that."""
        frames = array.reshape(-1, *self.source.real_shape)
        results = np.full((len(frames), *self.target.real_shape), np.nan, array.dtype)
        finite = [index for index, frame in enumerate(frames) if np.isfinite(frame).all()]
        if finite:
            given = [frames[index] @ np.array([1, 1j]) if self.source.paired else frames[index] for index in finite]
            for index, result in zip(finite, self.source.across(given), strict=True):
                results[index] = np.stack([result.real, result.imag], axis=-1) if self.target.paired else result
        return results.reshape(self.result_shape(array.shape))
