"""What a plan costs a CPU, in nanoseconds. Only the differences between the plans of one sum matter."""

import math
from dataclasses import replace

import numpy as np

from oatbench.operators.near import NEAR_ROWS
from oatbench.sums.paths import Flat, Paths
from oatbench.sums.plan import Fans, Plan

# On one vectorised CPU core, roughly as measured.
LOOKUP = 3.2
SINC = 1.0
TRANSPOSE = 4.0
ROW_LOOKUP = 2.5
ENTRY = 0.7
PER_COLUMN = 4.0
PER_VOXEL = 0.05
PER_TAP = 0.03
PER_ROW = 0.02
NEAR_START = 5e3
NEAR_VOXEL = 8.0
COSINE = 1.0  # taps
PER_FRAME = 0.16
PATCH = 0.25
PER_POWER = 0.07
REFRACTION = 8.0


def near_detectors(plan: Plan) -> tuple[int, float]:
    """How many have a near field, and its reach."""
    assert plan.tables
    reach = NEAR_ROWS * plan.tables.step
    return int((plan.distance_range()[0] < reach).sum()) * (plan.weighting != "sir"), reach


def built_tables(plan: Plan) -> tuple[Fans, float]:
    """The tables that a device builds, and the taps' worth of work that the cosine adds to each blend."""
    assert plan.tables
    fans = plan.tables.fans
    return (replace(fans, layers=np.ones_like(fans.layers)), COSINE) if plan.weighs_columns else (fans, 0)


def cpu_cost(plan: Plan, turned: bool) -> float:
    """`turned` says that the plan's axes are not in the image's order."""
    columns = plan.shape[0] * plan.shape[1]
    depth = -(-plan.shape[2] // 16) * 16
    turning = TRANSPOSE * columns * depth * turned
    channels = plan.channels * (plan.weighting == "sir")
    if plan.tables is None:
        return turning + len(plan) * columns * depth * (LOOKUP + 2 * SINC * channels)
    fans, cosine = built_tables(plan)
    _, height, alike = np.unique(plan.positions[:, 2].astype(np.float32), return_inverse=True, return_counts=True)
    lookup = ROW_LOOKUP * np.clip(4 / alike[height], 0.25, 1)  # detectors at one height share their delays
    rows = plan.row_range()[1]
    build = rows @ (ROW_LOOKUP + channels * (0.5 + 0.3 * fans.layers) if channels else lookup) * depth
    leaders = np.unique(fans.group)
    layers = fans.layers[leaders].sum()
    build += ENTRY * depth * (rows * fans.layers)[leaders].sum()
    count, reach = near_detectors(plan)
    near = count * (NEAR_START + NEAR_VOXEL * 4 * reach**3)
    # Neighbouring columns share fewer of finer rows, and from about a third of a voxel on, none.
    blend = (
        PER_TAP * (plan.tables.taps + cosine) + PER_VOXEL + PER_ROW * min(max(plan.aspect[:2]) / plan.tables.step, 3)
    )
    return float(turning + near + build + layers * columns * (PER_COLUMN + depth * blend))


def patch_cost(plan: Plan, paths: Paths | None) -> float:
    """Of a plan with `pieces`, through that medium."""
    assert plan.pieces
    padded = math.prod(-(-count // side) * side for count, side in zip(plan.shape, plan.pieces.patch, strict=True))
    refraction = REFRACTION if isinstance(paths, Flat) else 0
    return len(plan) * padded * (PATCH + PER_POWER * plan.pieces.degree + refraction)


def series_cost(plan: Plan, frames: int) -> float:
    """For each of that many frames that go together on a CPU, without tables."""
    padded = max(16, 2 ** (frames - 1).bit_length())
    sincs = 2 * SINC * plan.channels * (plan.weighting == "sir")
    return len(plan) * math.prod(plan.shape) * (LOOKUP + sincs + padded * PER_FRAME * plan.channels) / frames
