"""Opening one device, or several of one backend as one."""

from collections.abc import Sequence

from oatbench import checks
from oatbench.backend import Backend
from oatbench.backend.registry import best_device, find_devices, open_device
from oatbench.errors import InputError
from oatbench.parallel.split import DeviceSplit


def get_backend(
    backend: str | Backend = "auto", devices: Sequence[int] | None = None, shares: Sequence[float] | None = None
) -> Backend:
    """Open a backend. It stays open, so its kernels compile once.

    backend: "auto", "cuda", "opencl", "numpy" or a plug-in's name. A named one never falls back on another.
    devices: indices within the backend, as `oatbench.devices` lists them. Several share the detectors.
    shares: those devices' shares of the detectors; equal by default.
    """
    if shares is not None and devices is None:
        raise InputError("shares need devices: list the devices that they belong to")
    if isinstance(backend, Backend):
        if devices is not None:
            raise InputError("devices cannot be chosen for a backend that is already open")
        return backend
    if devices is None:
        return open_device(best_device(backend))

    name = best_device("auto").backend if backend == "auto" else backend
    found = find_devices(name, devices)
    weights = [1.0] * len(found)
    if shares is not None:
        given = checks.shaped(shares, "shares", (len(found),), ["device"])
        weights = [checks.positive(share, "each share") for share in given]
    parts = [open_device(device) for device in found]
    return parts[0] if len(parts) == 1 else DeviceSplit(parts, weights)
