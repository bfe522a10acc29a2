"""The arithmetic of `arrays.py` in NumPy. The penalties work a few planes at a time, within the cache."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from oatbench import vectors
from oatbench.checks import Array
from oatbench.operators.arrays import Arrays, Images, SmoothField
from oatbench.sums.jobs import CUBE

SLAB_VALUES = 2**17


def _slabs(image: Array) -> Iterator[slice]:
    planes = max(1, SLAB_VALUES // image[0].size)
    return (slice(start, min(start + planes, len(image))) for start in range(0, len(image), planes))


def _differences(image: Array, slab: slice) -> Array:
    """[axis, x, y, z]: the next voxel minus this one; zero at the far faces."""
    here = image[slab]
    following = image[slab.start + 1 : slab.stop + 1]
    result = np.zeros((3, *here.shape), image.dtype)
    np.subtract(following, here[: len(following)], out=result[0, : len(following)])
    np.subtract(here[:, 1:], here[:, :-1], out=result[1, :, :-1])
    np.subtract(here[:, :, 1:], here[:, :, :-1], out=result[2, :, :, :-1])
    return result


def _add_transposed(field: Array | Sequence[Array], slab: slice, target: Array) -> None:
    """target += the transpose of `_differences`, applied to one slab's field."""
    x, y, z = field
    following = target[slab.start + 1 : slab.stop + 1]
    following += x[: len(following)]
    here = target[slab]
    here -= x + y + z
    here[:, 1:] += y[:, :-1]
    here[:, :, 1:] += z[:, :, :-1]


def _lengths(field: Array) -> Array:
    return np.sqrt(np.einsum("axyz,axyz->xyz", field, field))


class HostArrays(Arrays):
    """Without a `precision`, each keeps its own."""

    def __init__(self, precision: type[np.floating[Any]] | None = None) -> None:
        self.precision = precision

    def put(self, array: Array) -> Array:
        return np.ascontiguousarray(array, self.precision)

    def get(self, held: Array, factor: float | None = None) -> Array:
        return held if factor is None else held * float(factor)

    def plus(self, x: Array, factor: float, y: Array, in_place: bool = False) -> Array:
        target = x if in_place else x.copy()
        vectors.add_scaled(target, factor, y)
        return target

    def dot(self, x: Array, y: Array) -> float:
        return vectors.dot(x, y)


class HostImages(HostArrays, Images):
    def __init__(self, shape: tuple[int, ...], dtype: type[np.floating[Any]], aspect: tuple[float, ...] = CUBE) -> None:
        super().__init__(dtype)
        self.aspect = aspect
        self.shape = shape
        self.dtype = dtype

    def _per_length(self, field: Array) -> Array:
        """Divides each component of a field [axis, x, y, z] by the voxels' edge along it, in place."""
        for component, edge in zip(field, self.aspect, strict=True):
            if edge != 1:
                component /= edge
        return field

    def _slopes(self, image: Array, slab: slice) -> Array:
        return self._per_length(_differences(image, slab))

    def zeros(self) -> Array:
        return np.zeros(self.shape, self.dtype)

    def finish(self, image: Array, factor: float = 1.0) -> Array:
        return image if factor == 1 else np.multiply(image, float(factor), out=image)

    def multiplier(self, field: SmoothField) -> Callable[[Array], None]:
        def multiply(image: Array) -> None:
            if not field.blends:
                image *= field.values
                return
            x, y, z = field.blends
            for plane, coarse in zip(image, np.einsum("ia,abc->ibc", x, field.values), strict=True):
                plane *= y @ coarse @ z.T

        return multiply

    def hypot(self, target: Array, other: Array) -> None:
        np.hypot(target, other, out=target)

    def roughness(self, image: Array) -> float:
        return sum(vectors.dot(part, part) for part in (self._slopes(image, slab) for slab in _slabs(image)))

    def add_smoothing(self, target: Array, factor: float, image: Array) -> None:
        for slab in _slabs(image):
            _add_transposed(float(factor) * self._per_length(self._slopes(image, slab)), slab, target)

    def total_variation(self, image: Array) -> float:
        return sum(float(_lengths(self._slopes(image, slab)).sum(dtype=np.float64)) for slab in _slabs(image))

    def clip_negative(self, target: Array) -> None:
        np.maximum(target, 0, out=target)

    def from_dual(self, target: Array, image: Array, weight: float, dual: Sequence[Array], clip: bool) -> None:
        target[:] = image
        for slab in _slabs(image):
            field = [-weight / edge * component[slab] for component, edge in zip(dual, self.aspect, strict=True)]
            _add_transposed(field, slab, target)
        if clip:
            self.clip_negative(target)

    def step_dual(self, dual: Sequence[Array], rate: float, image: Array) -> None:
        for slab in _slabs(image):
            field = rate * self._slopes(image, slab)
            for change, component in zip(field, dual, strict=True):
                change += component[slab]
            lengths = np.maximum(_lengths(field), 1)
            for values, component in zip(field, dual, strict=True):
                np.divide(values, lengths, out=component[slab])
