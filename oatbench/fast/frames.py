"""A backprojection's plan, which is made for the band of one frame and serves the next ones while it can."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.fast import accuracy, costs
from oatbench.fast.accuracy import CUBIC_TRACE_SHARE, DIRECT_TRACE_SHARE, FILTER_SHARE, FINE_TRACE_SHARE, PIECE_SHARE
from oatbench.fast.formulas import Formula, Heard
from oatbench.fast.planner import Purpose, for_series, sines_of, tables_error
from oatbench.fast.rays import Rays
from oatbench.fast.splines import Mapped
from oatbench.fast.traces import CubicTraces, LinearTraces, PolynomialTraces, Traces
from oatbench.operators.projection import Projection
from oatbench.operators.stages import Stage
from oatbench.sums.beam import Beam
from oatbench.sums.jobs import Job
from oatbench.sums.plan import Plan

# The shares of the tolerance leave some of it spare, so noise that differs from frame to frame needs no new plan.
SLACK = 1.05
MANY = 8  # frames, from which a CPU shares each delay among them
# A sum of fewer updates takes a few milliseconds, so every backend has the same plan for it and they agree to rounding.
LARGE = 5e6


@dataclass(frozen=True, eq=False)
class Summation:
    """All that defines a backprojection's sum, whatever the signals."""

    backend: Backend
    job: Job
    rays: Rays
    weighting: str
    formula: Formula
    beam: Beam | None
    weigh: tuple[Stage, ...]  # the stages before the formula
    gate: Callable[[float, float, int], Stage] | None  # gives one after it, for traces of that start, step and length

    @property
    def is_linear(self) -> bool:
        return self.beam is None or self.beam.term == "value"


class FramePlan:
    def __init__(self, summation: Summation, heard: Heard, frames: int, spreads: bool) -> None:
        """`frames` will go through it at a time. With `spreads`, its transpose will run too."""
        self.summation = summation
        self.frames = frames
        self._spreads = spreads
        backend = summation.backend
        formula = summation.formula
        self.tolerance = heard.tolerance
        job = summation.job
        self._is_large = frames * len(job) * math.prod(job.shape) >= LARGE
        self._vectors = backend.vectors if self._is_large else None
        self._shares_delays = self._can_share_delays() and frames >= MANY

        has_leeway = not (spreads or summation.rays)
        self.traces: Traces = LinearTraces(formula, heard, FINE_TRACE_SHARE if has_leeway else accuracy.TRACE_SHARE)
        plan = Plan.of(summation.job, **self.traces.axis, weighting=summation.weighting, beam=summation.beam)
        self._heard = heard
        self._uses_leeway = has_leeway and self._is_large
        alone = summation.rays.plan(
            plan, (), heard.band, self.tolerance, Purpose(backend, spreads, frames, self._as_run)
        )
        self.projection = for_series(alone, backend, frames)
        polynomial = self._polynomial_traces(heard)
        if polynomial and self._cost_of(polynomial) < self._cost_of_tables():
            self.projection = self.projection.without_tables()
        if self._plan.tables is None:  # then the traces may have the tables' share of the tolerance
            self.traces = polynomial or self._direct_traces
        self._row_error = tables_error(self._plan, self._sines, heard.band) if self._uses_leeway else 0.0
        leeway = self._leeway(self.traces, self._row_error)
        self._change_plans(**self.traces.axis, leeway=leeway, wavenumber=heard.band.wavenumber)

        filters = [*summation.weigh, *self.traces.filters]
        if summation.gate:
            filters.append(summation.gate(self._plan.start, self._plan.step, self._plan.samples))
        self.projection = replace(self.projection, filters=tuple(filters))

    @property
    def _plan(self) -> Plan:
        return self.projection.parts[0].plan

    def _change_plans(self, **changes: object) -> None:
        parts = tuple(part.changed(partial(replace, **changes)) for part in self.projection.parts)
        self.projection = replace(self.projection, parts=parts)

    def _can_share_delays(self) -> bool:
        """Whether a CPU's kernels for series could run it."""
        summation = self.summation
        is_mapped = isinstance(summation.rays.medium, Mapped)
        return summation.backend.takes_series and summation.is_linear and not is_mapped

    def _polynomial_traces(self, heard: Heard) -> Traces | None:
        summation = self.summation
        vectors = self._vectors
        if not vectors or self._shares_delays or self._spreads or summation.gate:
            return None
        plan = self._plan
        patch = vectors.patch(plan.shape, plan.aspect)
        # A medium stretches a patch's distances, and a patch that does not fit its window is slow.
        rooms = (1.4, 1.3, 1.2, 1.1) if summation.rays.medium else (1,)
        steps = [room * vectors.shortest_piece(patch, plan.aspect) for room in rooms]
        return PolynomialTraces.within(summation.formula, heard, PIECE_SHARE, steps, patch)

    def _cost_of(self, polynomial: Traces) -> float:
        return costs.patch_cost(replace(self._plan, **polynomial.axis), self.projection.terms[0].plan.paths)

    def _cost_of_tables(self) -> float:
        return costs.cpu_cost(self._plan, turned=False) if self._plan.tables else math.inf

    @cached_property
    def _direct_traces(self) -> Traces:
        return self._cubic_traces(self._heard) or LinearTraces(self.summation.formula, self._heard, DIRECT_TRACE_SHARE)

    def _as_run(self, plan: Plan) -> Plan:
        """With the traces that it would get, and about the leeway."""
        traces = self.traces if plan.tables else self._direct_traces
        leeway = self._leeway(traces, accuracy.ROW_SHARE * self.tolerance if plan.tables else 0)
        return replace(plan, **traces.axis, leeway=leeway, wavenumber=self._heard.band.wavenumber)

    def _cubic_traces(self, heard: Heard) -> Traces | None:
        summation = self.summation
        backend = summation.backend
        has_kernel = self._shares_delays if self._vectors else backend.takes_series or not self._spreads
        is_plain = summation.is_linear and not summation.rays and not summation.gate
        if not (backend.takes_cubic and has_kernel and is_plain):
            return None
        return CubicTraces.within(summation.formula, heard, CUBIC_TRACE_SHARE, 3 if self._vectors else 4)

    def _leeway(self, traces: Traces, row_error: float) -> float:
        """What the planned errors leave of the tolerance."""
        if not self._uses_leeway:
            return 0.0
        planned = math.hypot(traces.error, FILTER_SHARE * self.tolerance, row_error)
        return math.sqrt(max(self.tolerance**2 - (SLACK * planned) ** 2, 0))

    def summing(self, term: str) -> Projection:
        """The projection, with another term of its beam."""
        parts = self.projection.parts
        beam = parts[0].plan.beam and replace(parts[0].plan.beam, term=term)
        return replace(self.projection, parts=tuple(part.changed(partial(replace, beam=beam)) for part in parts))

    @cached_property
    def _sines(self) -> Array:
        return sines_of(self._plan)

    def serves_filter(self, heard: Heard) -> bool:
        return self.traces.filter_serves(heard, SLACK)

    def serves(self, heard: Heard) -> bool:
        plan = self._plan
        allowed = self._row_error if plan.leeway else accuracy.ROW_SHARE * self.tolerance
        rows_serve = plan.tables is None or tables_error(plan, self._sines, heard.band) <= SLACK * allowed
        traces_serve = self.serves_filter(heard) and self.traces.are_within(heard.band, SLACK * self.traces.error)
        return rows_serve and traces_serve and self.tolerance <= heard.tolerance
