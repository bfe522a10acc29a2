"""Plans for sums whose rays cross a medium, or end all over an element's face. Lengths are in voxels."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from oatbench.checks import Array
from oatbench.fast.accuracy import FACE_SHARE, Band
from oatbench.fast.faces import Face
from oatbench.fast.fans import make_fans
from oatbench.fast.planner import plan_projection
from oatbench.fast.splines import Mapped
from oatbench.operators.near import NearField
from oatbench.operators.projection import Part, Projection
from oatbench.operators.stages import Stage
from oatbench.sums.paths import Flat, Round
from oatbench.sums.plan import Plan

log = logging.getLogger("oatbench")


@dataclass(frozen=True)
class Rays:
    """The medium and the elements' shape, as far as they change the delays. False if neither does."""

    medium: Round | Flat | Mapped | None = None
    face: Face | None = None

    def __bool__(self) -> bool:
        return bool(self.medium or self.face)

    def plan(
        self,
        plan: Plan,
        filters: Sequence[Stage],
        band: Band,
        tolerance: float,
        gpu: bool,
        spreads: bool = False,
        size: Array | None = None,
    ) -> Projection:
        """As `plan_projection`."""
        axes: tuple[int, ...] = (2, 1, 0)
        if self.medium:  # only behind a plane across the tables' axis is a delay still a function of ρ and z
            axes = (2,) if isinstance(self.medium, Flat) and size is None else ()
        finest = Band(band.cycles * max(1, self.medium.inside), band.power) if isinstance(self.medium, Flat) else band
        projection = plan_projection(plan, filters, finest, tolerance, gpu, spreads, size, axes)
        if not self:
            return projection
        (part,) = projection.parts
        weights, plans = self._points(part.plan, band, tolerance)
        medium = self.medium and self.medium.turned(projection.axes)
        paths = medium.splines(plans, band, tolerance) if isinstance(medium, Mapped) else [medium] * len(plans)
        plans = [replace(each, paths=own) for each, own in zip(plans, paths, strict=True)]
        part = (
            Part(part.rows, part.plan, tuple(zip(weights, plans, strict=True)))
            if self.face
            else Part(part.rows, plans[0])
        )
        return replace(projection, parts=(part,), near=next(filter(None, map(NearField.of, plans)), None))

    def _points(self, plan: Plan, band: Band, tolerance: float) -> tuple[list[float], list[Plan]]:
        if self.face is None:
            return [1], [plan]
        counts = self.face.counts(plan, band, FACE_SHARE * tolerance)
        places, weights = self.face.points(counts)
        log.info(
            "elements: %d × %d points each, and each costs as much as a point element; --tolerance sets that", *counts
        )
        plans = [replace(plan, positions=plan.positions + place @ plan.frames) for place in places]
        tables = plan.tables
        if tables:
            plans = [replace(each, tables=replace(tables, fans=make_fans(each))) for each in plans]
        return weights.tolist(), plans
