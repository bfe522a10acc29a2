"""A solver's arithmetic on NumPy arrays. The penalties work a few planes at a time, within the cache."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from oatbench import vectors
from oatbench.backend.volumes import Volumes
from oatbench.checks import Array

SLAB_VALUES = 2**17


def _slabs(image: Array) -> Iterator[slice]:
    planes = max(1, SLAB_VALUES // image[0].size)
    return (slice(start, min(start + planes, len(image))) for start in range(0, len(image), planes))


def _differences(image: Array, slab: slice) -> Array:
    """[axis, x, y, z]: the next voxel minus this one; zero at the far faces."""
    here, following = image[slab], image[slab.start + 1 : slab.stop + 1]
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


class HostVolumes(Volumes):
    def __init__(self, shape: tuple[int, ...], dtype: type[np.floating[Any]]) -> None:
        self.shape, self.dtype = shape, dtype

    def zeros(self) -> Array:
        return np.zeros(self.shape, self.dtype)

    def put(self, array: Array) -> Array:
        return np.ascontiguousarray(array, self.dtype)

    def get(self, volume: Array, factor: float | None = None) -> Array:
        return volume if factor is None else volume * float(factor)

    def finish(self, volume: Array, factor: float) -> Array:
        volume *= float(factor)
        return volume

    def plus(self, x: Array, factor: float, y: Array, in_place: bool = False) -> Array:
        vectors.add_scaled(target := x if in_place else x.copy(), factor, y)
        return target

    def dot(self, x: Array, y: Array) -> float:
        return vectors.dot(x, y)

    def roughness(self, image: Array) -> float:
        return sum(vectors.dot(part, part) for part in (_differences(image, slab) for slab in _slabs(image)))

    def add_smoothing(self, target: Array, factor: float, image: Array) -> None:
        for slab in _slabs(image):
            _add_transposed(float(factor) * _differences(image, slab), slab, target)

    def total_variation(self, image: Array) -> float:
        return sum(float(_lengths(_differences(image, slab)).sum(dtype=np.float64)) for slab in _slabs(image))

    def clip_negative(self, target: Array) -> None:
        np.maximum(target, 0, out=target)

    def from_dual(self, target: Array, image: Array, weight: float, dual: Sequence[Array], clip: bool) -> None:
        target[:] = image
        for slab in _slabs(image):
            _add_transposed([-weight * component[slab] for component in dual], slab, target)
        if clip:
            self.clip_negative(target)

    def step_dual(self, dual: Sequence[Array], rate: float, image: Array) -> None:
        for slab in _slabs(image):
            field = rate * _differences(image, slab)
            for change, component in zip(field, dual, strict=True):
                change += component[slab]
            lengths = np.maximum(_lengths(field), 1)
            for values, component in zip(field, dual, strict=True):
                np.divide(values, lengths, out=component[slab])
