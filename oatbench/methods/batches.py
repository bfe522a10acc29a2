"""Linear backprojections, summed a batch of detectors at a time. They then need little memory, and can resume."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from oatbench.checks import Array
from oatbench.methods.backprojection import Backprojection
from oatbench.operators import stages
from oatbench.progress import Tick, scaled

BATCH_VALUES = 2**22  # of the signals
BATCH_UPDATES = 5e10  # voxels times detectors: some seconds of a CPU
FEWEST = 512  # detectors that repay a pass over the image


class BatchedSum(ABC):
    """Its totals are one image, and for an envelope a second one of the signals' Hilbert transform."""

    batches: list[Array]  # the detectors of each

    @abstractmethod
    def add(self, rows: Array, signals: Array, totals: Sequence[Array], tick: Tick) -> None:
        """Add a batch. For each total, the ticks add up to its number of detectors."""

    @abstractmethod
    def finish(self, total: Array) -> None:
        """Make an image of a total, in place."""


class WholeGrid(BatchedSum):
    """Planned for a `sample` of the signals, which are those of `sampled_rows`, and again for a new spectrum."""

    def __init__(self, engine: Backprojection, sample: Array, sampled_rows: Array, fewest_batches: int) -> None:
        self._engine = engine
        self._heard = engine.heard([engine.prepared(sample, sampled_rows)]) or engine.formula.white
        self._plan = engine.frame_plan(self._heard, frames=1)
        traces, samples = engine.setup.acquisition.shape
        detectors = traces // engine.traces_each
        for_time = min(traces * engine.setup.grid.size / BATCH_UPDATES, traces / FEWEST)
        count = math.ceil(max(traces * samples / BATCH_VALUES, for_time, fewest_batches))
        self.batches = np.array_split(np.arange(detectors), min(count, detectors))

    def add(self, rows: Array, signals: Array, totals: Sequence[Array], tick: Tick) -> None:
        engine = self._engine
        first = rows[0] * engine.traces_each
        prepared = engine.prepared(signals, rows)
        heard = engine.formula.heard([prepared.mixes])
        if heard and not self._plan.serves_filter(heard):
            self._heard = self._heard._replace(powers=np.concatenate([self._heard.powers, heard.powers]))
            self._plan = engine.frame_plan(self._heard, frames=1)
        traces, projection = self._plan.summing("value").of_detectors(first + np.arange(len(prepared.signals)))
        operator = engine.setup.backend.operator(projection)
        data = operator.data.put(prepared.signals[traces - first])
        tick = scaled(tick, 1 / engine.traces_each)
        for is_imaginary, total in enumerate(totals):
            filters = stages.taken(engine.hilbert, traces) if is_imaginary else ()
            total += operator.images.finish(operator.adjoint(data, tick, filters))

    def finish(self, total: Array) -> None:
        self._engine.apply_factors_on_host(total)
