"""The NumPy float64 backend, written to read like the equations."""

import numpy as np
import psutil

from oatbench.backend import Backend, Device, Provider
from reference_cpu import fast, paper

__all__ = ["PROVIDER"]


class NumpyBackend(Backend):
    dtype = np.float64
    takes_cubic = takes_paths = takes_beams = takes_aspect = True

    backproject = staticmethod(paper.backproject)
    radon = staticmethod(paper.radon)
    radon_adjoint = staticmethod(paper.radon_adjoint)
    spectra = staticmethod(paper.spectra)
    spectra_adjoint = staticmethod(paper.spectra_adjoint)
    gather = staticmethod(fast.gather)
    spread = staticmethod(fast.spread)

    def __init__(self, device: Device) -> None:
        self.devices = (device,)


class NumpyProvider(Provider):
    priority = 0

    def devices(self) -> list[Device]:
        return [
            Device("numpy", 0, "float64 reference", "cpu", f"NumPy {np.__version__}", psutil.virtual_memory().total)
        ]

    def open(self, device: Device) -> Backend:
        return NumpyBackend(device)


PROVIDER = NumpyProvider()
