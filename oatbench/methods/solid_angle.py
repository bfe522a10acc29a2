"""The solid angle that the detectors subtend at each voxel, by which universal backprojection divides."""

import math

import numpy as np

from oatbench.checks import Array
from oatbench.fast.accuracy import TRACE_SHARE, Band, trace_step
from oatbench.fast.limits import MARGIN, check_trace
from oatbench.fast.planner import Purpose, plan_projection
from oatbench.methods.half_time import HalfTime
from oatbench.methods.setup import Setup
from oatbench.operators.arrays import SmoothField
from oatbench.operators.stages import Taps
from oatbench.progress import no_tick
from oatbench.sums.beam import Beam
from oatbench.sums.jobs import NEAREST, Job
from oatbench.sums.plan import Plan

# Outside a closed surface, or in an array's own plane, the signed sum vanishes and the formula says
# nothing. Below this share of the angle that the detectors would subtend face on, the image fades out.
FADE = 0.05
FEW_UPDATES = 2**18  # which NumPy sums in less time than a device takes to load a kernel


def inverse_solid_angle(
    setup: Setup, job: Job, beam: Beam | None, half_time: HalfTime | None, radius: float | None = None
) -> SmoothField:
    """Far from the detectors the whole angle is smooth, so it is summed on a coarse grid and interpolated.

    radius: that of FBP's sphere. Each detector then counts as it does there, by its area over radius times distance.
    """
    backend = setup.backend
    tolerance = setup.tolerance
    areas = setup.acquisition.detectors.areas / setup.grid.finest**2
    near, _ = job.distance_range()
    coarseness = 0.6 * tolerance**0.25 * near.min()  # voxels between the coarse grid's nodes
    if half_time:
        coarseness = min(coarseness, half_time.width / 4)
    blends: list[Array] = []
    if coarseness > 2 and not beam:
        job, blends = _coarser(job, coarseness)
        areas = areas / coarseness**2
        half_time = half_time and half_time.in_units_of(coarseness)
        radius = radius and radius / coarseness
    is_small = len(job) * math.prod(job.shape) <= FEW_UPDATES and near.min() > MARGIN
    if is_small and not (beam or half_time):
        angle = _small_sum(job, areas).astype(backend.dtype)
    else:
        angle = _sum(setup, job, areas, beam, half_time, radius)
    return SmoothField(_faded_inverse(angle, job, areas), tuple(blend.astype(backend.dtype) for blend in blends))


def _coarser(job: Job, coarseness: float) -> tuple[Job, list[Array]]:
    """The job on fewer nodes and in that unit of length, and the blends from those to its own along each axis."""
    steps = np.maximum(job.aspect, coarseness)
    counts = np.maximum(np.ceil(job.corner / steps).astype(int) + 1, 4)
    shape = np.where(job.corner > 0, counts, 1)
    first = (job.corner - (shape - 1) * steps) / 2
    blends = [
        _cubic((np.arange(count) * job.aspect[axis] - first[axis]) / steps[axis], shape[axis])
        for axis, count in enumerate(job.shape)
    ]
    aspect = tuple((steps / coarseness).tolist())
    return Job(tuple(shape.tolist()), (job.positions - first) / coarseness, job.frames, aspect=aspect), blends


def _small_sum(job: Job, areas: Array) -> Array:
    nodes = np.moveaxis(np.indices(job.shape), 0, -1) * job.aspect
    offsets = nodes[..., None, :] - job.positions
    squares = np.einsum("...k,...k->...", offsets, offsets)
    ahead = np.einsum("...qk,qk->...q", offsets, job.frames[:, 2] * areas[:, None])
    return np.asarray((ahead / (squares * np.sqrt(squares))).sum(axis=-1))


def _sum(
    setup: Setup, job: Job, areas: Array, beam: Beam | None, half_time: HalfTime | None, radius: float | None
) -> Array:
    backend = setup.backend
    tolerance = setup.tolerance
    near, far = job.distance_range()
    finest_detail = min(near.min(), half_time.width / 2) if half_time else near.min()
    band = Band(np.array([0.5 / max(finest_detail, 2 if half_time else 4)]), np.ones(1))
    step = trace_step(band, TRACE_SHARE * tolerance, near.min())
    start = max(0.0, near.min() - MARGIN)
    samples = check_trace(math.ceil((far.max() + MARGIN - start) / step))
    distances = np.maximum(start + np.arange(samples) * step, NEAREST)[:, None]
    falloff = Taps(1 / (radius * distances) if radius else distances**-3, 0, 1, samples)
    plan = Plan.of(job, start=start, step=step, samples=samples, weighting="none" if radius else "cosine", beam=beam)
    filters = [falloff, half_time.straight().gate(start, step, samples)] if half_time else [falloff]
    projection = plan_projection(plan, filters, band, tolerance, Purpose(backend))
    return backend.operator(projection).backproject(areas[:, None], no_tick)


def _faded_inverse(angle: Array, job: Job, areas: Array) -> Array:
    centroid = np.average(job.positions, axis=0, weights=areas)
    spread = np.average(((job.positions - centroid) ** 2).sum(axis=1), weights=areas) + NEAREST**2
    x, y, z = ((np.arange(n) * edge - c) ** 2 for n, edge, c in zip(job.shape, job.aspect, centroid, strict=True))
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
