"""UBP's cosine, folded into a detector's one table.

The table is built with the cosine of a typical direction. Each column then needs only a factor, which is nearly
constant over a chunk of z. That spares the kernel a multiplication for each voxel, and lets it add whole numbers.
"""

import math
from dataclasses import replace

import numpy as np

from oatbench.sums.plan import Plan

LATTICE = 8  # columns along each side, on which the error is estimated
LARGEST_FACTOR = 1.25
MOST_SLACK = 2  # by which one detector's error may pass their RMS. Those that look along z have the least from rows.


def folded(plan: Plan, error: float) -> tuple[Plan, float]:
    """The tables of a plan that `weighs_columns`, and how deep a chunk may be for that RMS error."""
    assert plan.tables
    shares = (np.arange(LATTICE) + 0.5) / LATTICE
    x, y = (side.ravel() for side in np.meshgrid(shares * plan.corner[0], shares * plan.corner[1]))
    # The corners have the most extreme factors, and are left out of the means.
    dx = np.r_[x, 0, 0, plan.corner[0], plan.corner[0]] - plan.positions[:, :1]
    dy = np.r_[y, 0, plan.corner[1], 0, plan.corner[1]] - plan.positions[:, 1:2]
    inner = slice(LATTICE**2)
    normals = plan.frames[:, 2]
    across = normals[:, :1] * dx + normals[:, 1:2] * dy
    if_head_on = np.hypot(normals[:, :1], normals[:, 1:2]) * np.hypot(dx, dy)
    typical = across[:, inner].sum(axis=1) / np.maximum(if_head_on[:, inner].sum(axis=1), 1e-30)
    fans = replace(plan.tables.fans, layers=np.ones(len(plan), int), middle=typical)
    result = replace(plan, tables=replace(plan.tables, fans=fans))

    heights = np.array([0, 0.5, 1])[:, None, None] * plan.corner[2] - plan.positions[:, 2:]
    true = across + normals[:, 2:] * heights
    tabulated = typical[:, None] * if_head_on + normals[:, 2:] * heights
    is_tame = (true * LARGEST_FACTOR > tabulated) & (tabulated * LARGEST_FACTOR > true)
    if not is_tame.all():
        return result, 0
    drift = normals[:, 2:] * plan.aspect[2] * (1 / true - 1 / tabulated)  # of the factor, from one voxel to the next
    squares = (drift[..., inner] ** 2).mean(axis=(0, 2))
    worst = max(math.sqrt(squares.mean()), math.sqrt(squares.max()) / MOST_SLACK)
    return result, error * math.sqrt(12) / max(worst, 1e-12)
