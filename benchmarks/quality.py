"""Accuracy, tracked beside speed so that neither is bought with the other."""

import numpy as np

import oatbench as ob
from benchmarks import common
from benchmarks.common import workloads
from oatbench.studies.accuracy import middle_slice
from oatbench.studies.selftest import operations


class Rmse(common.Benchmark):
    """Against the phantom, at half the paper's resolution. The paper kernel and NumPy take the middle slice."""

    param_names = ["method", "backend", "kernel"]
    params = (["fbp", "ubp", "int", "sph"], common.BACKENDS, common.KERNELS)

    def setup(self, method: str, backend: str, kernel: str) -> None:
        self.backend = common.backend_or_skip(backend)
        self.slow = kernel == "paper" or backend == "numpy"
        if self.slow and method in ("int", "sph"):
            raise NotImplementedError("20 iterations would take hours")

    @common.unit("RMSE")
    def track_rmse(self, method: str, backend: str, kernel: str) -> float:
        data = ob.preset("32x45", max(2, common.COARSEN))
        scan = data.acquisition
        grid = middle_slice(data.grid)[0] if self.slow else data.grid
        if method in ("fbp", "ubp"):
            image = ob.Backprojector(method, scan, grid, self.backend, kernel)(data.signals())
        else:
            model = workloads.make_model(method, scan, grid, self.backend)
            image = ob.pls(model, model.data_from(data.signals()), 2 if common.TINY else 20).image
        return ob.compare(image, data.phantom.image(grid)).rmse


class Adjoint(common.Benchmark):
    param_names = ["pair", "backend", "kernel"]
    params = (
        ["interpolation pair", "spherical-voxel pair", "spherical-voxel pair, SIR"],
        common.BACKENDS,
        common.KERNELS,
    )

    def setup(self, pair: str, backend: str, kernel: str) -> None:
        self.backend = common.backend_or_skip(backend)

    @common.unit("relative")
    def track_mismatch(self, pair: str, backend: str, kernel: str) -> float:
        run = next(run for *key, run in operations() if key == [pair, kernel])
        return float(np.asarray(run(self.backend)[1]))
