"""The one interface through which methods and solvers run a `Projection`, and its form on any backend's seven sums."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager

import numpy as np

from oatbench.backend import Backend, Sink, Source, Tick
from oatbench.checks import Array
from oatbench.operators import stages
from oatbench.operators.arrays import Arrays, Held, Images
from oatbench.operators.host_arrays import HostArrays, HostImages
from oatbench.operators.projection import Projection, Term
from oatbench.operators.stages import Stage

MOST_FRAMES = 64
ENOUGH_ROWS = 32  # of one frame to repay a call of the filters, which then work within the cache


class Operator(ABC):
    """A linear map from images to data [detector, value], between arrays that stay where it works."""

    images: Images
    data: Arrays

    def forward(self, image: Held, tick: Tick) -> Held:
        return self.forward_each([image], tick)[0]

    def adjoint(self, data: Held, tick: Tick, first: Sequence[Stage] = ()) -> Held:
        """The stages `first` are applied to the data before the operator's own."""
        return self.adjoint_each([data], tick, first)[0]

    @abstractmethod
    def forward_each(self, images: Sequence[Held], tick: Tick) -> list[Held]:
        """`forward` for up to MOST_FRAMES frames, which some operators run together."""

    @abstractmethod
    def adjoint_each(self, frames: Sequence[Held], tick: Tick, first: Sequence[Stage] = ()) -> list[Held]: ...

    def filtered(self, data: Held, filters: Sequence[Stage]) -> Held:
        """New data, by stages that keep the width of the rows."""
        return stages.run(filters, data)

    def project(self, image: Array, tick: Tick) -> Array:
        """`forward`, from the host to the host."""
        return self.data.get(self.forward(self.images.put(image), tick))

    def backproject(self, data: Array, tick: Tick) -> Array:
        """`adjoint`, from the host to the host."""
        return self.images.finish(self.adjoint(self.data.put(data), tick))

    def reserve(self, images: int, data: int) -> AbstractContextManager[bool]:
        """Keep room for that many arrays at once. Gives False if there is none."""
        return contextlib.nullcontext(True)


class RunsOperators(ABC):
    """A backend that does better than to run its seven sums between filters on the host."""

    @abstractmethod
    def operator(self, projection: Projection) -> Operator: ...


def open_operator(backend: Backend, projection: Projection) -> Operator:
    if isinstance(backend, RunsOperators) and projection.parts:
        return backend.operator(projection)
    return HostOperator(backend, projection)


def host_source(filters: Sequence[Stage], frames: Sequence[Array], term: Term, dtype: type) -> Source:
    """Gives the weighted traces of one frame after those of another."""

    def source(rows: Array) -> Array:
        own = term.rows[rows]
        chosen = slice(own[0], own[-1] + 1) if (np.diff(own) == 1).all() else own  # which saves a copy
        each = [data[chosen] if term.weight == 1 else term.weight * data[chosen] for data in frames]
        if len(frames) > 1 and len(rows) < ENOUGH_ROWS:
            traces = stages.run(stages.taken(filters, np.tile(own, len(frames))), np.concatenate(each, dtype=dtype))
        else:
            each = [stages.run(stages.taken(filters, chosen), data.astype(dtype, copy=False)) for data in each]
            traces = np.concatenate(each) if len(each) > 1 else each[0]
        return traces.reshape(len(traces), term.plan.samples, -1)

    return source


def shared(tick: Tick, projection: Projection) -> Tick:
    """For terms that each count all of their detectors."""
    points = projection.points
    return lambda done: tick(done / points)


def host_sink(filters: Sequence[Stage]) -> Sink:
    return lambda traces: stages.run(filters, traces.reshape(len(traces), -1))


class HostOperator(Operator):
    """With the NumPy backend, this is the definition of every operator."""

    def __init__(self, backend: Backend, projection: Projection) -> None:
        self.backend, self.projection = backend, projection
        self.images, self.data = HostImages(projection.shape, backend.dtype), HostArrays()

    def _far(self) -> Iterator[Stage]:
        if near := self.projection.near:
            yield stages.Scale(near.far)

    def forward_each(self, images: Sequence[Array], tick: Tick) -> list[Array]:
        return [self._spread(image, shared(tick, self.projection)) for image in images]

    def adjoint_each(self, frames: Sequence[Array], tick: Tick, first: Sequence[Stage] = ()) -> list[Array]:
        return [self._gather(data, shared(tick, self.projection), first) for data in frames]

    def _spread(self, image: Array, tick: Tick) -> Array:
        """A sink is not told whose traces it gets, so it stops before the first stage that would have to know."""
        job, filters = self.projection, stages.transposed(self.projection.filters)
        alike = next((index for index, stage in enumerate(filters) if stage.per_detector), len(filters))
        data, turned = np.zeros((job.data_shape[0], filters[alike - 1].widths[1])), image.transpose(job.axes)
        for term in job.terms:
            rows = self.backend.spread(term.plan, turned, host_sink([*self._far(), *filters[:alike]]), tick)
            if job.near:
                job.near.spread(term.plan, turned, host_sink(filters[:alike]), rows)
            data[term.rows] += term.weight * rows
        return stages.run(filters[alike:], data)

    def _gather(self, data: Array, tick: Tick, first: Sequence[Stage]) -> Array:
        job, real, total = self.projection, self.backend.dtype, None
        for term in job.terms:
            image = self.backend.gather(
                term.plan, host_source([*first, *job.filters, *self._far()], [data], term, real), tick
            )
            if job.near:
                job.near.gather(term.plan, host_source([*first, *job.filters], [data], term, real), image)
            total = image if total is None else np.add(total, image, out=total)
        return self.images.zeros() if total is None else np.ascontiguousarray(total.transpose(np.argsort(job.axes)))


class CallableOperator(Operator):
    """Two functions of arrays on the host."""

    def __init__(
        self, images: HostImages, forward: Callable[[Array, Tick], Array], adjoint: Callable[[Array, Tick], Array]
    ) -> None:
        self.images, self.data, self._forward, self._adjoint = images, HostArrays(), forward, adjoint

    def forward_each(self, images: Sequence[Array], tick: Tick) -> list[Array]:
        return [self._forward(image, tick) for image in images]

    def adjoint_each(self, frames: Sequence[Array], tick: Tick, first: Sequence[Stage] = ()) -> list[Array]:
        return [self.images.put(self._adjoint(stages.run(first, data), tick)) for data in frames]
