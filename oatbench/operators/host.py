"""The fast kernels as an operator whose arrays, filters and near field are on the host."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from oatbench.checks import Array
from oatbench.operators import stages
from oatbench.operators.host_arrays import HostArrays, HostImages
from oatbench.operators.operator import Operator
from oatbench.operators.projection import Projection, Term
from oatbench.operators.stages import Scale, Stage
from oatbench.progress import Tick, scaled
from oatbench.sums.plan import Plan, Sink, Source

ENOUGH_ROWS = 32  # of one frame to repay a call of the filters; with fewer, all frames are filtered in one call


class FastSums(Protocol):
    def gather(self, plan: Plan, source: Source, tick: Tick) -> Array: ...

    def spread(self, plan: Plan, image: Array, sink: Sink, tick: Tick) -> Array: ...


def host_source(filters: Sequence[Stage], frames: Sequence[Array], term: Term, dtype: type) -> Source:
    """Makes the weighted traces of the detectors asked for: those of one frame after those of another."""

    def source(rows: Array) -> Array:
        detectors = term.rows[rows]
        consecutive = (np.diff(detectors) == 1).all()
        chosen = slice(detectors[0], detectors[-1] + 1) if consecutive else detectors  # a slice saves a copy
        blocks = [data[chosen] for data in frames]
        if term.weight != 1:
            blocks = [term.weight * block for block in blocks]
        if len(frames) > 1 and len(rows) < ENOUGH_ROWS:
            repeated = stages.taken(filters, np.tile(detectors, len(frames)))
            traces = stages.run(repeated, np.concatenate(blocks, dtype=dtype))
        else:
            own = stages.taken(filters, chosen)
            blocks = [stages.run(own, block.astype(dtype, copy=False)) for block in blocks]
            traces = np.concatenate(blocks) if len(blocks) > 1 else blocks[0]
        return traces.reshape(len(traces), term.plan.samples, -1)

    return source


def host_sink(filters: Sequence[Stage]) -> Sink:
    return lambda traces: stages.run(filters, traces.reshape(len(traces), -1))


class HostOperator(Operator):
    """With the NumPy backend's sums, this is the definition of what every operator must compute."""

    def __init__(self, sums: FastSums, dtype: type[np.floating[Any]], projection: Projection) -> None:
        self.images = HostImages(projection.shape, dtype, projection.aspect)
        self.data = HostArrays()
        self._sums = sums
        self._projection = projection
        # The tables get only the part of each trace that the near field leaves.
        self._far_part = [Scale(projection.near.far)] if projection.near else []

    def forward_each(self, images: Sequence[Array], tick: Tick) -> list[Array]:
        tick = scaled(tick, 1 / self._projection.points)
        return [self._spread(image, tick) for image in images]

    def adjoint_each(self, frames: Sequence[Array], tick: Tick, first: Sequence[Stage] = ()) -> list[Array]:
        tick = scaled(tick, 1 / self._projection.points)
        filters = [*first, *self._projection.filters]
        return [self._gather(data, filters, tick) for data in frames]

    def _spread(self, image: Array, tick: Tick) -> Array:
        projection = self._projection
        filters = stages.transposed(projection.filters)
        # A sink is not told whose traces it gets, so it takes only the stages before the first that would have to know.
        alike = next((index for index, stage in enumerate(filters) if stage.per_detector), len(filters))
        common = filters[:alike]
        data = np.zeros((projection.data_shape[0], common[-1].widths[1]))
        turned = image.transpose(projection.axes)
        for term in projection.terms:
            rows = self._sums.spread(term.plan, turned, host_sink([*self._far_part, *common]), tick)
            if projection.near:
                projection.near.spread(term.plan, turned, host_sink(common), rows)
            data[term.rows] += term.weight * rows
        return stages.run(filters[alike:], data)

    def _gather(self, data: Array, filters: Sequence[Stage], tick: Tick) -> Array:
        projection = self._projection
        dtype = self.images.dtype

        def image_of(term: Term) -> Array:
            image = self._sums.gather(term.plan, host_source([*filters, *self._far_part], [data], term, dtype), tick)
            if projection.near:
                projection.near.gather(term.plan, host_source(filters, [data], term, dtype), image)
            return image

        first, *others = projection.terms
        total = image_of(first)
        for term in others:
            total += image_of(term)
        return np.ascontiguousarray(total.transpose(np.argsort(projection.axes)))
