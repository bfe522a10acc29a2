"""The operations that are timed, whole or on a stated subset. The report and the asv suite both use them."""

import itertools
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Acquisition, Grid
from oatbench.methods.interpolation_model import InterpolationModel
from oatbench.methods.model import Model
from oatbench.methods.shortcuts import fbp, ubp
from oatbench.methods.voxel_model import SphericalVoxelModel, frequencies_up_to
from oatbench.simulation.phantom import Phantom
from oatbench.simulation.presets import HIGHEST_FREQUENCY, MOUSE, SPHERES, Preset
from oatbench.simulation.signals import simulate
from oatbench.solvers.pls import pls

ELEMENT = (2e-3, 2e-3)


def make_model(
    name: str, acquisition: Acquisition, grid: Grid, backend: Backend, kernel: str = "fast", **options: Any
) -> Model:
    """ "int", or "sph" at the paper's frequencies as far as the grid holds them."""
    if name == "int":
        return InterpolationModel(acquisition, grid, backend, kernel, **options)
    highest = min(HIGHEST_FREQUENCY, acquisition.sound_speed / (2 * grid.spacing))
    return SphericalVoxelModel(acquisition, grid, frequencies_up_to(acquisition, highest), backend, kernel, **options)


def spread_subset(preset: Preset, count: int) -> Array:
    """Detectors from all over the surface. Mirror images come in pairs, so tables are shared as in the whole set."""
    rings, views = (SPHERES | MOUSE)[preset.name]
    paired = preset.name in SPHERES and count > 1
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
        scan, grid = preset.acquisition, preset.grid
        if detectors is not None and detectors < len(scan.detectors):
            scan = replace(scan, detectors=scan.detectors[spread_subset(preset, detectors)])
        if columns is not None and columns < grid.shape[0] * grid.shape[1]:
            ny = min(columns, grid.shape[1])
            grid = Grid((columns // ny, ny, grid.shape[2]), grid.spacing, grid.center)
        self.detectors, self.voxels = len(scan.detectors), grid.size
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
        plural = "s" * (self.detectors > 1)
        return "whole" if self.share == 1 else f"{self.detectors} detector{plural}, {self.voxels:,} voxels"
