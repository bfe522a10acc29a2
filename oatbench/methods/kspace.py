"""The Fourier method, for detectors on a regular line or raster."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from oatbench import checks, filters
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast.kspace import Inversion, Nodes
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.acquisition import check_signals
from oatbench.geometry.lattice import Lattice, find_lattice
from oatbench.methods import series
from oatbench.methods.attenuation import compensating
from oatbench.methods.backprojection import TOLERANCE
from oatbench.methods.setup import Method, Progress, beyond_the_paper, ticker
from oatbench.methods.solid_angle import FADE
from oatbench.operators import stages

log = logging.getLogger("oatbench")
SCATTER = 0.25  # voxels by which the detectors may miss their nodes, as an RMS
ALIGNED = 0.05  # voxels by which the grid's axes may stray from the raster's, from end to end
FINER = 2.5  # than the voxels: the nodes from which a grid at an angle to the raster is interpolated
WORTH_IT = 4096  # positions from which it is several times faster than a backprojection


def fitting_lattice(acquisition: Acquisition, grid: Grid) -> Lattice:
    lattice, remedy = find_lattice(acquisition.detectors.positions), "use ubp, which takes any positions"
    if lattice is None:
        raise InputError(f"fourier needs one detector on most nodes of a regular line or raster; {remedy}")
    if lattice.scatter > SCATTER * grid.spacing:
        raise InputError(
            f"fourier needs a regular line or raster, and the detectors miss the nearest ({lattice}) by "
            f"{1e3 * lattice.scatter:.2g} mm, over {SCATTER} of a voxel; {remedy}"
        )
    return lattice


def suits(acquisition: Acquisition, grid: Grid) -> bool:
    """Whether it would give a backprojection's image in much less time."""
    if len(acquisition.detectors) < WORTH_IT or not grid.wide.all() or beyond_the_paper(acquisition):
        return False
    try:
        lattice = fitting_lattice(acquisition, grid)
    except InputError:
        return False
    return (
        not lattice.is_line and lattice.pitch.max() < 2 * grid.spacing and _Placement(lattice, grid).order is not None
    )


class _Placement:
    """The nodes along a lattice's axes from which a grid gets its values. Lengths are in its voxels.

    The method cannot tell the two sides of a raster apart, nor the directions around a line.
    """

    def __init__(self, lattice: Lattice, grid: Grid) -> None:
        self.shape, self.line, axes = grid.shape, lattice.is_line, lattice.axes
        start = -grid.to_index(lattice.origin)
        if self.line:  # its normal is then the one towards the grid's farthest corner
            corners = start + np.indices((2, 2, 2)).reshape(3, -1).T * (np.array(grid.shape) - 1)
            away = max(corners - np.outer(corners @ axes[0], axes[0]), key=np.linalg.norm)
            normal = away / np.linalg.norm(away) if np.linalg.norm(away) > ALIGNED else axes[2]
            axes = np.array([axes[0], np.cross(normal, axes[0]), normal])
        spans = axes * (np.array(grid.shape) - 1)
        self.axes, self.start = axes, axes @ start
        low, high = self.start + np.minimum(spans, 0).sum(axis=1), self.start + np.maximum(spans, 0).sum(axis=1)
        order = np.abs(axes).argmax(axis=1)
        stray = (high - low - np.abs(spans[np.arange(3), order])).max()
        self.behind = high[2] < -low[2]
        if self.behind:
            low[2], high[2] = -high[2], -low[2]
        off_plane = max(-low[1], high[1]) if self.line else 0
        self.order = order if len(set(order)) == 3 and max(stray, off_plane, -low[2]) < ALIGNED else None
        if self.order is not None:
            self.nodes = [Nodes(first, 1.0, grid.shape[axis]) for first, axis in zip(low, order, strict=True)]
            return
        low[2], high[2] = max(low[2], 0), math.hypot(high[2], off_plane)
        step, spare = 1 / FINER, 4
        counts = np.ceil((high - low) / step).astype(int) + 2 * spare + 1
        self.nodes = [
            Nodes(first - spare * step, step, count) for first, count in zip(low, counts.tolist(), strict=True)
        ]
        self.nodes[1] = Nodes(0, 1, 1) if self.line else self.nodes[1]

    def on_grid(self, image: Array) -> Array:
        if self.order is not None:
            backwards = (self.axes[np.arange(3), self.order] < 0) ^ np.array([False, False, self.behind])
            return np.ascontiguousarray(
                np.flip(image, tuple(np.flatnonzero(backwards).tolist())).transpose(np.argsort(self.order))
            )
        used = [0, 2] if self.line else [0, 1, 2]
        spline = ndimage.spline_filter(image[:, 0] if self.line else image, output=np.float32)
        result, plane = np.empty(self.shape, np.float32), self.axes[:, 1:] @ np.indices(self.shape[1:]).reshape(2, -1)
        for x, values in enumerate(result.reshape(len(result), -1)):
            points = plane + (self.start + x * self.axes[:, 0])[:, None]
            points[2] = np.hypot(points[2], points[1] * self.line)
            places = [(points[axis] - self.nodes[axis].first) / self.nodes[axis].step for axis in used]
            ndimage.map_coordinates(spline, places, values, mode="mirror", prefilter=False)
        return result


def _covered(raster: list[Nodes], nodes: list[Nodes]) -> Callable[[int], Array]:
    """The share of a half-space's directions in which the nodes of one u have a detector, as [v, w]."""
    u, v = (
        (np.array([[-0.5], [side.count - 0.5]]) * side.step - own.values).astype(np.float32)
        for side, own in zip(raster, nodes, strict=False)
    )
    w = np.maximum(np.abs(nodes[2].values), 1e-3).astype(np.float32)

    def share(row: int) -> Array:
        x, y = u[:, row, None, None, None], v[:, :, None]
        if raster[1].count == 1:
            return np.asarray(np.diff(np.arctan2(x, w), axis=0)[0, 0] / np.pi)
        corners = np.arctan(x * y / (w * np.sqrt(x * x + y * y + w * w)))
        return np.asarray((corners[0, 0] + corners[1, 1] - corners[0, 1] - corners[1, 0]) / (2 * np.pi))

    return share


class Fourier(Method):
    """It runs on the host's cores, in single precision."""

    def __init__(self, acquisition: Acquisition, grid: Grid, *, tolerance: float = TOLERANCE) -> None:
        super().__init__(acquisition, grid, "numpy", "fast", tolerance, None)
        if lacking := beyond_the_paper(acquisition):
            raise InputError(f"fourier cannot model {lacking}; use ubp")
        self._compensation = compensating(acquisition, self.tolerance)
        self._lattice = lattice = fitting_lattice(acquisition, grid)
        empty = math.prod(lattice.shape) - len(lattice.nodes)
        log.info("fourier: %s, which the detectors miss by %.2g mm", lattice, round(1e3 * lattice.scatter, 6))
        if empty:
            log.info("fourier: %d nodes have no detector; those next to one take their neighbours' mean", empty)
        if lattice.pitch.max() > 2 * grid.spacing:
            log.warning(
                "fourier shows no detail along the array that is finer than its pitch of %.3g mm; ubp can",
                1e3 * lattice.pitch.max(),
            )
        self._placement = _Placement(lattice, grid)
        raster = [Nodes(0, pitch / grid.spacing, n) for pitch, n in zip(lattice.pitch, lattice.shape, strict=True)]
        travel, nodes = Nodes(self._start, self._step, acquisition.samples), self._placement.nodes
        self._inversion = Inversion(raster, travel, nodes, 2, self.tolerance)
        self._gain = np.empty([own.count for own in nodes], np.float32)
        covered = _covered(raster, nodes)
        for row, gain in enumerate(self._gain):
            share = covered(row)
            floor = min(FADE / 5, FADE * share.max(initial=0) + 1e-9)
            gain[:] = share / np.maximum(share, floor) ** 2 / acquisition.gruneisen

    def _frames_together(self, total: int, copies: float = 1) -> int:
        return 1

    def _on_raster(self, signals: Array) -> Array:
        (nu, nv), nodes = self._lattice.shape, self._lattice.nodes
        places = nodes @ (nv, 1)
        if np.array_equal(places, np.arange(nu * nv)):
            return signals.reshape(nu, nv, -1)
        raster, present = np.zeros((nu + 2, nv + 2, signals.shape[1]), np.float32), np.zeros((nu + 2, nv + 2), int)
        raster[nodes[:, 0] + 1, nodes[:, 1] + 1], present[nodes[:, 0] + 1, nodes[:, 1] + 1] = signals, 1
        i, j = np.nonzero(present[1:-1, 1:-1] == 0)
        around = [(i, j + 1), (i + 2, j + 1), (i + 1, j), (i + 1, j + 2)]
        neighbours = np.maximum(np.sum([present[at] for at in around], axis=0), 1)
        raster[i + 1, j + 1] = sum(raster[at] for at in around) / neighbours[:, None]
        return raster[1:-1, 1:-1]

    def _group(self, frames: Iterable[Any], planned: int, envelope: bool, progress: Progress | None) -> Iterator[Array]:
        """As that of a `Backprojector`, for one frame."""
        for frame in frames:
            signals, tick = check_signals(frame, self.acquisition), ticker(progress, 1 + envelope)
            if checks.peak(signals) > 1e30:
                raise InputError("the signals are too large for single precision; scale them down")
            if self._compensation:
                signals = stages.run(self._compensation, signals.astype(np.float32))
            both = [signals, filters.hilbert(signals)] if envelope else [signals]
            images = [self._placement.on_grid(self._gain * self._inversion(self._on_raster(s), tick)) for s in both]
            yield np.hypot(*images) if envelope else images[0]


def fourier(
    signals: ArrayLike,
    acquisition: Acquisition,
    grid: Grid,
    *,
    tolerance: float = TOLERANCE,
    envelope: bool = False,
    progress: Progress | None = None,
) -> Array:
    """The k-space inversion, for detectors on a regular line or rectangular raster. It runs on the host's cores.

    On a raster it gives the image of `ubp`, without what is finer than the voxels or the pitch, in far less time. On
    a line it takes the object as uniform across the image's plane.

    signals: pressure, as [detector, sample], or a series as [frame, detector, sample].
    acquisition: how they were recorded. The detectors may come in any order, and some may be missing.
    grid: where to reconstruct. One whose axes are the raster's is fastest.
    tolerance: the relative error of the interpolation between frequencies.
    envelope: give the magnitude of the analytic signal's image, which has no negative values.
    progress: called with the fraction done; it may raise to stop the work.

    Returns the image [x, y, z], or [frame, x, y, z], in single precision.
    """
    method, frames = Fourier(acquisition, grid, tolerance=tolerance), signals
    if not series.is_series(signals, 2):
        return next(method._group([signals], 1, envelope, progress))
    images: Array = series.results(None, (len(frames), *grid.shape), np.float32, frames)  # type: ignore[arg-type]
    for indices, group in series.groups(frames, 1, lambda frame: check_signals(frame, acquisition)):
        images[indices] = next(method._group(group, 1, envelope, series.part_of(progress, indices, len(images))))
    return images
