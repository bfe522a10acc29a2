"""Plans for sums whose rays cross a medium, or end all over an element's face. Lengths are in voxels."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from oatbench.checks import Array
from oatbench.fast.accuracy import FACE_SHARE, Band
from oatbench.fast.faces import Face
from oatbench.fast.fans import make_fans
from oatbench.fast.planner import Purpose, plan_projection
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
        purpose: Purpose,
        size: Array | None = None,
    ) -> Projection:
        """As `plan_projection`."""
        axes: tuple[int, ...] = (2, 1, 0)
        if self.medium:  # only behind a plane across the tables' axis is a delay still a function of ρ and z
            axes = (2,) if isinstance(self.medium, Flat) and size is None else ()
        finest = Band(band.cycles * max(1, self.medium.inside), band.power) if isinstance(self.medium, Flat) else band
        if isinstance(self.medium, Flat):  # tables spare most of its refractions, which the choice must know
            flat = self.medium
            as_run = purpose.as_run
            purpose = purpose._replace(as_run=lambda chosen: replace(as_run(chosen), paths=flat))
        projection = plan_projection(plan, filters, finest, tolerance, purpose, size, axes)
        if not self:
            return projection
        (part,) = projection.parts
        medium = self.medium and self.medium.turned(projection.axes)
        parts = []
        for rows, weights, plans in self._faces(part.plan, medium, band, tolerance):
            paths = medium.splines(plans, band, tolerance) if isinstance(medium, Mapped) else [medium] * len(plans)
            plans = [replace(each, paths=own) for each, own in zip(plans, paths, strict=True)]
            if self.face:
                parts.append(Part(rows, part.plan.take(rows), tuple(zip(weights, plans, strict=True))))
            else:
                parts.append(Part(rows, plans[0]))
        near_fields = (NearField.of(term.plan) for each in parts for term in each.terms)
        return replace(projection, parts=tuple(parts), near=next(filter(None, near_fields), None))

    def _faces(
        self, plan: Plan, medium: Round | Flat | Mapped | None, band: Band, tolerance: float
    ) -> Iterator[tuple[Array, list[float], list[Plan]]]:
        """Groups of detectors, each with the weights and the plans of the points on their faces."""
        rows = np.arange(len(plan))
        face = self.face
        if face is None:
            yield rows, [1], [plan]
            return
        counts = face.counts(plan, band, FACE_SHARE * tolerance)
        log.info(
            "elements: %d × %d points each, and each costs as much as a point element; --tolerance sets that", *counts
        )
        is_cut = np.zeros(len(plan), bool)
        if isinstance(medium, Flat):
            tilts = plan.frames @ medium.normal
            heights = plan.positions @ medium.normal - medium.level
            is_cut = face.are_cut(tilts, heights)
        if not is_cut.all():
            yield _at_points(plan, rows[~is_cut], *face.points(counts))
        if is_cut.any():
            # The delays jump where a face passes through the plane, so faces that it cuts alike get their own points.
            keys = np.column_stack([tilts, heights])[is_cut].round(6) + 0.0
            cuts, groups = np.unique(keys, axis=0, return_inverse=True)
            for group, cut in enumerate(cuts):
                members = rows[is_cut][groups.ravel() == group]
                yield _at_points(plan, members, *face.points_of_cut(counts, cut[:3], cut[3]))


def _at_points(whole: Plan, rows: Array, places: Array, weights: Array) -> tuple[Array, list[float], list[Plan]]:
    plan = whole.take(rows)
    plans = [replace(plan, positions=plan.positions + place @ plan.frames) for place in places]
    tables = plan.tables
    if tables:
        plans = [replace(each, tables=replace(tables, fans=make_fans(each))) for each in plans]
    return rows, weights.tolist(), plans
