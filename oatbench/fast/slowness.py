"""A map of slowness, and its mean along straight rays from a detector to a lattice of nodes. Lengths are in voxels.

The rays of one detector cross each plane of the map on a scaled lattice. So a plane is resampled by two small matrix
products, and the planes are summed. A cube about the detector gives six such fans, each along its own axis.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from oatbench import checks
from oatbench.checks import Array

RAYS_PER_NODE = 1.5  # along each side of a fan, where it is widest


@dataclass(frozen=True, eq=False)
class Slowness:
    """The fluid's speed over the tissue's, less 1.

    It is linear between nodes, and falls to 0 within one step beyond them. Along an axis with one node it is constant.
    """

    values: Array
    origin: Array
    steps: Array  # between the nodes, along each axis

    def turned(self, axes: Sequence[int]) -> "Slowness":
        return Slowness(self.values.transpose(axes), self.origin[list(axes)], self.steps[list(axes)])

    @cached_property
    def _wide(self) -> Array:
        return np.array(self.values.shape) > 1

    def at(self, points: Array) -> Array:
        places = np.moveaxis(((points - self.origin) / self.steps)[..., self._wide], -1, 0)
        return np.asarray(ndimage.map_coordinates(self.values.squeeze(), places, float, 1, "grid-constant"))

    def hats(self, axis: int, places: Array) -> Array:
        """[place, node]: the weights of the map's nodes along one axis."""
        step = self.steps[axis]
        nodes = self.origin[axis] + step * np.arange(self.values.shape[axis])
        return np.asarray(np.maximum(1 - np.abs(places[:, None] - nodes) / step * self._wide[axis], 0))

    def blended(self, blends: Sequence[Array]) -> Array:
        """By a matrix [new node, node] for each axis, in single precision."""
        return along_axes(self.values.astype(np.float32, copy=False), blends)

    def support(self) -> Array:
        """(3, 2): the box beyond which it is zero."""
        box = np.tile([-np.inf, np.inf], (3, 1))
        filled = self.values != 0
        for axis in np.flatnonzero(self._wide):
            used = np.flatnonzero(filled.any(axis=tuple({0, 1, 2} - {axis})))
            box[axis] = self.origin[axis] + self.steps[axis] * (used[[0, -1]] + (-1, 1) if len(used) else np.zeros(2))
        return box


def along_axes(values: Array, blends: Sequence[Array]) -> Array:
    x, y, z = (blend.astype(values.dtype) for blend in blends)
    return np.asarray(y @ (np.tensordot(x, values, 1) @ z.T))


def _cubic(offsets: Array) -> Array:
    """The weight of a node at that distance, in Lagrange interpolation on the four nearest."""
    t = np.abs(offsets)
    return np.where(t < 1, (1 - t * t) * (2 - t) / 2, np.where(t < 2, (t - 1) * (2 - t) * (t - 3) / 6, 0))


_FINE = np.linspace(-2, 2, 4097)
_INTEGRAL = np.concatenate([[0], np.cumsum(_cubic((_FINE[1:] + _FINE[:-1]) / 2)) / 1024])


def _blend(places: Array, count: int) -> Array:
    """[..., place, node]: cubic interpolation between `count` nodes, with zeros beyond them."""
    if count == 1:
        return np.ones((*places.shape, 1), np.float32)
    first = np.floor(places)
    t = (places - first).ravel().astype(np.float32)
    at = np.clip(first, -3, count + 1).astype(np.intp).ravel() + 3
    matrix = np.zeros((places.size, count + 8), np.float32)
    flat = matrix.reshape(-1)
    at = at + np.arange(places.size) * (count + 8)
    outer = t * (t - 1) / 6
    inner = (t + 1) * (t - 2) / 2
    flat[at] = outer * (2 - t)
    flat[at + 1] = inner * (t - 1)
    flat[at + 2] = -inner * t
    flat[at + 3] = outer * (t + 1)
    return matrix[:, 4:-4].reshape(*places.shape, count)


class Tracer:
    """For the nodes whose coordinates are `nodes`, `spacing` apart, and for detectors within the box `around` (3, 2).

    The map is first smoothed onto half that spacing, by a kernel that leaves cubic polynomials as they are.
    """

    def __init__(self, slowness: Slowness, nodes: Sequence[Array], spacing: float, around: Array) -> None:
        self.nodes = nodes
        self.spacing = spacing
        self.step = spacing / 2
        self.planes: list[Array] = []
        support = slowness.support()
        blends = []
        for axis, (own, (first, last)) in enumerate(zip(nodes, around, strict=True)):
            low = max(min(own[0], first), support[axis, 0])
            high = min(max(own[-1], last), support[axis, 1])
            start = math.floor(low / self.step) - 3
            planes = self.step * np.arange(start, max(math.ceil(high / self.step), start) + 4)
            self.planes.append(planes[:1] if slowness.values.shape[axis] == 1 else planes)
        checks.require_memory(48 * math.prod(map(len, self.planes)), "tracing the speed map", "raise the tolerance")
        for axis, planes in enumerate(self.planes):
            parts = 4 * math.ceil(2 * self.step / min(slowness.steps[axis], self.step))
            offsets = (np.arange(4 * parts) + 0.5) / parts - 2
            weights = _cubic(offsets) / _cubic(offsets).sum()
            blends.append(np.array([weights @ slowness.hats(axis, plane + self.step * offsets) for plane in planes]))
        values = slowness.blended(blends)
        # A copy with each axis first, since every detector would otherwise transpose the map anew.
        self._stacks = [np.ascontiguousarray(np.moveaxis(values, axis, 0)) for axis in range(3)]
        self.size = values.size

    def means(self, position: Array) -> Array:
        """[x, y, z]: the mean slowness between a detector and each node."""
        offsets = [
            np.where(np.abs(own - at) < 1e-3, 1e-3, own - at) for own, at in zip(self.nodes, position, strict=True)
        ]
        result = np.zeros([len(own) for own in offsets], np.float32)
        for axis, sign in itertools.product(range(3), (1, -1)):
            order = [axis, *(other for other in range(3) if other != axis)]
            ahead = sign * offsets[axis]
            u, v = (offsets[other] for other in order[1:])
            deep = np.flatnonzero(ahead >= max(np.abs(u).min(), np.abs(v).min()))
            if len(deep):
                own = np.maximum.outer(np.abs(u), np.abs(v)) <= ahead[deep, None, None]
                target = result.transpose(order)[deep[0] : deep[-1] + 1]
                np.copyto(target, self._fan(order, position[order], offsets[axis][deep], (u, v)), where=own)
        return result

    def _fan(self, order: list[int], position: Array, depths: Array, sides: tuple[Array, Array]) -> Array:
        """[depth, u, v], which holds for the nodes that are no further to the side than they are ahead."""
        planes = self.planes[order[0]] - position[0]
        values = self._stacks[order[0]]
        if len(planes) == 1:
            planes = np.sign(depths[0]) * self.step * np.arange(-2, np.abs(depths).max() / self.step + 3)
            values = np.broadcast_to(values, (len(planes), *values.shape[1:]))
        ends = (np.interp((end - planes) / self.step, _FINE, _INTEGRAL) for end in (depths[:, None], 0))
        shares = np.subtract(*ends) * self.step / depths[:, None]
        crossed = np.flatnonzero(shares.any(axis=0))
        if not len(crossed):
            return np.zeros(1, np.float32)
        used = slice(crossed[0], crossed[-1] + 1)
        out = []
        back = []
        for side, own, at in zip(sides, (self.planes[axis] for axis in order[1:]), position[1:], strict=True):
            slopes = np.clip(side / depths[:, None], -1, 1)
            apart = self.spacing / RAYS_PER_NODE / np.abs(depths).max()
            rays = slopes.min() + apart * (np.arange(-1, np.ptp(slopes) / apart + 2) if np.ptp(slopes) else np.zeros(1))
            out.append(_blend((at - own[0] + planes[used, None] * rays) / self.step, len(own)))
            back.append(_blend((slopes - rays[0]) / apart, len(rays)))
        crossings = out[0] @ np.ascontiguousarray(values[used]) @ out[1].transpose(0, 2, 1)
        means = np.tensordot(shares[:, used].astype(np.float32), crossings, 1)
        return np.asarray(back[0] @ means @ back[1].transpose(0, 2, 1))
