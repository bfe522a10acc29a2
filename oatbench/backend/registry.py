"""Finding, choosing and opening backends. Nothing is imported or probed until it is asked for."""

import atexit
import logging
import threading
from collections.abc import Sequence
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import NoReturn

from oatbench import checks
from oatbench.backend import forks
from oatbench.backend.contract import Backend, Device, Provider
from oatbench.errors import BackendUnavailable, InputError
from oatbench.operators.projection import AnyProjection

log = logging.getLogger("oatbench")
_open: dict[Device, Backend] = {}
_lock = threading.Lock()


@cache
def _entry_points() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="oatbench.backends")}


def _provider(name: str) -> Provider:
    checks.choice(name, "backend", ["auto", *_entry_points()])
    try:
        provider: Provider = _entry_points()[name].load()
    except ImportError as error:
        raise BackendUnavailable(f"the {name} backend cannot be imported: {error}") from error
    return provider


def rank(device: Device) -> tuple[bool, int, bool, int]:
    """Lower is better: graphics cards, then GPUs that share the host's memory, CPUs, and any other kind."""
    kind = {"gpu": 0, "cpu": 1}.get(device.kind, 2)
    return device.emulated, kind, device.kind == "gpu" and device.integrated, -_provider(device.backend).priority


def survey() -> tuple[list[Device], dict[str, str]]:
    """Every device present, best first, and why the other backends have none."""
    found = []
    missing = {}
    for name in _entry_points():
        try:
            found += _provider(name).devices()
        except BackendUnavailable as error:
            missing[name] = str(error)
    return sorted(found, key=rank), missing


def devices() -> list[Device]:
    """Every device of every backend, best first. Each has a `backend`, an `index` within it, a `name` and a `kind`."""
    return survey()[0]


def open_device(device: Device) -> Backend:
    """The device's backend, kept for the life of the process so that kernels compile once."""
    forks.check(device.backend)
    with _lock:
        if device not in _open or _open[device].closed:
            _open[device] = _provider(device.backend).open(device)
            atexit.register(_open[device].close)
        return _open[device]


class Unavailable(Backend):
    """Stands for a device that this process cannot open. It says why when it is first used."""

    def __init__(self, device: Device, reason: str) -> None:
        self.devices = (device,)
        self.reason = reason

    def operator(self, projection: AnyProjection) -> NoReturn:
        raise BackendUnavailable(self.reason)


def reopen(device: Device) -> Backend:
    """The backend of an unpickled operator: the same backend's device of that index in this process."""
    try:
        return open_device(*find_devices(device.backend, [device.index]))
    except InputError as error:  # a pool's worker that fails while unpickling its task leaves the pool waiting
        return Unavailable(device, str(error))


@cache
def best_device(name: str) -> Device:
    for backend in _entry_points() if name == "auto" else []:
        forks.check(backend)  # rather than fall back on the slow reference
    candidates = [d for d in devices() if not d.emulated] if name == "auto" else _provider(name).devices()
    reasons = []
    for device in sorted(candidates, key=rank):
        try:
            open_device(device)
        except BackendUnavailable as error:
            reasons.append(str(error))
        else:
            for reason in reasons:
                log.warning("passed over a device: %s", reason)
            if name == "auto" and device.backend == "numpy" and not reasons:
                log.warning("using the slow NumPy reference, because %s", survey()[1].get("opencl"))
            return device
    raise BackendUnavailable("; ".join(reasons) or "no backend is installed; install oatbench with pip")


def find_devices(backend: str, indices: Sequence[int]) -> list[Device]:
    present = {device.index: device for device in _provider(backend).devices()}
    wanted = checks.finite(indices, "devices").ravel().tolist()
    if not wanted or len(set(wanted)) < len(wanted) or not set(wanted) <= set(present):
        raise BackendUnavailable(
            f"devices {wanted} must be distinct ones of: {'; '.join(str(device) for device in present.values())}"
        )
    return [present[index] for index in wanted]
