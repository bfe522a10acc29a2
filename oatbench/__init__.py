"""Fast 3D optoacoustic tomography on CUDA, OpenCL and NumPy. All units are SI.

The names below are the public interface. Each is imported on first use, so that the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from oatbench.backend.registry import devices
    from oatbench.errors import BackendUnavailable, DeviceError, InputError
    from oatbench.files.images import load_image, save_image
    from oatbench.files.ipasc import write_ipasc
    from oatbench.files.opening import open_scan
    from oatbench.files.scan import Scan
    from oatbench.filters import bandpass, deconvolve, hilbert
    from oatbench.focusing.sweep import focus
    from oatbench.geometry import EIR, Acquisition, Body, Detectors, Grid, Medium
    from oatbench.methods.backprojection import Backprojector
    from oatbench.methods.interpolation_model import InterpolationModel
    from oatbench.methods.kspace import fourier
    from oatbench.methods.shortcuts import das, dmas, fbp, ubp
    from oatbench.methods.voxel_model import SphericalVoxelModel
    from oatbench.metrics import compare
    from oatbench.parallel.devices import get_backend
    from oatbench.parallel.mpi import mpi_backend
    from oatbench.simulation.phantom import Phantom
    from oatbench.simulation.presets import preset
    from oatbench.simulation.signals import simulate
    from oatbench.solvers.pls import pls
    from oatbench.unmixing.fit import unmix
    from oatbench.unmixing.spectra import haemoglobin
    from oatbench.workflow.reconstruction import reconstruct

__version__ = "0.1.0"
__all__ = [
    "EIR",
    "Acquisition",
    "BackendUnavailable",
    "Backprojector",
    "Body",
    "Detectors",
    "DeviceError",
    "Grid",
    "InputError",
    "InterpolationModel",
    "Medium",
    "Phantom",
    "Scan",
    "SphericalVoxelModel",
    "bandpass",
    "compare",
    "das",
    "deconvolve",
    "devices",
    "dmas",
    "fbp",
    "focus",
    "fourier",
    "get_backend",
    "haemoglobin",
    "hilbert",
    "load_image",
    "mpi_backend",
    "open_scan",
    "pls",
    "preset",
    "reconstruct",
    "save_image",
    "simulate",
    "ubp",
    "unmix",
    "write_ipasc",
]
_HOMES = {
    "parallel.mpi": ["mpi_backend"],
    "backend.registry": ["devices"],
    "parallel.devices": ["get_backend"],
    "errors": ["BackendUnavailable", "DeviceError", "InputError"],
    "files.ipasc": ["write_ipasc"],
    "files.opening": ["open_scan"],
    "files.scan": ["Scan"],
    "files.images": ["load_image", "save_image"],
    "filters": ["bandpass", "deconvolve", "hilbert"],
    "geometry": ["EIR", "Acquisition", "Body", "Detectors", "Grid", "Medium"],
    "methods.backprojection": ["Backprojector"],
    "methods.shortcuts": ["das", "dmas", "fbp", "ubp"],
    "focusing.sweep": ["focus"],
    "methods.interpolation_model": ["InterpolationModel"],
    "methods.kspace": ["fourier"],
    "methods.voxel_model": ["SphericalVoxelModel"],
    "metrics": ["compare"],
    "simulation.phantom": ["Phantom"],
    "simulation.presets": ["preset"],
    "simulation.signals": ["simulate"],
    "solvers.pls": ["pls"],
    "unmixing.fit": ["unmix"],
    "unmixing.spectra": ["haemoglobin"],
    "workflow.reconstruction": ["reconstruct"],
}


def __getattr__(name: str) -> Any:
    if name == "autodiff":
        return importlib.import_module("oatbench.autodiff")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"oatbench.{module}"), name)
    raise AttributeError(f"module 'oatbench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
