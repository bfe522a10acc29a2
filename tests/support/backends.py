"""The backends that tests run on."""

import os
from functools import cache

import numpy as np

import oatbench as ob
from kernels_cl import build_backend
from oatbench.backend import Backend, Device
from reference_cpu import fast, paper


def opencl_device():
    """The best one, or that of the driver which OATBENCH_TEST_DRIVER names."""
    if driver := os.environ.get("OATBENCH_TEST_DRIVER"):
        return next(device for device in ob.devices() if driver in device.driver)
    return ob.get_backend("opencl").devices[0]


@cache
def open_backend(name):
    if name == "opencl-as-gpu":
        return build_backend(opencl_device(), "gpu")
    if name == "opencl":
        return ob.get_backend(name, [opencl_device().index])
    return ob.get_backend(name)


class SevenSums(Backend):
    """All that release 7ba9808 asked of a backend. It computes in float32, and takes no cubic traces."""

    devices = (Device("small", 0, "seven sums", "gpu", "none", 2**30),)

    def backproject(self, job, signals, tick):
        return paper.backproject(job, signals, tick).astype(np.float32)

    def radon(self, job, image, tick):
        return paper.radon(job, image, tick).astype(np.float32)

    def radon_adjoint(self, job, data, tick):
        return paper.radon_adjoint(job, data, tick).astype(np.float32)

    def spectra(self, job, image, tick):
        return paper.spectra(job, image, tick).astype(np.complex64)

    def spectra_adjoint(self, job, data, tick):
        return paper.spectra_adjoint(job, data, tick).astype(np.float32)

    def gather(self, plan, source, tick):
        assert plan.cubic is None and source(np.arange(1)).shape == (1, plan.samples, plan.channels)
        return fast.gather(plan, source, tick).astype(np.float32)

    def spread(self, plan, image, sink, tick):
        return fast.spread(plan, image, lambda traces: sink(traces.astype(np.float32)), tick)
