"""An operator for images that are too large for a device. They stay on the host, and go there a slab at a time."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from oatbench.checks import Array
from oatbench.operators.host_arrays import HostArrays, HostImages
from oatbench.operators.operator import Operator
from oatbench.operators.projection import Projection
from oatbench.operators.stages import Stage
from oatbench.progress import Tick, scaled
from oatbench.sums.paths import Spline


class SlabOperator(Operator):
    """`open_slab` makes the operator of a slab. Each is made when its turn comes, so that it has the device alone."""

    def __init__(self, open_slab: Callable[[Projection], Operator], projection: Projection, most_voxels: int) -> None:
        self.images = HostImages(projection.shape, np.float32, projection.aspect)
        self.data = HostArrays(np.float32)
        self._open_slab = open_slab
        self._projection = projection
        # Tables hold whole columns along the plans' last axis, so the cuts go across another.
        self._axis = max(projection.axes[:2], key=lambda axis: projection.shape[axis])
        count = projection.shape[self._axis]
        fitting = most_voxels * count // math.prod(projection.shape)
        splines = [term.plan.paths for term in projection.terms if isinstance(term.plan.paths, Spline)]
        knots_apart = math.lcm(*(spline.spacing for spline in splines))
        thickness = max(fitting // knots_apart, 1) * knots_apart
        self._planes = [range(first, min(first + thickness, count)) for first in range(0, count, thickness)]

    def _slabs(self, tick: Tick) -> Iterator[tuple[tuple[slice, ...], Projection, Tick]]:
        for planes in self._planes:
            place = (slice(None),) * self._axis + (slice(planes.start, planes.stop),)
            share = len(planes) / self._projection.shape[self._axis]
            yield place, self._projection.slab(planes, self._axis), scaled(tick, share)

    def forward_each(self, images: Sequence[Array], tick: Tick) -> list[Array]:
        frames = [np.zeros(self._projection.data_shape, np.float32) for _ in images]
        for place, slab, slab_tick in self._slabs(tick):
            parts = self._open_slab(slab).project_each([image[place] for image in images], slab_tick)
            for data, part in zip(frames, parts, strict=True):
                data += part
        return frames

    def adjoint_each(self, frames: Sequence[Array], tick: Tick, first: Sequence[Stage] = ()) -> list[Array]:
        images = [self.images.zeros() for _ in frames]
        for place, slab, slab_tick in self._slabs(tick):
            operator = self._open_slab(slab)
            for image, data in zip(images, frames, strict=True):
                image[place] = operator.images.finish(operator.adjoint(operator.data.put(data), slab_tick, first))
        return images
