"""The one interface through which methods and solvers run a projection."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager

from oatbench.checks import Array
from oatbench.operators import stages
from oatbench.operators.arrays import Arrays, Held, Images
from oatbench.operators.host_arrays import HostArrays, HostImages
from oatbench.operators.stages import Stage
from oatbench.progress import Tick

MOST_FRAMES = 64


class Operator(ABC):
    """A linear map from images to data [detector, value].

    Its arguments and results stay where it works, such as on a GPU. `images` and `data` move them there and back, and
    do arithmetic on them.
    """

    images: Images
    data: Arrays
    takes_frames_singly = False  # whether it queues one frame after another, so that none needs to wait for the next

    @abstractmethod
    def forward_each(self, images: Sequence[Held], tick: Tick) -> list[Held]:
        """The data of up to MOST_FRAMES images, which some operators compute together."""

    @abstractmethod
    def adjoint_each(self, frames: Sequence[Held], tick: Tick, first: Sequence[Stage] = ()) -> list[Held]:
        """The adjoint of `forward_each`. The stages `first` are applied to the data before the operator's own."""

    def forward(self, image: Held, tick: Tick) -> Held:
        return self.forward_each([image], tick)[0]

    def adjoint(self, data: Held, tick: Tick, first: Sequence[Stage] = ()) -> Held:
        return self.adjoint_each([data], tick, first)[0]

    def filtered(self, data: Held, filters: Sequence[Stage]) -> Held:
        """New data, made by stages that keep the width of the rows."""
        return stages.run(filters, data)

    def project_each(self, images: Sequence[Array], tick: Tick) -> Iterator[Array]:
        """`forward_each`, from the host to the host."""
        frames = self.forward_each([self.images.put(image) for image in images], tick)
        return map(self.data.get, frames)

    def project(self, image: Array, tick: Tick) -> Array:
        return next(self.project_each([image], tick))

    def backproject(self, data: Array, tick: Tick) -> Array:
        """`adjoint`, from the host to the host."""
        image = self.adjoint(self.data.put(data), tick)
        return self.images.finish(image)

    def reserve(self, images: int, data: int) -> AbstractContextManager[bool]:
        """Keep room for that many arrays at once. Gives False if there is none."""
        return contextlib.nullcontext(True)


class CallableOperator(Operator):
    """Two functions of arrays on the host."""

    def __init__(
        self, images: HostImages, forward: Callable[[Array, Tick], Array], adjoint: Callable[[Array, Tick], Array]
    ) -> None:
        self.images = images
        self.data = HostArrays()
        self._forward = forward
        self._adjoint = adjoint

    def forward_each(self, images: Sequence[Array], tick: Tick) -> list[Array]:
        return [self._forward(image, tick) for image in images]

    def adjoint_each(self, frames: Sequence[Array], tick: Tick, first: Sequence[Stage] = ()) -> list[Array]:
        images = (self._adjoint(stages.run(first, data), tick) for data in frames)
        return [self.images.put(image) for image in images]
