"""The paper's kernels as an operator. Its arrays and filters are on the host, and only its sum is on a device."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from oatbench.checks import Array
from oatbench.operators import stages
from oatbench.operators.host_arrays import HostArrays, HostImages
from oatbench.operators.operator import Operator
from oatbench.operators.projection import PaperProjection
from oatbench.operators.stages import Stage
from oatbench.progress import Tick
from oatbench.sums.jobs import BackprojectionJob, RadonJob, SpectraJob
from oatbench.vectors import complex_rows, real_rows


class PaperSums(Protocol):
    def backproject(self, job: BackprojectionJob, signals: Array, tick: Tick) -> Array: ...

    def radon(self, job: RadonJob, image: Array, tick: Tick) -> Array: ...

    def radon_adjoint(self, job: RadonJob, data: Array, tick: Tick) -> Array: ...

    def spectra(self, job: SpectraJob, image: Array, tick: Tick) -> Array: ...

    def spectra_adjoint(self, job: SpectraJob, data: Array, tick: Tick) -> Array: ...


class PaperOperator(Operator):
    def __init__(self, sums: PaperSums, dtype: type[np.floating[Any]], projection: PaperProjection) -> None:
        self.images = HostImages(projection.shape, dtype)
        self.data = HostArrays()
        self._sums = sums
        self._projection = projection

    def forward_each(self, images: Sequence[Array], tick: Tick) -> list[Array]:
        to_data = stages.transposed(self._projection.filters)
        return [stages.run(to_data, self._sum_to_rows(image, tick).astype(float)) for image in images]

    def adjoint_each(self, frames: Sequence[Array], tick: Tick, first: Sequence[Stage] = ()) -> list[Array]:
        filters = (*first, *self._projection.filters)
        return [self._sum_to_image(stages.run(filters, data), tick) for data in frames]

    def _sum_to_rows(self, image: Array, tick: Tick) -> Array:
        job = self._projection.job
        if isinstance(job, RadonJob):
            return self._sums.radon(job, image, tick)
        if isinstance(job, SpectraJob):
            return real_rows(self._sums.spectra(job, image, tick))
        raise NotImplementedError("the paper's backprojection has no transpose")

    def _sum_to_image(self, rows: Array, tick: Tick) -> Array:
        job = self._projection.job
        rows = rows.astype(self.images.dtype, copy=False)
        if isinstance(job, RadonJob):
            image = self._sums.radon_adjoint(job, rows, tick)
        elif isinstance(job, SpectraJob):
            image = self._sums.spectra_adjoint(job, complex_rows(rows), tick)
        else:
            image = self._sums.backproject(job, rows, tick)
        return np.asarray(self.images.put(image))
