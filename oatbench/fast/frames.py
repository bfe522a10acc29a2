"""A backprojection's plan, which is made for the band of one frame and serves the next ones while it can."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.fast.accuracy import CUBIC_TRACE_SHARE, DIRECT_TRACE_SHARE, TRACE_SHARE, Band
from oatbench.fast.formulas import Formula
from oatbench.fast.planner import for_series, sines_of, tables_serve
from oatbench.fast.rays import Rays
from oatbench.fast.traces import CubicTraces, LinearTraces, Traces
from oatbench.operators.projection import Projection
from oatbench.operators.stages import Stage
from oatbench.sums.beam import Beam
from oatbench.sums.jobs import CUBE, Job
from oatbench.sums.plan import Plan

# The shares of the tolerance leave a tenth of it spare, so noise that differs from frame to frame needs no new plan.
SLACK = 1.1
MANY = 8  # frames


class FramePlan:
    def __init__(
        self,
        backend: Backend,
        job: Job,
        rays: Rays,
        weighting: str,
        formula: Formula,
        band: Band,
        tolerance: float,
        frames: int,
        beam: Beam | None,
        spreads: bool,
        gate: Callable[[float, float, int], Stage] | None,
    ) -> None:
        """`frames` will go through it at a time. With `spreads`, its transpose will run too.

        gate: gives a last stage for traces with that start, step and length.
        """
        self.tolerance = tolerance
        self.frames = frames
        self.traces: Traces = LinearTraces(formula, band, TRACE_SHARE * tolerance)
        plan = Plan.of(job, **self.traces.axis, weighting=weighting, beam=beam)
        alone = rays.plan(plan, self.traces.filters, band, tolerance, backend.plans_for_gpu, spreads)
        self.projection = for_series(alone, backend, frames)
        if self.projection.parts[0].plan.tables is None:  # then the traces may have the tables' share of the tolerance
            many = frames >= MANY and not backend.plans_for_gpu
            cubic = (
                backend.takes_cubic
                and not (rays or gate)
                and job.aspect == CUBE
                and (backend.takes_series or not spreads)
                and CubicTraces.within(formula, band, CUBIC_TRACE_SHARE * tolerance, many)
            )
            self.traces = cubic or LinearTraces(formula, band, DIRECT_TRACE_SHARE * tolerance)
            parts = tuple(part.changed(partial(replace, **self.traces.axis)) for part in self.projection.parts)
            self.projection = replace(self.projection, parts=parts, filters=self.traces.filters)
        if gate:
            plan = self.projection.parts[0].plan
            filters = (*self.projection.filters, gate(plan.start, plan.step, plan.samples))
            self.projection = replace(self.projection, filters=filters)

    def summing(self, term: str) -> Projection:
        """The projection, with another term of its beam."""
        parts = self.projection.parts
        beam = parts[0].plan.beam and replace(parts[0].plan.beam, term=term)
        return replace(self.projection, parts=tuple(part.changed(partial(replace, beam=beam)) for part in parts))

    @cached_property
    def _sines(self) -> Array:
        return sines_of(self.projection.parts[0].plan)

    def serves(self, band: Band) -> bool:
        plan = self.projection.parts[0].plan
        return self.traces.serve(band, SLACK) and tables_serve(plan, self._sines, band, SLACK * self.tolerance)
