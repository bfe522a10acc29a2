"""A planned operator as plain data, for the fast kernels and for the paper's. Lengths are in voxels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from oatbench.checks import Array
from oatbench.operators import stages
from oatbench.operators.near import NearField
from oatbench.operators.stages import Stage
from oatbench.sums.jobs import BackprojectionJob, Job, RadonJob, SpectraJob
from oatbench.sums.plan import Plan


class Term(NamedTuple):
    """One gather or spread, which adds `weight` times its result to the whole."""

    rows: Array
    plan: Plan
    weight: float = 1.0
    is_first: bool = True  # of those for its rows


@dataclass(frozen=True, eq=False)
class Part:
    """A plan for the detectors `rows`.

    Where each element is taken as several points, `face` has every point's weight and plan. `plan` is then that of the
    elements' middles. It is not run, and only says how to deal the detectors out.
    """

    rows: Array
    plan: Plan
    face: tuple[tuple[float, Plan], ...] = ()

    @property
    def terms(self) -> list[Term]:
        if not self.face:
            return [Term(self.rows, self.plan)]
        return [Term(self.rows, plan, weight, index == 0) for index, (weight, plan) in enumerate(self.face)]

    def changed(self, change: Callable[[Plan], Plan]) -> "Part":
        face = tuple((weight, change(plan)) for weight, plan in self.face)
        return Part(self.rows, change(self.plan), face)


@dataclass(frozen=True, eq=False)
class Projection:
    """For the fast kernels. Its adjoint takes each detector's row of data through `filters` to a trace, and gathers
    the traces into an image.

    The plans see the image with its axes in the order `axes`, so that the axis of their tables comes last.
    """

    shape: tuple[int, ...]
    axes: tuple[int, ...]
    parts: tuple[Part, ...]
    filters: tuple[Stage, ...]
    near: NearField | None = None

    @property
    def data_shape(self) -> tuple[int, int]:
        detectors = sum(len(part.rows) for part in self.parts)
        return detectors, self.filters[0].widths[0]

    @property
    def aspect(self) -> tuple[float, ...]:
        """The voxels' edges along the image's own axes."""
        turned = self.parts[0].plan.aspect
        return tuple(turned[place] for place in np.argsort(self.axes))

    @property
    def terms(self) -> list[Term]:
        return [term for part in self.parts for term in part.terms]

    @property
    def points(self) -> float:
        """How many terms a detector has on average."""
        return sum(len(part.rows) * max(1, len(part.face)) for part in self.parts) / self.data_shape[0]

    def without_tables(self) -> "Projection":
        parts = tuple(part.changed(partial(replace, tables=None)) for part in self.parts)
        return replace(self, parts=parts, near=None)

    def slab(self, planes: range, axis: int) -> "Projection":
        """The projection onto those planes across the image's `axis`."""
        cut = partial(Plan.slab, planes=planes, axis=self.axes.index(axis))
        shape = (*self.shape[:axis], len(planes), *self.shape[axis + 1 :])
        return replace(self, shape=shape, parts=tuple(part.changed(cut) for part in self.parts))

    def deal(self, shares: Sequence[float]) -> list[tuple[Array, "Projection"]]:
        """Each share's detectors and its own projection. Every part is dealt alike, since parts differ in cost."""
        dealt = [_deal(part.plan, shares) for part in self.parts]
        return [self.take(chosen) for chosen in zip(*dealt, strict=True)]

    def of_detectors(self, rows: Array) -> tuple[Array, "Projection"]:
        """As `take`, for detectors that are counted within the whole."""
        return self.take([np.flatnonzero(np.isin(part.rows, rows)) for part in self.parts])

    def take(self, chosen: Sequence[Array]) -> tuple[Array, "Projection"]:
        """Takes some detectors of each part, counted within that part.

        Returns their rows in the whole projection's data, and their own projection.
        """
        parts = []
        rows = np.zeros(0, int)
        for part, some in zip(self.parts, chosen, strict=True):
            if len(some):
                smaller = part.changed(partial(Plan.take, rows=some))
                parts.append(replace(smaller, rows=len(rows) + np.arange(len(some))))
                rows = np.concatenate([rows, part.rows[some]])
        return rows, replace(self, parts=tuple(parts), filters=stages.taken(self.filters, rows))


@dataclass(frozen=True, eq=False)
class PaperProjection:
    """For the paper's kernels. Its adjoint takes each detector's row of `width` values through `filters`, and sums the
    rows into an image as `job` says."""

    job: BackprojectionJob | RadonJob | SpectraJob
    width: int
    filters: tuple[Stage, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.job.shape

    @property
    def aspect(self) -> tuple[float, ...]:
        return self.job.aspect

    @property
    def data_shape(self) -> tuple[int, int]:
        return len(self.job), self.width

    def deal(self, shares: Sequence[float]) -> list[tuple[Array, "PaperProjection"]]:
        """Each share's detectors and its own projection."""
        return [
            (rows, PaperProjection(self.job.take(rows), self.width, stages.taken(self.filters, rows)))
            for rows in _deal(self.job, shares)
        ]


AnyProjection = Projection | PaperProjection


def _deal(job: Job, shares: Sequence[float]) -> list[Array]:
    """Each share's detectors. Those that share tables stay together as far as they can."""
    ends = np.round(np.cumsum(shares) / np.sum(shares) * len(job)).astype(int)
    return np.split(job.order(), ends[:-1])
