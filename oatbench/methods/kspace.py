"""The Fourier method, for detectors on a regular line or raster."""

import logging
import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks, filters
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast.kspace import Inversion, Nodes
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.acquisition import check_signals
from oatbench.geometry.lattice import Lattice, find_lattice
from oatbench.methods.attenuation import compensating
from oatbench.methods.coverage import Coverage
from oatbench.methods.direct import TOLERANCE, DirectMethod
from oatbench.methods.placement import Placement
from oatbench.methods.setup import beyond_the_paper, set_up
from oatbench.operators import stages
from oatbench.progress import Progress, Tick, ticker

log = logging.getLogger("oatbench")
SCATTER = 0.25  # voxels by which the detectors may miss their nodes, as an RMS
WORTH_IT = 4096  # positions from which it is several times faster than a backprojection


def fitting_lattice(acquisition: Acquisition, grid: Grid) -> Lattice:
    lattice = find_lattice(acquisition.detectors.positions)
    remedy = "use ubp, which takes any positions"
    if lattice is None:
        raise InputError(f"fourier needs one detector on most nodes of a regular line or raster; {remedy}")
    if lattice.scatter > SCATTER * grid.finest:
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
    is_dense_raster = not lattice.is_line and lattice.pitch.max() < 2 * grid.coarsest
    return is_dense_raster and Placement(lattice, grid).order is not None


def _describe(lattice: Lattice, grid: Grid) -> None:
    log.info("fourier: %s, which the detectors miss by %.2g mm", lattice, round(1e3 * lattice.scatter, 6))
    empty = math.prod(lattice.shape) - len(lattice.nodes)
    if empty:
        log.info("fourier: %d nodes have no detector; those next to one take their neighbours' mean", empty)
    if lattice.pitch.max() > 2 * grid.coarsest:
        log.warning(
            "fourier shows no detail along the array that is finer than its pitch of %.3g mm; ubp can",
            1e3 * lattice.pitch.max(),
        )


class Fourier(DirectMethod[Array]):
    """It runs on the host's cores, in single precision."""

    dtype = np.float32

    def __init__(self, acquisition: Acquisition, grid: Grid, *, tolerance: float = TOLERANCE) -> None:
        self.setup = set_up(acquisition, grid, "numpy", "fast", tolerance)
        lacking = beyond_the_paper(acquisition)
        if lacking:
            raise InputError(f"fourier cannot model {lacking}; use ubp")
        self._compensation = compensating(acquisition, self.setup.tolerance)
        lattice = fitting_lattice(acquisition, grid)
        _describe(lattice, grid)
        # Each node's detector, or -1. A border gives every node four neighbours.
        self._detectors = np.full(np.add(lattice.shape, 2), -1)
        self._detectors[tuple(lattice.nodes.T + 1)] = np.arange(len(lattice.nodes))
        self._placement = Placement(lattice, grid)
        raster = [Nodes(0, pitch / grid.finest, n) for pitch, n in zip(lattice.pitch, lattice.shape, strict=True)]
        travel = Nodes(self.setup.start, self.setup.step, acquisition.samples)
        self._inversion = Inversion(raster, travel, self._placement.nodes, 2, self.setup.tolerance)
        self._coverage = Coverage(raster, self._placement.nodes)

    def frames_together(self, total: int) -> int:
        return 1

    def prepared(self, signals: ArrayLike) -> Array:
        array = checks.real(signals, "the signals")
        is_usable = array.shape == self.setup.acquisition.shape and checks.peak(array) <= 1e30
        if not is_usable:
            check_signals(array, self.setup.acquisition)
            raise InputError("the signals are too large for single precision; scale them down")
        return stages.run(self._compensation, array.astype(np.float32)) if self._compensation else array

    def images(self, frames: list[Array], size: int, envelope: bool, progress: Progress | None) -> Iterator[Array]:
        tick = ticker(progress, len(frames) * (2 if envelope else 1))
        for signals in frames:
            image = self._image(signals, tick)
            yield np.hypot(image, self._image(filters.hilbert(signals), tick)) if envelope else image

    def _image(self, signals: Array, tick: Tick) -> Array:
        def gains(row: int) -> Array:
            return self._coverage.gains(row) / self.setup.acquisition.gruneisen

        return self._placement.on_grid(self._inversion(partial(self._row, signals), gains, tick))

    def _row(self, signals: Array, u: int) -> Array:
        """[v, sample]. A node without a detector takes the mean of its neighbours that have one."""
        detectors = self._detectors
        own = detectors[u + 1, 1:-1]
        row = signals[own].astype(np.float32, copy=False)
        (empty,) = np.nonzero(own < 0)
        if len(empty):
            around = detectors[u + np.array([[0], [2], [1], [1]]), empty + np.array([[1], [1], [0], [2]])]
            is_present = around[..., None] >= 0
            row[empty] = (signals[around] * is_present).sum(axis=0) / np.maximum(is_present.sum(axis=0), 1)
        return row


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
    tolerance: the relative error of the interpolation between frequencies. Below the default, a large raster is also
        padded in full, which takes about twice as long and changes the image by 0.5 to 3 %.
    envelope: give the magnitude of the analytic signal's image, which has no negative values.
    progress: called with the fraction done; it may raise to stop the work.

    Returns the image [x, y, z], or [frame, x, y, z], in single precision.
    """
    return Fourier(acquisition, grid, tolerance=tolerance).reconstruct(signals, envelope, progress)
