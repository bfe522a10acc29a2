"""The solid angle that the detectors subtend at each voxel, by which universal backprojection divides."""

import math

import numpy as np

from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.fast.accuracy import TRACE_SHARE, Band, trace_step
from oatbench.fast.limits import MARGIN, check_trace
from oatbench.fast.planner import plan_projection
from oatbench.geometry.grid import box_distances
from oatbench.operators.arrays import SmoothField
from oatbench.operators.stages import Taps
from oatbench.progress import no_tick
from oatbench.sums.beam import Beam
from oatbench.sums.jobs import NEAREST, Job
from oatbench.sums.plan import Plan

# Outside a closed surface, or in an array's own plane, the signed sum vanishes and the formula says
# nothing. Below this share of the angle that the detectors would subtend face on, the image fades out.
FADE = 0.05


def inverse_solid_angle(backend: Backend, job: Job, areas: Array, tolerance: float, beam: Beam | None) -> SmoothField:
    """Far from the detectors the whole angle is smooth, so it is summed on a coarse grid and interpolated."""
    near, _ = box_distances(job.positions, job.shape)
    coarseness = 0.6 * tolerance**0.25 * near.min()  # voxels between the coarse grid's nodes
    blends = []
    if coarseness > 2 and not beam:
        shape = tuple(1 if count == 1 else max(4, math.ceil((count - 1) / coarseness) + 1) for count in job.shape)
        middle = (np.array(job.shape) - 1) / 2
        coarse_middle = (np.array(shape) - 1) / 2
        for axis, count in enumerate(job.shape):
            places = (np.arange(count) - middle[axis]) / coarseness + coarse_middle[axis]
            blends.append(_cubic(places, shape[axis]).astype(backend.dtype))
        job = Job(shape, (job.positions - middle) / coarseness + coarse_middle, job.frames)
        areas = areas / coarseness**2
    angle = _sum(backend, job, areas, tolerance, beam)
    return SmoothField(_faded_inverse(angle, job, areas), tuple(blends))


def _sum(backend: Backend, job: Job, areas: Array, tolerance: float, beam: Beam | None) -> Array:
    near, far = box_distances(job.positions, job.shape)
    band = Band(np.array([0.5 / max(near.min(), 4)]), np.ones(1))
    step = trace_step(band, TRACE_SHARE * tolerance, near.min())
    start = max(0.0, near.min() - MARGIN)
    samples = check_trace(math.ceil((far.max() + MARGIN - start) / step))
    falloff = Taps(np.maximum(start + np.arange(samples) * step, NEAREST)[:, None] ** -3, 0, 1, samples)
    plan = Plan(job.shape, job.positions, job.frames, start, step, samples, "cosine", np.zeros((1, 2)), beam=beam)
    projection = plan_projection(plan, [falloff], band, tolerance, backend.plans_for_gpu)
    return backend.operator(projection).backproject(areas[:, None], no_tick)


def _faded_inverse(angle: Array, job: Job, areas: Array) -> Array:
    centroid = np.average(job.positions, axis=0, weights=areas)
    spread = np.average(((job.positions - centroid) ** 2).sum(axis=1), weights=areas) + NEAREST**2
    x, y, z = ((np.arange(n) - c) ** 2 for n, c in zip(job.shape, centroid, strict=True))
    for plane, across in zip(angle, x, strict=True):
        floor = FADE * areas.sum() / (across + y[:, None] + z + spread)
        plane[:] = plane / np.maximum(np.abs(plane), floor) ** 2
    return angle


def _cubic(points: Array, nodes: int) -> Array:
    """[point, node]: Lagrange interpolation on the four nearest of the nodes 0, 1, ..."""
    if nodes == 1:
        return np.ones((len(points), 1))
    first = np.clip(np.floor(points).astype(int) - 1, 0, nodes - 4)
    blend = np.zeros((len(points), nodes))
    weights = np.vander(points - first, 4) @ np.linalg.inv(np.vander(np.arange(4.0)))
    np.put_along_axis(blend, first[:, None] + np.arange(4), weights, axis=1)
    return blend
