"""An operator whose detectors are dealt out. Each share of the data stays with its device."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from oatbench.backend import Backend, Tick
from oatbench.checks import Array
from oatbench.operators.arrays import Arrays, Held
from oatbench.operators.operator import Operator, open_operator
from oatbench.operators.projection import Projection
from oatbench.operators.stages import Stage
from oatbench.parallel.split import deal, stack
from oatbench.parallel.threads import together


def deal_projection(projection: Projection, shares: Sequence[float]) -> list[tuple[Array, Projection]]:
    """Each share's detectors and its own projection. Each part is dealt alike, since the parts differ in cost."""
    dealt = [deal(part.plan, shares) for part in projection.parts]
    return [projection.take(list(chosen)) for chosen in zip(*dealt, strict=True)]


class SplitData(Arrays):
    """Held as a list with one entry for each of `parts`, which has the detectors `rows`."""

    def __init__(self, parts: Sequence[Arrays], rows: Sequence[Array], total: int) -> None:
        self.parts, self.rows, self.total = parts, rows, total

    def put(self, array: Array) -> Held:
        return [part.put(array[rows]) for part, rows in zip(self.parts, self.rows, strict=True)]

    def get(self, held: Held, factor: float | None = None) -> Array:
        return self.joined([part.get(own, factor) for part, own in zip(self.parts, held, strict=True)])

    def joined(self, blocks: list[Array]) -> Array:
        return stack(self.total, list(zip(self.rows, blocks, strict=True)))

    def plus(self, x: Held, factor: float, y: Held, in_place: bool = False) -> Held:
        return [part.plus(a, factor, b, in_place) for part, a, b in zip(self.parts, x, y, strict=True)]

    def dot(self, x: Held, y: Held) -> float:
        return sum(part.dot(a, b) for part, a, b in zip(self.parts, x, y, strict=True))


class DevicesOperator(Operator):
    """The images live on the first device. Each call copies one to or from the others, by way of the host."""

    def __init__(self, projection: Projection, backends: Sequence[Backend], shares: Sequence[float]) -> None:
        dealt = [(b, *own) for b, own in zip(backends, deal_projection(projection, shares), strict=True) if len(own[0])]
        self.parts = [open_operator(backend, own) for backend, _, own in dealt]
        # Even where it has no detectors, so that operators for subsets of them can share their images.
        self.images = (self.parts[0] if dealt[0][0] is backends[0] else open_operator(backends[0], projection)).images
        self.data: SplitData = SplitData(
            [p.data for p in self.parts], [rows for _, rows, _ in dealt], projection.data_shape[0]
        )

    def _each(self, work: Callable[[int, Operator, Tick], Any], tick: Tick) -> list[Any]:
        return together([partial(work, index, part) for index, part in enumerate(self.parts)], tick)

    def forward_each(self, images: Sequence[Held], tick: Tick) -> list[Held]:
        copies = [self.images.get(image) for image in images]

        def work(index: int, part: Operator, tick: Tick) -> list[Held]:
            return part.forward_each(images if part.images is self.images else list(map(part.images.put, copies)), tick)

        return [list(shares) for shares in zip(*self._each(work, tick), strict=True)]

    def project(self, image: Array, tick: Tick) -> Array:
        return self.data.joined(self._each(lambda _, part, tick: part.project(image, tick), tick))

    def adjoint_each(self, frames: Sequence[Held], tick: Tick, first: Sequence[Stage] = ()) -> list[Held]:
        def work(index: int, part: Operator, tick: Tick) -> list[Held]:
            images = part.adjoint_each([data[index] for data in frames], tick, first)
            return images if part.images is self.images else list(map(part.images.finish, images))

        totals, *others = self._each(work, tick)
        if self.parts[0].images is not self.images:
            totals = list(map(self.images.put, totals))
        for images in others:
            for total, image in zip(totals, images, strict=True):
                self.images.plus(total, 1, self.images.put(image), in_place=True)
        return list(totals)

    def filtered(self, data: Held, filters: Sequence[Stage]) -> Held:
        return [part.filtered(own, filters) for part, own in zip(self.parts, data, strict=True)]

    @contextlib.contextmanager
    def reserve(self, images: int, data: int) -> Iterator[bool]:
        with contextlib.ExitStack() as held:
            counts = [images + 1] + [1] * (len(self.parts) - 1)
            yield all(
                held.enter_context(part.reserve(count, data)) for part, count in zip(self.parts, counts, strict=True)
            )
