"""Chooses the cheapest way to evaluate a sum within its tolerance: the axis of the tables, the taps, or no tables."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.fast import accuracy, costs, sir
from oatbench.fast.accuracy import Band
from oatbench.fast.fans import make_fans, with_layers
from oatbench.fast.gpu_costs import gpu_cost
from oatbench.fast.probes import sample_rays
from oatbench.operators.near import NEAR_ROWS, NearField
from oatbench.operators.projection import Part, Projection
from oatbench.operators.stages import Stage
from oatbench.sums.plan import MAX_LAYERS, Plan, Tables

MAX_TABLE_ENTRIES = 2**25
# A GPU takes a plan of its own only if that saves this many nanoseconds and this share. Otherwise it takes the plan of
# the reference, and so agrees with it to rounding.
WORTH_NS = 1e6
WORTH_SHARE = 0.15
# A GPU times its two best plans if the job is estimated to take this long, and they are this close.
LONG_NS = 3e9
CLOSE = 3
USUAL_ITERATIONS = 20


class Purpose(NamedTuple):
    """What a sum is planned for."""

    backend: Backend
    spreads: bool = False  # whether its transpose will run too, as in a solver
    frames: int = 1
    as_run: Callable[[Plan], Plan] = lambda plan: plan  # what the caller will make of the plan that is chosen


class Choice(NamedTuple):
    """A plan, on the image with its axes in the order `axes`."""

    axes: tuple[int, ...]
    plan: Plan


def plan_projection(
    plan: Plan,
    filters: Sequence[Stage],
    band: Band,
    tolerance: float,
    purpose: Purpose,
    size: Array | None = None,
    axes: Sequence[int] = (2, 1, 0),
) -> Projection:
    """Split a sum into parts, each with the cheapest way to evaluate it.

    plan: the sum, without tables.
    filters: what makes its traces, whose power lies in `band`.
    size: that of the elements, for the weighting "sir".
    axes: those along which its tables may lie.
    """
    direct = _with_last(plan, max(range(3), key=lambda axis: (min(plan.shape[axis], 64), axis)))
    tabled = [choice for axis in axes for choice in _tabled(_with_last(plan, axis), band, tolerance)]
    best = choose([direct, *tabled], purpose)
    parts = None
    if size is not None and best.plan.tables:
        parts = _with_sir(best.plan, size, band, tolerance)
        if not parts:
            best = direct
    near = NearField.of(best.plan) if size is None else None
    return Projection(plan.shape, best.axes, parts or (Part(np.arange(len(plan)), best.plan),), tuple(filters), near)


def for_series(projection: Projection, backend: Backend, frames: int) -> Projection:
    """Without its tables, if it costs less to run that many frames through each delay than to build tables for each."""
    if frames == 1 or not backend.takes_series or backend.plans_for_gpu or not projection.parts[0].plan.tables:
        return projection
    plans = [part.plan for part in projection.parts]
    loss = sum(costs.series_cost(plan, frames) - costs.cpu_cost(plan, False) for plan in plans)
    return projection if loss > 0 else projection.without_tables()


def choose(choices: list[Choice], purpose: Purpose) -> Choice:
    common = min(range(len(choices)), key=lambda k: costs.cpu_cost(choices[k].plan, choices[k].axes != (0, 1, 2)))
    if not purpose.backend.plans_for_gpu or len(choices) == 1:
        return choices[common]
    plans = [purpose.as_run(choice.plan) for choice in choices]
    estimates = [gpu_cost(plan, purpose.spreads) for plan in plans]
    best, *others = np.argsort(estimates).tolist()
    # Plans of one kind differ only in their amount of work, which the estimates get right.
    kinds = [plan.tables and plan.taps for plan in plans]
    rival = next(index for index in others if kinds[index] != kinds[best])
    calls = purpose.frames * (USUAL_ITERATIONS if purpose.spreads else 1)
    is_long = calls * estimates[best] > LONG_NS
    is_final = plans[best].weighting != "sir"  # the layers for an SIR are still a guess
    if is_long and is_final and estimates[rival] < CLOSE * estimates[best]:
        winner = purpose.backend.fastest([plans[best], plans[rival]], purpose.spreads)
        return choices[(best, rival)[winner]]
    is_worth_it = estimates[common] - estimates[best] > max(WORTH_NS, WORTH_SHARE * estimates[common])
    return choices[best if is_worth_it else common]


def tables_error(plan: Plan, sines: Array, band: Band) -> float:
    """That of blending the rows of its tables, if it has any."""
    tables = plan.tables
    if tables is None:
        return 0.0
    cycles, power = accuracy.along_rows(band, sines)
    return accuracy.blend_error(tables.taps, tables.prefilter, cycles * tables.step, power)


def _with_sir(plan: Plan, size: Array, band: Band, tolerance: float) -> tuple[Part, ...]:
    """The detectors whose response tables can hold, and any others, without tables. Empty if tables serve none."""
    tables = plan.tables
    assert tables
    layers = sir.count_layers(plan, tables.fans, size, band, accuracy.LAYER_SHARE * tolerance)
    clear = plan.distance_range()[0] > NEAR_ROWS * tables.step + plan.step
    served = clear & (layers <= MAX_LAYERS)
    if not served.any():
        return ()
    rows = np.flatnonzero(served)
    rest = np.flatnonzero(~served)
    spacing = sir.knot_spacing(plan.take(rows), size, band, accuracy.KNOT_SHARE * tolerance)
    fans = with_layers(tables.fans, np.where(served, layers, 1))
    tables = replace(tables, fans=fans, knot=int(np.clip(spacing / tables.step, 1, 64)))
    first = Part(rows, replace(plan, tables=tables).take(rows))
    return (first, Part(rest, replace(plan, tables=None).take(rest))) if len(rest) else (first,)


def _with_last(plan: Plan, last: int) -> Choice:
    axes = [axis for axis in range(3) if axis != last] + [last]
    if plan.shape[axes[1]] == 1:  # so that a slice lies in the last two axes
        axes[:2] = axes[1::-1]
    return Choice(tuple(axes), turned(plan, axes))


def turned(plan: Plan, axes: Sequence[int]) -> Plan:
    shape = tuple(plan.shape[axis] for axis in axes)
    order = list(axes)
    aspect = tuple(plan.aspect[axis] for axis in axes)
    return replace(
        plan, shape=shape, positions=plan.positions[:, order], frames=plan.frames[:, :, order], aspect=aspect
    )


def sines_of(plan: Plan) -> Array:
    """A fair sample of ρ/d over the detectors and voxels."""
    offsets = sample_rays(plan, 512)[0]
    return np.sort(np.hypot(offsets[:, 0], offsets[:, 1]) / np.maximum(np.linalg.norm(offsets, axis=1), 1e-9))[63::64]


def _tabled(choice: Choice, band: Band, tolerance: float) -> Iterator[Choice]:
    plan = choice.plan
    nx, ny, nz = plan.shape
    if nz == 1 or nx * ny < 16 or plan.beam:
        return
    if min(nx, ny) == 1 and 4 * len(np.unique(np.round(plan.positions[:, :2] @ (1, 1j), 3))) > len(plan):
        return  # a slice has no more columns than its tables have rows, so only much sharing repays them
    fans = make_fans(plan)
    if plan.weighting == "sir":  # a guess, good enough to compare axes
        fans = with_layers(fans, np.where(fans.even, 5, 10))
    # With few groups of more than one, it pays to split them, so that each cosine takes one table instead of two.
    shared = len(np.unique(fans.group))
    groupings = [fans]
    if plan.weighting == "cosine" and 0.5 < shared / len(plan) < 1:
        groupings.append(replace(fans, group=np.arange(len(plan))))
    share = accuracy.SIR_ROW_SHARE if plan.weighting == "sir" else accuracy.ROW_SHARE
    for taps, step, prefilter in accuracy.row_choices(band, sines_of(plan), share * tolerance):
        if math.hypot(nx * plan.aspect[0], ny * plan.aspect[1]) / step * max(nz, 128) <= MAX_TABLE_ENTRIES:
            for each in groupings:
                yield Choice(choice.axes, replace(plan, tables=Tables(step, accuracy.pieces(taps), prefilter, 1, each)))
