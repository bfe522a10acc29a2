"""Which detectors can share tables, and over what azimuths each sees the grid."""

from dataclasses import replace

import numpy as np

from oatbench.checks import Array
from oatbench.geometry.grid import box_distances
from oatbench.sums.plan import Fans, Plan


def make_fans(plan: Plan) -> Fans:
    """With one layer for "sir", which `with_layers` then raises."""
    total = len(plan)
    foot = plan.positions[:, :2]
    heading = np.tile([1.0, 0.0], (total, 1))
    even = np.ones(total, bool)
    middle = np.zeros(total)
    half = np.ones(total)
    layers = np.ones(total, int)
    if plan.weighting == "cosine":  # n·(r - r_q) is linear in cos ψ, and free of it for a vertical normal
        flat = plan.frames[:, 2, :2]
        tilted = np.hypot(*flat.T) > 1e-7
        heading[tilted] = _unit(flat[tilted])
        layers[tilted] = 2
    elif plan.weighting == "sir":
        heading, even, middle, half = _sir_azimuths(plan)
    keys = np.column_stack([np.round(foot * 1e5), np.round(heading * 1e7), even, layers]) + 0.0
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    leader = first[group.ravel()]
    return replace(Fans(leader, foot, heading, even, middle, half, layers)[leader], group=leader)


def with_layers(fans: Fans, layers: Array) -> Fans:
    """Each group takes as many layers as its most demanding member."""
    most = np.zeros(fans.group.max() + 1, int)
    np.maximum.at(most, fans.group, layers)
    return replace(fans, layers=most[fans.group])


def _unit(vectors: Array) -> Array:
    return vectors / np.hypot(*vectors.T)[:, None]


def _sir_azimuths(plan: Plan) -> tuple[Array, Array, Array, Array]:
    foot = plan.positions[:, 0] + 1j * plan.positions[:, 1]
    corners = (np.array([0, plan.corner[0]]) + 1j * np.array([[0], [plan.corner[1]]])).ravel()
    inward = np.exp(1j * np.angle(corners.mean() - foot))
    # An element with a horizontal edge responds alike on both sides of the vertical plane across that edge.
    edge = plan.frames[np.arange(len(plan)), np.argmin(np.abs(plan.frames[:, :2, 2]), axis=1)]
    even = np.abs(edge[:, 2]) < 1e-6
    across = np.exp(1j * np.angle(1j * (edge[:, 0] + 1j * edge[:, 1])))
    heading = np.where(even, np.where((across / inward).real < 0, -across, across), inward)

    seen = np.angle((corners - foot[:, None]) / inward[:, None]) + np.angle(inward / heading)[:, None]
    above = box_distances(plan.positions[:, :2], plan.corner[:2])[0] < 1e-3
    low = np.where(above, -np.pi, seen.min(axis=1))
    high = np.where(above, np.pi, seen.max(axis=1))
    widest = np.minimum(np.maximum(-low, high), np.pi)
    narrowest = np.maximum(np.maximum(low, -high), 0)
    low = np.where(even, np.cos(widest), low)
    high = np.where(even, np.cos(narrowest), high)
    half = np.maximum((high - low) / 2, 1e-3)  # any narrower and float32 could not place a column in it
    middle = np.where(even, np.clip((low + high) / 2, half - 1, 1 - half), (low + high) / 2)
    return np.column_stack([heading.real, heading.imag]), even, middle, half
