"""Penalties on the differences between neighbouring voxels. They work a few planes at a time, within the cache."""

from collections.abc import Iterator

import numpy as np

from oatbench.checks import Array

SLAB_VALUES = 2**17
TV_STEPS = 6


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


def _add_transposed(field: Array, slab: slice, target: Array) -> None:
    """target += the transpose of `_differences`, applied to one slab's field."""
    following = target[slab.start + 1 : slab.stop + 1]
    following += field[0, : len(following)]
    here = target[slab]
    here -= field[0] + field[1] + field[2]
    here[:, 1:] += field[1, :, :-1]
    here[:, :, 1:] += field[2, :, :, :-1]


def roughness(image: Array) -> float:
    """R(image), the paper's sum of squared differences."""
    parts = (_differences(image, slab).ravel() for slab in _slabs(image))
    return sum(float(np.einsum("i,i", part, part, dtype=np.float64)) for part in parts)


def add_smoothing(target: Array, factor: float, image: Array) -> None:
    """target += factor · ½∇R(image)."""
    for slab in _slabs(image):
        _add_transposed(float(factor) * _differences(image, slab), slab, target)


def _lengths(field: Array) -> Array:
    return np.sqrt(np.einsum("axyz,axyz->xyz", field, field))


def total_variation(image: Array) -> float:
    """The isotropic total variation: the sum of the differences' lengths."""
    return sum(float(_lengths(_differences(image, slab)).sum(dtype=np.float64)) for slab in _slabs(image))


def denoise(image: Array, weight: float, nonnegative: bool, dual: Array) -> Array:
    """The proximal map argmin ½‖x - image‖² + weight · TV(x), optionally over x ≥ 0.

    Takes a few projected gradient steps on the dual (Beck and Teboulle, 2009). `dual` [3, x, y, z]
    is updated in place, so the steps of successive calls add up and the map becomes exact as a solver settles.
    """
    result = np.empty_like(image)
    # The dual gradient's Lipschitz constant is under 4 for each axis that has differences.
    rate = 1.9 / (4 * max(1, sum(n > 1 for n in image.shape)) * weight) if weight else 0.0
    for remaining in reversed(range(TV_STEPS + 1 if weight else 1)):
        result[:] = image
        if weight:
            for slab in _slabs(image):
                _add_transposed(-weight * dual[:, slab], slab, result)
        if nonnegative:
            np.maximum(result, 0, out=result)
        if remaining:
            for slab in _slabs(image):
                field = dual[:, slab] + rate * _differences(result, slab)
                np.divide(field, np.maximum(_lengths(field), 1), out=dual[:, slab])
    return result
