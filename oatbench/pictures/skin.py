"""The skin's surface in an image, and what can be done with it before vessels are shown. Lengths are in metres."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Self

import numpy as np
from scipy import ndimage

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Grid
from oatbench.pictures.volume import Volume, depth_axis

log = logging.getLogger("oatbench")
ABOVE_NOISE = 6  # times the median magnitude, from which a voxel counts as lit
SHARE_OF_PEAK = 0.3  # of the brightest in its column, from which a voxel may be the skin
SMOOTHNESS = 1 / 20  # of the image's width, over which the surface is averaged
MOST_GAIN = 30  # dB. Any more would only raise the noise.


class Skin(ABC):
    @abstractmethod
    def depths(self, grid: Grid) -> Iterator[Array]:
        """How far below it the voxels [y, z] of each x lie."""

    def with_gain(self, volume: Volume, db_per_metre: float) -> Volume:
        values = np.empty(volume.values.shape, np.float32)
        for x, depths in enumerate(self.depths(volume.grid)):
            values[x] = volume.values[x] * 10 ** (np.clip(db_per_metre * depths, 0, MOST_GAIN) / 20)
        return volume._replace(values=values)


def _smoothed(values: Array) -> tuple[Array, float]:
    """Those over about a voxel, and the level from which they count as lit."""
    smooth = ndimage.gaussian_filter(values.astype(np.float32), np.where(np.array(values.shape) > 1, 1, 0))
    some = smooth.ravel()[:: 1 + smooth.size // 10**6]
    return smooth, max(ABOVE_NOISE * float(np.median(np.abs(some))), 0.03 * float(smooth.max()))


def _unseen() -> InputError:
    return InputError("no surface stands out in the image; give its place with --surface, as in --surface 2mm")


class Sheet(Skin):
    """The skin under an array that looks one way. `heights` are its places along the `depth`, for each column."""

    def __init__(self, heights: Array, depth: str) -> None:
        self.axis, self.sign = depth_axis(depth)
        self.heights = heights

    @classmethod
    def found(cls, volume: Volume, depth: str) -> Self:
        """Through the first bright peak of each column, leaving out the columns that disagree with their neighbours."""
        axis, sign = depth_axis(depth)
        smooth, lit = _smoothed(volume.values)
        columns = np.moveaxis(smooth, axis, -1)[..., ::sign]
        is_bright = columns > np.maximum(SHARE_OF_PEAK * columns.max(axis=-1, keepdims=True), lit)
        is_bright[..., :-1] &= columns[..., :-1] >= columns[..., 1:]
        is_seen = is_bright.any(axis=-1)
        if not is_seen.any():
            raise _unseen()
        places, agrees = _robust_sheet(is_bright.argmax(axis=-1).astype(float), is_seen)
        heights = volume.grid.axes[axis][::sign][0] + sign * volume.grid.steps[axis] * places
        low, high = 1e3 * heights.min(), 1e3 * heights.max()
        said = "surface: from %s = %.3g to %.3g mm, as %.0f %% of the columns show it; --surface gives another"
        log.info(said, depth[-1], low, high, 100 * agrees)
        return cls(heights, depth)

    def depths(self, grid: Grid) -> Iterator[Array]:
        others = [axis for axis in range(3) if axis != self.axis]
        places = np.broadcast_to(np.expand_dims(grid.axes[self.axis], others), grid.shape)
        heights = np.broadcast_to(np.expand_dims(self.heights, self.axis), grid.shape)
        return (self.sign * (own - height) for own, height in zip(places, heights, strict=True))

    def flattened(self, volume: Volume) -> Volume:
        """With each column moved so that the surface lies at 0."""
        grid = volume.grid
        shallowest = self.sign * (self.sign * self.heights).min()
        shifts = (self.heights - shallowest) / grid.steps[self.axis]
        center = np.array(grid.center)
        center[self.axis] -= shallowest
        so2 = None if volume.so2 is None else _shifted(np.nan_to_num(volume.so2), shifts, self.axis)
        return Volume(_shifted(volume.values, shifts, self.axis), Grid(grid.shape, grid.spacing, center), so2)


def _shifted(values: Array, shifts: Array, axis: int) -> Array:
    result = np.empty(values.shape, np.float32)
    sources = np.moveaxis(values, axis, -1)
    lines, samples = np.indices(sources.shape[1:])
    for source, target, own in zip(sources, np.moveaxis(result, axis, -1), shifts, strict=True):
        target[:] = ndimage.map_coordinates(source, [lines, samples + own[:, None]], np.float32, order=1)
    return result


def _robust_sheet(places: Array, is_seen: Array) -> tuple[Array, float]:
    """A smooth surface through the places that are seen, in voxels, and the share of the columns that lie on it.

    A column whose skin is dim shows a vessel instead, so what lies deeper than the surface is the first to be left out.
    """
    u, v = np.meshgrid(*(np.linspace(-1, 1, count) for count in places.shape), indexing="ij")
    terms = np.stack([u**0, u, v, u * u, u * v, v * v], axis=-1)
    widths = SMOOTHNESS * np.array(places.shape)
    weights = is_seen.astype(float)
    for turn in range(16):
        weighted = terms * weights[..., None]
        normal = np.einsum("ijk,ijl->kl", weighted, terms)
        ridge = np.diag([0, 1, 1, 10, 10, 10]) * 1e-4 * weights.sum()
        sheet = terms @ np.linalg.lstsq(normal + ridge, np.einsum("ijk,ij->k", weighted, places))[0]
        if turn >= 8:  # once the strays are out, it may follow the skin's folds
            nearby = ndimage.gaussian_filter(weights, widths, mode="nearest")
            sheet += ndimage.gaussian_filter(weights * (places - sheet), widths, mode="nearest") / (nearby + 0.02)
        misses = places - sheet
        above = -misses[is_seen & (misses <= 0)]
        spread = max(1.5 * float(np.median(above)) if len(above) else 0, 1)
        weights = is_seen / (1 + (misses / (np.where(misses > 0, 1, 3) * spread)) ** 2) ** 2
    return sheet, float(np.mean(is_seen & (np.abs(misses) < 3)))


class Outline(Skin):
    """The skin of a body that the array surrounds, as a convex shape: the points r with normal · r ≤ reach for all."""

    def __init__(self, volume: Volume) -> None:
        grid = volume.grid
        smooth, lit = _smoothed(volume.values)
        nodes = np.argwhere(smooth > max(lit, SHARE_OF_PEAK * float(np.quantile(smooth, 0.999))))
        if not len(nodes):
            raise _unseen()
        points = grid.origin + nodes[:: 1 + len(nodes) // 10**5] * grid.steps
        self._normals = _directions(grid.wide)
        self._reaches = np.quantile(points @ self._normals.T, 0.995, axis=0)
        widths = 1e3 * np.diff(np.quantile(points, [0.005, 0.995], axis=0), axis=0)[0, grid.wide]
        said = "surface: a convex outline, %s mm across; --depth names one side instead"
        log.info(said, " × ".join(f"{width:.3g}" for width in widths))

    def depths(self, grid: Grid) -> Iterator[Array]:
        _, y, z = grid.axes
        across = (y[:, None, None] * self._normals[:, 1] + z[:, None] * self._normals[:, 2]).astype(np.float32)
        return (
            ((self._reaches - x * self._normals[:, 0]).astype(np.float32) - across).min(axis=2) for x in grid.axes[0]
        )


def _directions(wide: Array) -> Array:
    """Unit vectors all around, within the axes that are `wide`."""
    numbers = np.arange(64) + 0.5
    heights = 1 - 2 * numbers / len(numbers) if wide.all() else 0 * numbers
    turns = numbers * (np.pi * (3 - np.sqrt(5)) if wide.all() else 2 * np.pi / len(numbers))
    across = np.sqrt(1 - heights**2)
    directions = np.empty((len(numbers), 3))
    directions[:, np.argsort(~wide, kind="stable")] = np.column_stack(
        [across * np.cos(turns), across * np.sin(turns), heights]
    )
    return directions
