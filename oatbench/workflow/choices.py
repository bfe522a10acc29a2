"""The method and the backend that the options come to."""

import logging

import numpy as np

from oatbench.backend import Backend
from oatbench.errors import InputError
from oatbench.geometry import Detectors
from oatbench.geometry.surface import surface_of
from oatbench.options.table import DeviceOptions, MethodOptions, Options
from oatbench.parallel.devices import get_backend
from oatbench.parallel.mpi import mpi_backend
from oatbench.workflow.preparation import Prepared

log = logging.getLogger("oatbench")


def choose_method(options: MethodOptions, prepared: Prepared) -> str:
    """FBP is exact on a closed sphere. Elsewhere UBP keeps amplitudes better."""
    if options.method:
        return options.method
    if options.coherence:
        method = "das"
        reason = "the coherence factor"
    elif options.acceptance_angle is not None:
        method = "ubp"
        reason = "an acceptance angle"
    elif prepared.acquisition.detectors.spherical:
        method = "ubp"
        reason = "spherically focused elements"
    elif _is_closed_sphere(prepared.acquisition.detectors):
        method = "fbp"
        reason = "a closed sphere"
    else:
        method = "ubp"
        reason = "an open geometry"
    log.info("method: %s, chosen for %s", method, reason)
    return method


def adds_up(options: MethodOptions, method: str) -> bool:
    """Whether the image can be summed a batch of detectors at a time."""
    return method in ("fbp", "ubp", "das") and not options.coherence and options.kernel == "fast"


def _is_closed_sphere(detectors: Detectors) -> bool:
    sphere = surface_of(detectors.positions).sphere
    return sphere is not None and bool(0.9 < detectors.areas.sum() / (4 * np.pi * sphere.radius**2) < 1.5)


def open_devices(options: DeviceOptions) -> Backend:
    return get_backend(options.backend, options.devices, options.shares)


def open_backend(options: Options) -> Backend:
    if not options.mpi:
        return open_devices(options)
    if options.shares is not None:
        raise InputError("--shares does not apply with --mpi, where all ranks take equal shares")
    if isinstance(options.backend, Backend):
        raise InputError("mpi needs a backend's name; one that is already open spans ranks if `mpi_backend` made it")
    return mpi_backend(options.backend, options.devices)
