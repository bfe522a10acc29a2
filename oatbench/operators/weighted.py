"""An operator whose voxels each have a weight."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from oatbench.operators.arrays import Held
from oatbench.operators.operator import Operator
from oatbench.operators.stages import Stage
from oatbench.progress import Tick


class WeightedOperator(Operator):
    """`weigh` multiplies one of the images of `inner` by the weights, in place."""

    def __init__(self, inner: Operator, weigh: Callable[[Held], None]) -> None:
        self.inner = inner
        self.weigh = weigh
        self.images = inner.images
        self.data = inner.data

    def forward_each(self, images: Sequence[Held], tick: Tick) -> list[Held]:
        copies = [self.images.plus(image, 0, image) for image in images]
        return self.inner.forward_each(self._weighed(copies), tick)

    def adjoint_each(self, frames: Sequence[Held], tick: Tick, first: Sequence[Stage] = ()) -> list[Held]:
        return self._weighed(self.inner.adjoint_each(frames, tick, first))

    def _weighed(self, images: list[Held]) -> list[Held]:
        for image in images:
            self.weigh(image)
        return images

    def filtered(self, data: Held, filters: Sequence[Stage]) -> Held:
        return self.inner.filtered(data, filters)

    def reserve(self, images: int, data: int) -> AbstractContextManager[bool]:
        return self.inner.reserve(images + 1, data)
