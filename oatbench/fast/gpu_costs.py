"""What a plan costs a GPU, in nanoseconds. None of this has been measured on one.

The instructions are counted in the kernels' machine code, by tests/support/sass.py. The rates are those of an RTX 3070,
set so that the model gives the times of a cycle-level simulation of kernels like these.
"""

import math
from typing import NamedTuple

import numpy as np

from oatbench.fast.costs import built_tables, near_detectors
from oatbench.sums.gpu_shapes import chunk_depth, takes_halves
from oatbench.sums.paths import Flat, Round, Spline
from oatbench.sums.plan import Plan

# In a nanosecond.
INSTRUCTIONS = 9e3  # of one thread
FIRST_LEVEL_BYTES = 6e3
SECOND_LEVEL_BYTES = 1.2e3
MEMORY_BYTES = 400

# Instructions.
LOOKUP = 19
WINDOWED_ADD = 70
PATH = {type(None): 0, Round: 53, Flat: 250, Spline: 70}
SINCS = 35
BLEND = 55  # working out one column's rows and weights
TABLE_ENTRY = 25

SECTOR = 32  # bytes, which an atomic add takes of the second-level cache however few it changes
LINE = 128
WARP_REACH = 2.5  # voxels, over which the distances of a warp's threads spread
GATHER_TILE = 8
SPREAD_TILE = 12


class Work(NamedTuple):
    instructions: float = 0
    first_level: float = 0
    second_level: float = 0
    memory: float = 0

    @property
    def nanoseconds(self) -> float:
        rates = (INSTRUCTIONS, FIRST_LEVEL_BYTES, SECOND_LEVEL_BYTES, MEMORY_BYTES)
        return sum(amount / rate for amount, rate in zip(self, rates, strict=True))


def gpu_cost(plan: Plan, spreads: bool) -> float:
    """Of a gather and, if the plan `spreads`, of a spread too."""
    if plan.tables is None:
        each = _direct_gather(plan).nanoseconds + spreads * _direct_spread(plan).nanoseconds
        return len(plan) * math.prod(plan.shape) * each
    nx, ny, nz = plan.shape
    depth = -(-nz // chunk_depth(plan)) * chunk_depth(plan)
    fans, _ = built_tables(plan)
    rows = plan.row_range()[1]
    leaders = np.unique(fans.group)
    blends = _gather_columns(plan).nanoseconds + spreads * _spread_columns(plan).nanoseconds
    columns = fans.layers[leaders].sum() * nx * ny * depth * blends
    weighing = Work(plan.channels * (4 + SINCS / 4 * (plan.weighting == "sir")), second_level=4 * plan.channels)
    lookups = rows.sum() * _row_lookup(plan, spreads) + (1 + spreads) * (rows @ fans.layers) * weighing.nanoseconds
    entries = (1 + spreads) * (rows * fans.layers)[leaders].sum() * Work(TABLE_ENTRY, memory=16).nanoseconds
    count, reach = near_detectors(plan)
    near = count * 4 * reach**3 * (_direct_gather(plan).nanoseconds + _row_lookup(plan, spreads))
    return float(columns + depth * (lookups + entries) + near)


def _trace_bytes(plan: Plan, reach: float) -> float:
    """That one thread takes of the first-level cache, where a warp's distances spread over `reach`."""
    if plan.cubic is not None:
        return 16
    lines = min(1 + 4 * plan.channels * reach / plan.step / LINE, 32)
    return 2 * plan.channels * lines * LINE / 32


def _delay(plan: Plan) -> float:
    return PATH[type(plan.paths)] + SINCS * plan.channels * (plan.weighting == "sir")


def _direct_gather(plan: Plan) -> Work:
    return Work(LOOKUP + _delay(plan), _trace_bytes(plan, WARP_REACH))


def _direct_spread(plan: Plan) -> Work:
    """A brick of about 1,000 voxels and 20 across adds each sample of its window to the trace."""
    samples = min(20 / plan.step / 1000, plan.taps) * plan.channels
    return Work(WINDOWED_ADD + _delay(plan), 16 * plan.taps * plan.channels, 8 * samples)


def _row_lookup(plan: Plan, spreads: bool) -> float:
    """A warp's threads lie along z, so their samples are far apart."""
    lookup = Work(LOOKUP + PATH[type(plan.paths)], _trace_bytes(plan, 16))
    return lookup.nanoseconds + spreads * Work(LOOKUP, second_level=2 * SECTOR * plan.channels).nanoseconds


def _rows_each(plan: Plan, side: int) -> float:
    """The rows that a tile of columns needs, for each of its columns."""
    assert plan.tables
    return min((1.27 * side * max(plan.aspect[:2]) / plan.tables.step + plan.taps) / side**2, plan.taps)


def _gather_columns(plan: Plan) -> Work:
    """For a voxel and table. A tile takes each of its rows from the second-level cache once."""
    size = 2 if takes_halves(plan) else 4
    blending = 2.5 + 0.7 * plan.taps if takes_halves(plan) else 0.8 + 1.25 * plan.taps
    instructions = blending + 2 * plan.weighs_columns + BLEND / chunk_depth(plan)
    return Work(instructions, size * plan.taps + 2, size * _rows_each(plan, GATHER_TILE))


def _spread_columns(plan: Plan) -> Work:
    if plan.weighting == "sir":  # a fan of layers shares each reading of the image
        return Work(2 + 1.3 * plan.taps, memory=1)
    rows = _rows_each(plan, SPREAD_TILE)
    return Work(5 + plan.taps + 11 * min(4 * rows, 1), 9, 8 * rows)
