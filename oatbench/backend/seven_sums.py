"""The adapter between operators and the seven sums, which are the simplest way to write a backend.

A backend that has only the sums gets operators that filter on the host. One that has operators gets the sums, which
stay public. `oatbench.sums` defines each sum, and `reference_cpu` is their executable form.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from oatbench.checks import Array
from oatbench.operators.host import HostOperator
from oatbench.operators.operator import Operator
from oatbench.operators.paper import PaperOperator
from oatbench.operators.projection import AnyProjection, PaperProjection, Part, Projection
from oatbench.operators.stages import Scale
from oatbench.progress import Tick
from oatbench.sums.jobs import BackprojectionJob, RadonJob, SpectraJob
from oatbench.sums.plan import Plan, Sink, Source
from oatbench.vectors import complex_rows, real_rows, stack_rows

SUMS = ("backproject", "radon", "radon_adjoint", "spectra", "spectra_adjoint", "gather", "spread")
BATCH_VALUES = 2**24  # of the traces that `gather` and `spread` hold at once


def operator_from_sums(backend: "SevenSums", projection: AnyProjection) -> Operator:
    if isinstance(projection, PaperProjection):
        return PaperOperator(backend, backend.dtype, projection)
    return HostOperator(backend, backend.dtype, projection)


def require_all_sums(kind: type["SevenSums"]) -> None:
    """For a backend without operators of its own. Its sums and its operators would call each other for ever."""
    missing = [name for name in SUMS if getattr(kind, name) is getattr(SevenSums, name)]
    if missing:
        raise TypeError(f"{kind.__name__} must define `operator`, or all seven sums; it lacks {', '.join(missing)}")


class SevenSums(ABC):
    """The seven sums, each done by an operator without filters."""

    dtype: type[np.floating[Any]] = np.float32

    @abstractmethod
    def operator(self, projection: AnyProjection) -> Operator: ...

    def backproject(self, job: BackprojectionJob, signals: Array, tick: Tick) -> Array:
        operator = self.operator(PaperProjection(job, signals.shape[1]))
        return operator.backproject(signals, tick)

    def radon(self, job: RadonJob, image: Array, tick: Tick) -> Array:
        operator = self.operator(PaperProjection(job, job.samples))
        return operator.project(image, tick).astype(self.dtype)

    def radon_adjoint(self, job: RadonJob, data: Array, tick: Tick) -> Array:
        operator = self.operator(PaperProjection(job, job.samples))
        return operator.backproject(data, tick)

    def spectra(self, job: SpectraJob, image: Array, tick: Tick) -> Array:
        operator = self.operator(PaperProjection(job, 2 * len(job.cycles)))
        return complex_rows(operator.project(image, tick).astype(self.dtype))

    def spectra_adjoint(self, job: SpectraJob, data: Array, tick: Tick) -> Array:
        operator = self.operator(PaperProjection(job, 2 * len(job.cycles)))
        return operator.backproject(real_rows(np.asarray(data, complex)), tick)

    def gather(self, plan: Plan, source: Source, tick: Tick) -> Array:
        image = np.zeros(plan.shape, self.dtype)
        for rows, projection in _batches(plan):
            traces = source(rows).reshape(len(rows), -1)
            image += self.operator(projection).backproject(traces, tick)
        return image

    def spread(self, plan: Plan, image: Array, sink: Sink, tick: Tick) -> Array:
        """The transpose of `gather`; returns what `sink` made of the traces, one row per detector."""
        blocks = []
        for rows, projection in _batches(replace(plan, leeway=0)):
            traces = self.operator(projection).project(image, tick)
            blocks.append((rows, sink(traces.reshape(len(rows), plan.samples, plan.channels))))
        return stack_rows(len(plan), blocks)


def _batches(plan: Plan) -> Iterator[tuple[Array, Projection]]:
    """Some detectors at a time, with the projection whose data are their traces."""
    width = plan.samples * plan.channels
    unchanged = Scale(np.ones(width))
    for groups in plan.batches(max(1, BATCH_VALUES // width), len(plan)):
        rows = np.concatenate(groups)
        part = Part(np.arange(len(rows)), plan.take(rows))
        yield rows, Projection(plan.shape, (0, 1, 2), (part,), (unchanged,))
