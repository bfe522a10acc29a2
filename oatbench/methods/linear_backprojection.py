"""A backprojection as one fixed linear map, with its exact transpose."""

from collections.abc import Iterator, Sequence

import numpy as np

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.methods.backprojection import Frame, Ready
from oatbench.methods.backprojector import Backprojector
from oatbench.methods.series import run_series
from oatbench.operators import stages
from oatbench.progress import no_tick


class LinearBackprojection:
    """A `Backprojector` plans for the band of its signals, and so is linear only within its tolerance. This one plans
    for white noise, whatever it is given."""

    def __init__(self, source: Backprojector) -> None:
        self._engine = source.engine
        if self._engine.terms != ("value",):
            raise InputError("dmas and the coherence factor are not linear; take fbp, ubp or plain das")
        if source.acquisition.detectors.spherical:
            raise InputError("the backprojection of spherically focused elements has no transpose; take a model")
        self._engine.setup.require_fast_kernel("transpose a backprojection")
        self._plans: dict[int, Ready] = {}  # by the number of frames that go together

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_plans": {}}

    def _ready_for(self, size: int) -> Ready:
        if size not in self._plans:
            self._plans[size] = self._engine.plan(self._engine.formula.white, size, spreads=True)
        return self._plans[size]

    def images(self, frames: Sequence[Array]) -> Iterator[Array]:
        engine = self._engine
        size = engine.frames_together(len(frames))
        ready = self._ready_for(size)

        def work(group: list[Frame], _: object) -> Iterator[Array]:
            return engine.linear_images(ready, group, False, no_tick)

        return run_series(lambda index: engine.prepared(frames[index]), len(frames), size, work)

    def signals(self, images: Sequence[Array]) -> Iterator[Array]:
        """The transpose of `images`."""
        engine = self._engine
        size = engine.frames_together(len(images))
        ready = self._ready_for(size)
        (operator,) = ready.operators
        compensation = stages.transposed(engine.compensation)

        def work(group: list[Array], _: object) -> Iterator[Array]:
            held = [operator.images.put(image) for image in group]
            for image in held:
                ready.apply_factors(image)
            for data in operator.forward_each(held, no_tick):
                yield stages.run(compensation, operator.data.get(data)).astype(float)

        return run_series(lambda index: np.array(images[index], engine.dtype), len(images), size, work)
