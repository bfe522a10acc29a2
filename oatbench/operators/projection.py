"""A planned operator as plain data. Lengths are in voxels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from oatbench.backend import Plan
from oatbench.checks import Array
from oatbench.operators import stages
from oatbench.operators.near import NearField
from oatbench.operators.stages import Stage


class Term(NamedTuple):
    """One gather or spread, which adds `weight` times its result to the whole."""

    rows: Array
    plan: Plan
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class Part:
    """A plan for some of the detectors.

    face: where the elements are taken as several points each, every point's weight and plan. `plan` is then that of
        their middles, by which they are dealt out, and is not run.
    """

    rows: Array
    plan: Plan
    face: tuple[tuple[float, Plan], ...] = ()

    def changed(self, change: Callable[[Plan], Plan]) -> "Part":
        return Part(self.rows, change(self.plan), tuple((weight, change(plan)) for weight, plan in self.face))


@dataclass(frozen=True, eq=False)
class Projection:
    """Its adjoint takes each detector's row of data through `filters` to a trace, and gathers the traces.

    The plans see the image with its axes in the order `axes`, so that the axis of their tables comes last.
    """

    shape: tuple[int, ...]
    axes: tuple[int, ...]
    parts: tuple[Part, ...]
    filters: tuple[Stage, ...]
    near: NearField | None = None

    @property
    def data_shape(self) -> tuple[int, int]:
        return sum(len(part.rows) for part in self.parts), self.filters[0].widths[0]

    @property
    def terms(self) -> list[Term]:
        return [Term(part.rows, plan, weight) for part in self.parts for weight, plan in part.face or [(1, part.plan)]]

    @property
    def points(self) -> int:
        """How many terms each detector has."""
        return max([1, *(len(part.face) for part in self.parts)])

    def without_tables(self) -> "Projection":
        return replace(self, parts=tuple(part.changed(partial(replace, tables=None)) for part in self.parts), near=None)

    def of_detectors(self, rows: Array) -> tuple[Array, "Projection"]:
        """As `take`, for detectors that are counted within the whole."""
        return self.take([np.flatnonzero(np.isin(part.rows, rows)) for part in self.parts])

    def take(self, chosen: list[Array]) -> tuple[Array, "Projection"]:
        """Some detectors of each part, counted within it: which they are in the whole, and their own projection."""
        parts, rows = list[Part](), [np.zeros(0, int)]
        for part, some in zip(self.parts, chosen, strict=True):
            if len(some):
                own = sum(map(len, rows)) + np.arange(len(some))
                parts.append(replace(part.changed(partial(Plan.take, rows=some)), rows=own))
                rows.append(part.rows[some])
        whole = np.concatenate(rows)
        return whole, replace(self, parts=tuple(parts), filters=stages.taken(self.filters, whole))
