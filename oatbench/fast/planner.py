"""Chooses the cheapest way to evaluate a sum within its tolerance: the table axis, the taps, or no tables.

The choice depends on the problem alone, so every backend, device and rank computes the same sum.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from oatbench.backend import Plan, Tables
from oatbench.backend.plan import MAX_LAYERS
from oatbench.checks import Array
from oatbench.fast import accuracy, sir
from oatbench.fast.accuracy import Band
from oatbench.fast.fans import make_fans, sample_nodes, with_layers
from oatbench.geometry.grid import box_distances

# Rough costs in nanoseconds on one vectorised CPU core. Only their ratios matter.
LOOKUP, SINC, TRANSPOSE = 3.2, 1.0, 4.0
ROW_LOOKUP, ENTRY = 2.5, 0.7
PER_COLUMN, PER_VOXEL, PER_TAP, PER_ROW = 4.0, 0.05, 0.03, 0.02
NEAR_START, NEAR_VOXEL = 3e5, 100.0
MAX_TABLE_ENTRIES = 2**25
# Within this many rows of a detector a wavefront is too curved for tables; see `near.py`.
NEAR_ROWS = 16


@dataclass(frozen=True)
class Part:
    """A plan for some of the detectors, on the image with its axes in the order `axes`."""

    rows: Array
    axes: tuple[int, ...]
    plan: Plan


def make_parts(plan: Plan, band: Band, tolerance: float, size: Array | None = None) -> list[Part]:
    """`plan` without tables in; its parts out. `size` is that of the elements, for the weighting "sir"."""
    everyone = np.arange(len(plan))
    longest = max(range(3), key=lambda axis: (min(plan.shape[axis], 64), axis))
    direct = _oriented(plan, everyone, longest)
    candidates = (part for axis in (2, 1, 0) for part in _tabled(_oriented(plan, everyone, axis), band, tolerance))
    best = min([direct, *candidates], key=_cost)
    if size is None or best.plan.tables is None:
        return [best]

    tables = best.plan.tables
    layers = sir.count_layers(best.plan, tables.fans, size, band, accuracy.LAYER_SHARE * tolerance)
    clear = box_distances(plan.positions, plan.shape)[0] > NEAR_ROWS * tables.step + plan.step
    served = clear & (layers <= MAX_LAYERS)
    if not served.any():
        return [direct]
    spacing = sir.knot_spacing(best.plan.take(everyone[served]), size, band, accuracy.KNOT_SHARE * tolerance)
    fans = with_layers(tables.fans, np.where(served, layers, 1))
    tables = replace(tables, fans=fans, knot=int(np.clip(spacing / tables.step, 1, 64)))
    parts = [Part(everyone[served], best.axes, replace(best.plan, tables=tables).take(everyone[served]))]
    return parts if served.all() else [*parts, _oriented(plan, everyone[~served], longest)]


def _oriented(plan: Plan, rows: Array, last: int) -> Part:
    axes = [axis for axis in range(3) if axis != last] + [last]
    if plan.shape[axes[1]] == 1:  # so that a slice lies in the last two axes
        axes[:2] = axes[1::-1]
    shape, some = tuple(plan.shape[axis] for axis in axes), plan.take(rows)
    turned = replace(some, shape=shape, positions=some.positions[:, axes], frames=some.frames[:, :, axes])
    return Part(rows, tuple(axes), turned)


def _tabled(part: Part, band: Band, tolerance: float) -> Iterator[Part]:
    plan = part.plan
    nx, ny, nz = plan.shape
    if nz == 1 or nx * ny < 16:
        return
    if min(nx, ny) == 1 and 4 * len(np.unique(np.round(plan.positions[:, :2] @ (1, 1j), 3))) > len(plan):
        return  # a slice has no more columns than its tables have rows, so only much sharing repays them
    fans = make_fans(plan)
    if plan.weighting == "sir":  # a guess, good enough to compare axes
        fans = with_layers(fans, np.where(fans.even, 5, 10))
    nodes = sample_nodes(plan.shape, 512)
    offsets = nodes - plan.positions[np.random.default_rng(0).integers(len(plan), size=len(nodes))]
    sines = np.hypot(offsets[:, 0], offsets[:, 1]) / np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)
    share = accuracy.SIR_ROW_SHARE if plan.weighting == "sir" else accuracy.ROW_SHARE
    for taps, step, prefilter in accuracy.row_choices(band, np.sort(sines)[63::64], share * tolerance):
        if math.hypot(nx, ny) / step * max(nz, 128) <= MAX_TABLE_ENTRIES:
            yield replace(part, plan=replace(plan, tables=Tables(step, accuracy.pieces(taps), prefilter, 1, fans)))


def _cost(part: Part) -> float:
    plan = part.plan
    columns, depth = plan.shape[0] * plan.shape[1], -(-plan.shape[2] // 16) * 16
    turning = TRANSPOSE * columns * depth * (part.axes != (0, 1, 2))
    channels = plan.channels * (plan.weighting == "sir")
    if plan.tables is None:
        return turning + len(plan) * columns * depth * (LOOKUP + 2 * SINC * channels)
    fans = plan.tables.fans
    _, height, alike = np.unique(plan.positions[:, 2].astype(np.float32), return_inverse=True, return_counts=True)
    lookup = ROW_LOOKUP * np.clip(4 / alike[height], 0.25, 1)  # detectors at one height share their delays
    rows = plan.row_range()[1]
    build = rows @ (ROW_LOOKUP + channels * (0.5 + 0.3 * fans.layers) if channels else lookup) * depth
    leaders = np.unique(fans.group)
    layers = fans.layers[leaders].sum()
    build += ENTRY * depth * (rows * fans.layers)[leaders].sum()
    reach = NEAR_ROWS * plan.tables.step
    near = (box_distances(plan.positions, plan.shape)[0] < reach).sum() * (NEAR_START + NEAR_VOXEL * 4 * reach**3)
    # Neighbouring columns share fewer of finer rows, and from about a third of a voxel on, none.
    blend = PER_TAP * plan.tables.taps + PER_VOXEL + PER_ROW * min(1 / plan.tables.step, 3)
    return float(turning + near * (not channels) + build + layers * columns * (PER_COLUMN + depth * blend))
