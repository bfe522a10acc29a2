"""Launches every OpenCL kernel on tiny odd problems, under Oclgrind, and prints the kernels' names."""

import logging
import sys
from dataclasses import replace
from unittest import mock

import numpy as np

import oatbench as ob
from kernels_cl import build_backend
from oatbench.fast import costs, frames, planner
from oatbench.methods.linear_backprojection import LinearBackprojection
from oatbench.studies.selftest import probe

logging.disable(logging.WARNING)  # Oclgrind reports on stderr, so nothing else may
device = next(device for device in ob.devices() if "Oclgrind" in device.driver)
backend, launched = build_backend(device, sys.argv[1]), set()
launch = backend.executor.runtime.launch
backend.executor.runtime.launch = lambda program, kernel, *rest: (launched.add(kernel), launch(program, kernel, *rest))

positions = np.array([(4, 1, 3), (4, 1, -3), (-1, 5, 0.5)]) * 1e-3
scan = ob.Acquisition(ob.Detectors(positions, -positions, size=(0.5e-3, 0.4e-3)), 10e6, 21, 2.3e-6)
grid, signals = ob.Grid((5, 7, 3), 0.3e-3), np.random.default_rng(0).standard_normal(scan.shape)


def force(tables, last=2):
    def choose(choices, *_):
        return min(choices, key=lambda choice: (bool(choice.plan.tables) != tables, choice.axes[2] != last))

    planner.choose = choose


def check(make):
    for ours, expected in zip(make(backend), make("numpy"), strict=True):
        assert ob.compare(ours, expected).relative_l2 < 1e-3


for kernel, tables in (("paper", False), ("fast", False), ("fast", True)):
    force(tables)
    check(lambda b, k=kernel: [ob.ubp(signals, scan, grid, b, k, tolerance=0.1)])
    check(lambda b, k=kernel: probe(ob.InterpolationModel(scan, grid, b, k, tolerance=0.1))[0])
    check(lambda b, k=kernel: probe(ob.SphericalVoxelModel(scan, grid, [1e6, 2e6, 3e6], b, k, tolerance=0.1))[0])

# Tables are still forced: a ring for the tiers, and the solvers.
ring = ob.Acquisition(ob.Detectors.sphere(5e-3, 2, 6), 10e6, 21, 2.3e-6)
echoes = np.random.default_rng(0).standard_normal(ring.shape)
check(lambda b: [ob.ubp(echoes, ring, grid, b, tolerance=0.1)])
for options in ({"mu": 1e-4}, {"tv": 1e-4}, {"nonnegative": True}):
    check(lambda b, o=options: [ob.pls(ob.InterpolationModel(ring, grid, b, tolerance=0.1), echoes, 1, **o).image])

# A detector on the grid, tables along x, an envelope, and frequencies that are no FFT's.
touching = ob.Acquisition(ob.Detectors([(0, 0, -0.5e-3), (0.2e-3, 0, -0.5e-3)]), 10e6, 21)
force(True, last=0)
check(lambda b: [ob.ubp(signals[:2], touching, ob.Grid((4, 5, 4), 0.3e-3), b, tolerance=0.1, envelope=True)])
check(
    lambda b: probe(ob.SphericalVoxelModel(touching, ob.Grid((4, 5, 4), 0.3e-3), [1e6, 1.4142e6], b, tolerance=0.1))[0]
)

# Media: tables and a near field behind a plane, and then a sphere and a map. Each element has its own filters.
responses = ob.EIR(np.random.default_rng(0).random((3, 2)), 10e6)
plane = ob.Medium(ob.Body.beyond(-0.1e-3, "above"), 1600)
force(True)
check(lambda b: [ob.ubp(signals[:2], replace(touching, medium=plane), ob.Grid((4, 5, 4), 0.3e-3), b, tolerance=0.1)])
force(False)
for medium in (
    ob.Medium(ob.Body.sphere((0, 0, 1e-3), 1e-3), 1600, attenuation=(1, 1.5)),
    ob.Medium(speed_map=(1540 + np.arange(27).reshape(3, 3, 3), ob.Grid((3, 3, 3), 1e-3))),
):
    tissue = replace(scan, medium=medium, eir=responses)
    check(lambda b, t=tissue: probe(ob.InterpolationModel(t, grid, b, tolerance=0.1))[0])

far = ob.Acquisition(ob.Detectors.ring(5e-3, 2), 20e6, 130)
check(lambda b: [ob.ubp(np.sin(np.outer([1, 2], np.arange(130))), far, ob.Grid((18, 5, 1), 0.12e-3), b)])
check(lambda b: [ob.Backprojector("das", scan, grid, b, tolerance=0.1, half_time=True)(signals)])
check(lambda b: [ob.dmas(signals, scan, grid, b, tolerance=0.1, acceptance_angle=0.6)])
check(lambda b: list(LinearBackprojection(ob.Backprojector("das", scan, grid, b)).signals([np.ones(grid.shape)])))

# Large sums: 16-bit rows, polynomial pieces in the fluid and through media, and several voxels to a thread.
frames.LARGE = 0
backend.runtime.has_fast_halves = True
backend.runtime.threads = 1
distant = ob.Acquisition(ob.Detectors(30e-3 * positions / 5e-3, -positions, np.ones(3)), 20e6, 120, 17e-6)
smooth, deep = (
    ob.bandpass(np.random.default_rng(0).standard_normal((3, 120)), 20e6, 1e5, 2e6) * np.hanning(120),
    ob.Grid((5, 4, 33), 1e-4),
)
force(True)
with mock.patch.object(costs, "patch_cost", return_value=np.inf):
    check(lambda b: [ob.ubp(smooth, distant, deep, b)])
force(False)
bump = 1540 + np.arange(27).reshape(3, 3, 3), ob.Grid((3, 3, 3), 1e-3)
for medium in (None, ob.Medium(ob.Body.sphere((0, 0, 1e-3), 1e-3), 1600), ob.Medium(speed_map=bump)):
    check(lambda b, m=medium: [ob.ubp(smooth, replace(distant, medium=m), deep, b, tolerance=7e-4)])
check(lambda b: [ob.das(np.outer(np.arange(1, 10), smooth).reshape(9, 3, 120), distant, ob.Grid((6, 3, 1), 1e-4), b)])
frames.LARGE = np.inf

# Series: five frames leave a vector partly empty, and eight are enough for the banded filter.
small, waves = ob.Grid((6, 3, 1), 0.12e-3), np.sin(np.outer(np.arange(1, 17) / 16, np.arange(130))).reshape(8, 2, 130)
type(backend).plans_for_gpu = False
check(lambda b: [ob.ubp(waves, far, small, b)])
models = {
    b: ob.SphericalVoxelModel(scan, ob.Grid((3, 1, 5), 0.3e-3), [1e6, 2e6], b, tolerance=0.1)
    for b in (backend, "numpy")
}
check(lambda b: [models[b].adjoint(models[b].forward(np.random.default_rng(0).standard_normal((5, 3, 1, 5))))])
print(*sorted(launched))
