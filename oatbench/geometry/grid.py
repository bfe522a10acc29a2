"""The reconstruction grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError

Triple = tuple[float, float, float]
LONGEST_VOXEL = 100  # times its shortest edge


@dataclass(frozen=True, init=False)
class Grid:
    """Voxels indexed [x, y, z]. Node i of n lies at ``center + (i - (n - 1) / 2) * spacing``.

    shape: the number of nodes along x, y and z. A slice has 1 along one of them.
    spacing: the distance between nodes, in metres, or those along x, y and z. For cubes it is kept as one number.
    center: the middle of the grid, in metres.

    >>> print(Grid((101, 101, 400), (20e-6, 20e-6, 4e-6)))
    101×101×400 nodes, 0.02×0.02×0.004 mm apart, centred at (0, 0, 0) mm
    """

    shape: tuple[int, int, int]
    spacing: float | Triple
    center: Triple

    def __init__(self, shape: Sequence[int], spacing: ArrayLike, center: ArrayLike = (0, 0, 0)) -> None:
        if np.shape(shape) != (3,):
            raise InputError(f"the grid's shape must be (nx, ny, nz), not {shape!r}; use 1 for a slice's thin axis")
        sizes = tuple(checks.count(n, "each axis of the grid", checks.MAX_AXIS) for n in shape)
        if math.prod(sizes) > checks.MAX_VOXELS:
            raise InputError(
                f"a grid of {math.prod(sizes):.3g} voxels is past the limit of {checks.MAX_VOXELS:.3g}; "
                "use a coarser spacing, or reconstruct it in parts"
            )
        middle = checks.shaped(center, "the grid's center", (3,), ["axis"])
        object.__setattr__(self, "shape", sizes)
        object.__setattr__(self, "spacing", checked_spacing(spacing))
        object.__setattr__(self, "center", tuple(float(c) for c in middle))

    @property
    def size(self) -> int:
        """The number of voxels."""
        return math.prod(self.shape)

    @property
    def wide(self) -> Array:
        """Which of x, y and z have more than one node."""
        return np.array(self.shape) > 1

    @property
    def is_cubic(self) -> bool:
        """Whether the voxels are cubes, and `spacing` is one number."""
        return isinstance(self.spacing, float)

    @property
    def steps(self) -> Array:
        """The spacings along x, y and z, as three numbers also for cubes."""
        return np.full(3, self.spacing)

    @property
    def finest(self) -> float:
        """The least distance between two nodes. It sets the highest frequency that the grid holds."""
        return float(self.steps[self.wide if self.size > 1 else ...].min())

    @property
    def coarsest(self) -> float:
        """The greatest distance between neighbouring nodes."""
        return float(self.steps[self.wide if self.size > 1 else ...].max())

    @property
    def extent(self) -> Array:
        """From the first node to the last, along x, y and z."""
        return np.asarray((np.array(self.shape) - 1) * self.steps)

    @property
    def origin(self) -> Array:
        """The position of node [0, 0, 0]."""
        return np.array(self.center) - self.extent / 2

    @property
    def axes(self) -> tuple[Array, ...]:
        """The nodes' coordinates along x, y and z."""
        along_each = zip(self.origin, self.shape, self.steps, strict=True)
        return tuple(start + np.arange(count) * step for start, count, step in along_each)

    def to_index(self, points: ArrayLike) -> Array:
        """Where points lie in the image, as indices with fractions.

        points: (..., 3), in metres.
        """
        return np.asarray((np.asarray(points) - self.origin) / self.steps)

    def distance_range(self, points: ArrayLike) -> tuple[Array, Array]:
        """The least and the greatest distance from each point to the box of nodes, in metres.

        points: (N, 3), in metres.
        """
        near, far = box_distances(in_voxels(self, points), (np.array(self.shape) - 1) * aspect_of(self))
        return near * self.finest, far * self.finest

    def __str__(self) -> str:
        middle = ", ".join(f"{round(c * 1e3, 6) + 0:g}" for c in self.center)
        apart = "×".join(f"{step * 1e3:g}" for step in np.atleast_1d(self.spacing))
        return f"{'×'.join(map(str, self.shape))} nodes, {apart} mm apart, centred at ({middle}) mm"


def checked_spacing(spacing: ArrayLike) -> float | Triple:
    """One number for cubes, and otherwise three."""
    name = "the grid's spacing"
    if not isinstance(spacing, list | tuple) and not np.ndim(spacing):
        return checks.positive(spacing, name)
    steps = [checks.positive(step, name) for step in checks.real(spacing, name).ravel()]
    if len(steps) not in (1, 3):
        raise InputError(f"{name} is one length, or three along x, y and z, and not {len(steps)}")
    if max(steps) <= min(steps) * (1 + 1e-9):
        return steps[0]
    if max(steps) > LONGEST_VOXEL * min(steps) * (1 + 1e-9):
        raise InputError(
            f"{name} is {min(steps):g} m along one axis and {max(steps):g} m along another, past the limit of "
            f"{LONGEST_VOXEL} times; give each its unit"
        )
    return steps[0], steps[1], steps[2]


def in_voxels(grid: Grid, points: ArrayLike) -> Array:
    """Points as the kernels take them: from the first node, in units of the finest spacing."""
    return np.asarray((np.asarray(points) - grid.origin) / grid.finest)


def aspect_of(grid: Grid) -> tuple[float, ...]:
    """A voxel's edges in those units."""
    return tuple((grid.steps / grid.finest).tolist())


def part_of_grid(grid: Grid, box: Sequence[slice]) -> Grid:
    """The nodes that a slice along each axis picks."""
    axes = [axis[some] for axis, some in zip(grid.axes, box, strict=True)]
    return Grid([len(axis) for axis in axes], grid.spacing, [(axis[0] + axis[-1]) / 2 for axis in axes])


def box_distances(points: Array, corner: Array) -> tuple[Array, Array]:
    """The least and greatest distance from each point to the box between the origin and `corner`, in any dimension."""
    half = corner / 2
    offset = np.abs(points - half)
    return np.linalg.norm(np.maximum(offset - half, 0), axis=-1), np.linalg.norm(offset + half, axis=-1)
