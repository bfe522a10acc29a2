"""Single rays through a medium, in metres. The simulator uses them, since their formulas are not the kernels'."""

import math

import numpy as np
from scipy import ndimage

from oatbench.checks import Array
from oatbench.geometry import Acquisition, Body
from oatbench.geometry.body import depth_in


def in_body(body: Body, points: Array) -> Array:
    return np.asarray(depth_in(body, *np.moveaxis(points, -1, 0)) >= 0)


def slowness(scan: Acquisition, points: Array) -> Array:
    """The fluid's speed over the local one."""
    medium = scan.medium
    assert medium
    if medium.speed_map is None:
        inside = in_body(medium.body, points) if medium.body else np.zeros(points.shape[:-1], bool)
        return np.where(inside, scan.sound_speed / (medium.body_speed or scan.sound_speed), 1.0)
    speeds, grid = medium.speed_map
    places = np.moveaxis(grid.to_index(np.atleast_2d(points))[..., grid.wide], -1, 0)
    values = ndimage.map_coordinates(scan.sound_speed / speeds.squeeze(), places, float, 1, "grid-constant", 1.0)
    return np.asarray(values).reshape(points.shape[:-1])


def travel(scan: Acquisition, source: Array, ends: Array) -> tuple[Array, Array]:
    """How far sound goes in the fluid while it goes from one source to each end, and how far it is attenuated."""
    medium = scan.medium
    assert medium
    ratio = scan.sound_speed / (medium.body_speed or scan.sound_speed)
    body = medium.body
    whole = within = np.linalg.norm(ends - source, axis=-1)
    if body and body.round:
        within = whole * _share_within(body, source, ends)
    elif body:
        whole, within = _refracted(body, ratio, source, ends)
    if medium.speed_map is None:
        return whole + (ratio - 1) * within, within
    count = math.ceil(2 * whole.max() / medium.speed_map[1].finest) + 16
    steps = np.array_split((np.arange(count) + 0.5) / count, math.ceil(count * whole.size / 2**21))
    total = sum(slowness(scan, source + np.multiply.outer(some, ends - source)).sum(axis=0) for some in steps)
    return whole * total / count, within


def _share_within(body: Body, source: Array, ends: Array) -> Array:
    """From the line's closest approach to the centre or the axis."""
    used = slice(3 if body.kind == "sphere" else 2)
    start = (source - body.center)[used]
    way = (ends - source)[..., used]
    length = np.maximum(np.linalg.norm(way, axis=-1), 1e-15)
    closest = -(way @ start) / length
    half = np.sqrt(np.maximum(body.radius**2 - (start @ start - closest**2), 0))
    return np.asarray(np.maximum(np.minimum(closest + half, length) - np.maximum(closest - half, 0), 0) / length)


def _refracted(body: Body, ratio: float, source: Array, ends: Array) -> tuple[Array, Array]:
    """The ray's length and its part in the body. Bisection finds where it crosses the plane by Snell's law."""
    starts_in = in_body(body, source)
    aside = np.linalg.norm((ends - source)[..., :2], axis=-1)
    near = abs(source[2] - body.center[2]) + 1e-15
    far = np.abs(ends[..., 2] - body.center[2]) + 1e-15
    crossing = aside / 2
    first, second = (ratio, 1) if starts_in else (1, ratio)
    for halving in range(2, 44):
        rest = aside - crossing
        excess = first * crossing / np.hypot(crossing, near) - second * rest / np.hypot(rest, far)
        crossing = crossing - np.sign(excess) * aside / 2**halving
    legs = (np.hypot(crossing, near), np.hypot(aside - crossing, far))
    direct = np.linalg.norm(ends - source, axis=-1)
    crosses = in_body(body, ends) != starts_in
    return np.where(crosses, legs[0] + legs[1], direct), np.where(crosses, legs[not starts_in], direct * starts_in)
