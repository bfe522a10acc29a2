"""The operations that are timed, whole or on a stated subset. The report and the asv suite both use them.

This module uses only the public interface, since the asv suite runs it on other commits too.
"""

import itertools
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oatbench import (
    Acquisition,
    Grid,
    InputError,
    InterpolationModel,
    Phantom,
    SphericalVoxelModel,
    fbp,
    pls,
    simulate,
    ubp,
)
from oatbench.backend import Backend

Preset = Any  # what `oatbench.preset` returns
ELEMENT = (2e-3, 2e-3)
HIGHEST_FREQUENCY = 5e6  # of the paper's 511


def make_model(
    name: str, acquisition: Acquisition, grid: Grid, backend: Backend, kernel: str = "fast", **options: Any
) -> InterpolationModel | SphericalVoxelModel:
    """ "int", or "sph" at the paper's frequencies as far as the grid holds them."""
    if name == "int":
        return InterpolationModel(acquisition, grid, backend, kernel, **options)
    highest = min(HIGHEST_FREQUENCY, acquisition.sound_speed / (2 * grid.finest))
    interval = acquisition.sampling_rate / (2 * acquisition.samples)
    frequencies = interval * np.arange(1, int(highest / interval + 1e-9) + 1)
    return SphericalVoxelModel(acquisition, grid, frequencies, backend, kernel, **options)


def spread_subset(preset: Preset, count: int) -> NDArray[Any]:
    """Detectors from all over the surface. Mirror images come in pairs, so tables are shared as in the whole set."""
    heights = preset.acquisition.detectors.positions[:, 2]
    views = int(np.isclose(heights, heights[0], rtol=1e-9, atol=0).sum())
    rings = len(heights) // views
    is_closed = heights[-1] < 0
    paired = is_closed and count > 1
    picks, pool = (count // 2, rings // 2 * views) if paired else (count, rings * views)
    # A golden-ratio stride with no factor in common with the pool visits distinct rings and views.
    stride = next(n for n in itertools.count(round(0.618 * pool)) if math.gcd(n, pool) == 1)
    chosen = (pool // 2 + stride * np.arange(picks)) % pool
    return (
        np.sort(np.concatenate([chosen, (rings - 1 - chosen // views) * views + chosen % views])) if paired else chosen
    )


def seconds(call: Callable[[], object], repeats: int = 1) -> float:
    """The shortest of some runs."""
    best = math.inf
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        best = min(best, time.perf_counter() - began)
    return best


class Workload:
    """One call, ready to time. `operation` is "fbp", "ubp" or MODEL-STEP.

    MODEL is "int", "sph" or "sir" (spherical voxels with 2 mm elements); STEP is "forward", "adjoint" or
    "iteration" (a whole call of `pls` for one iteration). `detectors` and `columns` (along z) pick a subset.
    """

    def __init__(
        self,
        operation: str,
        preset: Preset,
        backend: Backend,
        kernel: str,
        detectors: int | None = None,
        columns: int | None = None,
    ) -> None:
        if any(device.emulated for device in backend.devices):
            raise InputError(f"{backend} is emulated and is never timed")
        scan = preset.acquisition
        grid = preset.grid
        if detectors is not None and detectors < len(scan.detectors):
            scan = replace(scan, detectors=scan.detectors[spread_subset(preset, detectors)])
        if columns is not None and columns < grid.shape[0] * grid.shape[1]:
            ny = min(columns, grid.shape[1])
            grid = Grid((columns // ny, ny, grid.shape[2]), grid.finest, grid.center)
        self.detectors = len(scan.detectors)
        self.voxels = grid.size
        self.updates = self.detectors * self.voxels
        self.share = self.updates / (len(preset.acquisition.detectors) * preset.grid.size)

        name, _, step = operation.partition("-")
        record = partial(simulate, Phantom.spheres(), replace(scan, detectors=scan.detectors.replace(size=None)))
        self.run: Callable[[], object]
        if not step:
            signals = record()
            self.run = lambda: {"fbp": fbp, "ubp": ubp}[name](signals, scan, grid, backend, kernel)
            return
        if name == "sir":
            scan = replace(scan, detectors=scan.detectors.replace(size=ELEMENT))
        model = make_model(name, scan, grid, backend, kernel)
        if step == "forward":
            image = np.random.default_rng(0).standard_normal(grid.shape, np.float32)
            self.run = lambda: model.forward(image)
        else:
            data = model.data_from(record())
            self.run = (lambda: model.adjoint(data)) if step == "adjoint" else (lambda: pls(model, data, 1))

    def subset(self) -> str:
        plural = "s" if self.detectors > 1 else ""
        return "whole" if self.share == 1 else f"{self.detectors} detector{plural}, {self.voxels:,} voxels"
