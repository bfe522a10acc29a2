"""A backprojection as one fixed linear map, with its exact transpose."""

from collections.abc import Iterator, Sequence

import numpy as np

from oatbench.backend import no_tick
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast.accuracy import Band
from oatbench.methods.backprojection import Backprojector, Ready
from oatbench.operators import stages


class LinearBackprojection:
    """A `Backprojector` plans for the band of its signals, and so is linear only within its tolerance. This one plans
    for white noise, whatever it is given."""

    def __init__(self, source: Backprojector) -> None:
        if source._terms != ("value",):
            raise InputError("dmas and the coherence factor are not linear; take fbp, ubp or plain das")
        if source.kernel == "paper":
            raise InputError("the paper's backprojection has no transpose; use the fast kernel")
        self.source, self._plans = source, dict[int, Ready]()

    def _groups(self, frames: Sequence[Array]) -> Iterator[tuple[Ready, Sequence[Array]]]:
        size, formula = self.source._frames_together(len(frames)), self.source._formula
        if size not in self._plans:
            self._plans[size] = self.source._plan(Band.of(formula.cycles, formula.white), size, spreads=True)
        return ((self._plans[size], frames[start : start + size]) for start in range(0, len(frames), size))

    def images(self, frames: Sequence[Array]) -> Iterator[Array]:
        for (_, (operator,), divide), some in self._groups(frames):
            data = [operator.data.put(self.source._weighted(signals)) for signals in some]
            for image in operator.adjoint_each(data, no_tick):
                divide(image)
                yield operator.images.finish(image)

    def signals(self, images: Sequence[Array]) -> Iterator[Array]:
        """The transpose of `images`."""
        source, undone = self.source, stages.transposed(self.source._compensation)
        for (_, (operator,), divide), some in self._groups(images):
            held = [operator.images.put(np.array(image, source.backend.dtype)) for image in some]
            for image in held:
                divide(image)
            for data in operator.forward_each(held, no_tick):
                yield source._weights[:, None] * stages.run(undone, operator.data.get(data))
